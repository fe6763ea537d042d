"""One member on its own machine: its files, its key and its view of the chain, behind its endpoint."""

import datetime as dt
import logging
import time
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from pathlib import Path

from agents.devices.base import SetPoints
from agents.errors import Refusal
from agents.member.agent import Agent
from agents.member.format1 import chain_view_of
from agents.model.schedule import Outcome
from agents.participant import Participant
from agents.protocol import messages
from agents.protocol.entropy import Entropy, derive
from agents.protocol.remote import Billed, Presence, ReadingsCall, RollCall, StartAttempt
from agents.public.profile import Profile
from agents.public.scales import working_sizes
from agents.sections import MAX_SIZE
from agents.transport.bus import log
from agents.transport.encryption import Identity
from agents.transport.endpoint import Endpoint
from agents.transport.record import Records
from clearing.arrays import Vector
from ledger.client import Market
from ledger.format2.client import Market as CurrentMarket
from ledger.keys import NOBODY, Address, Key
from ledger.records import Day, Phase
from ledger.signing import statement_digest
from ledger.statement import Binding, SignedMeterDay, SignedStatement, Statement
from ledger.terms import DAY_S, EPOCH, as_date
from tallywatt.day.community import opening
from tallywatt.day.terms import draw_terms
from tallywatt.deploy.agent.own_days import OwnDays
from tallywatt.deploy.agent.readings import signed_readings
from tallywatt.deploy.agent.savings import count_saving
from tallywatt.deploy.agent.signed_days import (
    RECORDS,
    SignedDay,
    forget_signed_days,
    read_signed_days,
    write_signed_day,
)
from tallywatt.deploy.clock import Clock
from tallywatt.deploy.files import Public, read_member, read_public
from tallywatt.deploy.outlooks import own_outlook, public_outlook
from tallywatt.errors import InputError
from tallywatt.io.files import read_text
from tallywatt.market.mandates import first_mandate
from tallywatt.scenario.model import Scenario
from tallywatt.scenario.reader import MAX_SCENARIO_BYTES

_MOST_DECLARED_KW = 100 * MAX_SIZE
_DAYS_KEPT = dt.timedelta(days=400)


def entropy_of(market: Market) -> Entropy:
    """Return the secrets of the market's sender. They follow from its key, so a restart finds them again."""
    return Entropy(derive(market.sender.secret, b"agent" + market.address + market.domain.market_id))


def is_as_listed(profile: Profile, listed: Participant) -> bool:
    """Return whether a profile has a possible size, and agrees with the public file on what both say."""
    both = vars(profile).keys() & type(listed).model_fields.keys()
    agrees = all(getattr(profile, key) == getattr(listed, key) for key in both)
    return agrees and 0 <= profile.size_kw <= _MOST_DECLARED_KW


