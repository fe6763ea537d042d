"""A day on a market's contract, where a member who holds it up is challenged."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from agents.errors import Absent
from agents.protocol.challenge import stand_aside
from agents.protocol.messages import MAX_ATTEMPTS
from ledger.bills import bill_of
from ledger.client import Market
from ledger.errors import ChainError, LedgerError
from ledger.format2.client import Market as CurrentMarket
from ledger.keys import Signer
from ledger.records import Balance, Day, Phase
from ledger.statement import Binding, SignedStatement, Statement
from ledger.terms import DAY_S
from tallywatt.day.challenges import Relay, challenge
from tallywatt.day.community import Community
from tallywatt.day.ledgers import DayLedger, Progress
from tallywatt.day.metering import move_clock
from tallywatt.day.result import DayResult
from tallywatt.errors import MarketError

_ROUNDS_A_COMMIT = 64


class OnChain(DayLedger):
    def __init__(
        self, market: Market, authority: Signer, before_settling: Callable[[DayResult], None] = lambda _: None
    ) -> None:
        self._market, self._authority, self._before_settling = market, authority, before_settling
        self._absences: dict[int, str] = {}
        self._forfeits: dict[int, int] = {}
        self._aside: set[int] = set()

    @contextmanager
    def opened(self, community: Community, progress: Progress) -> Iterator[None]:
        """A day that fails is aborted, to free its collateral."""
        market, self._started = self._market, time.perf_counter()
        self._community, self._scenario, self._progress = community, community.scenario, progress
        self._terms, self._clearing_s, self._gas_before = community.terms, 0.0, market.gas.copy()
        if isinstance(market, CurrentMarket):
            # A mandate bounds how long cash is locked, so a simulation does not open a day long before it.
            move_clock(market.chain, 0 if market.is_book else self._terms.start_s - DAY_S)
            self._terms = community.terms = market.with_mandates(self._terms)
        self._number = market.open_day(community.terms, self._authority)
        try:
            self._opening = self._balances()
            self.banked = [balance.allowances for balance in self._opening]
            yield
        except ChainError:
            raise  # the settlement may yet be mined, and an abort behind it would cancel the day's delivery
        except Exception:
            with suppress(LedgerError):
                if market.status(self._number).phase == Phase.CLEARING:
                    market.abort(self._number)
            raise

    @property
    def left_out(self) -> Collection[int]:
        return self._aside | self._forfeits.keys()

    @contextmanager
    def attempt(self) -> Iterator[bytes]:
        self._committed = 0
        with super().attempt() as scope:
            try:
                yield scope
            except Absent:
                self._flush()  # the rounds of a broken attempt are evidence too
                raise
            self._flush()

    def commit(self, root: bytes) -> None:
        super().commit(root)
        if len(self._roots) - self._committed == _ROUNDS_A_COMMIT:
            self._flush()

    def _flush(self) -> None:
        started = time.perf_counter()
        if waiting := self._roots[self._committed :]:
            self._market.commit(self._number, waiting)
        self._committed = len(self._roots)
        self._clearing_s -= time.perf_counter() - started

    def binding(self) -> Binding:
        return self._market.binding(self._number)

    def record(self, binding: Binding) -> Day:
        staying = (each for seat, each in enumerate(self._terms.roster) if seat not in self._forfeits)
        collateral = {each.address: each.collateral for each in staying}
        return replace(super().record(binding), collateral=collateral, forfeits=dict(self._forfeits))

    def settle(self, result: DayResult) -> DayResult:
        self._progress("Settling")
        self._before_settling(self._measured(result))
        self._market.settle(self._number, self._terms, result.signed, result.cleared.prices)
        return self._measured(result)

    def _measured(self, result: DayResult) -> DayResult:
        ledger_s = time.perf_counter() - self._started - self._clearing_s
        return replace(
            result,
            gas={"commit": 0, "settle": 0} | dict(self._market.gas - self._gas_before),
            seconds={"clearing": self._clearing_s, "ledger": ledger_s},
        )

    def until_signed(self, attempt: Callable[[], DayResult]) -> DayResult:
        """A member that holds up an attempt is challenged. If it answers, it takes part once more, since its
        line may have been down. If it holds up another, the rest clear without it, and its answer lets it
        stand aside. So answering cannot keep the day from settling.
        """
        for count in range(1, MAX_ATTEMPTS + 1):
            if len(self.left_out) == len(self._terms.roster):
                raise MarketError(self._given_up("no member is left"))
            names = {self._scenario.names[seat] for seat in self.left_out}
            if names & self._scenario.intermediaries:
                raise MarketError(self._given_up("one through whom others trade is out"))
            try:
                result = attempt()
            except Absent as absent:
                self._aside |= absent.reasons.keys() & self._absences.keys()
                first_time = absent.reasons.keys() - self._absences.keys()
                self._absences |= absent.reasons
                if self._ask_to_stand_aside(first_time) is not None and count < MAX_ATTEMPTS:
                    self._market.clear_again(self._number)
                continue
            if (
                self._are_funded(result.signed)
                and (answers := self._ask_to_stand_aside(self._aside)) is not None
            ):
                signed = sorted(result.signed + answers, key=lambda each: each.statement.seat)
                return replace(result, signed=signed, absences=dict(self._absences))
        raise MarketError(self._given_up(f"{MAX_ATTEMPTS} attempts were held up"))

    def _given_up(self, why: str) -> str:
        return f"{self._scenario.path}: {why} ({self._scenario.naming(self._absences)}). Nothing was settled."

    def _ask_to_stand_aside(self, seats: Collection[int]) -> list[SignedStatement] | None:
        # The operator cannot ask for a member's real statement, since it does not know its schedule.
        asked = {seat: stand_aside(seat, self._terms, self.banked[seat]) for seat in seats}
        return self._challenge(asked, self._community.challenged)

    def _are_funded(self, signed: Sequence[SignedStatement]) -> bool:
        """Hold to their statements those who have withdrawn, since the opening, what these need.

        Only format 1 lets them.
        """
        if self._market.format != 1:
            return True
        balances, drained = self._balances(), {}
        for each in signed:
            seat = each.statement.seat
            now, bill = balances[seat], bill_of(each.statement, self._terms).amount
            if now.cash < self._opening[seat].cash and bill > max(now.cash - now.locked, 0):
                drained[seat], self._absences[seat] = each, "withdrew the money for its bill"
        asked = {seat: each.statement for seat, each in drained.items()}
        return (
            self._challenge(asked, lambda *_: {seat: each.signature for seat, each in drained.items()})
            is not None
        )

    def _balances(self) -> list[Balance]:
        found = self._market.balances([seat.address for seat in self._terms.roster])
        return [found[seat.address] for seat in self._terms.roster]

    def _challenge(self, asked: Mapping[int, Statement], relay: Relay) -> list[SignedStatement] | None:
        """Return the seats' answers, or None if a forfeit has started a new attempt."""
        if not asked:
            return []
        self._progress(f"Challenging {self._scenario.naming({seat: self._absences[seat] for seat in asked})}")
        answers, forfeits = challenge(self._market, self._number, self._terms, asked, relay)
        self._forfeits |= forfeits
        self._aside -= forfeits.keys()
        return None if forfeits else list(answers.values())
