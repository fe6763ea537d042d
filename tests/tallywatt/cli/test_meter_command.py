import json
import subprocess
import sys

import pytest


@pytest.fixture
def meter(tmp_path):
    def meter(*flags):
        header = 'time,"[red]a\x1b[2J import (kWh)",b import (kWh)'
        rows = ["2025-06-21 00:00,1,5", "2025-06-21 01:00,,5", "2025-06-21 02:00,3,5"]
        (tmp_path / "m.csv").write_text("\n".join([header, *rows]))
        command = [sys.executable, "-m", "tallywatt", "meter", tmp_path / "m.csv", *flags]
        return subprocess.run(command, capture_output=True, text=True)

    return meter


def test_json_gives_each_channel_in_the_zone_asked_for(meter):
    channels = json.loads(meter("--json", "--timezone", "Europe/Vienna", "--fill", "interpolate").stdout)[
        "channels"
    ]
    assert [(c["direction"], c["total_kwh"], c["start"]) for c in channels] == [
        ("import", total, "2025-06-21T00:00:00+02:00") for total in (6, 15)
    ]


def test_the_plain_output_shows_totals_gaps_and_conclusions_and_keeps_names_as_text(meter):
    shown = meter().stdout
    for words in ("15.000", "2025-06-21 01:00 to 2025-06-21 02:00", "not filled", "energy in kWh", "[red]a"):
        assert words in shown
    assert "\x1b" not in shown


@pytest.mark.parametrize("flag", ["--timezone", "--unit"])
def test_a_bad_flag_is_bad_input(meter, flag):
    done = meter(flag, "Vienna")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith(f'error: {flag} is "Vienna"')
