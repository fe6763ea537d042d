"""Billing a span of days: from readings to final bills on the ledger, and each month's totals."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tallywatt.billing.days import Biller, Calendar, Outcome, Remarks
from tallywatt.billing.lock import billing_lock
from tallywatt.billing.month import MONTHS, UNFINISHED, Month, month_of, stored_month
from tallywatt.billing.notes import notes_on
from tallywatt.billing.places import read_places
from tallywatt.billing.recording import put_on_record
from tallywatt.billing.sealed import in_public
from tallywatt.billing.source import Source
from tallywatt.billing.totals import Totals, add_up
from tallywatt.errors import InputError
from tallywatt.io.choices import MeterChoices
from tallywatt.market import pending
from tallywatt.market.folder import MarketFolder, create_market, open_market
from tallywatt.market.keyring import Keyring
from tallywatt.results.register import FILE, MAX_CROWD
from tallywatt.scenario.reader import read_document
from tallywatt.scenario.sealing import require_sealable

# A day keeps its mandate, so the limit leaves room for a correction that is many times the first reading.
_ROOM_IN_LIMIT = 100


@dataclass(frozen=True)
class Billed:
    outcomes: dict[dt.date, Outcome]
    months: list[Totals]
    admitted: list[str]
    notes: list[str]
    """What the administrator should know before invoicing."""


def bill(
    scenario: Path,
    days: Sequence[dt.date],
    market: Path,
    keys: Path,
    *,
    document: Mapping[str, Any] | None = None,
    readings: Sequence[Path] = (),
    choices: MeterChoices | None = None,
    official: bool | None = None,
    afresh: bool = False,
    sealed: bool = False,
    crowd: int | None = None,
    rpc: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Billed:
    """Bill some days in a row, or correct them by the difference. It can be killed and run again.

    `document` is the parsed scenario, if it is not to be read. `official` bills the grid operator's
    allocation, and None leaves each day as it is. `afresh` also takes over changed prices, keys and members.
    A market that this creates is `sealed` if asked. It keeps a `crowd` for the days billed from now on.
    """
    if crowd is not None and not (isinstance(crowd, int) and 1 <= crowd <= MAX_CROWD):
        raise InputError(f"crowd is {crowd!r}, but must be a whole number from 1 to {MAX_CROWD:,}.")
    source = Source(
        read_document(scenario) if document is None else document, scenario, days, readings, choices
    )
    worst_day = max((source.most_money(day) for day in days), default=0)
    if official and not source.has_allocation:
        raise InputError("--official needs the grid operator's allocation, but these readings hold none.")
    ring = Keyring(keys, market)
    if not (market / FILE).exists():
        _require_readings(source, days)
        if sealed:
            _require_sealable(source, days)
        create_market(market, keys, rpc, invoice=True, sealed=sealed, crowd=crowd, ring=ring)
    with billing_lock(market), open_market(market, keys, rpc, ring) as opened:
        if opened.reader.is_sealed:
            _require_sealable(source, days)
            opened.register.crowd = crowd or opened.register.crowd
            opened.register.save(market)
        elif sealed or crowd:
            raise InputError(
                f"{market} is an open market, and stays one. For --sealed and --crowd, name a new folder."
            )
        months = {month: stored_month(opened.private, month) for month in map(month_of, days)}
        places = read_places(market).with_meters(source.meters)
        biller = Biller(opened, source, places, _calendar(opened, months), _remarks(months))
        if not any(biller.calendar.days[day] for day in days):
            _require_readings(source, days)
        reopen = {day for day in days if biller.must_reopen(day, afresh)}

        head = opened.chain.head()
        admitted = biller.enrol(_ROOM_IN_LIMIT * worst_day)
        active = [day for day in days if biller.calendar.days[day] or source.has_readings(day)]
        for month in {*map(month_of, active)}:
            (market / MONTHS / month).mkdir(parents=True, exist_ok=True)
            (market / MONTHS / month / UNFINISHED).touch()
        outcomes = {}
        progress(0, len(days))
        for done, day in enumerate(days, 1):
            outcomes[day] = biller.bill(day, day in reopen, official)
            progress(done, len(days))
        if opened.chain.head() != head:
            put_on_record(opened)

        totals = [
            add_up(opened, month, biller, source, places, active, months[month])
            for month in dict.fromkeys(map(month_of, active))
        ]
        for each in totals:
            each.save(opened.private)
            if opened.reader.is_sealed:
                in_public(each.month).save(market)
        return Billed(outcomes, totals, admitted, notes_on(opened, source, biller, totals, active))


def _require_readings(source: Source, days: Sequence[dt.date]) -> None:
    if not any(map(source.has_readings, days)):
        where = "the files of --readings have" if source.has_files else f"{source.path} has"
        raise InputError(
            f"{where} no readings from {days[0]} to {days[-1]}. Check the month, or give its exports with "
            "--readings."
        )


def _require_sealable(source: Source, days: Sequence[dt.date]) -> None:
    """The longest day stands for all."""
    require_sealable(source.scenario(max(days, key=lambda day: len(source.edges(day)))), negotiated=False)


def _calendar(market: MarketFolder, months: Mapping[str, Month | None]) -> Calendar:
    """A replay grows with the ledger, so a month that is new to it does without one."""
    calendar = Calendar()
    if any(month_of(date) in months for date in market.current.dates()):
        pending.tidy(market)
        calendar.add(market.history().days)
    return calendar


def _remarks(months: Mapping[str, Month | None]) -> Remarks:
    return {
        (name, meter, date): remark
        for month in filter(None, months.values())
        for name, member in month.members.items()
        for meter, days in member.remarks.items()
        for date, remark in days.items()
    }
