import pytest

import tallywatt
from tallywatt.api.wording import in_python
from tests.tallywatt.commands import command


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("State --unit kWh or --unit W.", 'State `unit="kWh"` or `unit="W"`.'),
        ("--unit overrules it (--date-order day-first).", '`unit` overrules it (`date_order="day-first"`).'),
        ('State --column "a b=import".', 'State `columns={"a b": "import"}`.'),
        ("--from and --to go together.", "`first` and `last` go together."),
        ("Pass --afresh, --rpc URL or --crowd 2.", "Pass `afresh=True`, `rpc` or `crowd=2`."),
        ('"a --unit" in a--unit, --units', '"a --unit" in a--unit, --units'),
        ("Run `tallywatt bill --month 2025-06`.", "Run `tallywatt bill --month 2025-06`."),
    ],
)
def test_flags_become_arguments_and_all_else_stays(written, expected):
    assert in_python(written) == expected


def test_a_cure_that_python_is_told_can_be_pasted_in(tmp_path):
    path = tmp_path / "export.csv"
    path.write_text("time,a (kWh)\n01/02/2025 12:00,0.5\n01/02/2025 12:30,0.25\n")

    with pytest.raises(tallywatt.InputError, match='`date_order="day-first"`'):
        tallywatt.read_meter(path, timezone="UTC")

    assert tallywatt.read_meter(path, timezone="UTC", date_order="day-first").table("channels")


def test_a_command_that_calls_the_api_still_names_its_flags(tmp_path):
    (tmp_path / "summary.json").touch()

    assert "pass --overwrite" in command("demo", "--out", tmp_path).err
