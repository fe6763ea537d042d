"""What a run writes, and that the audit notices each change to it."""

import csv
import json
import shutil
from collections import Counter
from decimal import Decimal

import pytest

import tallywatt
from tests.markets import document, write_scenario
from tests.tallywatt.commands import command, rows_of, summary_of

MARKET = document(
    {
        "flat": {"load": {"kw": [2, 3]}},
        "shop": {
            "load": {"kw": [4, 1]},
            "generator": {"max_kw": 2, "cost_per_kwh": 0.9, "reserve_cost": 0.01},
        },
        "roof": {"pv": {"kw": [3, 8], "error": 0.1}, "allowance_kg": 0.5},
    },
    periods=2,
    step_minutes=30,
    grid={"reserve_price": 0.06, "carbon_kg_per_kwh": 0.5},
    market={"fee_per_kwh": 0.01},
    carbon={"buy_price": 0.1},
)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("day")
    return tallywatt.run(write_scenario(MARKET, folder / "scenario.toml"), folder / "out", seed=1)


@pytest.fixture
def copy(result, tmp_path):
    return shutil.copytree(result.directory, tmp_path / "copy")


def rewrite(path, change):
    rows = rows_of(path)
    columns = list(rows[0])
    change(rows)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, columns)
        writer.writeheader()
        writer.writerows(rows)


def assert_audit_fails(folder, *words):
    ended = command("audit", folder)
    assert (ended.status, ended.out) == (1, "")
    assert all(word in ended.err for word in words), ended.err


def test_the_files_agree_with_each_other_and_with_the_api(result):
    folder = result.directory
    summary, trades, bills = summary_of(folder), rows_of(folder / "trades.csv"), rows_of(folder / "bills.csv")

    assert summary["trades"] == result.trades == len(trades)
    assert (
        summary["total_cost"]
        == result.total_cost
        == pytest.approx(sum(float(bill["cost"]) for bill in bills))
    )
    assert summary["emissions_kg"] == result.emissions_kg == pytest.approx(0.5 * 1.5)
    assert [(m.name, m.cost) for m in result.members] == [(b["participant"], float(b["cost"])) for b in bills]
    assert min(summary["gas"]["commit"], summary["gas"]["settle"], *summary["seconds"].values()) > 0
    audited = tallywatt.audit(folder)
    assert (audited.participants, audited.rounds, audited.head) == (3, result.rounds, result.head)


def test_the_ledger_charges_payments_fees_and_allowances_and_nothing_else(result):
    trades, owed = rows_of(result.directory / "trades.csv"), Counter()
    for trade in trades:
        quantity, price, payment = (Decimal(trade[column]) for column in ("quantity", "price", "payment"))
        assert quantity > 0
        assert abs(payment - quantity * price) <= Decimal("1e-18")
        assert (trade["period"] == "") == (trade["product"] == "carbon")
        owed[trade["buyer"]] += payment + Decimal("0.01") * quantity * (trade["product"] == "energy")
        owed[trade["seller"]] -= payment

    bills = rows_of(result.directory / "bills.csv")
    assert {trade["product"] for trade in trades} == {"energy", "reserve", "carbon"}
    assert {b["participant"]: Decimal(b["ledger_amount"]) - Decimal(b["authority"]) for b in bills} == owed
    assert sum(float(bill["authority"]) for bill in bills) == pytest.approx(0.1 * (0.75 - 0.5))


def test_each_row_of_the_schedule_balances_with_the_trades(result):
    bought_kwh = Counter()
    for trade in rows_of(result.directory / "trades.csv"):
        if trade["product"] == "energy":
            bought_kwh[trade["buyer"], trade["period"]] += float(trade["quantity"])
            bought_kwh[trade["seller"], trade["period"]] -= float(trade["quantity"])

    rows = rows_of(result.directory / "schedule.csv")
    assert [row["time"] for row in rows] == ["2025-06-21T00:00:00+00:00", "2025-06-21T00:30:00+00:00"] * 3
    for row in rows:
        used = sum(float(row[f"{column}_kw"]) for column in ("load", "charge", "export"))
        had = sum(float(row[f"{column}_kw"]) for column in ("renewable", "generator", "discharge", "import"))
        assert used - had == pytest.approx(2 * bought_kwh[row["participant"], row["period"]], abs=1e-5)


def test_the_audit_accepts_rows_in_another_order(copy):
    for name in ("trades.csv", "bills.csv", "schedule.csv"):
        rewrite(copy / name, list.reverse)

    assert command("audit", copy).status == 0


@pytest.mark.parametrize(
    ("name", "column"),
    [
        *(("trades.csv", column) for column in ("quantity", "price", "payment")),
        *(("bills.csv", column) for column in ("ledger_amount", "emissions_kg", "allowance_held_kg")),
        ("schedule.csv", "import_kw"),
    ],
)
def test_the_audit_names_a_number_that_was_edited_in_its_last_digit(copy, name, column):
    rewrite(copy / name, lambda rows: rows[1].update({column: Decimal(rows[1][column]) + Decimal("1e-18")}))

    assert_audit_fails(copy, name, "line 3", column)


@pytest.mark.parametrize(
    ("change", "word"),
    [
        (lambda rows: rows[0].update(seller=rows[0]["buyer"], buyer=rows[0]["seller"]), "line 2"),
        (lambda rows: rows.append(rows[0]), "no such row"),
        (lambda rows: rows.append(rows[0] | {"seller": "flat", "buyer": "roof"}), "no such row"),
        (list.pop, "missing"),
        (list.clear, "missing"),
    ],
    ids=["turned round", "repeated", "invented", "dropped", "all dropped"],
)
def test_the_audit_fails_on_a_changed_list_of_trades(copy, change, word):
    rewrite(copy / "trades.csv", change)

    assert_audit_fails(copy, "trades.csv", word)


def test_the_audit_fails_on_two_names_swapped_throughout(copy):
    for path in [*copy.glob("*.csv"), *copy.glob("*.json"), *copy.glob("*.html")]:
        path.write_bytes(
            path.read_bytes().replace(b"flat", b"\0").replace(b"shop", b"flat").replace(b"\0", b"shop")
        )

    assert_audit_fails(copy, "members.csv", "does not bind the name")


def test_the_audit_fails_on_two_names_swapped_with_their_salts(copy):
    def swap(rows):
        rows[0]["address"], rows[2]["address"] = rows[2]["address"], rows[0]["address"]

    rewrite(copy / "members.csv", swap)

    assert_audit_fails(copy, "members.csv", "does not bind the name")


@pytest.mark.parametrize("key", ["trades", "rounds", "emissions_kg"])
def test_the_audit_names_an_edited_figure_of_the_summary(copy, key):
    summary = summary_of(copy)
    (copy / "summary.json").write_text(json.dumps(summary | {key: summary[key] + 1}))

    assert_audit_fails(copy, "summary.json", key)


@pytest.mark.parametrize("name", ["trades.csv", "summary.json"])
def test_the_audit_names_a_file_that_is_gone(copy, name):
    (copy / name).unlink()

    assert_audit_fails(copy, name)


def test_the_audit_fails_on_a_changed_byte_in_the_ledger(copy):
    path = max((copy / "ledger").iterdir(), key=lambda path: path.stat().st_size)
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)

    assert_audit_fails(copy, "ledger")
