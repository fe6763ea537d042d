"""What to offer for gas on a node, and where the ether comes from."""

from ledger.chain.interface import Unsigned
from ledger.chain.rpc import Declined, Rpc, Wait, to_hex
from ledger.chain.settings import GWEI, MAX_FEE_GWEI, NODE_PAYS_GAS, NodeSettings
from ledger.errors import ChainError
from ledger.keys import Address

ETHER = 10**18

# As multiples of the going price. If a transaction is not mined at four times that, price is not the cause.
_FIRST_OFFER, _LAST_OFFER = 2, 4


class Fees:
    def __init__(self, rpc: Rpc, settings: NodeSettings, least_gift_wei: int) -> None:
        self._rpc, self._settings, self._least_gift_wei = rpc, settings, least_gift_wei

    def quote(self) -> tuple[int, int]:
        """Return the tip and the most to pay for a unit of gas, in wei."""
        price, tip = self._going_price()
        if price > self._settings.max_fee_wei:
            raise ChainError(
                f"gas costs {price / GWEI:g} gwei at {self._rpc.name}, and the limit is "
                f"{self._settings.max_fee_wei / GWEI:g}. Try later, or raise {MAX_FEE_GWEI}."
            )
        return tip, min(_FIRST_OFFER * price, self._settings.max_fee_wei)

    def raised(self, stuck: Unsigned) -> Unsigned | None:
        """Return the transaction at a higher price, or None at the limit.

        A node takes a replacement only if both figures rise by a tenth.
        """
        price, tip = self._going_price()
        least = stuck.max_fee * 9 // 8 + 1
        max_fee = min(max(least, _FIRST_OFFER * price), self._settings.max_fee_wei)
        if not least <= max_fee <= _LAST_OFFER * price:
            return None
        return stuck._replace(tip=min(max(2 * stuck.tip + 1, tip), max_fee), max_fee=max_fee)

    def _going_price(self) -> tuple[int, int]:
        price = self._rpc.number("eth_gasPrice")
        try:
            return price, min(self._rpc.number("eth_maxPriorityFeePerGas"), price)
        except Declined:  # not every node has this method
            return price, price

    def fund(self, account: Address, transaction: Unsigned) -> None:
        """Require ether for a transaction. If the settings say so, the node's first account gives it."""
        cost_wei, rpc, wait = transaction.gas * transaction.max_fee, self._rpc, Wait(self._settings.wait_s)

        def is_funded() -> bool:
            return rpc.number("eth_getBalance", to_hex(account), "latest") >= cost_wei

        if is_funded():
            return
        short = f"{to_hex(account)} has too little ether for gas. Send it {cost_wei / ETHER:.3g} or more"
        if not self._settings.node_pays_gas:
            raise ChainError(f"{short}. If the node's own account should pay, set {NODE_PAYS_GAS}=yes.")
        gift = {"to": to_hex(account), "value": hex(max(cost_wei, self._least_gift_wei))}
        try:
            if not (sponsors := rpc.request("eth_accounts")):
                raise ChainError(f"{short}: {rpc.name} has no account to pay with.")
            while True:
                # The nonce is read before the balance, and named. So a gift that is sent again is made once.
                nonce = rpc.number("eth_getTransactionCount", sponsors[0], "latest")
                is_idle = rpc.number("eth_getTransactionCount", sponsors[0], "pending") <= nonce
                if is_funded():
                    return
                if is_idle:
                    self._give(gift | {"from": sponsors[0], "nonce": hex(nonce)})
                wait.pause(f"{short}: {rpc.name} has not mined its own gift of ether.")
        except Declined as declined:
            raise ChainError(f"{short}: {declined}") from None

    def _give(self, gift: dict[str, str]) -> None:
        try:
            self._rpc.request("eth_sendTransaction", gift)
        except Declined as declined:
            if not declined.nonce_is_taken:
                raise
