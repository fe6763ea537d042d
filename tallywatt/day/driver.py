"""One market day: open it on a chain, negotiate, commit, sign and settle."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from agents.errors import Absent
from agents.model.schedule import Outcome
from agents.operator.stop_test import Cleared
from agents.protocol.challenge import stand_aside
from agents.public.products import price_scale
from clearing.errors import ClearingError, Infeasible
from ledger.bills import bill_of, carbon_value_towards_zero
from ledger.chain.interface import Chain
from ledger.errors import ChainError, LedgerError, Refused
from ledger.format1.client import Market
from ledger.keys import Address, Key
from ledger.records import Balance, Day, Phase
from ledger.statement import SignedStatement, Statement
from ledger.units import MONEY_DECIMALS, to_units
from tallywatt.day.challenges import Relay, challenge
from tallywatt.day.community import Community, open_community
from tallywatt.errors import MarketError
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.settlement import MAX_STAKE

MAX_ATTEMPTS = 6

_ROUNDS_A_COMMIT = 64
_MOST_PLAY_MONEY = 1e11
# On a market that lasts one run, every agent is ours and answers at once or never.
_SIMULATED_ANSWER_WINDOW_S = 2

Progress = Callable[[str], None]
"""Is told, in a few words, what is happening now."""


@dataclass(frozen=True)
class PlayedDay:
    """What the operator knows of a day that everyone has signed."""

    scenario: Scenario
    algorithm: str
    record: Day
    """The day as the chain holds it just before settlement."""
    signed: list[SignedStatement]
    cleared: Cleared
    outcomes: dict[int, Outcome]
    absences: dict[int, str]
    """Why each seat that held up an attempt did so."""
    name_salts: list[bytes]
    residuals: list[tuple[int, float]]
    """Each negotiating round of the last attempt, and the residual after it."""
    gas: dict[str, int]
    seconds: dict[str, float]

    @property
    def number(self) -> int:
        return self.record.number


@contextmanager
def explained(scenario: Scenario) -> Iterator[None]:
    """Turn the engine's and the ledger's errors into one that a user can act on."""
    try:
        yield
    except Infeasible as error:
        raise MarketError(
            f"{scenario.path}: the market cannot clear: {error}. Nothing was settled."
        ) from error
    except Absent as error:
        raise MarketError(
            f"{scenario.path}: {_named(scenario, error.reasons)}. Nothing was settled."
        ) from error
    except ClearingError as error:
        raise MarketError(
            f"{scenario.path}: {error}. Nothing was settled. Try another algorithm; central needs no rounds."
        ) from error
    except Refused as error:
        who = "" if error.seat is None else f'"{scenario.participants[error.seat].name}"'
        raise MarketError(f"{scenario.path}: the contract refused the day: {error.naming(who)}") from error
    except LedgerError as error:
        raise MarketError(str(error)) from error


def _named(scenario: Scenario, reasons: Mapping[int, str]) -> str:
    return "; ".join(f'"{scenario.participants[seat].name}": {reasons[seat]}' for seat in sorted(reasons))


def play_on_new_market(
    scenario: Scenario,
    algorithm: str,
    seed: int | None,
    chain: Chain,
    progress: Progress,
    *,
    transport: str | None = None,
    rpc: str | None = None,
) -> tuple[Market, PlayedDay]:
    """Settle one day on a new market with play money. No key comes from the seed, and none is kept."""
    with explained(scenario):
        progress("Deploying the contract")
        operator, authority, started = Key(), Key(), time.perf_counter()
        market = Market.deploy(
            chain,
            operator,
            authority.address,
            max_forfeit=to_units(MAX_STAKE, MONEY_DECIMALS),
            answer_window_s=_SIMULATED_ANSWER_WINDOW_S,
        )
        setup_s = time.perf_counter() - started
        progress("Starting the agents")
        with open_community(scenario, seed, transport, market, rpc=rpc) as community:
            started = time.perf_counter()
            market.admit([seat.address for seat in community.terms.roster])
            market.fund(_play_money(scenario, community, authority.address))
            setup_s += time.perf_counter() - started
            played = play(scenario, community, algorithm, market, authority, progress)
    played.seconds["ledger"] += setup_s
    return market, played


def play(
    scenario: Scenario,
    community: Community,
    algorithm: str,
    market: Market,
    authority: Key,
    progress: Progress,
    before_settling: Callable[[PlayedDay], None] = lambda _: None,
) -> PlayedDay:
    """Take one day from its opening to its settlement. One that fails is aborted, to free its collateral."""
    gas_before, started = market.gas.copy(), time.perf_counter()

    def measured(played: PlayedDay) -> PlayedDay:
        ledger_s = time.perf_counter() - started - attempts.clearing_s
        return replace(
            played,
            gas={"commit": 0, "settle": 0} | dict(market.gas - gas_before),
            seconds={"clearing": attempts.clearing_s, "ledger": ledger_s},
        )

    number = market.open_day(community.terms, authority)
    try:
        attempts = _Attempts(scenario, community, algorithm, market, number, progress)
        played = attempts.until_signed()
        progress("Settling")
        before_settling(measured(played))
        market.settle(number, community.terms, played.signed)
    except ChainError:
        raise  # the settlement may yet be mined, and an abort behind it would cancel the day's delivery
    except Exception:
        with suppress(LedgerError):
            if market.status(number).phase == Phase.CLEARING:
                market.abort(number)
        raise
    return measured(played)


class _Attempts:
    """Clears an open day until every seat has signed or forfeited.

    A member that holds up an attempt is challenged. If it answers, it takes part once more, since its
    line may have been down. If it holds up another, the rest clear without it, and it is challenged to
    stand aside in that very attempt. So answering cannot keep the day from settling.
    """

    def __init__(
        self,
        scenario: Scenario,
        community: Community,
        algorithm: str,
        market: Market,
        number: int,
        progress: Progress,
    ) -> None:
        self._scenario, self._community, self._algorithm = scenario, community, algorithm
        self._market, self._number, self._progress = market, number, progress
        self._terms = community.terms
        self._opening = self._balances()
        self._banked = [balance.allowances for balance in self._opening]
        self._absences: dict[int, str] = {}
        self._forfeits: dict[int, int] = {}
        self._aside: set[int] = set()
        self.clearing_s = 0.0

    def until_signed(self) -> PlayedDay:
        for attempt in range(1, MAX_ATTEMPTS + 1):
            if len(self._aside) + len(self._forfeits) == len(self._terms.roster):
                raise MarketError(self._given_up("no member is left"))
            names = {self._scenario.participants[seat].name for seat in (*self._aside, *self._forfeits)}
            if names & self._scenario.intermediaries:
                raise MarketError(self._given_up("one through whom others trade is out"))
            try:
                played = self._attempt()
            except Absent as absent:
                self._aside |= absent.reasons.keys() & self._absences.keys()
                first_time = absent.reasons.keys() - self._absences.keys()
                self._absences |= absent.reasons
                if self._ask_to_stand_aside(first_time) is not None and attempt < MAX_ATTEMPTS:
                    self._market.clear_again(self._number)
                continue
            if (
                self._are_funded(played.signed)
                and (answers := self._ask_to_stand_aside(self._aside)) is not None
            ):
                signed = sorted(played.signed + answers, key=lambda each: each.statement.seat)
                return replace(played, signed=signed, absences=dict(self._absences))
        raise MarketError(self._given_up(f"{MAX_ATTEMPTS} attempts were held up"))

    def _given_up(self, why: str) -> str:
        return (
            f"{self._scenario.path}: {why} ({_named(self._scenario, self._absences)}). Nothing was settled."
        )

    def _ask_to_stand_aside(self, seats: Collection[int]) -> list[SignedStatement] | None:
        # The operator cannot ask for a member's real statement, since it does not know its schedule.
        asked = {seat: stand_aside(seat, self._terms, self._banked[seat]) for seat in seats}
        return self._challenge(asked, self._community.challenged)

    def _are_funded(self, signed: Sequence[SignedStatement]) -> bool:
        """Hold to their statements those who have withdrawn, since the opening, what these need."""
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
        self._progress(
            f"Challenging {_named(self._scenario, {seat: self._absences[seat] for seat in asked})}"
        )
        answers, forfeits = challenge(self._market, self._number, self._terms, asked, relay)
        self._forfeits |= forfeits
        self._aside -= forfeits.keys()
        return None if forfeits else list(answers.values())

    def _attempt(self) -> PlayedDay:
        market, community, committer = self._market, self._community, _Committer(self._market, self._number)
        residuals: list[tuple[int, float]] = []

        def watch(rounds: int, residual: float) -> None:
            residuals.append((rounds, residual))
            self._progress(f"Negotiating by {self._algorithm}: round {rounds}, residual {residual:.1e}")

        self._progress("Building the agents' models")
        scope, left_out = market.binding(self._number).scope, self._aside | self._forfeits.keys()
        started = time.perf_counter()
        try:
            cleared = community.clear(
                self._algorithm, scope, committer.add, watch, left_out=left_out, banked=self._banked
            )
        except Absent:
            committer.flush()  # the rounds of a broken attempt are evidence too
            raise
        finally:
            self.clearing_s += time.perf_counter() - started - committer.seconds

        self._progress("Signing")
        committer.flush()
        binding = market.binding(self._number)
        signed = community.sign(binding)
        seats = enumerate(self._terms.roster)
        record = Day(
            self._number,
            Phase.CLEARING,
            binding.expiry_s,
            collateral={each.address: each.collateral for seat, each in seats if seat not in self._forfeits},
            terms=self._terms,
            binding=binding,
            attempts=[*([] for _ in range(binding.attempt)), committer.roots],
            forfeits=dict(self._forfeits),
        )
        return PlayedDay(
            scenario=self._scenario,
            algorithm=self._algorithm,
            record=record,
            signed=signed,
            cleared=cleared,
            outcomes=community.outcomes(),
            absences=dict(self._absences),
            name_salts=community.name_salts(),
            residuals=residuals,
            gas={},
            seconds={},
        )


class _Committer:
    """Puts the rounds on chain in batches while the negotiation runs."""

    def __init__(self, market: Market, day: int) -> None:
        self._market, self._day, self._sent = market, day, 0
        self.roots: list[bytes] = []
        self.seconds = 0.0

    def add(self, root: bytes) -> None:
        self.roots.append(root)
        if len(self.roots) - self._sent == _ROUNDS_A_COMMIT:
            self.flush()

    def flush(self) -> None:
        started = time.perf_counter()
        if waiting := self.roots[self._sent :]:
            self._market.commit(self._day, waiting)
        self._sent = len(self.roots)
        self.seconds += time.perf_counter() - started


def _play_money(scenario: Scenario, community: Community, authority: Address) -> dict[Address, int]:
    """Return ample deposits, worked out from public figures alone."""
    setting, terms = scenario.setting, community.terms
    day_cost_per_kw = setting.step_h * setting.periods * (price_scale(setting) + setting.market.fee_per_kwh)
    amounts = {
        seat.address: seat.collateral
        + to_units(min(round(1e4 * size_kw * day_cost_per_kw) + 1, _MOST_PLAY_MONEY), MONEY_DECIMALS)
        for seat, size_kw in zip(terms.roster, community.sizes_kw, strict=True)
    }
    returnable = sum(carbon_value_towards_zero(seat.allowance, terms.sell_price) + 1 for seat in terms.roster)
    return amounts | {authority: returnable}
