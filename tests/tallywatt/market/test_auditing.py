"""What a member can verify and list."""

import csv
import io
import json
import shutil
import subprocess
import sys
from decimal import Decimal

import pytest

import tallywatt
from tallywatt.market import pending, states
from tallywatt.market.folder import open_market
from tests.paths import SAMPLES
from tests.tallywatt.commands import command, rows_of, summary_of
from tests.tallywatt.market.markets import Site, assert_refused


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.fixture(scope="module")
def receipt_text(states):
    return command("receipt", states[2].results(), "flat").out


@pytest.fixture
def receipt(receipt_text, tmp_path):
    (tmp_path / "receipt.json").write_text(receipt_text)
    return tmp_path / "receipt.json"


@pytest.mark.parametrize(
    ("file", "old", "new", "word"),
    [
        ("days/2025-06-21/delivery.csv", ",0.25,0,0,", ",0.25,0,0.01,", "reserve_delivered"),
        ("days/2025-06-21/readings.csv", ",2,2.5,", ",2,2.4,", "metered_kwh"),
        ("days/2025-06-21/tariffs.csv", ",0.5,", ",0.4,", "shortfall_price"),
        ("market.json", '"shop"', '"mill"', "another name"),
        ("market.json", '"2025-06-21": 0', '"2025-06-21": 0, "2025-06-22": 1', "2025-06-22"),
    ],
)
def test_the_audit_of_a_market_names_an_edited_figure(delivered, file, old, new, word):
    edit(delivered.folder / file, old, new)
    assert_refused(command("audit", delivered.folder), 1, word)


def test_final_bills_can_be_neither_dropped_nor_made_up(settled, delivered):
    shutil.move(delivered.results() / "delivery.csv", settled.results())
    assert_refused(command("audit", delivered.results()), 1, "delivery.csv")
    assert_refused(command("audit", settled.results()), 1, "billed none")


def test_results_that_were_handed_out_are_audited_against_the_grown_ledger(settled, delivered, tmp_path):
    copy = shutil.copytree(settled.results(), tmp_path / "elsewhere" / "my day")
    assert_refused(command("audit", copy), 2, "--ledger")
    assert "billed a delivery since" in command("audit", copy, "--ledger", delivered.folder).out


def test_a_receipt_is_small_names_nobody_else_and_verifies(delivered, receipt):
    text = receipt.read_text()
    assert len(text) < 1500 and "roof" not in text and "shop" not in text
    receipt.write_text(text, encoding="utf-16")  # as PowerShell redirects it
    ended = command("audit", receipt, "--ledger", delivered.folder / "ledger")
    assert ended.status == 0 and "0.85" in ended.out


@pytest.mark.parametrize(
    ("old", "new", "word"),
    [
        ('"peer_energy": "0.6"', '"peer_energy": "0.600000000000000001"', "bill.peer_energy"),
        ('"shortfall": "0.25"', '"tip": "0.25"', "delivery.shortfall"),
        ('"flat"', '"shop"', "does not bind"),
        ("2025-06-21", "2025-06-22", "gives 2025-06-21"),
    ],
)
def test_an_edited_receipt_fails(delivered, receipt, old, new, word):
    edit(receipt, old, new)
    assert_refused(command("audit", receipt, "--ledger", delivered.folder), 1, word)


def test_a_known_head_catches_a_ledger_that_was_rebuilt(delivered, receipt, tmp_path):
    known = summary_of(delivered.results())["ledger"]
    officers = json.loads((delivered.folder / "market.json").read_text())
    rebuilt = Site(tmp_path / "rebuilt")
    shutil.copytree(delivered.keys, rebuilt.keys)
    assert rebuilt.found("--operator", officers["operator"]).run().status == 0
    assert_refused(command("audit", rebuilt.folder, "--contract", known["contract"]), 1, "not of 0x")
    assert_refused(command("audit", rebuilt.folder, "--head", known["head"]), 1, "rebuilt")
    assert_refused(command("audit", receipt, "--ledger", rebuilt.folder), 1, "not a market")
    assert_refused(command("audit", delivered.folder, "--contract", "0x" + "11" * 20), 1, "not of 0x1111")
    assert_refused(command("audit", delivered.folder, "--head", "0x12"), 2, "--head")


def test_a_ledger_rolled_back_to_before_a_receipt_fails(settled, receipt):
    assert_refused(command("audit", receipt, "--ledger", settled.folder), 1, "not a block")


def test_the_three_formats_list_the_same_trades_as_the_results(delivered):
    written = rows_of(delivered.results() / "trades.csv")
    listed = list(
        csv.DictReader(io.StringIO(command("list", "trades", delivered.folder, "--format", "csv").out))
    )
    assert listed == [{"day": "0", **row} for row in written]
    assert delivered.listed("trades", "--member", "shop", "--day", 0)[0] == {
        "day": 0,
        "product": "energy",
        "period": 0,
        "seller": "roof",
        "buyer": "shop",
        "quantity": 2,
        "price": Decimal("0.3"),
        "payment": Decimal("0.6"),
    }
    bare = command("list", "trades", delivered.folder / "ledger").out
    assert bare.count("energy") == 4 and "0x" in bare and "roof" not in bare


def test_a_name_stays_text_in_a_listing(funded):
    funded.market("admit", "=[red]1+1")
    assert "\n'=[red]1+1,0x" in command("list", "balances", funded.folder, "--format", "csv").out
    assert "=[red]1+1" in command("list", "balances", funded.folder).out


def test_a_node_is_audited_and_listed_by_address_alone(anvil, tmp_path):
    result = tallywatt.run(Site(tmp_path).scenario(), tmp_path / "out", algorithm="central", rpc=anvil)
    contract = summary_of(result.directory)["ledger"]["contract"]
    assert_refused(command("audit", "--rpc", anvil), 2, "--contract")
    assert_refused(command("audit", result.directory), 2, "--rpc")
    assert "4 trades" in command("audit", "--rpc", anvil, "--contract", contract, "--head", result.head).out
    (day,) = json.loads(
        command("list", "days", "--rpc", anvil, "--contract", contract, "--format", "json").out
    )
    assert (day["start"], day["state"], day["delivered_kg"]) == ("2025-06-21T00:00:00+00:00", "settled", None)


def test_the_stored_result_passes_the_audit_with_no_solver_loaded():
    code = "import sys, tallywatt; print(tallywatt.audit(sys.argv[1]).trades, 'cvxpy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code, SAMPLES / "result-1"], capture_output=True, text=True)
    assert done.stdout.split() == [str(len(rows_of(SAMPLES / "result-1" / "trades.csv"))), "False"], (
        done.stderr
    )


def test_the_stored_market_and_receipt_are_still_read(tmp_path):
    folder = shutil.copytree(SAMPLES / "market-1", tmp_path / "market")
    assert tallywatt.audit(folder).days == 2
    assert tallywatt.audit(SAMPLES / "receipt-1.json", ledger=folder).days == 1
    assert states.read_states(folder) == {"flat": {"battery": {"stored_kwh": pytest.approx(2, abs=1e-3)}}}
    with open_market(folder, tmp_path / "keys") as market:
        kept, day = pending.read_pending(market, 1).day, market.history().days[1]
    assert (kept.terms, kept.statements, kept.bills) == (day.terms, day.statements, day.bills)


def test_a_newer_format_is_named_as_such(delivered, receipt):
    for path, latest in (receipt, 1), (delivered.folder / "market.json", 2):
        edit(path, f'"format": {latest}', f'"format": {latest + 1}')
        assert_refused(command("audit", path), 2, "newer Tallywatt")
