"""Sealed markets as their administrator, a member and the auditor use them."""

import json
import re
import shutil
import struct
import zlib
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from ledger.chain.embedded import EmbeddedChain
from ledger.errors import ChainError
from ledger.format2 import sealed_calls
from ledger.format2.client import Market
from tallywatt.market.folder import open_market
from tests.anvil import ABSENT, find_anvil, running_anvil
from tests.tallywatt.billing.test_bill import Street, expected, first_readings, new_street
from tests.tallywatt.commands import command, rows_of
from tests.tallywatt.market.markets import DATE, MEMBERS, Site, assert_refused

NOISE = 0.005
LAST_DAY = ("--from", "2023-10-30", "--to", "2023-10-30")


def readings():
    """To the milliwatt-hour, so that no figure is found by chance."""
    rng = np.random.default_rng(2)
    return {name: (kwh + rng.uniform(1, 1.001, 73)).round(6) for name, kwh in first_readings().items()}


@pytest.fixture(scope="module", autouse=True)
def password():
    with pytest.MonkeyPatch.context() as patched:
        patched.setenv("TALLYWATT_PASSWORD", "sealed")
        yield


@pytest.fixture(scope="module")
def billed(tmp_path_factory, password):
    street = new_street(tmp_path_factory.mktemp("sealed"), readings())
    street.said = street.bill("--sealed")
    return street


@pytest.fixture
def street(billed, tmp_path):
    return Street(shutil.copytree(billed.folder, tmp_path / "copy"))


def auditor_key(folder, keys):
    assert command("market", "auditor-key", folder, "--keys", keys, "--out", keys.parent / "key").status == 0
    return "--auditor-key", keys.parent / "key"


def found_in(market, kwh, lot=10**-6):
    """Return the readings that stand in a market's files or its chain's logs, as text or as a number."""
    files = [path.read_bytes() for path in market.rglob("*") if path.is_file()]
    chain = EmbeddedChain.read(market / "ledger")
    haystack = b"|".join([*files, *(log.data for log in chain.all_logs(1, chain.head().number))])
    for each in files:
        for start in (found.start() for found in re.finditer(b"\x78[\x01\x5e\x9c\xda]", each)):
            try:
                haystack += zlib.decompressobj().decompress(each[start:])
            except zlib.error:
                continue

    def spellings(value):
        for whole in {round(value / lot), round(value * 10**9)}:
            yield from (whole.to_bytes(5), whole.to_bytes(5).hex().encode(), str(whole).encode())
        yield from (f"{value:.6f}".rstrip("0").encode(), struct.pack("<d", value))

    return [value for value in kwh if any(each in haystack for each in spellings(value))]


def test_bills_are_those_of_an_open_market_within_the_noise(billed):
    exact = expected(readings()).expected
    assert billed.amounts()["flat"] == pytest.approx(exact["flat"], abs=3 * NOISE)
    assert billed.amounts()["roof"] == pytest.approx(exact["roof"], abs=6 * NOISE)
    assert billed.amounts() != expected(readings())
    assert "lone importer or exporter: 73 of the 73" in billed.said
    assert "--crowd 2 would close 73 periods" in billed.said and "(100.0%)" in billed.said


def test_no_reading_of_a_crowd_is_in_the_folder_though_an_open_market_shows_them_all(billed, tmp_path):
    open_street = new_street(tmp_path, readings())
    open_street.bill(days=LAST_DAY)
    imports = [float(each) for meter in ("flat", "R1") for each in readings()[meter][-24:]]
    assert found_in(open_street.market, imports) == imports
    assert found_in(billed.market, imports) == []
    # The roof alone feeds in, so the totals are its readings, as the administrator was told.
    assert len(found_in(billed.market, readings()["R2"].tolist())) == 73
    days = json.loads((billed.month / "month.json").read_text())["members"]["flat"]["days"]
    assert Decimal(days["2023-10-28"]["import_kwh"]) % Decimal("0.1") == 0


