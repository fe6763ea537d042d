"""What the administrator is told after a billing."""

import datetime as dt
from collections.abc import Iterator, Sequence

from tallywatt.billing.days import Biller
from tallywatt.billing.month import MONTHS, spans
from tallywatt.billing.sealed import notes_on_totals
from tallywatt.billing.source import Source
from tallywatt.billing.totals import DIFFERENCES, GAPS, Totals
from tallywatt.io.text import listed, quoted
from tallywatt.market.delivery import seat_names
from tallywatt.market.folder import MarketFolder

_MAX_NAMED = 10


def _meter(name: str, meter: str) -> str:
    return quoted(name) + (f", meter {quoted(meter)}," if meter not in ("", name) else "")


def _few(notes: list[str], rest: str) -> list[str]:
    return notes[:_MAX_NAMED] + [f"And {len(notes) - _MAX_NAMED:,} more {rest}."] * (len(notes) > _MAX_NAMED)


def notes_on(
    market: MarketFolder, source: Source, biller: Biller, months: Sequence[Totals], days: Sequence[dt.date]
) -> list[str]:
    notes = list(source.notes)
    for totals in months:
        folder = market.private / MONTHS / totals.month.month
        gaps = [
            f"Gap: {_meter(gap.participant, gap.meter)} has no readings from "
            f"{gap.since:%Y-%m-%d %H:%M} to {gap.until:%Y-%m-%d %H:%M}. It is billed once they come."
            for gap in totals.gaps()
        ]
        notes += _few(gaps, f"gaps, in {folder / GAPS}")
        notes += _few(list(_unread(source, totals, days)), "meters that lack readings")
        if compared := totals.comparisons():
            received = sum(each.official_kwh for each in compared if each.flow == "received")
            told = f"The grid operator's own allocation for {totals.month.month} is {received:,.3f} kWh."
            if differing := totals.differences():
                names = listed(list(dict.fromkeys(each.participant for each in differing)), 3)
                notes.append(
                    f"{told} Ours differs for {names} on {spans({each.day for each in differing})}: see "
                    f"{folder / DIFFERENCES}. --official bills the grid operator's."
                )
            else:
                notes.append(f"{told} Ours agrees with it within 1 Wh for every meter and day.")
    notes += _few(
        [f"{quoted(name)} was left out: it {why}." for name, why in biller.left_out.items()], "left out"
    )
    if biller.repriced:
        notes.append(
            f"The scenario has other prices or keys than were billed for {spans(biller.repriced)}. Those "
            "that were billed stand, unless you pass --afresh."
        )
    overruled = {date for (*_, date), remark in biller.remarks.items() if remark.overruled is not None}
    if not source.has_files and (kept := [day for day in days if day in overruled]):
        notes.append(f"For {spans(kept)}, readings that came by --readings stand in place of the scenario's.")
    notes += _on_devices(source, biller, days)
    capped = {
        seat_names(market, day)[seat]
        for day in filter(None, map(biller.calendar.standing, days))
        for seat, bill in day.delivery_bills.items()
        if bill.waived
    }
    if capped:
        notes.append(f"The bills of {listed(sorted(capped))} were cut to the limit of their mandate.")
    if market.reader.is_sealed:
        billed = (day for day in map(biller.calendar.standing, days) if day and day.billings)
        notes += notes_on_totals(billed, market.register.crowd)
    return notes


def _on_devices(source: Source, biller: Biller, days: Sequence[dt.date]) -> Iterator[str]:
    """Say whose readings no meter has shown."""
    standing = {date: day for date in days if (day := biller.calendar.standing(date))}
    simulated = {
        date: own for date, day in standing.items() if (own := biller.simulated(day) & source.steered)
    }
    if simulated:
        yield (
            f"For {spans(simulated)}, the readings of {listed(sorted(set().union(*simulated.values())))} are "
            "simulated. Before you invoice anyone, give the real ones with --readings."
        )
    if biller.estimated and not source.has_files:
        names, dates = zip(*biller.estimated, strict=True)
        yield (
            f"For {spans({*dates})}, the readings of {listed(sorted({*names}))} are their load less their "
            "plants, without their other devices. List their meters, or give --readings."
        )


def _unread(source: Source, totals: Totals, days: Sequence[dt.date]) -> Iterator[str]:
    """Before a meter's first reading and after its last, only the administrator knows if any are missing."""
    billed = [day for day in days if day in totals.month.ledger.days]
    for name, meters in source.meters.items():
        remarks = totals.month.members[name].remarks if name in totals.month.members else {}
        for meter in meters:
            known = totals.meters.get((name, meter), {}).keys() | remarks.get(meter, {}).keys()
            if unread := [
                day for day in billed if day not in known and not source.is_read(name, [meter], day)
            ]:
                yield f"{_meter(name, meter)} has no readings for {spans(unread)}, so takes no part then."
            for end in filter(None, (source.early_end(name, meter, day) for day in billed)):
                yield f"{_meter(name, meter)} has no readings after {end:%Y-%m-%d %H:%M}."
