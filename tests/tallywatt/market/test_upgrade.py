"""The market that release 0.1.0 stored, moved to format 2."""

import json
import shutil
import time
from decimal import Decimal
from pathlib import Path

import pytest

from tallywatt.market import upgrade
from tallywatt.market.keystore import PASSWORD_VARIABLE
from tests.released.test_release_1 import RELEASE, STORED_AT_S
from tests.tallywatt.commands import command, summary_of
from tests.tallywatt.market.markets import Site, assert_refused


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "release"))
    monkeypatch.setenv(PASSWORD_VARIABLE, "sample")
    real, lag_s = time.time, time.time() - STORED_AT_S
    monkeypatch.setattr(time, "time", lambda: real() - lag_s)
    return Site(Path.cwd())


def done(line):
    ended = command(*line.split())
    assert ended.status == 0, ended.err
    return ended.out


def format_of(site):
    with site.opened() as market:
        return market.format


def test_balances_and_batteries_move_and_both_markets_audit(stored):
    assert_refused(stored.market("upgrade"), 1, "is unfinished")
    assert_refused(stored.market("mandate", "flat"), 2, "market upgrade")
    done("deliver market readings.csv --keys keys")
    before = stored.balances(), stored.balances("allowances")

    done("market upgrade market --keys keys")

    assert (format_of(stored), stored.balances(), stored.balances("allowances")) == (2, *before)
    assert_refused(stored.market("upgrade"), 2, "format 2 already")
    assert command(*["run", "21.toml", "--market", "market", "--keys", "keys"]).status
    done("run 22.toml --market market --keys keys --algorithm central")
    assert summary_of(Path("market/days/2025-06-22"))["total_cost"] == pytest.approx(0.95, abs=1e-3)
    done("audit market")
    done("audit market/format-1")


@pytest.mark.parametrize("step", ["_carry_over", "renew_defaults", "_swap"])
def test_an_upgrade_that_was_cut_off_moves_nothing_twice(stored, monkeypatch, step):
    done("deliver market readings.csv --keys keys")
    before = stored.balances()
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(upgrade, step, lambda *_: exit())
        upgrade.upgrade(stored.folder, stored.keys, None)

    done("market upgrade market --keys keys")

    assert (format_of(stored), stored.balances()) == (2, before)


def test_a_debt_moves_with_its_member(stored):
    readings = Path("readings.csv")
    header, *rows = (line.split(",") for line in readings.read_text().splitlines())
    at = next(place for place, name in enumerate(header) if name.startswith("flat"))
    rows[0][at] = "500"
    readings.write_text("".join(",".join(row) + "\n" for row in (header, *rows)))
    done("deliver market readings.csv --keys keys")
    before = stored.balances()
    assert before["flat"] < 0

    done("market upgrade market --keys keys")

    listed = json.loads(done("list balances market --format json"), parse_float=Decimal)
    assert {row["name"]: row["cash"] for row in listed} == before
