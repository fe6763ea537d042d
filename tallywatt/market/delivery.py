"""Billing a settled day against the meters."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ledger.chain.embedded import EmbeddedChain
from ledger.errors import Refused
from ledger.keys import NOBODY
from ledger.records import Day, Phase
from ledger.signing import readings_digest
from ledger.statement import Readings, SignedReadings
from tallywatt.auditing.verify import member_names, read_summary
from tallywatt.data.horizon import Horizon
from tallywatt.data.readings import read_readings
from tallywatt.errors import InputError, MarketError
from tallywatt.io.choices import MeterChoices
from tallywatt.io.text import quoted
from tallywatt.market import pending
from tallywatt.market.bill_check import BillCheck
from tallywatt.market.days import moment, unfinished_days
from tallywatt.market.folder import MarketFolder
from tallywatt.results.tables import terms_of


@dataclass(frozen=True)
class Delivery:
    date: dt.date
    folder: Path
    billed: bool
    """If not, the readings are on record, and the bills wait for more of them or for the operator."""
    awaited: list[str] = field(default_factory=list)
    due_s: int = 0
    earlier: bool = False
    """Whether it was billed before, so that nothing was done now."""


def deliver(
    market: MarketFolder,
    file: Path | None,
    date: dt.date | None = None,
    choices: MeterChoices | None = None,
    *,
    skip_wait: bool = False,
) -> Delivery:
    """Sign the readings. Bill the day if none is missing or their time is up; else put them on record."""
    if skip_wait and not isinstance(market.chain, EmbeddedChain):
        raise InputError("--skip-wait moves the clock of a ledger in a folder. A node keeps its own time.")
    pending.tidy(market)
    date = _chosen(market, date)
    number, folder = market.register.days[date], pending.result_folder(market, date)
    status = market.reader.status(number)
    if status.phase == Phase.DELIVERED:
        return Delivery(date, folder, billed=True, earlier=True)
    if status.phase != Phase.SETTLED or market.chain.now_s() > status.deadline_s:
        cure = " Free its collateral with `tallywatt market abort`." if status.phase == Phase.SETTLED else ""
        raise MarketError(f"{date} can no longer be billed, so it stands as scheduled.{cure}")
    operating = market.register.operator in market.keys
    day = _settled_day(market, number)
    terms = terms_of(day)
    if operating or folder.exists():
        timezone, names = read_summary(folder).timezone, member_names(folder, day)
    else:  # whoever holds only meter keys needs no more than market.json
        known = market.register.names()
        timezone, names = market.register.timezone, [known.get(seat.address, "") for seat in terms.roster]
    horizon = Horizon(day=date, timezone=timezone, step_minutes=terms.step_s // 60, periods=terms.periods)

    fresh = {} if file is None else _signed(market, day, names, file, horizon, choices or MeterChoices())
    for seat in fresh.keys() & day.posted.keys():
        if fresh.pop(seat).readings != day.posted[seat].readings:
            raise InputError(
                f"{file}: other readings of {quoted(names[seat])} are already on record, and they stand. "
                "Remove this member's from the file."
            )
    readings = day.posted | fresh
    awaited = [names[s] for s in day.statements if s not in readings and terms.roster[s].meter != NOBODY]
    if awaited and skip_wait and isinstance(market.chain, EmbeddedChain):
        market.chain.advance(max(day.readings_due_s + 1 - market.chain.now_s(), 0))
    in_time = market.chain.now_s() <= day.readings_due_s
    if operating and not (awaited and in_time):
        _bill(market, date, day, [readings[seat] for seat in sorted(readings)])
        return Delivery(date, folder, billed=True)
    if fresh and not in_time:
        raise MarketError(
            f"the readings of {date} were due by {moment(day.readings_due_s)}. "
            "Only the operator can still take them."
        )
    for seat, signed in fresh.items():
        meter = market.keys.key(terms.roster[seat].meter, "a meter")
        market.on_behalf_of(meter).post_readings(number, terms, signed)
    return Delivery(date, folder, billed=False, awaited=awaited, due_s=day.readings_due_s)


def _chosen(market: MarketFolder, date: dt.date | None) -> dt.date:
    if date is not None:
        if date not in market.register.days:
            raise InputError(f"{market.folder} has not settled {date}. See `tallywatt list days`.")
        return date
    unfinished = unfinished_days(market)
    waiting = [date for date, number in market.register.days.items() if number in unfinished]
    if not waiting:
        raise InputError(f"no day of {market.folder} awaits its readings.")
    if len(waiting) > 1:
        raise InputError(f"{', '.join(map(str, waiting))} all await their readings. Choose one with --day.")
    return waiting[0]


def _settled_day(market: MarketFolder, number: int) -> Day:
    """Return the day from its pending file, unless that is gone or readings have been put on record since."""
    kept, view = pending.read_pending(market, number), market.reader.view
    seats = terms_of(kept.day).roster if kept else ()
    if not kept or any(
        any(view("posted_readings", number, s.address, s.meter)) for s in seats if s.meter != NOBODY
    ):
        return market.history().days[number]
    status = market.reader.status(number)
    return replace(kept.day, deadline_s=status.deadline_s, readings_due_s=status.readings_due_s)


def _signed(
    market: MarketFolder, day: Day, names: Sequence[str], file: Path, horizon: Horizon, choices: MeterChoices
) -> dict[int, SignedReadings]:
    terms, signed = terms_of(day), {}
    metered = {names[seat]: seat for seat in day.statements if terms.roster[seat].meter != NOBODY}
    found = read_readings(file, horizon, metered, market.register.members, choices)
    for name, (net_import, generated, *_) in found.items():
        seat = terms.roster[metered[name]]
        if generated is None and seat.generator_factor:
            raise InputError(
                f"{file}: {quoted(name)} answers for the emissions of a generator, but its output is not "
                "here. "
                f"Add a column {quoted(name + ' generator')}."
            )
        readings = Readings(metered[name], net_import, generated or (0,) * terms.periods)
        meter = market.keys.key(seat.meter, f"the meter of {quoted(name)}")
        digest = readings_digest(readings, seat.address, day.number, market.reader.domain)
        signed[readings.seat] = SignedReadings(readings, meter.sign(digest))
    return signed


def _bill(market: MarketFolder, date: dt.date, day: Day, readings: Sequence[SignedReadings]) -> None:
    bill_check = BillCheck(market.reader, day)
    try:
        bill_check.deliver(day.number, readings, market.chain.now_s())
    except Refused as refusal:
        cure = (
            " Pay in with `tallywatt market deposit`, and run this again." if "short" in str(refusal) else ""
        )
        raise MarketError(f"{date} was not billed: {refusal}.{cure}") from None
    statements = [signed.statement for _, signed in sorted(day.statements.items())]
    market.as_operator.deliver(day.number, terms_of(day), statements, readings)
    pending.close(market, date, bill_check.history() if bill_check.matches_contract() else market.history())
