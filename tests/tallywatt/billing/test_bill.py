"""`bill` on a real ledger. The expected amounts are worked out here, from the readings, in plain numpy."""

import csv
import datetime as dt
import json
import re
import shutil
from decimal import Decimal
from unittest.mock import patch
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import tallywatt
from ledger import markets
from ledger.chain.embedded import EmbeddedChain
from ledger.errors import ChainError
from tests.tallywatt.commands import command, contents, rows_of

# Three days of 24, 25 and 24 hours.
START = dt.datetime(2023, 10, 28, tzinfo=ZoneInfo("Europe/Vienna")).astimezone(dt.UTC)
TIMES = [START + dt.timedelta(hours=hour) for hour in range(73)]
DAYS = ("--from", "2023-10-28", "--to", "2023-10-30")
SCENARIO = """\
currency = "EUR"
[horizon]
day = 2023-10-28
timezone = "Europe/Vienna"
[grid]
import_price = 0.28
export_price = 0.07
[market]
fee_per_kwh = 0.01

[[participant]]
name = "flat"
load = { kw = "series.csv:flat" }

[[participant]]
name = "roof"
meters = [{ id = "R1", import_kw = "series.csv:R1" }, { id = "R2", export_kw = "series.csv:R2" }]
"""
NEWCOMER = '\n[[participant]]\nname = "=shop"\nmeters = [{ id = "S1", import_kw = "series.csv:S1" }]\n'
METERS = {"flat": "flat", "R1": "roof", "R2": "roof"}


def first_readings():
    return dict(
        zip(("flat", "R1", "R2", "S1"), np.random.default_rng(1).uniform(0, 3, (4, 73)).round(3), strict=True)
    )


def expected(readings, meters=METERS, price=0.17):
    """Pro rata at the midpoint of 0.07 and 0.28 less the fee."""
    kwh = {meter: np.nan_to_num(readings[meter]) for meter in meters}
    demand = sum(each for meter, each in kwh.items() if meter != "R2")
    shared, amounts = np.minimum(demand, kwh["R2"]), dict.fromkeys(meters.values(), 0.0)
    for meter, member in meters.items():
        own = -price * shared if meter == "R2" else (price + 0.01) * shared * kwh[meter] / demand
        amounts[member] += own.sum()
    return pytest.approx(amounts, abs=1e-6)


class Street:
    def __init__(self, folder):
        self.folder, self.market, self.scenario = folder, folder / "street", folder / "scenario.toml"
        self.month = self.market / "months" / "2023-10"

    def write(self, readings, file="series.csv", hours=range(73)):
        with (self.folder / file).open("w", newline="") as opened:
            cells = (
                [TIMES[t].isoformat(), *("" if np.isnan(v[t]) else v[t] for v in readings.values())]
                for t in hours
            )
            csv.writer(opened).writerows([["time", *readings], *cells])
        return self.folder / file

    def edit(self, old="", new="", more=""):
        self.scenario.write_text(self.scenario.read_text().replace(old, new) + more)

    def bill(self, *more, days=DAYS, status=0):
        ended = command(
            "bill", self.scenario, *days, "--market", self.market, "--keys", self.folder / "keys", *more
        )
        assert ended.status == status, ended.err
        return " ".join((ended.err if status else ended.out).split())

    def amounts(self):
        return {
            row["participant"].lstrip("'"): float(row["amount"]) for row in rows_of(self.month / "bills.csv")
        }

    def invoice(self, out, *more):
        (self.folder / "members.csv").write_text(
            "participant,name,vat_percent\nflat,A,20\nroof,B,\n=shop,C,\n"
        )
        (self.folder / "issuer.toml").write_text('name = "Street"')
        files = "--members", self.folder / "members.csv", "--issuer", self.folder / "issuer.toml"
        with patch("tallywatt.billing.invoice.pdf_of", return_value=b""):
            return command(
                "invoice", self.market, "--month", "2023-10", *files, "--out", self.folder / out, *more
            )

    def history(self):
        return markets.audit_directory(self.market / "ledger")


def new_street(folder, readings, scenario=SCENARIO):
    folder.mkdir(exist_ok=True)
    (street := Street(folder)).scenario.write_text(scenario)
    street.write(readings)
    return street


@pytest.fixture(scope="module", autouse=True)
def password():
    with pytest.MonkeyPatch.context() as patched:
        patched.setenv("TALLYWATT_PASSWORD", "billing")
        yield


@pytest.fixture(scope="module")
def billed(tmp_path_factory, password):
    street = new_street(tmp_path_factory.mktemp("billed"), first_readings())
    street.said = street.bill(days=("--month", "2023-10"))
    return street


