"""Splitting a scenario, and what an agent makes of its files."""

import datetime as dt
import json
import shutil
import tomllib

import numpy as np
import pytest

from agents.protocol.remote import Instruction, Request
from agents.transport.codec import decode
from agents.transport.record import Record
from tallywatt.deploy.agent.home import read_home
from tallywatt.deploy.agent.savings import read_savings
from tallywatt.deploy.agent.signed_days import read_signed_days
from tallywatt.deploy.agent.status import Running
from tallywatt.deploy.files import read_member, read_public
from tallywatt.deploy.operator.status import Operating
from tallywatt.errors import InputError, MarketError
from tallywatt.io.stored import read_stored
from tallywatt.scenario.reader import read_scenario
from tests.deployments import SEED, Deployment, street
from tests.markets import clear_scenario, document, write_scenario
from tests.paths import ROOT, SAMPLES
from tests.tallywatt.commands import command, contents

DEMO = ROOT / "tallywatt" / "demo" / "scenario.toml"
PLANT = {"max_kw": 10, "cost_per_kwh": 0.1, "cost_per_kw2h": 0.004}
HOME, ROOF = {"load": {"kw": 6}}, {"pv": {"kw": 4}}
GRID = {"carbon_kg_per_kwh": 0.4, "reserve_price": 0.06}
WIND = {"wind": {"kw": 3, "error": 0.2, "pool": "hill"}}

