"""Bringing a market's days into line with a source: opening, billing, correcting and reopening them."""

import datetime as dt
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum

from ledger.chain.embedded import EmbeddedChain
from ledger.delivery import fines_apply
from ledger.format2.rules import meters_of, on_record, terms_of
from ledger.keys import NOBODY
from ledger.records import Day, Standing
from ledger.terms import Seat, Terms, as_date
from tallywatt.billing.month import Remark
from tallywatt.billing.places import Places
from tallywatt.billing.readings import OnRecord, Precedence, choose
from tallywatt.billing.source import Source
from tallywatt.day.final_bills import Meter
from tallywatt.day.terms import sharing_terms
from tallywatt.errors import InputError
from tallywatt.io.text import listed, quoted
from tallywatt.market.accounts import MAX_METERS, add_meters, admit
from tallywatt.market.days import share_day
from tallywatt.market.delivery import bill_day, seat_names
from tallywatt.market.folder import MarketFolder
from tallywatt.market.mandates import mandates_of, objections, renew_defaults
from tallywatt.market.pending import result_folder
from tallywatt.results.followed import still_simulated
from tallywatt.results.register import AUTHORITY

# The contract takes so many of one member in a day. The last place holds the sum of any more meters.
_MAX_METER_PERIODS = 3000

Remarks = dict[tuple[str, str, dt.date], Remark]
"""By member, meter and date."""


class Outcome(Enum):
    BILLED = "billed"
    CORRECTED = "corrected"
    UNCHANGED = "unchanged"
    UNREAD = "not billed, for lack of readings"
    NOT_OVER = "not over yet"
    WAITING = "left to `tallywatt deliver`, for lack of a member's readings or a generator's"


@dataclass
class Calendar:
    """The ledger's days by date, oldest first. A date has several if it was reopened."""

    days: dict[dt.date, list[Day]] = field(default_factory=lambda: defaultdict(list))

    def add(self, days: Iterable[Day]) -> None:
        for day in (day for day in days if day.bills or day.billings):
            versions = self.days[as_date(terms_of(day).date)]
            versions[:] = [*(each for each in versions if each.number != day.number), day]

    def standing(self, date: dt.date) -> Day | None:
        return next((day for day in self.days[date][-1:] if day.bills), None)