def test_a_crowd_hides_the_lone_exporter_and_the_market_keeps_it(tmp_path):
    street = new_street(tmp_path, readings())
    said = street.bill("--sealed", "--crowd", 2, days=LAST_DAY)
    assert "exporter: 0 of the 24" in said and "has closed 24 periods" in said
    street.bill(days=("--from", "2023-10-28", "--to", "2023-10-28"))
    assert found_in(street.market, np.concatenate(list(readings().values())).tolist()) == []
    assert street.amounts() == pytest.approx({"flat": 0, "roof": 0}, abs=4 * NOISE)


def test_the_public_audit_needs_no_opening_and_finds_a_false_amount(street):
    shutil.rmtree(street.market / "openings")
    assert "Amounts are as the ledger has them" in command("audit", street.market).out
    assert "is missing, or out of date" in street.bill(status=1)
    month = json.loads((street.month / "month.json").read_text())
    month["members"]["flat"]["days"]["2023-10-29"]["received_amount"] = "9"
    (street.month / "month.json").write_text(json.dumps(month))
    assert "amount of 2023-10-29 is 9" in command("audit", street.market).err


def test_corrections_never_use_a_noise_twice_even_after_a_run_that_was_cut_short(street, monkeypatch):
    def correct(kwh, status=0):
        (changed := readings())["flat"][60] = kwh
        street.write(changed)
        return street.bill(days=LAST_DAY, status=status), changed

    assert "1 day unchanged" in street.bill(days=LAST_DAY)
    assert "In 1 period, a correction shows" in correct(7)[0]
    with monkeypatch.context() as patch:
        send = Market.send

        def cut_short(self, kind, calls):
            if kind != "deliver":
                return send(self, kind, calls)
            send(self, kind, calls[:-1])
            raise ChainError("the node is gone")

        patch.setattr(Market, "send", cut_short)
        for kwh in (8, 9, 10):
            correct(kwh, status=1)
    _, last = correct(11)
    billings = [each.sealed for each in street.history().days[2].billings]
    assert [each.version for each in billings] == [0, 1, 5]
    used = [(seal.commitment, each.version % 4) for each in billings for seal in each.seals]
    assert len(set(used)) == len(used) == 9
    assert street.amounts() == pytest.approx(expected(last).expected, abs=6 * NOISE)


def test_a_receipt_opens_its_own_row_and_no_other(street):
    keys, ledger = ("--keys", street.folder / "keys"), ("--ledger", street.market)
    assert "prove amounts alone" in street.invoice("out").out
    (plain,) = (street.folder / "out").glob("flat*_receipt.json")
    assert "only its amounts were checked" in command("audit", plain, *ledger).out

    path = street.folder / "receipt.json"
    path.write_text(command("receipt", street.market, "flat", "--month", "2023-10", *keys).out)
    assert f"you drew {readings()['flat'].sum():.3f} kWh" in command("audit", path, *ledger).out
    receipt = json.loads(path.read_text())
    (own,) = receipt["openings"]["2023-10-28"]
    assert own["import_lots"] == [round(kwh * 10**6) for kwh in readings()["flat"][:24]]
    own["import_lots"][3] += 1
    path.write_text(json.dumps(receipt))
    assert_refused(command("audit", path, *ledger), 1, "not those that its commitment holds")


def test_the_auditors_key_opens_all_and_no_other_key_does(street):
    key, out = auditor_key(street.market, street.folder / "keys"), street.folder / "opened.csv"
    assert "in range and as committed" in command("audit", street.market, *key, "--readings-out", out).out
    flat = [float(row["import_kwh"]) for row in rows_of(out) if row["participant"] == "flat"]
    assert flat == readings()["flat"].tolist()

    with open_market(street.market, street.folder / "keys") as market:
        day = market.history().days[0]
        kept = market.openings.read(day)
        commitment, opening = next(iter(kept.readings.items()))
        kept.readings[commitment] = replace(opening, import_lots=(-1, *opening.import_lots[1:]))
        market.openings.write(day, kept)
    assert_refused(command("audit", street.market, *key), 1, "out of range")
    key[1].write_text("0x" + "11" * 32)
    assert_refused(command("audit", street.market, *key), 2, "is not the auditor's key")


def test_the_auditor_finds_a_period_that_was_closed_unfairly(tmp_path, monkeypatch):
    declared = sealed_calls.declared
    monkeypatch.setattr(sealed_calls, "declared", lambda *given: ((0, 0), *declared(*given)[1:]))
    (street := new_street(tmp_path, readings())).bill("--sealed", days=LAST_DAY)
    key = auditor_key(street.market, tmp_path / "keys")
    assert_refused(command("audit", street.market, *key), 1, "not those of a crowd of 1")


