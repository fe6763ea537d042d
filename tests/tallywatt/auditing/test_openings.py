"""Stored openings: their format, and what damage does."""

import shutil
from dataclasses import replace

import pytest

from ledger.format2 import sealed_rules
from ledger.records import Day, Phase
from ledger.terms import Rule, Seat, Terms
from ledger.units import WHOLE
from tallywatt.auditing.openings import OpeningsFolder
from tallywatt.errors import AuditError
from tests.paths import ROOT

SAMPLE, MARKET_ID, KEY = ROOT / "tests" / "samples" / "openings-1", b"\1" * 32, b"\2" * 32
SEAT = Seat(bytes(20), bytes(32), 0, 0, withheld_import=(WHOLE // 4, 0))
TERMS = Terms(0, 3600, 1000, 0, (3 * 10**8,) * 2, False, None, 0, 0, (SEAT,), rule=Rule.METERED, date=20_000)
DAY = Day(0, Phase.SETTLED, 0, terms=TERMS)


def test_a_stored_opening_still_opens_its_commitment():
    kept = OpeningsFolder(SAMPLE, MARKET_ID, KEY).read(DAY)
    ((commitment, opening),) = kept.readings.items()
    assert (kept.next_version, opening.import_lots, opening.export_lots) == (1, (400, 7), (0, 90))
    assert sealed_rules.seal(DAY, opening).commitment.hex() == commitment


def test_openings_that_are_damaged_or_moved_are_named(tmp_path):
    folder = OpeningsFolder(shutil.copytree(SAMPLE, tmp_path / "market"), MARKET_ID, KEY)
    whole, next_day = folder.path(DAY).read_bytes(), replace(DAY, terms=replace(TERMS, date=20_001))
    for day, content in (next_day, whole), (DAY, whole[:-1]), (DAY, whole[:22]), (DAY, b""):
        folder.path(day).write_bytes(content)
        with pytest.raises(AuditError, match=f"{folder.path(day).name} is damaged"):
            folder.read(day)
    with pytest.raises(AuditError, match="of another market"):
        OpeningsFolder(SAMPLE, bytes(32), KEY).read(DAY)
