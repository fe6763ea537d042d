"""All parts together, as the tutorial takes them: from exports to an invoice that a member verifies."""

import datetime as dt
import json
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

from tallywatt.onboarding.scenario_text import _IDEAS
from tests.markets import document, scenario_of
from tests.tallywatt.billing.months import text_of
from tests.tallywatt.commands import rows_of
from tests.tallywatt.guides import GUIDES, blocks, typed

NAMES, FIRST, WEEK = ("Bakery", "Cottage", "Flat"), dt.datetime(2025, 6, 2), 7 * 24
IMPORT, EXPORT, FEE = 0.28, 0.07, 0.02
NOISE = 14 * 0.005  # the most that sealing adds to a member's two weeks
FIGURE = r"-?\d+\.\d+"


def follow(steps, name):
    """Type the next command, and require what the tutorial shows of its output."""
    line, shown = next(steps)
    assert line.split()[1] == name
    printed = " ".join(typed(line).out.replace("─", "").split())
    for part in (" ".join(part.replace("─", "").split()) for part in shown.split("...")):
        found = re.search(f"({FIGURE})".join(map(re.escape, re.split(FIGURE, part))), printed)
        assert found, f"{part}\nis not in\n{printed}"
        figures = [float(each) for each in re.findall(FIGURE, part)]
        assert list(map(float, found.groups())) == pytest.approx(figures, abs=0.15), printed
    return printed


def hourly_kwh(file):
    kwh = np.zeros(2 * WEEK)
    for line in file.read_text(encoding="utf-8-sig").splitlines()[1:]:
        if ";" in line:  # kWh, stamped at the end of a quarter-hour
            stamp, value, *_ = line.split(";")
            start = dt.datetime.strptime(stamp, "%d.%m.%Y %H:%M") - dt.timedelta(minutes=15)
            energy = float(value.replace(",", "."))
        else:
            stamp, watts = line.split(",")
            start, energy = dt.datetime.fromisoformat(stamp), float(watts) / 4000
        kwh[(start - FIRST) // dt.timedelta(hours=1)] += energy
    return kwh


def meters():
    """Import and export by member and hour: the exports, but for the cottage's simulated week."""
    files = {path.stem: hourly_kwh(path) for path in Path("meters").iterdir()}
    kwh = np.zeros((2, len(NAMES), 2 * WEEK))
    kwh[0], kwh[1, 1] = [files["Bakery"], files["Cottage import"], files["Flat"]], files["Cottage export"]
    days = sorted(Path("keys").glob("sealed-*/days/*/followed.csv"))
    net = [float(row["meter_kwh"]) for day in days for row in rows_of(day) if row["participant"] == "Cottage"]
    kwh[:, 1, WEEK:] = np.maximum([net, np.negative(net)], 0)
    return kwh


def shared(kwh):
    """What each receives and supplies: S * own / total, where S = min(total import, total export)."""
    totals = kwh.sum(axis=1, keepdims=True)
    return kwh * totals.min(axis=0) / np.maximum(totals, 1e-12)


def column(path, name):
    return np.array([float(row[name]) for row in rows_of(Path(path)) if row.get("variant", "base") == "base"])


def test_a_community_goes_from_its_exports_to_an_invoice_that_a_member_verifies(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TALLYWATT_PASSWORD", "tutorial")
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0}, raising=False)  # or each core loads a solver
    shutil.copytree(GUIDES / "example-meters", "meters")
    steps = iter(re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", "".join(blocks("tutorial", "console")), re.M))
    (devices, issuer), (correction, members) = blocks("tutorial", "toml"), blocks("tutorial", "csv")
    bills, scenario, cottage = "street/months/2025-06/bills.csv", Path("scenario.toml"), 'name = "Cottage"\n'

    follow(steps, "meter")
    follow(steps, "init")
    scenario.write_text(scenario.read_text("utf-8").replace(cottage, cottage + devices), "utf-8")
    for name in ("study", "market", "market", "run"):
        follow(steps, name)
    said = follow(steps, "bill")

    assert 'the readings of "Cottage" are simulated' in said and "without their other devices" not in said
    kwh = meters()
    received, supplied = shared(kwh)
    assert column(bills, "received_kwh") == pytest.approx(received.sum(axis=1), abs=0.01)
    # With its supplier's bill, a member's second week costs what the backtest promised.
    midpoint = (IMPORT - FEE + EXPORT) / 2
    first_week = ((midpoint + FEE) * received - midpoint * supplied)[:, :WEEK].sum(axis=1)
    supplier = (IMPORT * (kwh[0] - received) - EXPORT * (kwh[1] - supplied))[:, WEEK:].sum(axis=1)
    second_week = column(bills, "amount") - first_week + supplier
    assert second_week == pytest.approx(column("study/savings.csv", "cost"), abs=NOISE)

    Path("Flat.csv").write_text(correction)
    follow(steps, "bill")

    kwh[0, 2, 10 * 24 + 12] = 2.4
    received, supplied = shared(kwh).sum(axis=2)
    amounts = column(bills, "amount")
    assert column(bills, "received_kwh") == pytest.approx(received, abs=0.01)
    assert amounts.sum() == pytest.approx(FEE * received.sum(), abs=len(NAMES) * NOISE)
    assert column(bills, "saving") == pytest.approx(IMPORT * received - EXPORT * supplied - amounts, abs=0.01)

    Path("issuer.toml").write_text(issuer)
    Path("members.csv").write_text(members)
    follow(steps, "invoice")

    issued = rows_of(Path("invoices/invoices.csv"))
    nets = [sum(float(row["net"]) for row in issued if row["participant"] == name) for name in NAMES]
    assert nets == pytest.approx(amounts, abs=0.01)
    assert f"You pay €{issued[-1]['gross']}" in text_of(Path("invoices", issued[-1]["file"]))
    said = text_of(Path("invoices", issued[-1]["file"]))
    assert re.search(r"missing for June 6\..* for June 9\u201315 are simulated", said)
    assert "missing the following glyphs" not in caplog.text
    first_day = f"<td>{kwh[0, 2, :24].sum():.3f}</td>"
    assert first_day in Path("invoices/flat_2025-06.html").read_text("utf-8")

    shutil.rmtree("keys")
    scenario.unlink()
    follow(steps, "audit")
    assert next(steps, None) is None

    receipt = Path("invoices/flat_2025-06_receipt.json")
    assert str(receipt) in typed(f"tallywatt audit invoices/{issued[-1]['file']}", 2).err
    forged = json.loads(receipt.read_text())
    forged["days"]["2025-06-12"]["received_amount"] = "9"
    receipt.write_text(json.dumps(forged))
    assert "is 9, but the ledger gives 0." in typed(f"tallywatt audit {receipt} --ledger street", 1).err


def test_the_devices_that_init_suggests_can_be_pasted_in():
    ideas = "\n".join(line[1:] for line in _IDEAS.splitlines()[1:]).replace('"..."', "1")
    (member,) = scenario_of(document({"Cottage": tomllib.loads(ideas)}, periods=24)).participants
    assert {"battery", "vehicle"} <= member.devices_by_key().keys()