class Biller:
    def __init__(
        self, market: MarketFolder, source: Source, places: Places, calendar: Calendar, remarks: Remarks
    ) -> None:
        self._market, self._source, self._places = market, source, places
        self._most_meters = min(MAX_METERS, _MAX_METER_PERIODS * source.step_minutes // (25 * 60))
        self.calendar, self.remarks = calendar, remarks
        self.repriced: list[dt.date] = []
        """The billed days whose prices or keys are not those of the scenario."""
        self.left_out: dict[str, str] = {}
        """Why each member that has readings could not be seated."""
        self.estimated: set[tuple[str, dt.date]] = set()
        """Who was billed when on its load less its plants, although it has other devices."""
        self._read_members()

    def _read_members(self) -> None:
        balances, names = self._market.balances(), self._market.register.members
        self._standing = {
            name: balances[name].standing for name in names if balances[name].standing != Standing.STRANGER
        }
        self._mandates = mandates_of(self._market, self._standing)

    def enrol(self, least_limit: int) -> list[str]:
        """Admit newcomers, give each meter a place in its member's mandate, and return who is new."""
        market, names = self._market, list(self._source.meters)
        market.register.timezone = str(self._source.zone)
        admitted = admit(market, names)
        self._places.save(market.folder)
        add_meters(market, {name: min(len(self._places.members[name]), self._most_meters) for name in names})
        renew_defaults(market, names, least_limit)
        self._read_members()
        return admitted

    def must_reopen(self, date: dt.date, afresh: bool) -> bool:
        """Whether a day's terms must be replaced. It raises where that would change more than was asked."""
        day = self.calendar.standing(date)
        if day is None or terms_of(day).algorithm:
            return False
        source, terms, names = self._source, terms_of(day), seat_names(self._market, day)
        counts = {names[seat]: count for seat, count in meters_of(day).items()}
        extra = [
            name
            for name in source.meters
            if counts.get(name, 0) < self._most_meters
            and source.is_read(name, self._places.members[name][counts.get(name, 0) :], date)
        ]
        absent = self._absent(extra, date) if extra else {}
        extra = [name for name in extra if name not in absent]
        gone = list(
            dict.fromkeys(names[seat] for seat, _ in on_record(day) if names[seat] not in source.meters)
        )
        scenario = source.scenario(date)
        now = sharing_terms(scenario, [Seat(NOBODY, bytes(32), 0, 0)] * len(scenario.names))
        common = [name for name in names if name in source.meters]
        differs = _deal(terms, names, common) != _deal(now, scenario.names, common)
        if not afresh and now.periods != terms.periods:
            raise InputError(
                f"{source.path}: {date} has {now.periods} periods, but was billed in {terms.periods}. Put "
                "step_minutes and timezone back, or pass --afresh."
            )
        if afresh and (differs or gone or extra):
            if not self._market.current.is_book:
                raise InputError(
                    f"{date} cannot be billed afresh, since {self._market.folder} holds deposits."
                )
            return True
        if not extra or not self._market.current.is_book:
            self.repriced += [date] * differs
            self.left_out |= {name: f"had no seat on {date}" for name in extra if name not in counts}
            return False
        if differs or gone:
            change = (
                f"no longer has {listed(gone)}" if gone else "has other prices or keys than it was billed at"
            )
            raise InputError(
                f"{date} must be billed again to take in a meter of {quoted(extra[0])}, but {source.path} "
                f"{change}. Put that back, or pass --afresh to bill by the scenario as it is."
            )
        return True

    def _absent(self, names: Sequence[str], date: dt.date) -> dict[str, str]:
        """Return why some members cannot be seated. Those that are not admitted yet will be."""
        members = [name for name in names if name in self._standing]
        away = {name: "is away" for name in members if self._standing[name] != Standing.MEMBER}
        absent = objections(self._market, members, date, self._mandates) | away
        self.left_out |= {
            name: why
            for name, why in absent.items()
            if self._source.is_read(name, self._source.meters[name], date)
        }
        return absent

    def bill(self, date: dt.date, reopen: bool, official: bool | None) -> Outcome:
        market, source = self._market, self._source
        day, records = self.calendar.standing(date), self._records(date)
        if day is None and not records and not source.has_readings(date):
            return Outcome.UNREAD
        if not self._is_over(date):
            return Outcome.NOT_OVER
        if day is None or reopen:
            scenario = source.scenario(date)
            absent = {*self._absent(list(source.meters), date), *(set(scenario.names) - source.meters.keys())}
            if len(absent) == len(scenario.names):
                return Outcome.UNREAD
            if day is not None:
                self.calendar.add([market.operator_of_current.annul(day, market.key_of(AUTHORITY))])
            self.calendar.add([day := share_day(market, scenario.without(absent), self._mandates)])
        if official is None:
            official = any(record.readings.allocation for record in records.values())
        if (meters := self._meters(day, records, official)) is None:
            return Outcome.WAITING
        if (
            not day.billings
            and not any(each for own in meters.values() for each in own)
            and not on_record(day)
        ):
            return Outcome.UNREAD
        self.calendar.add([after := bill_day(market, day, meters)])
        if len(after.billings) == len(day.billings):
            return Outcome.UNCHANGED
        return Outcome.CORRECTED if day.billings or reopen else Outcome.BILLED

    def _is_over(self, date: dt.date) -> bool:
        """A simulation may bill days to come, but nobody the day that is running."""
        start, *_, end = (edge.timestamp() for edge in self._source.edges(date))
        chain = self._market.chain
        return chain.now_s() >= end or (isinstance(chain, EmbeddedChain) and not start <= time.time() < end)

    def _records(self, date: dt.date) -> dict[tuple[str, int], OnRecord]:
        """Return the last readings of a date by member and place. They outlast its reopening."""
        periods = len(self._source.edges(date)) - 1
        for day in reversed(self.calendar.days[date]):
            billed = [billing.readings for billing in day.billings if billing.readings]
            readings = on_record(day).values() if day.bills else billed[-1] if billed else []
            if readings and terms_of(day).periods == periods:
                names = seat_names(self._market, day)
                return {
                    (names[each.seat], each.meter): OnRecord(each, terms_of(day).lot) for each in readings
                }
        return {}

    def simulated(self, day: Day) -> set[str]:
        """Return the members whose readings on record came from a simulation."""
        if not terms_of(day).algorithm:
            return set()
        folder = result_folder(self._market, as_date(terms_of(day).date))
        return still_simulated(folder, day, seat_names(self._market, day))

    def _lacks_devices(self, name: str) -> bool:
        return name in self._source.steered and not self._source.is_listed(name)

    def _precedence(self, name: str, date: dt.date, negotiated: bool, simulated: bool) -> Precedence:
        source = self._source
        if not simulated:
            return Precedence.RECORD if negotiated and self._lacks_devices(name) else Precedence.USUAL
        sent, _ = source.flows(name, source.meters.get(name, ()), date)
        stands = name in source.steered and not (sent and sent.is_read)
        return Precedence.RECORD if stands else Precedence.SERIES

    def _meters(
        self, day: Day, records: Mapping[tuple[str, int], OnRecord], official: bool
    ) -> dict[str, list[Meter | None]] | None:
        """Return None if the day must wait."""
        terms, names = terms_of(day), seat_names(self._market, day)
        date, negotiated = as_date(terms.date), bool(terms.algorithm)
        if terms.periods != len(self._source.edges(date)) - 1:
            raise InputError(
                f"{self._source.path}: {date} was settled in {terms.periods} periods. Put step_minutes back."
            )
        simulated = self.simulated(day)
        meters: dict[str, list[Meter | None]] = {}
        for seat, count in meters_of(day).items():
            own = meters.setdefault(name := names[seat], [])
            precedence = self._precedence(name, date, negotiated, name in simulated)
            for place, group in enumerate(self._places.grouped(name, count)):
                key, record = (name, self._places.label(name, place), date), records.get((name, place))
                before = self.remarks.get(key, Remark())
                meter, self.remarks[key] = choose(
                    self._source,
                    name,
                    group,
                    date,
                    record,
                    before,
                    official=official and not negotiated,
                    precedence=precedence,
                )
                if meter and self._lacks_devices(name) and not (negotiated and record):
                    self.estimated.add((name, date))
                # Where a low reading could pay, a gap is not billed as zero.
                own.append(None if self.remarks[key].gaps and fines_apply(terms) else meter)
                if terms.roster[seat].generator_factor and record is None:
                    return None
        lacking = any(
            meter is None and (name, place) not in records
            for name, own in meters.items()
            for place, meter in enumerate(own)
        )
        return None if lacking and fines_apply(terms) and not day.billings else meters


def _deal(terms: Terms, names: Sequence[str], members: Sequence[str]) -> list[object]:
    """Return all that decides some members' bills, beside the readings."""
    seats = dict(zip(names, terms.roster, strict=True))
    columns = [terms.import_prices, terms.export_prices, terms.sharing_prices]
    for seat in (seats[name] for name in members):
        columns += [seat.share, seat.withheld_import, seat.withheld_export]
    fixed = terms.start_s, terms.step_s, terms.fee, terms.prices_stated, terms.static_shares
    return [fixed, *map(terms.each_period, columns)]
