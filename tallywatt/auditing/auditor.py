"""The appointed auditor of a sealed market, who opens everything and checks what the contract cannot."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ledger.errors import Corrupt
from ledger.format2 import sealed_rules
from ledger.format2.rules import terms_of
from ledger.keys import Key
from ledger.records import Day
from ledger.sealed.crowd import declared
from ledger.sealed.plans import public_statement
from ledger.terms import as_date
from ledger.units import ENERGY_DECIMALS, as_text
from tallywatt.auditing.inspection import Inspection
from tallywatt.auditing.openings import OpeningsFolder
from tallywatt.errors import AuditError, InputError
from tallywatt.io.cells import Row, text_cell, write_csv
from tallywatt.io.files import read_text
from tallywatt.io.hexadecimal import from_hex

_COLUMNS = ("participant", "meter", "time", "import_kwh", "export_kwh")
_MAX_KEY_BYTES = 1024


def open_all(found: Inspection, key_file: Path) -> Inspection:
    """Return an inspection with every reading, once each has been compared with the ledger."""
    market, register = found.claims.path, found.claims.register
    if not (market and register and register.auditor):
        raise InputError("--auditor-key opens the folder of a sealed market, and this is none.")
    try:
        key = Key(from_hex(read_text(key_file, _MAX_KEY_BYTES).strip(), 32))
    except ValueError:
        key = None
    if key is None or key.address != register.auditor:
        raise InputError(
            f"{key_file} is not the auditor's key of {market}. See `tallywatt market auditor-key`."
        )
    folder = OpeningsFolder(market, register.market_id, key.secret)
    history = folder.opened(found.history)
    for public, day in zip(found.history.days, history.days, strict=True):
        try:
            _check_billings(day)
            if day.statements:
                _check_plan(public, day, folder.read(day).plans[day.number].commitment(day))
        except Corrupt as error:
            raise AuditError(f"{folder.path(day)}: {error}.") from None
    return replace(found, history=history, days=[day for day in history.days if day.bills])


def _check_billings(day: Day) -> None:
    for billing in day.billings:
        if sealed := billing.sealed:
            sealed_rules.require_opens(day, sealed.seals, billing.readings)
            if sealed.totals != declared(sealed_rules.periods_of(day, billing.readings), sealed.crowd):
                raise Corrupt(
                    f"the closed periods of day {day.number} are not those of a crowd of {sealed.crowd}"
                )


def _check_plan(public: Day, day: Day, commitment: bytes) -> None:
    for seat, signed in day.statements.items():
        if public_statement(signed.statement, terms_of(day)) != public.statements[seat].statement:
            raise Corrupt(f"the plan of seat {seat} on day {day.number} is not what it signed")
    if day.billings and commitment not in day.plans:
        raise Corrupt(f"the ledger has no commitment to the plan of day {day.number}")


def write_readings(path: Path, found: Inspection) -> None:
    """Write the readings that count, to be compared with the grid operator's."""

    def rows(day: Day) -> Iterator[Row]:
        terms = terms_of(day)
        for each in day.billings[-1].readings:
            address = terms.roster[each.seat].address
            meter = text_cell(found.names.get(address, f"0x{address.hex()}")), str(each.meter + 1)
            for period, lots in enumerate(zip(each.import_lots, each.export_lots, strict=True)):
                start = dt.datetime.fromtimestamp(terms.start_s + period * terms.step_s, found.zone)
                kwh = (as_text(side * terms.lot, ENERGY_DECIMALS) for side in lots)
                yield dict(zip(_COLUMNS, (*meter, start.isoformat(), *kwh), strict=True))

    if found.claims.path and path.resolve().is_relative_to(found.claims.path.resolve()):
        raise InputError(f"{path} is inside the market, which members may see. Choose another place.")
    days = sorted((day for day in found.days if day.billings), key=lambda day: as_date(terms_of(day).date))
    try:
        write_csv(path, _COLUMNS, (row for day in days for row in rows(day)))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from None