PARTS = {
    "a hard cap and banking": document(
        {
            "home": HOME | {"allowance_kg": 1},
            "plant": {"generator": PLANT | {"carbon_kg_per_kwh": 0.2}, "allowance_kg": 1, "bank_kg": 0.3},
        },
        grid=GRID,
        carbon={},
    ),
    "partners, costs and wholesale": document(
        {
            "home": HOME | {"trading_costs": {"roof": 0.01}},
            "roof": ROOF | {"partners": ["home"]},
            "retailer": {"wholesale": {"import_price": 0.1, "limit_kw": 3}},
        }
    ),
    "a network from a file": document(
        {"home": HOME | {"bus": 2}, "roof": ROOF | {"bus": 1}}, network={"model": "dc", "file": "grid.m"}
    ),
    "federations": document(
        {
            "north": {},
            "south": {},
            "home": HOME | {"federation": "north"},
            "roof": ROOF | {"federation": "south"},
        }
    ),
    "a pool of plants": document({"home": HOME, "east": WIND, "west": WIND}, grid=GRID),
    "bargaining": document(
        {"home": HOME, "roof": ROOF, "plant": {"generator": PLANT}}, market={"pricing": "bargained"}
    ),
    "shares": document(
        {"home": HOME, "roof": {"pv": {"kw": 4, "error": 0.2}}, "plant": {"generator": PLANT}},
        market={"cover": "shares"},
    ),
}
TWO_BUSES = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 1;
mpc.bus = [1 3 0 0 0 0 1 1 0 0.4 1 1.1 0.9; 2 1 0 0 0 0 1 1 0 0.4 1 1.1 0.9];
mpc.gen = [1 0 0 1 -1 1 1 1 1 0];
mpc.branch = [1 2 0.01 0.1 0 1 1 1 0 0 1 -360 360];
"""


def split(path, out):
    ended = command("split", path, "--out", out)
    assert ended.status == 0, ended.err
    return {(member := read_member(file)).name: member for file in (out / "members").glob("*.toml")}


@pytest.mark.parametrize(
    ("part", "algorithm"),
    [
        *((part, "admm") for part in PARTS),
        ("shares", "contraction"),
        ("federations", "alternation"),
        ("a hard cap and banking", "fast-admm"),
        ("a pool of plants", "pro-rata"),
    ],
)
def test_each_part_of_a_market_settles_over_the_wire_exactly_as_in_one_process(tmp_path, part, algorithm):
    (tmp_path / "grid.m").write_text(TWO_BUSES)
    deployment = Deployment(tmp_path, PARTS[part])
    (tmp_path / "grid.m").unlink()
    played = deployment.play(algorithm)
    together = clear_scenario(deployment.scenario, algorithm, seed=SEED)
    assert together.trades
    assert not played.absences
    assert [each.statement for each in played.signed] == list(together.statements.values())


def test_each_member_of_the_demo_gets_its_own_data_exactly_and_the_public_file_has_nobody_s(tmp_path):
    members, public = split(DEMO, tmp_path), read_public(tmp_path / "public.toml")
    assert public.fingerprint == read_public(DEMO).fingerprint
    assert {
        key for each in tomllib.loads(public.scenario.path.read_text())["participant"] for key in each
    } <= {*("name", "allowance_kg", "generator")}
    assert not any(each.devices() for each in public.scenario.participants)
    with np.printoptions(precision=17):
        for participant in read_scenario(DEMO).participants:
            member = members[participant.name]
            assert repr(member.participant(public)) == repr(participant)
            assert [name for name in members if name in member.path.read_text()] == [member.name]


def test_a_history_goes_with_its_own_plant_and_leaves_its_neighbour_s_column_behind(tmp_path):
    hours = [dt.datetime(2025, 6, 17) + dt.timedelta(hours=hour) for hour in range(96)]
    rows = (f"{hour.isoformat()},2,{1 + index % 7 / 3},987.654\n" for index, hour in enumerate(hours))
    (tmp_path / "past.csv").write_text("time,said,seen,neighbour\n" + "".join(rows))
    plant = {"wind": {"kw": 2, "history": {"forecast": "past.csv:said", "outcome": "past.csv:seen"}}}
    path = write_scenario(document({"home": HOME, "mast": plant}, grid=GRID), tmp_path / "scenario.toml")
    members = split(path, tmp_path / "out")
    theirs = members["mast"].participant(read_public(tmp_path / "out/public.toml")).wind.history
    ours = read_scenario(path).participants[1].wind.history
    assert all(np.array_equal(getattr(theirs, name), value) for name, value in vars(ours).items())
    assert not any(text and b"987" in text for text in contents(tmp_path / "out").values())


def test_any_name_gets_a_file_of_its_own_inside_the_folder(tmp_path):
    names = ["../up", "Up", "up", "CON", "...", "Müller & Söhne", 'say "no"', "太陽"]
    members = split(
        write_scenario(document(dict.fromkeys(names, HOME)), tmp_path / "s.toml"), tmp_path / "out"
    )
    assert {name: member.path.stem for name, member in members.items()} == dict(
        zip(names, ["up", "up-2", "up-3", "con-2", "member", "müller-söhne", "say-no", "太陽"], strict=True)
    )
    before = contents(tmp_path)
    assert command("split", tmp_path / "s.toml", "--out", tmp_path / "out").status == 2
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("day = 2025-06-21", "day = 2025-06-20", "is for 2025-06-20, but .*public.toml is for 2025-06-21"),
        ("day = 2025-06-21", 'day = "tomorrow"', "day is tomorrow, but must be a date"),
        ('name = "mill"', 'name = "mil"', "does not list"),
        ('name = "mill"', 'name = "mill"\npartners = ["farm"]', "participant.partners is not what"),
        ("max_kw", "carbon_kg_per_kwh = 0.5\nmax_kw", "generator.carbon_kg_per_kwh is not what"),
        ("max_kw", "maxkw", "participant.generator.maxkw is not a known key. Did you mean max_kw"),
        ('name = "mill"', "", "with a name"),
        ("format = 1", "format = 2", "format"),
    ],
)
def test_a_member_s_file_that_does_not_fit_is_refused_with_the_place_and_the_cause(tmp_path, old, new, words):
    file = split(write_scenario(street(), tmp_path / "s.toml"), tmp_path / "out")["mill"].path
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"(?s)mill.toml.*{words}"):
        read_member(file).participant(read_public(tmp_path / "out/public.toml"))


def test_an_agent_declines_other_tariffs_and_tells_the_operator_nothing_of_a_broken_file(tmp_path, caplog):
    deployment = Deployment(tmp_path, street())
    public, files = tmp_path / "files/public.toml", deployment.files
    (tmp_path / "files/other.toml").write_text(public.read_text().replace("0.05", "0.06"))
    files["farm"].write_text(files["farm"].read_text().replace("public.toml", "other.toml"))
    files["mill"].write_text(files["mill"].read_text().replace("0.03", '"a private figure"'))
    assert deployment.call_roll().missing == {
        "farm": "refused: its public file differs from the operator's",
        "mill": "refused: its own files are not usable for this day, and its log says why",
    }
    assert any("cost_per_kw2h" in record.fields.get("cause", "") for record in caplog.records)
    shutil.copy(tmp_path / "files/other.toml", public)
    with pytest.raises(MarketError, match="no member takes part"):
        deployment.call_roll()


def test_no_day_opens_without_a_federation_that_others_trade_through(tmp_path):
    deployment = Deployment(tmp_path, PARTS["federations"])
    deployment.network.down_until_s["north"] = 1e9
    with pytest.raises(MarketError, match='no day was opened: "north" did not answer'):
        deployment.call_roll()


def test_a_battery_starts_the_next_day_where_the_last_settled_one_left_it(tmp_path):
    def day(date, price, load_kw):
        written = document(
            {"villa": {"load": {"kw": load_kw}, "battery": {"kwh": 4, "kw": 1, "efficiency": 1}}},
            grid={"import_price": price, "export_price": -1},
        )
        written["horizon"]["day"] = date
        return written

    deployment = Deployment(tmp_path, day("2025-06-21", -0.1, 0))  # it is paid to charge
    deployment.play()
    assert deployment.plan("villa").state["battery"]["stored_kwh"] == pytest.approx(3, abs=1e-4)
    deployment.hand_out(day("2025-06-22", 0.3, 1))
    deployment.play()
    assert deployment.plan("villa").outcome.schedule.columns["discharge_kw"] == pytest.approx([1], abs=1e-4)


def test_the_files_and_the_home_of_format_1_can_still_be_read(tmp_path):
    home = shutil.copytree(SAMPLES / "deployment-1", tmp_path / "sample") / "home"
    file = read_member(home / read_home(home).members["bakery"].file)
    assert file.participant(read_public(file.public_path)).load.kw.tolist() == [3, 2]

    ended = command("status", home, "--json")
    (bakery,) = json.loads(ended.out)["members"]
    assert (ended.status, bakery["doing"], bakery["dropped"]) == (1, "not running", {"stranger": 2})
    # By the rule it takes 4 of its 5 kWh from the farm, midway between the tariffs.
    assert bakery["plan"]["cost"] == pytest.approx(4 * 0.175 + 0.3, abs=1e-3)
    assert "2 stranger" in command("status", home).out

    (path,) = (home / "bakery/records").iterdir()
    heading, entries = Record(path, durable=False).read()
    assert [decode(each.instruction, Instruction)[:2] for each in entries] == [
        (heading.binding.scope, n) for n in range(5)
    ]


def test_the_stored_home_of_a_household_and_an_operator_s_status_open(tmp_path):
    sample = shutil.copytree(SAMPLES / "deployment-2", tmp_path / "sample")
    own, folder = read_home(sample / "home").members["flat"], sample / "home/flat"
    file = read_member(sample / "home" / own.file)
    assert (len(own.meters), file.mqtt.level["battery"].unit) == (1, "%")
    assert file.expected(read_public(file.public_path)).battery.kwh == 6

    (day,), savings = read_signed_days(folder), read_savings(folder)
    assert (day.format, day.statement.import_lots, day.energy_price.size) == (2, (0,) * 4, 6)
    assert day.outcome.cost_alone == pytest.approx(24 * 0.3, abs=1e-3)
    assert (savings.counted, savings.planning_alone.total) == ([day.date], pytest.approx(3.04, abs=0.01))
    assert read_stored(sample / "home/status.json", Running).members["flat"].mode == "market"
    assert read_stored(sample / "operator/status.json", Operating).done == {"open": 2, "deliver": 1}

    (path,) = (folder / "records").iterdir()
    _, entries = Record(path, durable=False).read()
    start, *_, sign = (decode(decode(each.instruction, Instruction).request, Request) for each in entries)
    assert (start.call.forecasts.replan_minutes, start.terms.format, sign.binding.day) == (720, 2, day.day)


def test_join_refuses_a_ledger_that_no_other_machine_can_read_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("TALLYWATT_PASSWORD", "secret")
    file = split(write_scenario(street(), tmp_path / "s.toml"), tmp_path / "out")["mill"].path
    places = "--keys", tmp_path / "keys"
    assert command("market", "create", tmp_path / "market", *places).status == 0
    before = contents(tmp_path)
    ended = command(
        "join", file, "--home", tmp_path / "home", "--market", tmp_path / "market", *places, "--rpc", ""
    )
    assert (ended.status, "no other machine can read it" in ended.err) == (2, True)
    assert contents(tmp_path) == before
