"""A market of format 1 on a chain, as its operator and its members call it."""

import secrets
from collections.abc import Mapping, Sequence
from typing import Any, Self

from eth_hash.auto import keccak

from ledger import client
from ledger.abi import Call
from ledger.bills import bill_of, matched_trades
from ledger.chain.interface import Chain, Log
from ledger.clauses import require_clauses, require_flat_federations
from ledger.client import MAX_ACCOUNTS, MAX_UNFINISHED, ORDER_LIFE_S, require_free_cash
from ledger.errors import ChainError, Corrupt, Refused
from ledger.format1 import abi, batches
from ledger.format1.batches import split_signature
from ledger.format1.packing import pack_rates, pack_readings, pack_seat, pack_terms
from ledger.format1.rules import require_affordable
from ledger.format1.signing import VERSION, side_hash, statement_digest, terms_hash
from ledger.imbalance import delivery_bills
from ledger.keys import NOBODY, Address, Key, Signer, signer_of
from ledger.packing import chunks, order_digest
from ledger.records import UNFINISHED, Balance, DayStatus, Phase, Standing
from ledger.statement import Prices, SignedReadings, SignedStatement, Statement
from ledger.terms import Terms

STEP = keccak(b"Step(uint256,address,uint256,uint256,uint256)")


def is_deployment(log: Log) -> bool:
    return log.topics[:2] == (STEP, (1).to_bytes(32))


def require_own_code(chain: Chain, address: Address, creation_hash: bytes) -> tuple[Any, ...]:
    """Require that our code created the market and runs in it. Return its arguments, but for the routes."""
    market, creation = abi.artifact("market"), chain.transaction(creation_hash)
    if creation.to is not None or not creation.data.startswith(market.init):
        raise Corrupt(f"the market at 0x{address.hex()} was not created by Tallywatt's code")
    *arguments, routes = market.constructor_arguments(creation.data)
    if [selector for selector, _ in routes] != list(abi.part_routes()) or any(
        chain.code(part) != abi.artifact(abi.part_routes()[selector]).runtime for selector, part in routes
    ):
        raise Corrupt(f"the market at 0x{address.hex()} runs a part whose code is not Tallywatt's")
    return tuple(arguments)


def read_view(chain: Chain, market: Address, name: str, *arguments: Any, block: int | None = None) -> Any:
    function = abi.market_functions()[name]
    return function.decode_result(chain.call(market, function.encode(*arguments), block))


def read_balances(
    chain: Chain, market: Address, accounts: Sequence[Address], block: int | None = None
) -> dict[Address, Balance]:
    rows = (
        row
        for group in chunks(accounts, MAX_ACCOUNTS)
        for row in read_view(chain, market, "positions", group, block=block)
    )
    return {
        account: Balance(Standing(standing), cash, locked, allowances)
        for account, (standing, cash, locked, allowances, _) in zip(accounts, rows, strict=True)
    }


