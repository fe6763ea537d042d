"""`MARKET/openings/`: a sealed market's readings and plans, a file for each date, under the auditor's key.

    file = header | nonce 12 | AES-256-GCM(JSON, padded with spaces to a power of two)

The header, the market's id and the date are authenticated with it.
"""

import datetime as dt
import secrets
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from eth_hash.auto import keccak
from pydantic import BaseModel, ConfigDict, ValidationError

from ledger.format2 import sealed_rules
from ledger.format2.rules import terms_of
from ledger.format2.sheets import sheets_hash, sheets_of
from ledger.records import Day, History
from ledger.statement import MeterDay, SignedMeterDay, Statement
from ledger.terms import as_date
from tallywatt.errors import AuditError
from tallywatt.io.folder import write_whole

FOLDER = "openings"

_HEADER = b"tallywatt openings 1\n"
_NONCE_BYTES = 12
_MAX_BYTES = 2**30


class _Secret(BaseModel):
    model_config = ConfigDict(ser_json_bytes="hex", val_json_bytes="hex")


class Plan(_Secret):
    """The whole statements of a negotiated day."""

    salt: bytes
    statements: list[Statement]

    def commitment(self, day: Day) -> bytes:
        assert day.binding and day.binding.prices
        sheets = (sheet for each in self.statements for sheet in sheets_of(each, day.binding.prices))
        return keccak(b"tallywatt plan" + self.salt + sheets_hash(sheets))


class Openings(_Secret):
    """All that was ever sealed for one date. It is written before the ledger hears of it."""

    next_version: int = 0
    """A run that was cut short has shown its bills, so its noise is spent too."""
    readings: dict[str, MeterDay] = {}
    """By commitment."""
    waiting: dict[int, list[SignedMeterDay]] = {}
    """By the day's number, like the next: signed, and not billed yet."""
    plans: dict[int, Plan] = {}


class OpeningsFolder:
    def __init__(self, market: Path, market_id: bytes, key: bytes) -> None:
        self._folder, self._market_id, self._cipher = market / FOLDER, market_id, AESGCM(key)

    def path(self, day: Day) -> Path:
        return self._folder / f"{_date(day)}.bin"

    def _bound_to(self, day: Day) -> bytes:
        return _HEADER + self._market_id + _date(day).isoformat().encode()

    def read(self, day: Day) -> Openings:
        if not (path := self.path(day)).exists():
            return Openings()
        with path.open("rb") as file:
            header, nonce, rest = file.read(len(_HEADER)), file.read(_NONCE_BYTES), file.read(_MAX_BYTES)
        if header != _HEADER:
            raise AuditError(f"{path} is damaged, or needs a newer Tallywatt.")
        try:
            return Openings.model_validate_json(self._cipher.decrypt(nonce, rest, self._bound_to(day)))
        except (InvalidTag, ValidationError, ValueError):
            raise AuditError(f"{path} is damaged, or of another market. Restore it from a backup.") from None

    def write(self, day: Day, openings: Openings) -> None:
        text, nonce = openings.model_dump_json().encode(), secrets.token_bytes(_NONCE_BYTES)
        sealed = self._cipher.encrypt(nonce, text.ljust(1 << len(text).bit_length()), self._bound_to(day))
        self._folder.mkdir(exist_ok=True)
        write_whole(self.path(day), _HEADER + nonce + sealed)

    def opened(self, history: History) -> History:
        """Return a history with every reading and plan. They are not compared with their commitments."""
        return replace(history, days=[self._opened(day) for day in history.days])

    def _opened(self, day: Day) -> Day:
        if not (day.billings or day.statements):
            return day
        kept, billings = self.read(day), []
        try:
            if day.statements:
                day = with_plan(day, kept.plans[day.number].statements)
            for billing in day.billings:
                if billing.sealed:
                    readings = [kept.readings[seal.commitment.hex()] for seal in billing.sealed.seals]
                    billing = sealed_rules.opened(day, billing, readings)
                billings.append(billing)
        except KeyError:
            raise AuditError(
                f"{self.path(day)} is missing, or out of date. Restore it from a backup."
            ) from None
        return sealed_rules.with_billings(day, billings) if billings else day


def _date(day: Day) -> dt.date:
    return as_date(terms_of(day).date)


def with_plan(day: Day, statements: Sequence[Statement]) -> Day:
    """Return a settled day with whole statements in place of their daily figures."""
    whole = {each.seat: replace(day.statements[each.seat], statement=each) for each in statements}
    sales = (trade for each in statements for trade in each.trades if trade.seller == each.seat)
    return replace(day, statements=day.statements | whole, trades=tuple(sorted(sales)))