@pytest.fixture
def street(billed, tmp_path):
    return Street(shutil.copytree(billed.folder, tmp_path / "copy"))


def test_a_month_is_shared_on_the_meters_and_the_days_without_readings_are_named(billed):
    rows = rows_of(billed.month / "bills.csv")

    assert billed.amounts() == expected(first_readings())
    assert list(rows[0]) == ["participant", "received_kwh", "supplied_kwh", "amount", "saving"]
    for row in rows:
        worth = 0.28 * float(row["received_kwh"]) - 0.07 * float(row["supplied_kwh"])
        assert float(row["saving"]) == pytest.approx(worth - float(row["amount"]), abs=1e-6)
    assert "28 days not billed, for lack of readings: 2023-10-01 to 2023-10-27, 2023-10-31" in billed.said


def test_a_rerun_changes_nothing_even_after_invoicing_or_with_other_prices(street):
    street.invoice("out")
    before = contents(street.market)

    assert "3 days unchanged" in street.bill()
    street.edit("0.28", "0.30")
    assert "unless you pass --afresh" in street.bill()
    assert contents(street.market) == before


def test_a_correction_bills_one_day_by_the_difference_and_both_versions_audit(street):
    street.invoice("first")
    readings = first_readings()
    readings["R2"][30:40] += 5
    street.write(readings)

    assert "1 day corrected: 2023-10-29" in street.bill()
    street.invoice("second")

    assert street.amounts() == expected(readings)
    history = street.history()
    assert [len(day.billings) for day in history.days] == [1, 2, 1]
    assert len(history.invoices) == 3, "those issued before this billing"
    first, second = (rows_of(street.folder / out / "invoices.csv") for out in ("first", "second"))
    assert {row["kind"] for row in second} == {"correction"}
    for name, amount in street.amounts().items():
        assert sum(
            float(row["net"]) for row in first + second if row["participant"] == name
        ) == pytest.approx(amount, abs=0.01)
    for out in ("first", "second"):
        ended = command(
            "audit", street.folder / out / "flat_2023-10_receipt.json", "--ledger", street.market / "ledger"
        )
        assert ended.status == 0 and first[0]["gross"] in ended.out
        assert ("corrected days of 2023-10 since" in ended.out) == (out == "first")
    assert "as the ledger has them in 2023-10" in command("audit", street.market).out


def test_an_export_corrects_only_what_it_covers_and_outlasts_the_scenario_s_series(street):
    readings = first_readings()
    readings["R1"][:24] *= 2
    street.bill("--readings", street.write({"R1 import kWh": readings["R1"]}, "R1.csv", range(24)))
    readings["flat"][60:] = 0
    street.bill("--readings", street.write({"import kWh": readings["flat"]}, "flat.csv", range(49, 73)))
    assert street.amounts() == expected(readings)

    assert "3 days unchanged" in street.bill()
    readings["R1"][:24] = 1
    street.write(first_readings() | {"R1": readings["R1"]})
    assert "1 day corrected" in street.bill()
    assert street.amounts() == expected(readings)


def test_a_gap_is_named_and_billed_once_it_is_filled(tmp_path):
    readings = first_readings()
    readings["R1"][20:52] = readings["flat"][63:] = np.nan
    street = new_street(tmp_path, readings)

    said = street.bill()
    assert 'Gap: "roof", meter "R1", has no readings from 2023-10-28 20:00 to 2023-10-30 03:00' in said
    assert '"flat" has no readings after 2023-10-30 14:00' in said
    assert street.amounts() == expected(readings)
    street.invoice("out")
    page = (tmp_path / "out" / "roof_2023-10.html").read_text("utf-8")
    assert re.search(r"missing for October 28\W+30\.", page)

    street.write(first_readings())
    assert "Gap" not in street.bill()
    assert street.amounts() == expected(first_readings()) and rows_of(street.month / "gaps.csv") == []


def test_a_member_found_later_reopens_only_the_days_that_it_has_readings_for(street):
    readings = first_readings()
    readings["S1"][:49] = np.nan
    street.write(readings)
    street.edit(more=NEWCOMER)

    said = street.bill()

    assert "1 day corrected: 2023-10-30" in said and "no readings for 2023-10-28 to 2023-10-29" in said
    assert street.amounts() == expected(readings, METERS | {"S1": "=shop"})
    assert command("audit", street.market).status == 0


