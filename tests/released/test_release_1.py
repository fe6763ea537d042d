"""A program written against release 0.1.0, and a market that it stored. Neither may be changed to pass."""

import csv
import json
import shutil
import time
from pathlib import Path
from typing import get_args

import pytest
from typer.main import get_command

import tallywatt
from agents.protocol.messages import Task
from agents.protocol.remote import Instruction, Request, Response
from agents.transport.codec import decode
from agents.transport.record import Record
from tallywatt.cli import build_app
from tests.paths import SAMPLES
from tests.tallywatt.commands import command, rows_of, summary_of

RELEASE = SAMPLES / "release-1"
STORED_AT_S = 1_798_129_200
ALGORITHMS = ("pac-private", "pac", "admm", "fast-admm", "pool", "pro-rata", "central")


def near(value):
    return pytest.approx(value, abs=1e-3)


def header(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return next(csv.reader(file))


def test_a_program_checks_runs_and_audits(tmp_path):
    checked = tallywatt.check(str(RELEASE / "21.toml"))
    assert isinstance(checked, tallywatt.Checked)
    assert (checked.name, checked.periods, checked.participants, checked.algorithm) == (
        *("A roof and a flat", 2, ("flat", "roof"), "pac-private"),
    )

    told, out = [], tmp_path / "out"
    options = {"algorithm": "pool", "seed": 1, "rpc": None, "transport": None, "overwrite": False}
    result = tallywatt.run(scenario=RELEASE / "21.toml", out=out, progress=told.append, **options)
    assert isinstance(result, tallywatt.Result)
    assert told and all(isinstance(each, str) for each in told)
    assert (result.directory, result.algorithm) == (out, "pool")
    assert (result.total_cost, result.cost_without_trading) == (near(0.65), near(1.85))
    assert result.emissions_kg == near(0.8) and 0 <= result.gap_bound < 1e-3
    flat, roof = result.members
    assert isinstance(flat, tallywatt.Member) and (flat.name, roof.name) == ("flat", "roof")
    assert flat.cost + roof.cost == near(0.65) and flat.ledger_amount + roof.ledger_amount == near(0.05)
    assert (roof.cost_without_trading, flat.emissions_kg) == (near(-0.25), near(0.8))

    contract = summary_of(out)["ledger"]["contract"]
    audited = tallywatt.audit(directory=out, rpc=None, ledger=None, contract=contract, head=result.head)
    assert isinstance(audited, tallywatt.Audited)
    assert (audited.days, audited.participants, audited.contract) == (1, 2, contract)
    assert (audited.rounds, audited.trades, audited.head) == (result.rounds, result.trades, result.head)

    for stored in (SAMPLES / "result-1").glob("*.csv"):
        assert header(out / stored.name)[: len(header(stored))] == header(stored), stored.name
    stored = json.loads((RELEASE / "market/days/2025-06-21/summary.json").read_text())
    assert stored.keys() - {"relaxed_overlap_kw"} <= summary_of(out).keys()
    for key in ("gas", "seconds", "ledger"):
        assert stored[key].keys() - {"lasting"} <= summary_of(out)[key].keys()


@pytest.mark.parametrize("name", ALGORITHMS)
def test_each_algorithm_keeps_its_name(name):
    assert tallywatt.check(RELEASE / "21.toml", algorithm=name).algorithm == name


def test_a_program_catches_the_same_errors(tmp_path):
    kinds = tallywatt.InputError, tallywatt.MarketError, tallywatt.AuditError
    assert all(issubclass(kind, tallywatt.TallywattError) for kind in kinds)
    with pytest.raises(tallywatt.InputError):
        tallywatt.check(tmp_path / "absent.toml")
    with pytest.raises(tallywatt.AuditError):
        tallywatt.audit(SAMPLES / "result-1", head="0x" + "11" * 32)


@pytest.mark.parametrize("line", (RELEASE / "commands.txt").read_text().splitlines())
def test_each_command_keeps_its_flags_and_needs_no_new_one(line):
    name, released = line.split(": ")
    found = get_command(build_app())
    for word in name.split():
        found = found.commands[word]
    flags = {word for word in released.split() if word.startswith("--")}
    assert flags <= {flag for parameter in found.params for flag in parameter.opts}
    options = [each for each in found.params if each.opts[0].startswith("--")]
    assert all(flags & {*each.opts} for each in options if each.required)
    arguments = [each for each in found.params if each not in options]
    count = len(released.split()) - len(flags)
    assert sum(each.required for each in arguments) <= count <= len(arguments)


def test_the_stored_market_delivers_runs_the_next_day_pays_out_and_audits(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "release"))
    monkeypatch.setenv("TALLYWATT_PASSWORD", "sample")
    # The waiting day has a deadline, so the clock goes back to when it was stored.
    real, lag_s = time.time, time.time() - STORED_AT_S
    monkeypatch.setattr(time, "time", lambda: real() - lag_s)

    def done(line):
        ended = command(*line.split())
        assert ended.status == 0, ended.err
        return ended.out

    done("deliver market readings.csv --keys keys")
    final = rows_of(Path("market/days/2025-06-21/delivery.csv"))
    assert [float(row["final_amount"]) for row in final] == near([1.76, -1.215])

    done("run 22.toml --market market --keys keys --algorithm central")
    second = Path("market/days/2025-06-22")
    assert [float(row["ledger_amount"]) for row in rows_of(second / "bills.csv")] == near([1.50, -1.45])
    assert summary_of(second)["total_cost"] == near(0.95)  # the battery starts where it ended

    done("market withdraw market 5 roof --keys keys")
    balances = json.loads(done("list balances market --format json"))
    cash = {row["name"]: row["cash"] for row in balances}
    assert cash == near({"flat": 16.74, "roof": 17.665, "operator": 20.595, "authority": 20})
    assert tallywatt.audit("market").days == 2


def test_the_requests_in_a_stored_home_still_decode(tmp_path):
    (path,) = (SAMPLES / "deployment-1/home/bakery/records").iterdir()
    _, entries = Record(Path(shutil.copy(path, tmp_path)), durable=False).read()
    requests = [decode(decode(each.instruction, Instruction).request, Request) for each in entries]
    assert requests[0].names == ("bakery", "farm") and requests[-1].binding.attempt == 0


def test_messages_keep_the_tags_that_stored_homes_hold():
    kinds = {*get_args(Request), *get_args(Response), *get_args(Task)}
    released = (
        "Hello Open Round Reveal Allot Sign Call Convene Summons Introduction Report Needs SignedStatement "
        "Presence Declined Complaint Negotiate FirmUp Retreat FollowRule Probe Least Assess Step"
    )
    assert {*released.split()} <= {getattr(kind, "TAG", kind.__name__) for kind in kinds}
