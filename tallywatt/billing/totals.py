"""Adding up a month's days, and the tables beside `bills.csv`: meters, gaps and differences."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tallywatt.billing.days import Biller
from tallywatt.billing.figures import day_figures
from tallywatt.billing.month import MONTHS, Anchor, Figures, MemberMonth, Month, Remark, Version, days_of
from tallywatt.billing.places import Places
from tallywatt.billing.source import Source
from tallywatt.io.cells import Row, number_cell, text_cell, write_csv
from tallywatt.io.sheet import Floats
from tallywatt.market.delivery import seat_names
from tallywatt.market.folder import MarketFolder

METERS, GAPS, DIFFERENCES = "meters.csv", "gaps.csv", "differences.csv"
TOLERANCE_KWH = 0.001
"""By which a meter's day may differ from the grid operator's figure, which is rounded in each period."""

_FLOWS = ("import_kwh", "export_kwh", "received_kwh", "supplied_kwh")
_OFFICIAL = ("official_received_kwh", "official_supplied_kwh")


class Gap(NamedTuple):
    participant: str
    meter: str
    since: dt.datetime
    until: dt.datetime


class Comparison(NamedTuple):
    participant: str
    meter: str
    day: dt.date
    flow: str
    billed_kwh: float
    official_kwh: float


@dataclass(frozen=True)
class Totals:
    month: Month
    meters: dict[tuple[str, str], dict[dt.date, Floats]]
    """By member, meter and day, in the order of `_FLOWS`."""

    def _remarks(self) -> Iterator[tuple[str, str, dt.date, Remark]]:
        for name, member in self.month.members.items():
            for meter, days in member.remarks.items():
                yield from ((name, meter, day, remark) for day, remark in days.items())

    def gaps(self) -> list[Gap]:
        gaps: list[Gap] = []
        for name, meter, _, remark in self._remarks():
            for since, until in remark.gaps:
                goes_on = (
                    gaps and gaps[-1][:2] == (name, meter) and gaps[-1].until.timestamp() == since.timestamp()
                )
                gaps.append(Gap(name, meter, gaps.pop().since if goes_on else since, until))
        return gaps

    def comparisons(self) -> list[Comparison]:
        found = []
        for name, meter, day, remark in self._remarks():
            billed = self.meters.get((name, meter), {}).get(day, np.zeros(4))[2:].tolist()
            for flow, kwh, key in zip(("received", "supplied"), billed, _OFFICIAL, strict=True):
                official: Decimal | None = getattr(remark, key)
                if official is not None:
                    found.append(Comparison(name, meter, day, flow, kwh, float(official)))
        return found

    def differences(self) -> list[Comparison]:
        return [
            each for each in self.comparisons() if abs(each.billed_kwh - each.official_kwh) > TOLERANCE_KWH
        ]

    def save(self, market: Path) -> None:
        folder, official = market / MONTHS / self.month.month, defaultdict[tuple[str, str, str], float](float)
        folder.mkdir(parents=True, exist_ok=True)
        for each in self.comparisons():
            official[each.participant, each.meter, f"official_{each.flow}_kwh"] += each.official_kwh
        columns = ("participant", "meter", *_FLOWS, *_OFFICIAL)
        meters = (
            (*key, *np.sum(list(days.values()), axis=0), *(official.get((*key, each)) for each in _OFFICIAL))
            for key, days in self.meters.items()
        )
        tables = {
            METERS: (columns, meters),
            GAPS: (Gap._fields, self.gaps()),
            DIFFERENCES: (Comparison._fields, self.differences()),
        }
        for file, (header, rows) in tables.items():
            write_csv(folder / file, header, (_row(header, row) for row in rows))
        self.month.save(market)


def _row(header: Collection[str], values: Collection[object]) -> Row:
    def cell(value: object) -> str:
        if isinstance(value, dt.date):
            return value.isoformat()
        return number_cell(value, 6) if value is None or isinstance(value, float) else text_cell(str(value))

    return dict(zip(header, map(cell, values), strict=True))


def add_up(
    market: MarketFolder,
    month: str,
    biller: Biller,
    source: Source,
    places: Places,
    span: Collection[dt.date],
    before: Month | None,
) -> Totals:
    """Return a month with all its billed days, of which `source` knows those in `span`."""
    calendar, versions, seated, simulated = biller.calendar, dict[dt.date, Version](), set[str](), []
    days = defaultdict[str, dict[dt.date, Figures]](dict)
    meters = defaultdict[tuple[str, str], dict[dt.date, Floats]](dict)
    for date in days_of(month):
        # Whoever was once billed stays in the month, so that its invoice can be corrected to nothing.
        seated.update(name for each in calendar.days[date] for name in seat_names(market, each))
        if not (day := calendar.standing(date)) or not day.billings:
            continue
        names = seat_names(market, day)
        versions[date] = Version(day=day.number, billing=len(day.billings))
        if biller.simulated(day) & source.steered:
            simulated.append(date)
        own = source.own_tariffs(date) if date in span else {}
        tariffs = {seat: own[name] for seat, name in enumerate(names) if name in own}
        found = day_figures(day, len(day.billings), tariffs)
        same = (
            before.members
            if before and date not in span and before.ledger.days.get(date) == versions[date]
            else {}
        )
        for seat, figures in found.seats.items():
            if figures != Figures():
                days[names[seat]][date] = same[names[seat]].days[date] if same else figures
        for (seat, place), kwh in found.meters.items():
            meters[names[seat], places.label(names[seat], place)][date] = kwh

    noted = defaultdict[str, dict[str, dict[dt.date, Remark]]](dict)
    for (name, meter, date), remark in sorted(biller.remarks.items()):
        if date in versions and remark != Remark() and meter in places.members.get(name, ()):
            noted[name].setdefault(meter, {})[date] = remark
    accounts, register = market.accounts(), market.register
    members = {
        name: MemberMonth(
            address=accounts[name],
            meters=[meter for meter in places.members.get(name, ()) if meter and (name, meter) in meters],
            days=days[name],
            remarks=noted[name],
        )
        for name in sorted(seated & register.members.keys())
    }
    head = market.chain.head().hash
    if before and before.ledger.days == versions and not register.on_node:
        head = before.ledger.head
    whole = Month(
        month=month,
        currency=source.currency,
        timezone=str(source.zone),
        prepaid=not market.current.is_book,
        ledger=Anchor(chain_id=register.chain_id, contract=register.contract, head=head, days=versions),
        members=members,
        simulated=simulated,
    )
    return Totals(whole, dict(sorted(meters.items())))