def test_a_meter_passes_from_one_tenant_to_the_next_in_days_that_only_exports_cover(tmp_path):
    readings = first_readings()
    scenario = SCENARIO.replace('R1" }', 'R1", last_day = 2023-10-28 }')
    scenario += NEWCOMER.replace("S1", "R1").replace('R1" }', 'R1", first_day = 2023-10-29 }')
    street = new_street(tmp_path, readings, scenario)
    street.write(readings, hours=range(24))
    columns = {"R1": "R1 import kWh", "R2": "R2 export kWh", "flat": "import kWh"}

    street.bill(
        "--readings",
        *(street.write({column: readings[meter]}, f"{meter}.csv") for meter, column in columns.items()),
    )

    first_day = np.arange(73) < 24
    split = readings | {"R1": readings["R1"] * first_day, "S1": readings["R1"] * ~first_day}
    assert street.amounts() == expected(split, METERS | {"S1": "=shop"})
    street.edit("first_day = 2023-10-29", "first_day = 2023-10-28")
    assert "Correct the dates" in street.bill(status=2)


def test_a_renamed_member_is_never_billed_twice(street):
    street.invoice("first")
    street.edit('name = "flat"', 'name = "=shop"')
    before = contents(street.market)

    assert 'no longer has "flat"' in street.bill(status=2)
    assert contents(street.market) == before
    street.bill("--afresh")
    street.invoice("second")

    assert street.amounts() == expected(
        first_readings() | {"none": np.zeros(73)}, METERS | {"flat": "=shop", "none": "flat"}
    )
    first, second = (rows_of(street.folder / out / "invoices.csv") for out in ("first", "second"))
    assert sum(Decimal(row["gross"]) for row in first + second if row["participant"] == "flat") == 0


def test_a_mended_meter_number_is_not_a_second_meter(street):
    street.edit('id = "R1"', 'id = "R7"')
    assert "3 days unchanged" in street.bill()


def test_a_run_that_is_killed_at_every_step_ends_like_one_that_is_not(tmp_path):
    """Each run dies as soon as it has saved anything to the ledger, until one has nothing left to do."""
    readings = {meter: kwh[:24] for meter, kwh in first_readings().items()}
    street, flush = new_street(tmp_path, first_readings()), EmbeddedChain.flush
    day = "--from", "2023-10-28", "--to", "2023-10-28", "--market", street.market, "--keys", tmp_path / "keys"

    def dying(chain):
        news = chain._writer and chain._flushed < len(chain._blocks)
        flush(chain)
        if news:
            raise SystemExit(143)

    def kills(*flags):
        with patch.object(EmbeddedChain, "flush", dying):
            for count in range(20):
                if (ended := command("bill", street.scenario, *day, *flags)).status != 143:
                    assert ended.status == 0, ended.err
                    return count
                assert street.invoice("out").status == 2
        return pytest.fail("the runs never end")

    readings["R1"][:24] *= 2
    assert (
        kills(
            "--readings",
            street.write({"R1 import kWh": readings["R1"]}, "R1.csv", range(24)),
            street.write({"import kWh": readings["flat"]}, "flat.csv", range(24)),
        )
        >= 4
    )
    assert street.amounts() == expected(readings)

    # The export's readings are only on the ledger, and must outlast the day's reopening.
    street.edit("0.28", "0.30")
    assert kills("--afresh") == 3
    assert street.amounts() == expected(readings, price=0.18)
    assert command("audit", street.market).status == 0


def test_the_grid_operator_s_allocation_is_compared_and_billed_on_request(street):
    readings = first_readings()
    official = {"F": readings["flat"].clip(0, readings["R2"] / 4).round(3), "A": np.zeros(73)}
    street.write(readings | official)
    assert "hold none" in street.bill("--official", status=2)
    street.edit(
        'load = { kw = "series.csv:flat" }',
        'meters = [{ id = "F", import_kw = "series.csv:flat", allocated_kw = "series.csv:F" }]',
    )
    street.edit('series.csv:R1"', 'series.csv:R1", allocated_kw = "series.csv:A"')

    assert 'Ours differs for "flat", "roof"' in street.bill()
    assert len(rows_of(street.month / "differences.csv")) == 6

    assert "agrees" in street.bill("--official")
    assert "3 days unchanged" in street.bill()
    assert street.amounts() == pytest.approx(
        {"flat": 0.18 * official["F"].sum(), "roof": -0.17 * official["F"].sum()}
    )
    street.bill("--no-official")
    assert street.amounts() == expected(readings)


def test_a_bill_far_above_the_usual_limit_is_not_cut(tmp_path):
    readings = {meter: kwh * 10_000 for meter, kwh in first_readings().items()}
    street = new_street(tmp_path, readings)
    street.bill()
    assert street.amounts() == pytest.approx(expected(readings).expected, rel=1e-7)


