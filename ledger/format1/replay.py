"""The audit: read a market's every step, recompute it by `rules`, and compare with the contract."""

from collections import defaultdict
from collections.abc import Sequence
from enum import Enum
from typing import Any, NamedTuple

from eth_hash.auto import keccak

from ledger.chain.interface import Chain, Log
from ledger.errors import Corrupt, Refused
from ledger.format1 import abi
from ledger.format1.batches import join_signature
from ledger.format1.client import STEP, is_deployment, read_balances, read_view, require_own_code
from ledger.format1.packing import PackedTerms, unpack_readings, unpack_seat, unpack_statement, unpack_terms
from ledger.format1.rules import Rules
from ledger.keys import Address
from ledger.packing import WORD, fold, numbers, unpack_trade, words
from ledger.records import Charter, History, Phase
from ledger.statement import Domain, SignedReadings, SignedStatement, Trade
from ledger.terms import Seat

_READINGS_POSTED = keccak(b"ReadingsPosted(uint256,address,address,bytes,(uint256,uint256,uint256))")


class _Kind(Enum):
    DEPLOYED = 1
    CALLED = 2
    DEPOSITED = 4
    WITHDREW = 8
    SET_AWAY = 16
    SET_CAP = 32
    ABORTED = 64
    ANSWERED = 128
    POSTED_READINGS = 256
    APPLIED = 512


class _Step(NamedTuple):
    kind: _Kind
    account: Address
    number: int
    time_s: int
    value: int
    transaction: bytes
    before: Log | None
    """The log just before the step's own."""


def _steps(logs: Sequence[Log], expected: int) -> list[_Step]:
    steps = []
    for before, log in zip([None, *logs], logs, strict=False):
        if log.topics[:1] == (STEP,):
            try:
                number, time_s, value = numbers(log.data)
                kind, account = _Kind(int.from_bytes(log.topics[1])), log.topics[2][-20:]
            except (ValueError, IndexError):
                raise Corrupt(
                    f"the events of transaction 0x{log.transaction.hex()} are not a market's"
                ) from None
            steps.append(_Step(kind, account, number, time_s, value, log.transaction, before))
    if [step.number for step in steps] != list(range(expected)):
        raise Corrupt(
            f"events are missing or out of order: the contract counts {expected}, and {len(steps)} came"
        )
    return steps


def _charter(chain: Chain, address: Address, first: _Step) -> tuple[Domain, Charter]:
    token, authority, market_id, max_forfeit, window_s = require_own_code(chain, address, first.transaction)
    charter = Charter(first.account, authority, token, max_forfeit, window_s)
    return Domain(chain.chain_id, address, market_id), charter


class _Replay:
    """Puts the contract's batches together again, and hands each whole to the rules."""

    def __init__(self, chain: Chain, rules: Rules) -> None:
        self._chain, self.rules = chain, rules
        self._rates = b""
        self._roster: list[Seat] = []
        self._begin(0, Phase.UNOPENED)

    def _begin(self, day: int, phase: Phase) -> None:
        self._day, self._phase = day, phase
        self._trades: defaultdict[int, list[Trade]] = defaultdict(list)
        self._statements: list[SignedStatement] = []
        self._readings: list[SignedReadings] = []

    def take(self, step: _Step) -> None:
        rules = self.rules
        match step.kind:
            case _Kind.CALLED:
                transaction = self._chain.transaction(step.transaction)
                if transaction.to != rules.domain.contract:
                    raise Corrupt("the operator did not call the market directly, so its data cannot be read")
                self._call(*abi.decode_call(transaction.data), step.time_s)
            case _Kind.DEPOSITED:
                rules.deposit(step.account, step.value)
            case _Kind.WITHDREW:
                rules.withdraw(step.account, step.value)
            case _Kind.SET_AWAY:
                rules.set_away(step.account, bool(step.value))
            case _Kind.SET_CAP:
                rules.cap = step.value
            case _Kind.ABORTED:
                rules.abort(step.value, step.account, step.time_s)
            case _Kind.ANSWERED:
                rules.answer(step.value, step.account)
            case _Kind.POSTED_READINGS:
                self._post_readings(step)
            case _Kind.APPLIED:
                if self._phase == Phase.CLEARING:
                    postings = rules.settle(self._day, self._statements, step.time_s)
                else:
                    postings = rules.deliver(self._day, self._readings, step.time_s)
                if fold(words(*posting) for posting in postings) != step.value.to_bytes(WORD):
                    raise Corrupt(f"the contract's bills for day {self._day} are not what the rules give")

    def _post_readings(self, step: _Step) -> None:
        log = step.before
        if not log or log.topics[:1] != (_READINGS_POSTED,) or log.transaction != step.transaction:
            raise Corrupt("events are missing: readings were posted, but did not come")
        _, r, s, v, length = numbers(log.data[: 5 * WORD])
        terms = self.rules.days[step.value].terms
        for number, seat in enumerate(terms.roster if terms else ()):
            # Readings signed by any other key are on record too, and count for nothing.
            if (seat.address, seat.meter) == (step.account, log.topics[3][-20:]):
                readings = unpack_readings(number, log.data[5 * WORD :][:length])
                self.rules.post_readings(
                    step.value, SignedReadings(readings, join_signature(r, s, v)), step.time_s
                )

    def _call(self, name: str, arguments: tuple[Any, ...], now_s: int) -> None:
        rules = self.rules
        match name, arguments:
            case "admit", (accounts,):
                rules.admit(accounts)
            case "replace_key", (account, successor, _):
                rules.replace_key(account, successor)
            case "open_day", (_, terms, rates, _):
                rules.announce(PackedTerms(*terms).clearing_window_s, now_s)
                self._rates, self._roster = rates, []
            case "seat", (day, terms, entries):
                seats = [unpack_seat(entry) for entry in entries]
                rules.seat(day, seats, now_s)
                self._roster += seats
                if len(self._roster) == PackedTerms(*terms).seats:
                    rules.open(day, unpack_terms(PackedTerms(*terms), self._rates, self._roster))
            case "commit", (day, attempt, first_round, roots):
                rules.commit(day, attempt, first_round, roots, now_s)
            case "clear_again", (day,):
                rules.clear_again(day, now_s)
            case "challenge", (day, account, side, bill):
                rules.challenge(day, account, side, now_s, bill)
            case "forfeit", (day, _, account):
                rules.forfeit(day, account, now_s)
            case "begin_settlement", (day,):
                self._begin(day, Phase.CLEARING)
            case "book", (*_, packed):
                for trade in map(unpack_trade, packed):
                    self._trades[trade.seller].append(trade)
                    self._trades[trade.buyer].append(trade)
            case "verify", (_, first_seat, _, _, sheets, rates, with_devices, schedules):
                for index, (_, bought, returned, signature) in enumerate(sheets):
                    if (seat := first_seat + index) not in rules.days[self._day].forfeits:
                        size = len(rates) if with_devices >> index & 1 else len(rates) // 2
                        schedule, schedules = schedules[:size].ljust(len(rates), b"\0"), schedules[size:]
                        statement = unpack_statement(seat, self._trades[seat], schedule, bought, returned)
                        self._statements.append(SignedStatement(statement, join_signature(*signature)))
            case "begin_delivery", (day,):
                self._begin(day, Phase.SETTLED)
            case "bill", (_, members, rates, rows):
                for index, (seat, _, _, (*_, signature), _) in enumerate(members):
                    if signature[0]:
                        packed = rows[(3 * index + 1) * len(rates) : (3 * index + 2) * len(rates)]
                        self._readings.append(
                            SignedReadings(unpack_readings(seat, packed), join_signature(*signature))
                        )


