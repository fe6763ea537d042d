import pytest

from tallywatt.studies.variants import read_variants
from tests.markets import document, write_scenario

SPOT = {"file": "spot.csv", "column": "at", "unit": "EUR/MWh", "surcharge": 0.15}
BASE = document(
    {"Café 1": {"load": {"kw": 1, "shiftable": 0.2}, "battery": {"kwh": 5, "kw": 2}}, "b": {"pv": {"kw": 2}}},
    grid={"import_price": SPOT},
    carbon={"buy_price": 0.1},
)


@pytest.fixture
def changed(tmp_path):
    def changed(text):
        base, variant = read_variants(write_scenario(BASE, tmp_path / "s.toml"), "central", [f"v: {text}"])
        assert base.document == BASE
        return variant.document

    return changed


def test_a_change_leaves_the_other_keys_of_its_table(changed):
    first, second = changed('participant."Cafe\u0301 1".load.shiftable = 0.5')["participant"]
    assert (first["load"], second) == ({"kw": 1, "shiftable": 0.5}, BASE["participant"][1])
    assert changed("grid.import_price.surcharge = 0.2")["grid"]["import_price"] == SPOT | {"surcharge": 0.2}


def test_another_file_inherits_no_unit_or_surcharge(changed):
    grid = changed('grid.import_price = { file = "flat.csv", column = "p" }')["grid"]
    assert grid["import_price"] == {"file": "flat.csv", "column": "p"}


def test_false_removes_a_key_a_device_or_a_member(changed):
    assert changed("carbon.buy_price = false")["carbon"] == {}
    assert [member["name"] for member in changed("participant.b = false")["participant"]] == ["Café 1"]
    members = changed('participant."*" = { battery = false, load.shiftable = false }')["participant"]
    assert members == [{"name": "Café 1", "load": {"kw": 1}}, {"name": "b", "pv": {"kw": 2}}]


def test_a_member_s_own_change_overrules_the_one_for_everyone(changed):
    members = changed('participant.b.allowance_kg = 1, participant."*".allowance_kg = 3')["participant"]
    assert [member["allowance_kg"] for member in members] == [3, 1]
