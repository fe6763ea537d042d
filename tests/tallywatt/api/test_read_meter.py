import datetime as dt
from zoneinfo import ZoneInfo

import pytest

import tallywatt


@pytest.fixture
def export(tmp_path):
    path = tmp_path / "export.csv"
    path.write_text("time,a (kWh)\n2025-06-21 12:00,0.5\n2025-06-21 12:30,\n2025-06-21 13:00,0.25\n")
    return path


def test_a_file_gives_its_channels_and_readings(export):
    read = tallywatt.read_meter(export, timezone="Europe/Vienna", columns={"a*": "export"}, stamps="start")

    noon = dt.datetime(2025, 6, 21, 12, tzinfo=ZoneInfo("Europe/Vienna"))
    ((channel,), readings) = read.table("channels"), read.table("readings")
    assert [channel[key] for key in ("direction", "total_kwh", "start", "gaps")] == ["export", 0.75, noon, 1]
    assert [(row["minutes"], row["kwh"]) for row in readings] == [(30, 0.5), (30, None), (30, 0.25)]
    assert readings[0]["time"] == noon


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"stamps": "middle"}, "stamps is 'middle', but must be start or end"),
        ({"zone": "UTC"}, "no argument zone"),
        ({"columns": {"b": "import"}, "direction": "import", "timezone": "UTC"}, 'names "b"'),
    ],
)
def test_a_mistaken_choice_is_named(export, stated, message):
    with pytest.raises(tallywatt.InputError, match=message):
        tallywatt.read_meter(export, **stated)