@pytest.mark.parametrize(
    ("old", "new", "days", "message"),
    [
        ("", "", ("--month", "2023-12"), "no readings from 2023-12-01"),
        ("", "", (), "name the days"),
        ('name = "roof"', 'name = "flat"', DAYS, "is used 2 times"),
        ('"series.csv:R1"', "2e6", DAYS, "Check the unit"),
        ('name = "flat"', 'name = "flat"\nparticpation = 0.5', DAYS, "Did you mean participation?"),
        ("0.28", '"series.csv:price"', DAYS, "price"),
    ],
)
def test_bad_input_creates_no_market(tmp_path, old, new, days, message):
    street = new_street(tmp_path, first_readings(), SCENARIO.replace(old, new))

    assert message in street.bill(days=days, status=2)
    assert not street.market.exists() and not (tmp_path / "keys").exists()


def test_invoices_and_payments_go_on_record_once_and_even_out_the_account(street):
    keys = "--keys", street.folder / "keys"
    street.invoice("out", *keys)
    for _ in range(2):
        assert command("paid", street.market, "1", *keys).status == 0

    history = street.history()
    (payment,) = history.payments
    assert [entry.invoice for entry in history.invoices] == [1, 2, 3]
    assert abs(history.balances[payment.account].cash) <= 0.005e18 < payment.amount
    assert b"flat" not in (street.market / "ledger" / "blocks").read_bytes()


def test_a_part_payment_counts_once_whatever_keeps_it_from_the_ledger(street, monkeypatch):
    street.invoice("out")
    paying, before = (
        ("paid", street.market, 1, "--amount", 1, "--keys", street.folder / "keys"),
        contents(street.market),
    )
    with monkeypatch.context() as mistyped:
        mistyped.setenv("TALLYWATT_PASSWORD", "another")
        assert command(*paying).status == 2
    assert contents(street.market) == before

    with patch("tallywatt.billing.recording.put_on_record", side_effect=ChainError("the node is down")):
        ended = command(*paying)
    assert ended.status == 0 and "This is saved" in ended.out and not street.history().payments
    assert command("paid", street.market, 2, "--keys", street.folder / "keys").status == 0
    assert [entry.invoice for entry in street.history().payments] == [1, 2]


def test_the_listed_fees_are_those_on_the_shared_energy(billed):
    days = json.loads(command("list", "days", billed.market, "--format", "json").out)
    kwh = first_readings()
    shared = np.minimum(kwh["flat"] + kwh["R1"], kwh["R2"]).sum()
    assert sum(day["fees"] for day in days) == pytest.approx(0.01 * shared, abs=1e-6)


def test_the_audit_refuses_each_figure_that_was_changed(street):
    street.invoice("out", "--keys", street.folder / "keys")
    receipt = street.folder / "out" / "flat_2023-10_receipt.json"
    honest = receipt.read_text()
    changes = {
        "received_amount of 2023-10-28": lambda r: r["days"]["2023-10-28"].update(received_amount="9"),
        "import_kwh of 2023-10-29": lambda r: r["days"].pop("2023-10-29"),
        "the sums of number 00001": lambda r: r["documents"][0].update(vat="9"),
        "its documents bill 99": lambda r: r["documents"][0].update(after={"energy": "99"}, vat="19.8"),
        "another document under number": lambda r: r["documents"][0].update(number="7"),
        "is another member's": lambda r: r.update(member="roof"),
        "no such bill": lambda r: r["ledger"]["days"]["2023-10-28"].update(day=1),
        "another ledger": lambda r: r["ledger"].update(head="0x" + "11" * 32),
    }
    chain = EmbeddedChain.read(street.market / "ledger")
    with patch.object(EmbeddedChain, "read", return_value=chain):
        assert tallywatt.audit(receipt, ledger=street.market).days == 3
        for message, change in changes.items():
            change(changed := json.loads(honest))
            receipt.write_text(json.dumps(changed))
            ended = command("audit", receipt, "--ledger", street.market)
            assert ended.status == 1 and message in ended.err

        bills = street.month / "bills.csv"
        bills.write_text(bills.read_text().replace(rows_of(bills)[0]["amount"], "1"))
        assert 'line 2: amount is "1"' in command("audit", street.market).err


def test_the_eda_workbook_gives_each_meter_its_official_allocation(shared, tmp_path):
    workbook, street = shared / "data" / "meters" / "eda_community_report.xlsx", Street(tmp_path)
    command("init", workbook, "--import-price", "0.28", "--export-price", "0.07", "--out", street.scenario)

    street.bill(days=("--month", "2023-08"))

    meters = rows_of(street.market / "months" / "2023-08" / "meters.csv")
    assert len(meters) == 9
    for row in meters:
        flow = "received_kwh" if row["official_received_kwh"] else "supplied_kwh"
        assert float(row[flow]) == pytest.approx(float(row[f"official_{flow}"]), abs=0.001)
    assert sum(float(row["received_kwh"]) for row in meters) == pytest.approx(162.191, abs=0.0005)