class Market(client.Market):
    format = 1

    def __init__(self, chain: Chain, address: Address, sender: Key) -> None:
        if chain.code(address) != abi.artifact("market").runtime:
            raise ChainError(f"there is no Tallywatt market at 0x{address.hex()}")
        super().__init__(chain, address, sender, abi.market_functions(), None)

    @classmethod
    def deploy(
        cls,
        chain: Chain,
        operator: Key,
        authority: Address,
        *,
        token: Address | None = None,
        market_id: bytes | None = None,
        max_forfeit: int = 100 * 10**18,
        answer_window_s: int = 3600,
    ) -> Self:
        """Deploy a market. With no token it gets play money, and with no id a random one."""
        gas = []

        def create(name: str, *arguments: Any) -> Address:
            receipt = chain.send(operator, None, abi.artifact(name).deployment(*arguments))
            gas.append(receipt.gas_used)
            return receipt.created or NOBODY

        token = token or create("play_money")
        parts = {name: create(name) for name in abi.PARTS}
        routes = [(selector, parts[name]) for selector, name in abi.part_routes().items()]
        market_id = market_id or secrets.token_bytes(32)
        address = create("market", token, authority, market_id, max_forfeit, answer_window_s, routes)
        chain.flush()
        market = cls(chain, address, operator)
        market.gas["deploy"] = sum(gas)
        return market

    def require_own_code(self) -> None:
        logs = self.chain.logs(self.address, 0, self.chain.head().number, back_to=is_deployment)
        if not logs:
            raise Corrupt(f"the chain does not show how the market at 0x{self.address.hex()} was created")
        require_own_code(self.chain, self.address, logs[0].transaction)

    def holds_real_token(self) -> bool:
        return self.chain.code(self.view("token")) != abi.artifact("play_money").runtime

    def balances(self, accounts: Sequence[Address]) -> dict[Address, Balance]:
        return read_balances(self.chain, self.address, accounts)

    def allowances_used(self) -> int:
        issued, _, _, returned = self.view("registry")
        return int(issued - returned)

    def status(self, day: int) -> DayStatus:
        phase, *rest, _, _ = self.view("days", day)
        return DayStatus(Phase(phase), *rest)

    def unfinished(self) -> list[int]:
        count = self.day_count()
        return [
            day
            for day in range(max(count - MAX_UNFINISHED, 0), count)
            if self.status(day).phase in UNFINISHED
        ]

    def order(self, key: Signer, action: str, target: Address = NOBODY, value: int = 0) -> tuple[Any, ...]:
        # The contract spends no nonce on a call that its owner sends, so an order in it could be used again.
        if key.address == self.sender.address:
            return 0, (0, 0, 0)
        ((*_, nonce),) = self.view("positions", [key.address])
        expiry_s = self.chain.now_s() + ORDER_LIFE_S
        digest = order_digest(self.domain, VERSION, action, key.address, target, value, nonce, expiry_s)
        return expiry_s, split_signature(key.sign(digest))

    def deposit(self, amounts: Mapping[Address, int]) -> None:
        self._send_to_token("approve", self.address, sum(amounts.values()))
        self.send(
            "fund", (Call("deposit", (group,)) for group in chunks(list(amounts.items()), MAX_ACCOUNTS))
        )

    def open_day(self, terms: Terms, authority: Signer) -> int:
        require_flat_federations(terms)
        day, packed = self.day_count(), pack_terms(terms)
        approval = self.order(authority, "open day", value=int.from_bytes(terms_hash(terms)))
        self.send("open", [Call("open_day", (day, packed, pack_rates(terms), approval))])
        groups = chunks([pack_seat(seat) for seat in terms.roster], MAX_ACCOUNTS)
        try:
            self.send("open", (Call("seat", (day, packed, group)) for group in groups))
        except Refused:
            self.abort(day)
            balances = self.balances([seat.address for seat in terms.roster])
            for number, seat in enumerate(terms.roster):
                require_free_cash(number, balances[seat.address], seat.collateral)
            raise
        return day

    def settle(
        self, day: int, terms: Terms, signed: Sequence[SignedStatement], prices: Prices | None = None
    ) -> None:
        trades = matched_trades((each.statement for each in signed), terms)
        require_clauses((each.statement for each in signed), terms)
        try:
            self.send(
                "settle", batches.settlement_calls(day, terms, trades, signed, self.chain.max_call_bytes)
            )
        except Refused:
            if self.status(day).phase == Phase.CLEARING:
                self._explain_settlement(day, terms, signed)
            raise

    def _explain_settlement(self, day: int, terms: Terms, signed: Sequence[SignedStatement]) -> None:
        binding = self.binding(day)
        if binding.terms_hash != terms_hash(terms) or self.chain.now_s() > binding.expiry_s:
            return
        # Dropping the refused run frees the cash that it had set aside.
        self.send("settle", [Call("begin_settlement", (day,))])
        for each in signed:
            signer = signer_of(statement_digest(each.statement, binding), each.signature)
            if signer != terms.roster[each.statement.seat].address:
                raise Refused("{} did not sign this statement for this attempt", each.statement.seat)
        authority = self.view("authority")
        balances = self.balances([authority, *(seat.address for seat in terms.roster)])
        owed_by_authority = 0
        for each in signed:
            balance = balances[terms.roster[each.statement.seat].address]
            bill = bill_of(each.statement, terms, balance.allowances)
            require_affordable(each.statement, terms, bill, balance)
            owed_by_authority -= bill.authority
        require_free_cash("the authority", balances[authority], owed_by_authority)

    def challenge(self, day: int, member: Address, statement: Statement, bill: int = 0) -> None:
        """Ask a member on chain to sign this statement for the current attempt, or forfeit.

        With the statement's `bill`, an answer also needs that much free cash, which then cannot be withdrawn.
        """
        self._send("challenge", day, member, side_hash(statement), max(bill, 0))

    def was_challenged(self, day: int, member: Address) -> bool:
        return any(self.view("challenge_of", day, member)[0])

    def owes_answer(self, day: int, member: Address) -> bool:
        return bool(self.view("challenge_of", day, member)[1])

    def answer(self, day: int, member: Address, signature: bytes) -> None:
        self._send("answer", day, member, split_signature(signature))

    def answer_of(self, day: int, member: Address) -> bytes | None:
        _, _, signature, _ = self.view("challenge_of", day, member)
        return batches.join_signature(*signature) if any(signature) else None

    def forfeit(self, day: int, terms: Terms, member: Address) -> None:
        self._send("forfeit", day, pack_terms(terms), member)

    def post_readings(self, day: int, terms: Terms, signed: SignedReadings) -> None:
        """Put a meter's readings on record, so that the operator cannot call them missing."""
        seat, packed = terms.roster[signed.readings.seat], pack_readings(signed.readings)
        signature = split_signature(signed.signature)
        self._send("post_readings", day, pack_terms(terms), seat.address, seat.meter, packed, signature)

    def deliver(
        self, day: int, terms: Terms, statements: Sequence[Statement], readings: Sequence[SignedReadings]
    ) -> None:
        """Bill a settled day against the meters, retire its emissions and free its collateral."""
        by_seat = {each.readings.seat: each for each in readings}
        settled = {statement.seat: statement for statement in statements}
        if len(by_seat) != len(readings) or by_seat.keys() - settled.keys():
            raise Refused("readings must be for settled seats, and at most one set for each")
        for seat, each in by_seat.items():
            if len(each.readings.net_import) != terms.periods:
                raise Refused(f"{{}} needs a reading for each of the {terms.periods} periods", seat)
        try:
            self.send(
                "deliver", batches.delivery_calls(day, terms, statements, by_seat, self.chain.max_call_bytes)
            )
        except Refused as refusal:
            if self.status(day).phase == Phase.SETTLED and self.chain.now_s() <= self.status(day).deadline_s:
                self.send("deliver", [Call("begin_delivery", (day,))])
            if "operator is short" in str(refusal):
                bills = delivery_bills(
                    settled, {seat: each.readings for seat, each in by_seat.items()}, terms
                )
                owed = -sum(bill.amount for bill in bills.values())
                require_free_cash(
                    "the operator", self.balances([self.sender.address])[self.sender.address], owed
                )
            raise
