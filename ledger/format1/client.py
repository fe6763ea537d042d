"""A market on a chain, as its operator and its members call it."""

import secrets
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

from ledger.bills import bill_of, matched_trades
from ledger.chain.interface import Chain
from ledger.errors import ChainError, Refused
from ledger.format1 import abi, batches
from ledger.format1.abi import Call
from ledger.format1.batches import MAX_ACCOUNTS, MAX_ROUNDS, chunks, split_signature
from ledger.format1.clauses import require_clauses, require_flat_federations
from ledger.format1.rules import require_affordable, require_free_cash
from ledger.imbalance import delivery_bills
from ledger.keys import NOBODY, Address, Key, signer_of
from ledger.packing import pack_rates, pack_readings, pack_seat, pack_terms
from ledger.records import Balance, Phase, Standing
from ledger.signing import Domain, order_digest, side_hash, statement_digest, terms_hash
from ledger.statement import Binding, SignedReadings, SignedStatement, Statement
from ledger.terms import Terms

_ORDER_LIFE_S = 3600


class DayStatus(NamedTuple):
    phase: Phase
    terms_hash: bytes
    deadline_s: int
    attempt: int
    rounds: int
    commitment: bytes
    readings_due_s: int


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


class Market:
    """One deployed market. `sender` signs each transaction and pays its gas.

    Each method raises `Refused` if the contract does. On an embedded chain that lives in a directory, each
    is on disk when it returns, and a crash leaves all of it or none.
    """

    def __init__(self, chain: Chain, address: Address, sender: Key) -> None:
        if chain.code(address) != abi.artifact("market").runtime:
            raise ChainError(f"there is no Tallywatt market at 0x{address.hex()}")
        self.chain, self.address, self.sender = chain, address, sender
        self.domain = Domain(chain.chain_id, address, self.view("market_id"))
        self.gas: Counter[str] = Counter()
        """Gas used through this object, by kind: deploy, admit, fund, open, commit, settle, deliver, ..."""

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

    # Reading

    def view(self, name: str, *arguments: Any) -> Any:
        return read_view(self.chain, self.address, name, *arguments)

    def balances(self, accounts: Sequence[Address]) -> dict[Address, Balance]:
        return read_balances(self.chain, self.address, accounts)

    def day_count(self) -> int:
        return int(self.view("day_count"))

    def status(self, day: int) -> DayStatus:
        phase, *rest, _, _ = self.view("days", day)
        return DayStatus(Phase(phase), *rest)

    def binding(self, day: int) -> Binding:
        """Return what statements must be bound to, given the rounds committed so far."""
        status = self.status(day)
        place = self.domain.chain_id, self.address, self.domain.market_id
        return Binding(*place, day, status.terms_hash, status.attempt, status.deadline_s, status.commitment)

    # Sending

    def send(self, kind: str, calls: Iterable[Call]) -> None:
        """Send calls to the contract as they are, and count their gas under `kind`."""
        for name, arguments in calls:
            data = abi.market_functions()[name].encode(*arguments)
            self.gas[kind] += self.chain.send(self.sender, self.address, data).gas_used
        self.chain.flush()

    def _send(self, name: str, *arguments: Any) -> None:
        self.send(name, [Call(name, arguments)])

    def order(self, key: Key, action: str, target: Address = NOBODY, value: int = 0) -> tuple[Any, ...]:
        """Return an account's signed consent to one call, which anyone can then send."""
        ((*_, nonce),) = self.view("positions", [key.address])
        expiry_s = self.chain.now_s() + _ORDER_LIFE_S
        digest = order_digest(self.domain, action, key.address, target, value, nonce, expiry_s)
        return expiry_s, split_signature(key.sign(digest))

    # Members and money

    def admit(self, accounts: Sequence[Address]) -> None:
        self.send("admit", (Call("admit", (group,)) for group in chunks(accounts, MAX_ACCOUNTS)))

    def _send_to_token(self, name: str, *arguments: Any) -> None:
        data = abi.artifact("play_money").functions[name].encode(*arguments)
        self.gas["fund"] += self.chain.send(self.sender, self.view("token"), data).gas_used

    def deposit(self, amounts: Mapping[Address, int]) -> None:
        """Credit accounts with the sender's tokens."""
        self._send_to_token("approve", self.address, sum(amounts.values()))
        self.send(
            "fund", (Call("deposit", (group,)) for group in chunks(list(amounts.items()), MAX_ACCOUNTS))
        )

    def fund(self, amounts: Mapping[Address, int]) -> None:
        """Mint play money and deposit it."""
        self._send_to_token("mint", self.sender.address, sum(amounts.values()))
        self.deposit(amounts)

    def withdraw(self, owner: Key, amount: int, receiver: Address | None = None) -> None:
        receiver = receiver or owner.address
        require_free_cash(f"0x{owner.address.hex()}", self.balances([owner.address])[owner.address], amount)
        self._send(
            "withdraw", owner.address, receiver, amount, self.order(owner, "withdraw", receiver, amount)
        )

    def set_away(self, member: Key, away: bool) -> None:
        """Leave the market, or come back after leaving or after a forfeit."""
        self._send("set_away", member.address, away, self.order(member, "set away", value=away))

    def replace_key(self, member: Key, successor: Address) -> None:
        self._send("replace_key", member.address, successor, self.order(member, "replace key", successor))

    def set_cap(self, authority: Key, cap: int) -> None:
        """Limit the allowances ever issued, less those returned. At first there is no limit."""
        self._send("set_cap", cap, self.order(authority, "set cap", value=cap))

    # A day

    def open_day(self, terms: Terms, authority: Key) -> int:
        """Publish a day's terms, lock everyone's collateral, and return the day's number."""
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

    def commit(self, day: int, roots: Sequence[bytes]) -> None:
        """Add the roots of the next rounds to the current attempt."""
        status = self.status(day)
        firsts = range(status.rounds, status.rounds + len(roots), MAX_ROUNDS)
        groups = zip(firsts, chunks(roots, MAX_ROUNDS), strict=True)
        self.send("commit", (Call("commit", (day, status.attempt, first, group)) for first, group in groups))

    def clear_again(self, day: int) -> None:
        self._send("clear_again", day)

    def settle(self, day: int, terms: Terms, signed: Sequence[SignedStatement]) -> None:
        """Settle a day from the statements of all who are seated. A refusal names the seat at fault."""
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

    def answer(self, day: int, member: Address, signature: bytes) -> None:
        self._send("answer", day, member, split_signature(signature))

    def answer_of(self, day: int, member: Address) -> bytes | None:
        """Return the signature with which a member answered its last challenge."""
        _, _, signature, _ = self.view("challenge_of", day, member)
        return batches.join_signature(*signature) if any(signature) else None

    def forfeit(self, day: int, terms: Terms, member: Address) -> None:
        """Leave out a member whose challenge is overdue. This starts a new attempt."""
        self._send("forfeit", day, pack_terms(terms), member)

    def abort(self, day: int) -> None:
        """End an unfinished day and free its collateral. A settled day stands as scheduled."""
        self._send("abort", day)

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
