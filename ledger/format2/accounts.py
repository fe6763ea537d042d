"""The calls of a market's client that concern members, officers and money."""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

from eth_abi import encode
from eth_hash.auto import keccak

from ledger import client
from ledger.abi import Call
from ledger.chain.interface import Chain
from ledger.errors import Refused
from ledger.format2 import code
from ledger.format2.batches import groups
from ledger.format2.packing import bits, unpack_mandate
from ledger.format2.signing import VERSION
from ledger.keys import NOBODY, Address, Key, Signer
from ledger.packing import WORD, chunks, order_digest, words
from ledger.records import Balance, BookEntry, Standing
from ledger.terms import Mandate

_MAX_MANDATES, _MAX_ENTRIES = 32, 32
_NO_ORDER = (0, b"")


class Position(NamedTuple):
    """The contract's own."""

    mandate: int
    cash: int
    locked: int
    reserved: int
    allowances: int
    nonce: int

    @property
    def balance(self) -> Balance:
        return Balance(
            Standing(bits(self.mandate, 0, 8)), self.cash, self.locked, self.allowances, self.reserved
        )


class Accounts(client.Market):
    format = 2

    def __init__(self, chain: Chain, address: Address, sender: Key) -> None:
        """Raises `Corrupt` unless all of the market's code is ours."""
        self.founding, self.delivery = code.checked_founding(chain, address)
        super().__init__(chain, address, sender, code.market_functions(), self.founding.market_id)

    @classmethod
    def deploy(
        cls,
        chain: Chain,
        sender: Key,
        authority: Address,
        *,
        token: Address | None = None,
        operator: Address | None = None,
        market_id: bytes | None = None,
        max_forfeit: int = 100 * 10**18,
        answer_window_s: int = 3600,
        delivery: str = "open",
    ) -> Self:
        """Deploy a market. With no token it gets play money, and with `NOBODY` it is a book of account."""
        token, gas = code.create(chain, sender, "play_money") if token is None else (token, 0)
        operator, market_id = operator or sender.address, market_id or secrets.token_bytes(32)
        founding = code.Founding(operator, authority, token, market_id, max_forfeit, answer_window_s)
        address, more = code.create_market(chain, sender, founding, delivery)
        chain.flush()
        market = cls(chain, address, sender)
        market.gas["deploy"] = gas + more
        return market

    @property
    def is_book(self) -> bool:
        return self.founding.token == NOBODY

    @property
    def is_sealed(self) -> bool:
        return self.delivery == "sealed"

    def positions(self, accounts: Sequence[Address], block: int | None = None) -> dict[Address, Position]:
        rows = (
            row
            for part in chunks(accounts, client.MAX_ACCOUNTS)
            for row in self.view("positions", part, block=block)
        )
        return dict(zip(accounts, map(Position._make, rows), strict=True))

    def balances(self, accounts: Sequence[Address]) -> dict[Address, Balance]:
        return {account: each.balance for account, each in self.positions(accounts).items()}

    def mandates(self, accounts: Sequence[Address]) -> dict[Address, Mandate]:
        """Return the mandates of those that have given one."""
        given = {a: each.mandate for a, each in self.positions(accounts).items() if bits(each.mandate, 8, 16)}
        ids = [bits(word, 8, 40) for word in given.values() if bits(word, 48, 8)]
        meters = dict(
            zip(ids, (each for part in chunks(ids, 32) for each in self.view("meters", part)), strict=True)
        )
        return {
            account: unpack_mandate(word, meters.get(bits(word, 8, 40), ()))
            for account, word in given.items()
        }

    def allowances_used(self) -> int:
        return int(self.view("outstanding"))

    def order(
        self, key: Signer, action: str, target: Address = NOBODY, value: int = 0, nonce: int | None = None
    ) -> tuple[Any, ...]:
        if key.address == self.sender.address:
            return _NO_ORDER
        nonce = self.positions([key.address])[key.address].nonce if nonce is None else nonce
        expiry_s = self.chain.now_s() + client.ORDER_LIFE_S
        return expiry_s, key.sign(
            order_digest(self.domain, VERSION, action, key.address, target, value, nonce, expiry_s)
        )

    def give_mandates(self, mandates: Iterable[tuple[Signer, Mandate]]) -> None:
        """Send each member's mandate, under its signature. Each may stand once."""
        listed, consents = list(mandates), []
        positions = self.positions([key.address for key, _ in listed])
        for key, mandate in listed:
            given = (
                mandate.limit,
                mandate.price,
                mandate.first_date,
                mandate.last_date,
                mandate.days,
                mandate.meters,
            )
            content = int.from_bytes(
                keccak(encode(["(uint256,uint256,uint256,uint256,uint256,address[])"], [given]))
            )
            order = self.order(key, "give mandate", value=content, nonce=positions[key.address].nonce)
            consents.append((key.address, given, order))
        # Each meter's key takes a new slot of storage.
        bounds, room = [_MAX_MANDATES, 256 * WORD, 2**20], self.chain.max_call_bytes - 2 * WORD
        parts = groups(consents, lambda c: [1, WORD * len(c[1][-1]), 17 * WORD + len(c[2][1])], bounds, room)
        self.send("mandate", (Call("give_mandates", (part,)) for part in parts if part))

    def nominate(self, by: Signer, officer: Address, successor: Address) -> None:
        """Name who takes over an officer's lost key after the notice. `NOBODY` withdraws a nomination."""
        order = self.order(by, "nominate", successor, int.from_bytes(officer))
        self._send("nominate", by.address, officer, successor, order)

    def nomination(self, officer: Address) -> tuple[Address, int]:
        """Return an officer's nominated successor, and the time after which it may take over."""
        word = self.view("nominations", officer)
        return (word >> 64).to_bytes(20), bits(word, 0, 64)

    def succeed(self, officer: Address) -> None:
        self._send("succeed", officer)

    def appoint(self, operator: Signer, clerk: Address) -> None:
        """Let a key send the calls of an operator that is a contract wallet."""
        self._send("appoint", clerk, self.order(operator, "appoint", clerk))

    def unit(self) -> int:
        return int(self.view("unit"))

    def deposit(self, amounts: Mapping[Address, int]) -> None:
        if self.is_book:
            raise Refused("a book of account takes no deposits")
        tokens, finer = divmod(sum(amounts.values()), self.unit())
        if finer:
            raise Refused("the amount has more decimals than the token")
        # Some tokens refuse to change an approval that is not zero.
        if self._ask_token("allowance", self.sender.address, self.address):
            self._send_to_token("approve", self.address, 0)
        self._send_to_token("approve", self.address, tokens)
        self.send("fund", (Call("deposit", (part,)) for part in chunks(list(amounts.items()), 64)))

    def record_invoices(self, entries: Sequence[BookEntry]) -> None:
        """Put invoices on record. Their numbers go on from `view("invoice_count")`."""
        self.send("invoice", (Call("record_invoices", (part,)) for part in chunks(entries, _MAX_ENTRIES)))

    def record_payments(self, entries: Sequence[BookEntry]) -> None:
        """Credit members with what they have paid outside the ledger. A payout is negative."""
        self.send("invoice", (Call("record_payments", (part,)) for part in chunks(entries, _MAX_ENTRIES)))

    def carry_over(
        self, account: Address, arrears: int, allowances: int, authority: Signer, member: Signer | None
    ) -> None:
        """Bring a member's arrears and allowances from an earlier market. Debts need the member's key."""
        content = int.from_bytes(keccak(words(arrears, allowances)))
        orders = (
            self.order(key, "carry over", account, content) if key else _NO_ORDER
            for key in (authority, member)
        )
        self._send("carry_over", account, arrears, allowances, *orders)
