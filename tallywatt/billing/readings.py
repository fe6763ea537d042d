"""Which reading of a meter is billed: an export's, the one on the ledger, or the scenario's.

An export comes first. The scenario's series come before the ledger, unless exports are given or an export has
overruled these very values. A blank never erases a reading, and a gap shares nothing until it is filled.
"""

import datetime as dt
from collections.abc import Sequence
from decimal import Decimal
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ledger.statement import MeterDay
from ledger.units import ENERGY_DECIMALS
from tallywatt.billing.month import Remark
from tallywatt.billing.source import Flows, Source
from tallywatt.day.final_bills import Meter
from tallywatt.io.sheet import Floats


class OnRecord(NamedTuple):
    readings: MeterDay
    lot: int

    def flows(self) -> Flows:
        """The ledger has 0 for a gap, so there only what is above 0 is known to be read."""
        own = self.readings
        official = own.allocation or np.full((2, len(own.import_lots)), np.nan)
        kwh = np.array([own.import_lots, own.export_lots, *official], float) * (
            self.lot / 10**ENERGY_DECIMALS
        )
        # A side that took part in full goes on doing so when its readings are corrected.
        kwh[2:][(kwh[2:] == kwh[:2]).all(axis=1)] = np.nan
        return Flows(kwh, kwh[:2].any(axis=0))

    def generated_kwh(self) -> Floats | None:
        lots = self.readings.generated_lots
        return np.multiply(lots, self.lot / 10**ENERGY_DECIMALS) if lots else None


class Precedence(Enum):
    """Between a reading on the ledger and the scenario's series."""

    USUAL = auto()
    RECORD = auto()
    """The series lack what the member's devices did."""
    SERIES = auto()
    """The record is a simulation's sum of all the member's meters, which must not stand beside an export."""


class Chosen(NamedTuple):
    meter: Meter | None
    """None if it has no readings."""
    remark: Remark


def choose(
    source: Source,
    name: str,
    meters: Sequence[str],
    date: dt.date,
    record: OnRecord | None,
    before: Remark,
    *,
    official: bool,
    precedence: Precedence,
) -> Chosen:
    """Return what to bill for one place of a member's seat. `before` is from the last run."""
    sent, series = source.flows(name, meters, date)
    checksum = series.checksum if series else None
    differs = bool(
        sent and sent.is_read and series and series.is_read and not sent.over(series).reads_like(series)
    )
    # Beside exports, a load may be no more than a plan.
    if source.has_files and not source.is_listed(name):
        series = None
    stands = precedence == Precedence.RECORD or source.has_files or before.overruled == checksum
    if record and stands and precedence != Precedence.SERIES:
        series = None
    fresh = sent.over(series) if sent else series
    known = record.flows() if record else None
    if fresh is None or (np.isnan(fresh.kwh).all() and known is not None and not fresh.in_service.any()):
        if known is None:
            return Chosen(None, Remark())
        flows, remark = known, before
    else:
        flows = fresh.over(known)
        missing = fresh.gaps & ~(known.in_service if known else np.False_)
        turns = np.flatnonzero(np.diff(missing, prepend=False, append=False)).tolist()
        edges = source.edges(date) if turns else []
        received, supplied = (_total(row) for row in fresh.kwh[2:])
        remark = Remark(
            gaps=[(edges[since], edges[until]) for since, until in zip(turns[::2], turns[1::2], strict=True)],
            official_received_kwh=received,
            official_supplied_kwh=supplied,
            overruled=checksum if differs else None,
        )
        if known is None and not fresh.is_read:
            return Chosen(None, remark)
    imported, exported, *allocated = np.nan_to_num(flows.kwh)
    # Where the grid operator names only one side, the other takes part in full.
    stated = [not np.isnan(row).all() for row in flows.kwh[2:]]
    allocation = np.where(np.array(stated)[:, None], allocated, [imported, exported])
    is_allocated = any(stated) or bool(record and record.readings.allocation)
    generated = record.generated_kwh() if record else None
    return Chosen(
        Meter(imported, exported, generated, tuple(allocation) if official and is_allocated else None), remark
    )


def _total(kwh: Floats) -> Decimal | None:
    return None if np.isnan(kwh).all() else Decimal(f"{np.nansum(kwh):.6f}")
