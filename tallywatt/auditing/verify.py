"""Comparing a result folder with an audited ledger. It names the first thing that is wrong."""

from collections.abc import Callable, Sequence
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from ledger.commitments import name_hash
from ledger.format2.rules import terms_of, versions
from ledger.records import Day, History, Phase
from tallywatt.data.horizon import known_zone
from tallywatt.errors import AuditError, InputError
from tallywatt.io.cells import Row, cell_text, read_csv
from tallywatt.io.stored import read_stored
from tallywatt.results import final, tables

Zone = Annotated[str, AfterValidator(known_zone)]


class Place(BaseModel):
    chain_id: int
    contract: Annotated[str, Field(pattern="^0x[0-9a-fA-F]{40}$")]
    day: Annotated[int, Field(ge=0)]
    head: Annotated[str, Field(pattern="^0x[0-9a-fA-F]{64}$")]
    lasting: bool = False
    """Whether the ledger is that of a market folder, two levels up."""


class Summary(BaseModel):
    """What the audit needs of `summary.json` before it can read the ledger."""

    model_config = ConfigDict(extra="allow")
    format: int
    timezone: Zone
    ledger: Place
    delivered: bool = False
    plans: list[Annotated[str, Field(pattern="^0x[0-9a-fA-F]{64}$")]] = []

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)


def read_summary(folder: Path) -> Summary:
    path = folder / "summary.json"
    if not folder.is_dir() or not (path.exists() or (folder / "ledger").exists()):
        raise InputError(f"{folder} is no result folder, market or ledger. Give the folder that run wrote.")
    try:
        return read_stored(path, Summary)
    except InputError as error:
        raise AuditError(str(error)) from None


def settled_day(path: Path, place: Place, history: History) -> Day:
    """Return the day that the file at `path` speaks of."""
    if place.chain_id != history.chain_id:
        raise AuditError(f"{path}: ledger.chain_id is {place.chain_id}, but the chain is {history.chain_id}.")
    if bytes.fromhex(place.contract[2:]) != history.contract:
        raise AuditError(f"{path}: it is of the market {place.contract}, not 0x{history.contract.hex()}.")
    if place.day >= len(history.days) or not history.days[place.day].bills:
        raise AuditError(f"{path}: the ledger has not settled a day {place.day}.")
    return history.days[place.day]


def verify_results(folder: Path, summary: Summary, history: History) -> Day:
    """Require that every figure the chain can prove stands in the files as the chain has it.

    Return the day as the files have it: they may be from before a correction.
    """
    path = folder / "summary.json"
    day, zone = settled_day(path, summary.ledger, history), summary.zone
    if terms_of(day).sealed:
        raise InputError(f"{folder} holds the private results of a sealed day. Audit its market instead.")
    names = member_names(folder, day)
    _compare(folder / "trades.csv", tables.trade_rows(day, names), tables.TRADES[:4], tables.TRADES)
    _compare(folder / "bills.csv", tables.bill_rows(day, names), ["participant"], tables.BILLS)
    schedule = tables.schedule_rows(day, names, zone)
    _compare(folder / "schedule.csv", schedule, ["participant", "period"], tables.SCHEDULE)
    _compare(folder / "tariffs.csv", tables.tariff_rows(day, zone), ["period"], tables.TARIFFS)
    day = _verify_delivery(folder, summary, day, names)
    stated = summary.model_dump()
    for key, proven in tables.summary_figures(day, names, zone).items():
        if stated.get(key) != proven:
            raise AuditError(f"{path}: {key} is {stated.get(key)}, but the ledger gives {proven}.")
    return day


def _verify_delivery(folder: Path, summary: Summary, day: Day, names: Sequence[str]) -> Day:
    """Files that were copied before the delivery, or while it was being written, still hold."""
    bills, readings = folder / final.BILLS_FILE, folder / final.READINGS_FILE
    if (summary.delivered or bills.exists() or readings.exists()) and day.phase != Phase.DELIVERED:
        raise AuditError(f"{folder} tells of a delivery, but the ledger has billed none for this day.")
    if summary.delivered or readings.exists():
        key = ["participant", "period"]
        version_of(
            day, lambda d: _compare(readings, final.reading_rows(d, names, summary.zone), key, final.READINGS)
        )
    if summary.delivered or bills.exists():
        columns = final.bill_columns(day)
        return version_of(day, lambda d: _compare(bills, final.bill_rows(d, names), ["participant"], columns))
    return day


def version_of(day: Day, verify: Callable[[Day], None]) -> Day:
    """Return the latest version of a day's delivery that passes, or raise what is wrong against the last."""
    errors = []
    for version in versions(day):
        try:
            verify(version)
        except AuditError as error:
            errors.append(error)
        else:
            return version
    raise errors[0]


def member_names(folder: Path, day: Day) -> list[str]:
    """Return the names by seat, each proven by the salted hash in the day's roster."""
    path = folder / "members.csv"
    seats = {f"0x{seat.address.hex()}": seat for seat in terms_of(day).roster}
    names: dict[str, str] = {}
    for line, row in _rows(path, tables.MEMBERS):
        name, address = cell_text(row["participant"]), row["address"].lower()
        if address not in seats or address in names or name in names.values():
            raise AuditError(
                f"{path}, line {line}: this member is not in the ledger's roster, or stands twice."
            )
        try:
            salt = bytes.fromhex(row["name_salt"].removeprefix("0x"))
        except ValueError:
            salt = b""
        if name_hash(name, salt) != seats[address].name_hash:
            raise AuditError(f'{path}, line {line}: the ledger does not bind the name "{name}" to {address}.')
        names[address] = name
    for address in seats.keys() - names.keys():
        raise AuditError(f"{path}: the member {address} is in the ledger's roster, but not here.")
    return [names[address] for address in seats]


def _rows(path: Path, columns: Sequence[str]) -> list[tuple[int, Row]]:
    try:
        return read_csv(path, columns)
    except InputError as error:
        raise AuditError(str(error)) from None


def _compare(path: Path, proven: Sequence[Row], key: Sequence[str], columns: Sequence[str]) -> None:
    """Rows may come in any order, and numbers in any spelling."""
    waiting: dict[tuple[str, ...], list[Row]] = {}
    for row in proven:
        waiting.setdefault(tuple(row[column] for column in key), []).append(row)

    def named(row: Row) -> str:
        return ", ".join(f"{column} {row[column]}" for column in key if row[column])

    for line, row in _rows(path, columns):
        candidates = waiting.get(tuple(row[column] for column in key))
        if not candidates:
            raise AuditError(
                f"{path}, line {line}: the ledger has no such row, or not so often ({named(row)})."
            )
        for column, value in candidates.pop(0).items():
            if not same_figure(row[column], value):
                raise AuditError(
                    f"{path}, line {line} ({named(row)}): "
                    f"{column} is {row[column]}, but the ledger gives {value}."
                )
    for candidates in filter(None, waiting.values()):
        raise AuditError(f"{path}: a row that the ledger has is missing ({named(candidates[0])}).")


def same_figure(written: str, proven: str) -> bool:
    try:
        return written == proven or Decimal(written) == Decimal(proven)
    except InvalidOperation:
        return False