def _compare(chain: Chain, rules: Rules, block: int) -> None:
    """Require that the contract's state is what the rules arrived at, and that its money is there."""
    address, expected = rules.domain.contract, rules.balances()
    for account, found in read_balances(chain, address, list(expected), block).items():
        # A run that is still open locks more than the collateral.
        if found._replace(locked=0) != expected[account]._replace(locked=0):
            raise Corrupt(
                f"0x{account.hex()} has {found} in the contract, but {expected[account]} by the rules"
            )
    counters = rules.issued, rules.pledged, rules.emitted, rules.returned
    if read_view(chain, address, "registry", block=block) != counters:
        raise Corrupt("the contract's allowance registry is not what the rules give")
    if read_view(chain, address, "cap", block=block) != rules.cap:
        raise Corrupt("the contract's community cap is not what the rules give")
    if read_view(chain, address, "day_count", block=block) != len(rules.days):
        raise Corrupt("the contract does not hold the days that its events tell of")
    for day in rules.days:
        phase, terms, deadline_s, attempt, _, commitment, *_ = read_view(
            chain, address, "days", day.number, block=block
        )
        bound = day.binding and (day.binding.terms_hash, day.binding.attempt, day.binding.commitment)
        if (phase, deadline_s) != (day.phase.value, day.deadline_s) or bound not in (
            None,
            (terms, attempt, commitment),
        ):
            raise Corrupt(f"the contract's record of day {day.number} is not what the rules give")
    balance_of = abi.artifact("play_money").functions["balanceOf"]
    tokens = balance_of.decode_result(chain.call(rules.charter.token, balance_of.encode(address), block))
    if tokens < sum(max(balance.cash, 0) for balance in expected.values()):
        raise Corrupt("the market holds fewer tokens than its accounts are owed")


def audit(chain: Chain, address: Address, head: bytes | None = None) -> History:
    """Verify the market at `address` up to the chain's last block, and return all that it holds.

    `head` is a block hash known from elsewhere: the chain must still hold it, though it may have grown
    since. Raises `Corrupt` with the first thing that is wrong.
    """
    last = chain.head()
    if chain.code(address) != abi.artifact("market").runtime:
        raise Corrupt(f"the code at 0x{address.hex()} is not a market of this version of Tallywatt")
    # The contract's own `first_block` is no guide: on a rollup, `block.number` is another chain's.
    logs = chain.logs(address, 0, last.number, back_to=is_deployment)
    first, *steps = _steps(logs, read_view(chain, address, "steps", block=last.number))
    if head is not None and (chain.number_of(head) or 0) < logs[0].block:
        raise Corrupt(
            f"0x{head.hex()} is not a block in this market's history: it is another ledger, or a rebuilt one"
        )
    replay = _Replay(chain, Rules(*_charter(chain, address, first)))
    for step in steps:
        try:
            replay.take(step)
        except (Refused, ValueError, IndexError) as error:
            where = f"step {step.number} (transaction 0x{step.transaction.hex()})"
            raise Corrupt(f"{where} breaks the rules: {error}") from None
    rules = replay.rules
    _compare(chain, rules, last.number)
    place = chain.chain_id, address, rules.domain.market_id
    books = rules.balances(), rules.registry(), rules.successors
    return History(*place, rules.charter, last.hash, rules.days, *books, logs[0].block)
