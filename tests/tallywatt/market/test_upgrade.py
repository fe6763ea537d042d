"""The market that release 0.1.0 stored, moved to format 2."""

import json
import shutil
import time
from dataclasses import replace
from datetime import date
from decimal import Decimal
from pathlib import Path

import pytest

from ledger.format1.client import Market as FirstMarket
from ledger.keys import Key
from tallywatt.day.chains import connect
from tallywatt.deploy.agent.home import read_home, running_alone
from tallywatt.deploy.agent.signed_days import last_state, read_signed_days, write_signed_day
from tallywatt.market import upgrade
from tallywatt.market.keyring import Keyring
from tallywatt.market.keystore import PASSWORD_VARIABLE
from tallywatt.results.register import Register
from tests.ledger.markets import COIN
from tests.ledger.outside import awkward_token, call_token
from tests.paths import SAMPLES
from tests.released.test_release_1 import RELEASE, STORED_AT_S
from tests.tallywatt.commands import command, summary_of
from tests.tallywatt.market.markets import MEMBERS, Site, amounts, assert_refused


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


def first_market(site, chain, ring, operator, token=None):
    authority = ring.new("authority", light=True)
    old = FirstMarket.deploy(chain, operator, authority.address, token=token)
    place = {"chain_id": chain.chain_id, "contract": old.address, "market_id": old.domain.market_id}
    officers = {"operator": operator.address, "authority": authority.address}
    site.folder.mkdir()
    Register(format=1, on_node=True, play_money=token is None, **place, **officers).save(site.folder)
    return old


def test_a_home_follows_its_market_and_keeps_what_its_battery_holds(anvil, tmp_path):
    site, chain, home = Site(tmp_path, anvil), connect(anvil), tmp_path / "home"
    ring = Keyring(site.keys, site.folder)
    first_market(site, chain, ring, ring.new("operator", light=True))
    assert site.market("admit", *MEMBERS).status == site.market("deposit", 10, *MEMBERS).status == 0
    assert site.run().status == site.deliver().status == 0
    assert command("split", site.scenario(), "--out", tmp_path / "files").status == 0
    places = "--home", home, "--market", site.folder, "--keys", site.keys, *site.node
    assert command("join", tmp_path / "files/members/flat.toml", *places).status == 0
    (home / "flat").mkdir()
    (signed,) = read_signed_days(SAMPLES / "deployment-1/home/bakery")
    write_signed_day(home / "flat", replace(signed, stored_kwh=2.5))
    write_signed_day(home / "flat", replace(signed, date=date(2025, 6, 22), day=1, stored_kwh=4))  # void
    assert site.market("upgrade").status == 0

    with running_alone(home):
        assert_refused(command("join", tmp_path / "files/members/flat.toml", *places), 2, "running")
    assert command("join", tmp_path / "files/members/flat.toml", *places).status == 0

    market = read_home(home).market(chain, Key())
    assert market.format == 2 and not list(read_signed_days(home / "flat"))
    assert last_state(home / "flat", date(2025, 6, 23), market)["battery"]["stored_kwh"] == 2.5


def test_a_real_token_warns_on_each_use_until_it_has_moved(anvil, tmp_path):
    site, chain = Site(tmp_path, anvil), connect(anvil)
    operator = (ring := Keyring(site.keys, site.folder)).new("operator", light=True)
    old = first_market(site, chain, ring, operator, token := awkward_token(chain, operator, decimals=18))
    keys = {name: ring.new(name, light=True) for name in ("flat", "roof")}
    for (name, key), cash in zip(keys.items(), (7, 5), strict=True):
        assert site.market("admit", name, "--address", key.address.hex()).status == 0
        call_token(chain, operator, token, "mint", key.address, cash * COIN)
        assert "can take every member's deposit" in site.market("deposit", cash, name).err
    assert "can take every member's deposit" in command("list", "balances", site.folder, *site.node).err
    site.keep_only_keys_of("operator", "authority", "flat")

    ended = site.market("upgrade")

    assert ended.status == 0 and "roof" in ended.out
    assert site.balances() == amounts(flat=7, roof=0, operator=0, authority=0)
    assert site.market("withdraw", "all", "flat").err == ""
    old.sent_by(keys["roof"]).withdraw(keys["roof"], 5 * COIN)
    holders = *keys.values(), operator, old
    assert [old.tokens_of(each.address) for each in holders] == [7 * COIN, 5 * COIN, 0, 0]