class HostedMember:
    def __init__(
        self,
        file: Path,
        market: Market,
        folder: Path,
        entropy: Entropy | None = None,
        durable: bool = True,
        *,
        limit: int | None = None,
        meters: Sequence[Address] = (),
        algorithms: Collection[str] | None = None,
        clock: Clock = time.time,
        meter_keys: Sequence[Key] = (),
    ) -> None:
        """The market's sender is the member. It keeps its records and its plans in `folder`.

        Its files are read again for each day, so their owner can bring them up to date while it runs.
        `limit` and `meters` are for its first mandate. `algorithms` overrules those in its file.
        """
        self._limit, self._meters, self._algorithms = limit, meters, algorithms
        self._accepted: Collection[str] = ()
        self._file, self.market, self.folder = file, market, folder
        self._clock, self._meter_keys = clock, meter_keys
        self._entropy = entropy or entropy_of(market)
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        identity = Identity(market.sender, self._entropy.key(b"exchange"), market.domain)
        self._records = records = Records(folder / RECORDS, durable)
        self._chain_view = chain_view_of(market)
        self.days = OwnDays(file, market, folder, clock)
        self.endpoint = Endpoint(identity, market.view("operator"), self, self._chain_view, records)

    def answer_on_chain(self, day: int) -> bool:
        def has_signed(digest: bytes) -> bool:
            return any(kept.digest == digest.hex() for kept in islice(read_signed_days(self.folder), 1))

        return self._chain_view.answer_on_chain(day, has_signed)

    def present(self, call: RollCall) -> Presence:
        public, participant = self._read(call, anew=True)
        if isinstance(self.market, CurrentMarket):
            self._require_mandate(self.market, public.scenario.horizon.day)
        return self._presence(Agent(participant, public.scenario.setting, self.market.sender, self._entropy))

    def _require_mandate(self, market: CurrentMarket, date: dt.date) -> None:
        """Give the member's first mandate if it has none. Only its owner gives another."""
        address, day = market.sender.address, (date - EPOCH).days
        if (mandate := market.mandates([address]).get(address)) is None:
            mandate = first_mandate(market.chain.now_s() // DAY_S, market.is_book, self._meters, self._limit)
            mandate = replace(mandate, first_date=min(mandate.first_date, day))
            market.give_mandates([(market.sender, mandate)])
            log("gave its first mandate", address=f"0x{address.hex()}", until=as_date(mandate.last_date))
        if not mandate.first_date <= day <= mandate.last_date:
            raise Refusal(f"has given no mandate for {date}")

    def algorithms(self) -> Collection[str]:
        return self._algorithms or self._accepted

    def prepare(
        self, start: StartAttempt, scope: bytes, earlier_attempts: int
    ) -> tuple[Agent, messages.Open]:
        public, participant = self._read(start.call)
        everyone = public.scenario
        scenario = everyone.without({each.name for each in everyone.participants} - set(start.names))
        agent = Agent(participant, scenario.setting, self.market.sender, self._entropy, earlier_attempts)
        profiles = (introduction.profile for introduction in start.introductions)
        if start.names != tuple(each.name for each in scenario.participants) or not all(
            map(is_as_listed, profiles, scenario.participants)
        ):
            raise Refusal("the roster is not drawn from the public file")
        if (participant.name, self._presence(agent).introduction) not in zip(
            start.names, start.introductions, strict=True
        ):
            raise Refusal("it is not introduced as it introduced itself")
        _check_terms(scenario, start, self.market.format)
        # A sum over a few would show the operator too much of each.
        if start.call.period is not None and 2 * len(start.names) <= len(everyone.participants):
            raise Refusal("a plan needs more than half of the members")
        self._day, self._on_forecasts = (scenario, participant), start.call.forecasts is not None
        return agent, opening(scenario, start.terms, scope, start.introductions, start.seats, start.banked)

    def signed(self, statement: Statement, binding: Binding, outcome: Outcome) -> None:
        scenario, participant = self._day
        kept = SignedDay(
            member=participant.name,
            date=scenario.horizon.day,
            day=binding.day,
            attempt=binding.attempt,
            digest=statement_digest(statement, binding).hex(),
            outcome=outcome,
            statement=replace(statement, trades=()),
        )
        write_signed_day(self.folder, self.days.signed(kept) if self._on_forecasts else kept)
        self.days.refresh_soon()
        if self._on_forecasts:  # nobody is at the keyboard to clear up
            forget_signed_days(self.folder, kept.date - _DAYS_KEPT)
            self._records.forget(scenario.setting.start.timestamp() - _DAYS_KEPT.total_seconds())

    def planned(self, set_points: SetPoints, energy_price: Vector | None) -> None:
        self.days.planned(set_points, energy_price)

    def readings(self, call: ReadingsCall) -> SignedMeterDay:
        terms, seat = call.terms, self._chain_view.settled_seat(call.day, call.terms)
        if self.days.household is None or not isinstance(self.market, CurrentMarket):
            raise Refusal("its agent reads no meter")
        if self._clock() < terms.end_s:
            raise Refusal("the day is not over by its own clock")
        kept = next((each for each in read_signed_days(self.folder) if each.day == call.day), None)
        signed = {seat: SignedStatement(kept.statement, b"")} if kept and kept.statement else {}
        day = Day(call.day, Phase.SETTLED, 0, terms=terms, statements=signed)
        return signed_readings(self.days.household.sensors, day, seat, self._meter_keys, self.market)

    def billed(self, bill: Billed) -> None:
        if (household := self.days.household) is None:
            return
        date, sensors = dt.date.fromisoformat(bill.date), household.sensors
        kept = next((each for each in read_signed_days(self.folder) if each.date == date), None)
        if kept is None or kept.fate(self.market) != "settled":
            raise Refusal("it had no seat in that day")
        file = read_member(self._file)
        outlook = own_outlook(file, public_outlook(file.public_path, date).outlook, sensors, self._clock())
        if self._clock() < outlook.today.horizon.edges_s()[-1]:
            raise Refusal("the day is not over by its own clock")
        household.saving = count_saving(self.folder, outlook, kept, sensors, bill)

    def _presence(self, agent: Agent) -> Presence:
        introduction, _ = agent.handle(messages.Hello())
        assert isinstance(introduction, messages.Introduction)
        return Presence(introduction, agent.name_salt)

    def _read(self, call: RollCall, anew: bool = False) -> tuple[Public, Participant]:
        try:
            file = read_member(self._file)
            if call.forecasts is not None:
                public, participant = self.days.on_forecasts(file, call, call.forecasts, anew)
                self._accepted = file.accepted(public)
                return public, participant
            public = _public_for(call, file.public_path)
            self._accepted = file.accepted(public)
            if (date := public.scenario.horizon.day.isoformat()) != call.date:
                raise Refusal(f"its public file is for {date}")
            if public.fingerprint != call.fingerprint:
                raise Refusal("its public file differs from the operator's")
            return public, self._carried(file.participant(public), public.scenario)
        except InputError as error:
            # The cause may quote the file, so only the owner's log gets it.
            log("cannot read its files", logging.ERROR, cause=str(error))
            raise Refusal("its own files are not usable for this day, and its log says why") from None

    def _carried(self, participant: Participant, scenario: Scenario) -> Participant:
        """Start the devices where the last settled day left them."""
        state = self.days.carried(scenario.horizon.day)
        return participant if state is None else participant.resumed(state, scenario.setting)


def _public_for(call: RollCall, path: Path) -> Public:
    """The members of a host share one reading, for as long as it is the one that the operator asks for."""
    text = read_text(path, MAX_SCENARIO_BYTES)
    if _shared_public(path, text).fingerprint != call.fingerprint:
        _shared_public.cache_clear()  # a series file that it names may have changed
    return _shared_public(path, text)


@lru_cache(maxsize=2)
def _shared_public(path: Path, text: str) -> Public:
    return read_public(path)


def _check_terms(scenario: Scenario, start: StartAttempt, ledger_format: int) -> None:
    """The terms on chain must be those that the public file leads to, but for a lower forfeit.

    The contract vouches for the mandates, and the signing checks look at the algorithm.
    """
    sizes_kw = working_sizes([introduction.profile.size_kw for introduction in start.introductions])
    drawn, terms = draw_terms(scenario, start.introductions, sizes_kw, ledger_format), start.terms
    roster = tuple(replace(seat, meter=NOBODY, mandate=None) for seat in terms.roster)
    given = replace(
        terms, forfeit=max(terms.forfeit, drawn.forfeit), roster=roster, algorithm="", sealed=False
    )
    if differing := [name for name, value in vars(drawn).items() if getattr(given, name) != value]:
        raise Refusal(f"the terms on the chain differ from its public file in: {', '.join(differing)}")
