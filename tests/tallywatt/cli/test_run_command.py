"""Exit statuses, refusals, and what is left on disk when a run does not finish."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

import tallywatt
from agents.operator import negotiation
from ledger.chain.embedded import EmbeddedChain
from ledger.format2.client import Market
from tests.markets import document, write_scenario
from tests.tallywatt.commands import command, contents, rows_of, summary_of

PAIR = document({"flat": {"load": {"kw": 2}}, "roof": {"pv": {"kw": 3}}})


@pytest.fixture
def scenario(tmp_path):
    return write_scenario(PAIR, tmp_path / "pair.toml")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def test_a_run_closes_with_the_members_and_the_ledgers_head(scenario, out):
    ended = command("run", scenario, "--out", out)

    assert ended.status == 0
    assert all(word in ended.out for word in ("flat", "roof", summary_of(out)["ledger"]["head"]))
    promised = {"summary.json", "trades.csv", "schedule.csv", "bills.csv", "ledger", "report.html"}
    assert promised <= {path.name for path in out.iterdir()}


def test_the_rounds_of_each_phase_are_told_and_add_up_to_those_on_the_ledger(scenario, out):
    ended, summary = command("run", scenario, "--out", out), summary_of(out)

    assert list(summary["phases"]) == ["pac-private", "pool", "finish"]
    assert sum(summary["phases"].values()) == summary["rounds"]
    for phase, rounds in summary["phases"].items():
        assert f"{phase} {rounds}" in ended.out
        assert f"Rounds: {phase}" in (out / "report.html").read_text("utf-8")


def test_a_seed_repeats_the_negotiation_but_not_the_keys(scenario, tmp_path):
    first, second = (tallywatt.run(scenario, tmp_path / name, seed=5).directory for name in "ab")

    for name in ("trades.csv", "bills.csv", "schedule.csv", "rounds.csv"):
        assert (first / name).read_bytes() == (second / name).read_bytes()
    assert len({row["address"] for folder in (first, second) for row in rows_of(folder / "members.csv")}) == 4


def test_a_market_of_one_settles_and_audits(tmp_path, out):
    result = tallywatt.run(
        write_scenario(document({"flat": {"load": {"kw": 2}}}), tmp_path / "one.toml"), out
    )

    assert (result.trades, result.total_cost) == (0, pytest.approx(0.6))
    assert tallywatt.audit(out).participants == 1


def test_a_result_is_replaced_only_on_request_and_only_by_a_whole_one(scenario, out, tmp_path, monkeypatch):
    first = tallywatt.run(scenario, out)
    before = contents(tmp_path)

    ended = command("run", scenario, "--out", out)
    assert (ended.status, "--overwrite" in ended.err, contents(tmp_path)) == (2, True, before)

    with monkeypatch.context() as patch:
        patch.setattr(EmbeddedChain, "save", lambda *_: signal.raise_signal(signal.SIGTERM))
        assert command("run", scenario, "--out", out, "--overwrite").status == 128 + signal.SIGTERM
    assert contents(tmp_path) == before

    assert command("run", scenario, "--out", out, "--overwrite").status == 0
    assert tallywatt.audit(out).head != first.head


@pytest.mark.parametrize("name", ["thesis.txt", "trades.csv"])
def test_files_that_are_not_a_result_are_never_replaced(scenario, out, name):
    out.mkdir()
    (out / name).write_text("mine")

    ended = command("run", scenario, "--out", out, "--overwrite")

    assert (ended.status, name in ended.err, contents(out)) == (2, True, {Path(name): b"mine"})


@pytest.mark.parametrize(
    "during", [(Market, "commit"), (EmbeddedChain, "save")], ids=["negotiating", "writing"]
)
def test_ctrl_c_leaves_nothing_behind(scenario, out, tmp_path, monkeypatch, during):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(*during, interrupt)

    assert command("run", scenario, "--out", out).status == 128 + signal.SIGINT
    assert list(tmp_path.iterdir()) == [scenario]


def test_a_full_disk_is_reported_and_leaves_nothing_behind(scenario, out, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(EmbeddedChain, "save", fail)

    ended = command("run", scenario, "--out", out)

    assert (ended.status, "No space left" in ended.err, list(tmp_path.iterdir())) == (2, True, [scenario])


def test_no_convergence_is_a_clear_error_that_settles_nothing(scenario, out, monkeypatch):
    monkeypatch.setattr(negotiation, "MAX_ROUNDS", 3)
    monkeypatch.setattr(Market, "settle", lambda *_: pytest.fail("the day was sent to be settled"))

    ended = command("run", scenario, "--out", out)

    assert (ended.status, ended.out, out.exists()) == (1, "", False)
    assert "did not converge in 3 rounds" in ended.err
    assert "Nothing was settled" in ended.err


def test_a_hard_cap_that_cannot_be_met_raises_a_market_error(tmp_path, out):
    capped = document(
        {"flat": {"load": {"kw": 2}}, "park": {"allowance_kg": 0.7}},
        grid={"carbon_kg_per_kwh": 0.4},
        carbon={},
    )

    with pytest.raises(tallywatt.MarketError, match="allowance"):
        tallywatt.run(write_scenario(capped, tmp_path / "capped.toml"), out)
    assert not out.exists()


def alone(**keys):
    return document({"flat": keys})


BAD_SCENARIOS = {
    "a misspelt device": (alone(generater={}), ['"flat"', "generater", "Did you mean generator?"]),
    "a misspelt section": (PAIR | {"markt": {}}, ["markt", "Did you mean market?"]),
    "a missing key": (alone(battery={"kw": 1}), ["battery.kwh", "missing"]),
    "no grid": ({key: PAIR[key] for key in ("horizon", "participant")}, ["grid", "missing"]),
    "a number in quotes": (alone(battery={"kw": 1, "kwh": "5"}), ["battery.kwh", "without quotes"]),
    "a percentage for a share": (
        alone(battery={"kw": 1, "kwh": 5, "efficiency": 95}),
        ["efficiency", "at most 1"],
    ),
    "a negative forecast": (alone(pv={"kw": -1}), ["pv.kw", "period 0"]),
    "a list of the wrong length": (alone(load={"kw": [1, 2, 3]}), ["load.kw", "3"]),
    "a series in a file that is absent": (alone(load={"kw": "gone.csv:flat"}), ["load.kw", "gone.csv"]),
    "limits out of order": (
        alone(generator={"max_kw": 1, "min_kw": 2, "cost_per_kwh": 0}),
        ["min_kw", "max_kw"],
    ),
    "a negative fee": (PAIR | {"market": {"fee_per_kwh": -0.01}}, ["fee_per_kwh", "at least 0"]),
    "free money in allowances": (
        PAIR | {"carbon": {"buy_price": 1, "sell_price": 2}},
        ["sell_price", "buy_price"],
    ),
    "one name twice": (PAIR | {"participant": [{"name": "é"}, {"name": "e\u0301 "}]}, ["used 2 times"]),
    "no participant": (PAIR | {"participant": []}, ["[[participant]]"]),
    "an unknown partner": (document({"flat": {"partners": ["rof"]}, "roof": {}}), ['Did you mean "roof"?']),
    "an unknown zone": (
        PAIR | {"horizon": {"day": "2025-06-21", "timezone": "Europe/Berln"}},
        ["Europe/Berlin"],
    ),
    "a step that does not divide the day": (
        PAIR | {"horizon": {"day": "2025-06-21", "step_minutes": 50}},
        ["step_minutes"],
    ),
    "more periods than the day has": (document({"flat": {}}, periods=25), ["25 periods"]),
    "a newer format": (PAIR | {"format": 2}, ["format"]),
}


@pytest.mark.parametrize("fault", BAD_SCENARIOS)
def test_a_bad_scenario_is_refused_by_check_and_run_with_its_place(fault, tmp_path, out):
    bad, words = BAD_SCENARIOS[fault]
    path = write_scenario(bad, tmp_path / "bad.toml")

    for ended in (command("check", path), command("run", path, "--out", out)):
        assert (ended.status, ended.out) == (2, "")
        assert all(word in ended.err for word in ["bad.toml", *words]), ended.err
    assert not out.exists()


@pytest.mark.parametrize(
    "content", [b"", b"[grid\n", b"\x89PNG\r\n\x1a\n\0\0\xff", b"a = " + b"[" * 5000], ids=range(4)
)
def test_a_file_that_is_no_scenario_is_bad_input(content, tmp_path):
    (tmp_path / "odd.toml").write_bytes(content)

    with pytest.raises(tallywatt.InputError, match=r"odd\.toml"):
        tallywatt.check(tmp_path / "odd.toml")


def test_bad_arguments_exit_with_2_and_name_what_is_wrong(scenario, out, tmp_path):
    for arguments, word in [
        (("run", scenario, "--out", out, "--algorithm", "pool2"), "Did you mean pool?"),
        (("run", scenario, "--out", scenario), "is a file"),
        (("run", tmp_path / "gone.toml", "--out", out), "gone.toml"),
        (("run", scenario), "--out"),
        (("check", tmp_path), tmp_path.name),
        (("audit", tmp_path), "result folder"),
    ]:
        ended = command(*arguments)
        assert (ended.status, word in ended.err) == (2, True), ended.err
    assert list(tmp_path.iterdir()) == [scenario]


@pytest.mark.parametrize(
    ("members", "partners", "default"),
    [(20, {}, "pac-private"), (21, {}, "pool"), (21, {"partners": ["m0"]}, "pac-private")],
)
def test_the_default_algorithm_suits_the_market(members, partners, default, tmp_path):
    market = document({f"m{index}": partners if index else {} for index in range(members)})

    assert tallywatt.check(write_scenario(market, tmp_path / "market.toml")).algorithm == default


@pytest.mark.parametrize(
    "arguments",
    [["--help"], ["check", Path(tallywatt.__file__).parent / "demo" / "scenario.toml"]],
    ids=["help", "check"],
)
def test_help_and_check_load_neither_the_solver_nor_the_chain(arguments):
    ended = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "tallywatt", *arguments],
        capture_output=True,
        text=True,
        check=True,
    )

    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in ended.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"cvxpy", "clarabel", "web3", "eth_tester"}
