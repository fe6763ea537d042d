"""A day on a network: its result files, and its operator as a member of a market."""

import math

import pytest

import tallywatt
from tests.markets import document, write_scenario
from tests.tallywatt.commands import command, rows_of, summary_of
from tests.tallywatt.market.markets import assert_refused


def test_a_full_line_shows_in_the_files_and_its_operator_needs_no_meter_but_cannot_be_away(funded):
    members = {"roof": {"bus": "far", "pv": {"kw": 10}}, "shop": {"bus": "grid", "load": {"kw": 8}}}
    network = {"model": "dc", "lines": [{"start": "grid", "end": "far", "x_ohm": 0.1, "limit_kw": 4}]}
    scenario = funded.scenario(members=members, network=network)
    funded.market("admit", "--scenario", scenario)
    funded.market("deposit", 10, "network operator")
    assert "Network (dc)" in funded.run(members=members, network=network).out

    line = rows_of(funded.results() / "lines.csv")[0]
    assert (line["from_bus"], line["to_bus"]) == ("grid", "far")
    assert (float(line["flow_kw"]), float(line["loading"])) == pytest.approx((-4, 1), abs=0.01)
    buses = [row for row in rows_of(funded.results() / "buses.csv") if row["period"] == "0"]
    # Behind the full line the roof is curtailed, so energy is worth nothing there.
    assert {row["bus"]: float(row["price"]) for row in buses} == pytest.approx(
        {"grid": 0.3, "far": 0}, abs=1e-3
    )
    assert not any(row["voltage_pu"] for row in buses)

    assert "billed." in funded.deliver({"roof": [-4, -4], "shop": [8, 8]}).out
    assert tallywatt.audit(funded.folder).participants == 3
    funded.market("leave", "network operator")
    assert_refused(funded.run("2025-06-22", members, network=network), 1, "others trade through it")


def test_a_feeders_losses_and_voltage_are_those_of_the_closed_form(tmp_path):
    lines = [{"start": "grid", "end": "far", "r_ohm": 0.1, "x_ohm": 1e-6}]
    written = document(
        {"home": {"bus": "far", "load": {"kw": 40}}},
        step_minutes=30,
        network={"model": "branch-flow", "lines": lines},
    )
    scenario = write_scenario(written, tmp_path / "feeder.toml")
    assert (
        "cones are tight" in command("run", scenario, "--out", tmp_path / "out", "--algorithm", "central").out
    )
    far_v = 200 + math.sqrt(200**2 - 0.1 * 40_000)  # v = V/2 + sqrt(V^2/4 - r P)
    figures = summary_of(tmp_path / "out")["network"]
    assert figures["losses_kwh"] == pytest.approx(0.5 * 0.1 * (40_000 / far_v) ** 2 / 1000, rel=1e-4)
    assert float(rows_of(tmp_path / "out" / "buses.csv")[1]["voltage_pu"]) == pytest.approx(far_v / 400)
    assert rows_of(tmp_path / "out" / "lines.csv")[0]["loading"] == ""