def test_flags_that_would_not_seal_are_refused(tmp_path):
    street = new_street(tmp_path, readings())
    assert "Add --sealed" in street.bill("--crowd", 2, status=2)
    street.edit('name = "flat"', 'name = "flat"\nshare = 0.5')
    street.edit('name = "roof"', 'name = "roof"\nshare = 0.5')
    assert 'share, of "flat", "roof"' in street.bill("--sealed", status=2)
    assert not street.market.exists()
    street.bill(days=LAST_DAY)
    assert "is an open market" in street.bill("--sealed", status=2)


def test_check_names_each_part_that_cannot_be_sealed(tmp_path):
    site = Site(tmp_path)
    assert command("check", site.scenario(settlement={}), "--sealed").status == 0
    members = MEMBERS | {"roof": {"pv": {"kw": 3, "error": 0.1}}}
    scenario = site.scenario(members=members, carbon={"responsibility": "consumer"})
    assert command("check", scenario).status == 0
    words = '"firm"', 'forecast errors of "roof"', "carbon.responsibility"
    assert_refused(command("check", scenario, "--sealed"), 2, *words)


def test_a_negotiated_day_keeps_its_plan_and_readings_out_of_the_folder(tmp_path):
    site, kw = Site(tmp_path).found("--sealed"), {"flat": [1.234567, 2.345678], "shop": [3.456789, 4.567891]}
    assert_refused(site.run(), 2, "cannot be sealed")
    members = MEMBERS | {name: {"load": {"kw": each}} for name, each in kw.items()}
    assert site.run(members=members, settlement={}).status == 0
    assert site.listed("trades") == [] and not (site.folder / "days").exists()
    (results,) = site.keys.glob(f"sealed-*/days/{DATE}")
    planned = [float(row["quantity"]) for row in rows_of(results / "trades.csv")]
    assert len(planned) == 4
    page = (results / "report.html").read_text("utf-8")
    assert "Planned trades, left to the meters" in page and "on the market&#39;s folder" in page

    # The first readings wait for the others, and not on the ledger.
    assert site.deliver({"flat": kw["flat"]}).status == 0
    assert site.balances()["flat"] == 10
    assert site.deliver({"roof": [-3, -3], "shop": kw["shop"]}).status == 0
    received = sum(3 * flat / (flat + shop) for flat, shop in zip(*kw.values(), strict=True))
    assert float(10 - site.balances()["flat"]) == pytest.approx(0.2375 * received, abs=NOISE + 1e-4)
    with site.opened() as market:
        lot = market.history().days[0].terms.lot / 10**9
    assert found_in(site.folder, [*kw["flat"], *kw["shop"], *planned], lot) == []
    assert command("audit", site.folder, *auditor_key(site.folder, site.keys)).status == 0


def test_an_operator_with_no_play_money_can_bear_noise_that_is_against_it(tmp_path, monkeypatch):
    site = Site(tmp_path)
    for action in ("create", "--sealed"), ("admit", *MEMBERS), ("deposit", 10, *MEMBERS):
        assert site.market(*action).status == 0
    monkeypatch.setattr("ledger.sealed.openings._draws", lambda *_: [0] * 9)  # each noise at its lowest
    assert site.run(settlement={}).status == site.deliver().status == 0
    assert sum(site.balances()[name] for name in MEMBERS) == pytest.approx(
        Decimal("30.015"), abs=Decimal("1e-6")
    )


@pytest.mark.skipif(not find_anvil(), reason=ABSENT)
def test_a_day_is_billed_and_audited_on_a_real_node(tmp_path):
    street = new_street(tmp_path, readings())
    with running_anvil() as url:
        street.bill("--sealed", "--rpc", url, days=LAST_DAY)
        assert command("audit", street.market, "--rpc", url).status == 0
    assert_refused(command("audit", street.market, "--ledger", street.market), 2, "on a node")
    exact = expected({meter: kwh[-24:] for meter, kwh in readings().items()}).expected
    assert street.amounts() == pytest.approx(exact, abs=2 * NOISE + 1e-6)
