"""The pages in a real browser, against the files that they were drawn from."""

import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import tallywatt
from ledger import markets as ledgers
from ledger.imbalance import DeliveredEnergy, DeliveryBill
from tallywatt.cli.study import register
from tallywatt.report.blocks import BarChart, LineChart, Page, Section, Series, StackedChart, Table
from tallywatt.report.document import write_page
from tallywatt.report.page import write_report
from tests.markets import document, write_scenario

BOLD, FORMULA, SCRIPT = "<b>x</b>", "=SUM(A1)", "</script><img src=x onerror='alert(1)'> \"&#+%20{{7*7}}"
MEMBERS = {
    BOLD: {"load": {"kw": [4, 1, 2]}, "allowance_kg": 0.2},
    FORMULA: {"pv": {"kw": [6, 5, 0], "error": 0.1}, "allowance_kg": 0.5},
    SCRIPT: {"load": {"kw": [1, 2, 9]}, "battery": {"kwh": 4, "kw": 2}, "allowance_kg": 0.2},
}
SCENARIO = document(
    MEMBERS,
    periods=3,
    grid={"carbon_kg_per_kwh": 0.4, "reserve_price": 0.07},
    name="<i>Elm</i> Street",
    currency="<u>€",
    market={"fee_per_kwh": 0.02},
    carbon={"buy_price": 0.1},
)


@pytest.fixture(scope="module")
def settled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    tallywatt.run(write_scenario(SCENARIO, folder / "s.toml"), folder / "day", algorithm="pool", seed=1)
    return folder / "day"


@pytest.fixture(scope="module")
def history(settled):
    place = json.loads((settled / "summary.json").read_text())["ledger"]
    return ledgers.audit_directory(
        settled / "ledger", *(bytes.fromhex(place[k][2:]) for k in ("contract", "head"))
    )


@pytest.fixture
def copy(settled, tmp_path):
    """Result files that a test may change before it draws the page again."""
    return shutil.copytree(settled, tmp_path / "day")


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def save(path, table):
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(table[0]))
        writer.writeheader()
        writer.writerows(table)


def amend_summary(folder, **changes):
    path = folder / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def number(text):
    return float(text.split()[0].replace("\N{MINUS SIGN}", "-").replace(",", ""))


def pick(page, name):
    page.select_option("#member", value=name)
    page.wait_for_function("n => document.querySelector('.verdict strong')?.textContent === n", arg=name)
    lines = page.eval_on_selector_all(
        "#panel [data-key]", "all => all.map(e => [e.dataset.key, e.textContent])"
    )
    return {key: number(text) for key, text in lines}


def cells(page, selector):
    script = "all => all.map(row => [...row.cells].map(cell => cell.textContent))"
    return page.eval_on_selector_all(f"{selector} tbody tr:not([hidden])", script)


def charts(page):
    """What Chart.js has drawn, by chart and series."""
    return page.evaluate(
        """Object.fromEntries(Object.values(Chart.instances).map(chart => [chart.canvas.ariaLabel,
           Object.fromEntries(chart.data.datasets.map(series => [series.label, series.data]))]))"""
    )


def test_each_member_sees_the_bill_and_the_trades_that_the_files_hold(settled, open_page):
    page, trades = open_page(settled / "report.html"), rows(settled / "trades.csv")
    for bill in rows(settled / "bills.csv"):
        cell = bill.pop("participant")
        shown = pick(page, cell.removeprefix("'"))
        assert shown == pytest.approx(
            {k: float(v) for k, v in bill.items() if float(v)}
            | {k: float(bill[k]) for k in ("ledger_amount", "cost")},
            abs=0.0051,
        )
        own = [t for t in trades if cell in (t["seller"], t["buyer"])]
        paid = [float(t["payment"]) * (1 if t["buyer"] == cell else -1) for t in own]
        listed = [number(row[-1]) for row in cells(page, "#own-trades")]
        assert own
        assert sorted(listed) == pytest.approx(sorted(paid), abs=0.00051)


def test_the_page_leads_with_savings_and_draws_the_files_own_numbers(settled, open_page):
    page, summary = open_page(settled / "report.html"), json.loads((settled / "summary.json").read_text())
    saved = summary["cost_without_trading"] - summary["total_cost"]
    assert page.inner_text("h1") == f"3 members saved {saved:.2f}\xa0<u>€ by trading"
    sections = page.eval_on_selector_all("section", "all => all.map(section => section.id)")
    assert sections == [
        "members",
        "bill",
        "prices",
        "trades",
        "schedules",
        "reserve",
        "allowances",
        "convergence",
        "ledger",
    ]
    assert summary["ledger"]["head"] in page.inner_text("#ledger")
    assert "against a cap of 0.900" in page.inner_text("#allowances")

    drawn = charts(page)
    assert drawn["Price of energy"]["Buying from the grid"] == [0.3] * 3
    power = drawn["The community's power"]
    assert power.pop("Demand") == pytest.approx([5, 3, 11])
    assert np.sum(list(power.values()), axis=0) == pytest.approx([5, 3, 11], abs=1e-3)
    for name in MEMBERS:  # with its trades, a member's own flows balance too
        pick(page, name)
        power = charts(page)["Your power"]
        demand = power.pop("Demand", [0] * 3)
        assert np.sum(list(power.values()), axis=0) == pytest.approx(demand, abs=1e-3)


def test_names_stay_text_in_the_page_and_in_spreadsheets(settled, open_page):
    page = open_page(settled / "report.html")
    page.get_by_role("link", name=SCRIPT).click()
    page.wait_for_selector("#own-trades")
    assert page.input_value("#member") == SCRIPT
    assert f"from {FORMULA}" in page.inner_text("#own-trades")
    assert {row[0] for row in cells(page, "#members")} == set(MEMBERS)
    assert page.title().startswith("<i>Elm</i> Street")
    assert page.locator("b, i, u, img").count() == 0
    for table in settled.glob("*.csv"):
        assert not any(cell.startswith("=") for row in rows(table) for cell in row.values())
    assert f"'{FORMULA}" in [row["participant"] for row in rows(settled / "bills.csv")]


def test_a_phone_needs_no_sideways_scrolling_and_a_bill_prints_alone(settled, open_page):
    page = open_page(settled / "report.html", width=360)
    pick(page, SCRIPT)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.evaluate("print = () => {}; 0")
    page.click("#print-member")
    page.emulate_media(media="print")
    assert page.locator("section:visible").count() == 1
    assert "Cost of the day" in page.inner_text("section:visible")


def test_a_thousand_members_can_be_searched_and_sorted(copy, history, open_page):
    for name in ("bills", "members", "schedule", "trades"):
        table, path = [], copy / f"{name}.csv"
        for index, row in ((index, row) for row in rows(path) for index in range(334)):
            table.append(
                row | {k: f"{row[k]} {index}" for k in ("participant", "seller", "buyer") if k in row}
            )
        save(path, table)
    write_report(copy, history)
    page = open_page(copy / "report.html")
    assert len(cells(page, "#members")) == 20
    page.click("#members th:nth-child(3) button")
    most = max(float(bill["emissions_kg"]) for bill in rows(copy / "bills.csv"))
    assert number(cells(page, "#members")[0][2]) == pytest.approx(most, abs=0.0051)
    page.fill("#members input", "sum(a1) 333")
    assert [row[0] for row in cells(page, "#members")] == [f"{FORMULA} 333"]
    assert pick(page, f"{FORMULA} 333")["cost"] < 0

    matrix = cells(page, "#trades .card:first-child")
    traded = sum(float(t["quantity"]) for t in rows(copy / "trades.csv") if t["product"] == "energy")
    assert len(matrix) == 20
    assert sum(number(cell) for row in matrix for cell in row[1:] if cell) == pytest.approx(traded, rel=1e-3)


def test_products_lines_and_columns_that_the_page_has_no_word_for_are_shown(copy, history, open_page):
    trades = rows(copy / "trades.csv")
    steam = {"product": "steam", "period": "1", "quantity": "7", "price": "0.5", "payment": "3.5"}
    save(copy / "trades.csv", [*trades, trades[0] | steam])
    save(copy / "bills.csv", [row | {"peer_steam": "3.5"} for row in rows(copy / "bills.csv")])
    save(copy / "schedule.csv", [row | {"steam_kw": "2"} for row in rows(copy / "schedule.csv")])
    write_report(copy, history)
    page = open_page(copy / "report.html")
    assert charts(page)["Price of steam"] == {"Between members": [None, 0.5, None]}
    assert charts(page)["Steam"] == {"Steam": [6, 6, 6]}
    assert pick(page, BOLD)["peer_steam"] == 3.5


@pytest.mark.parametrize("direct_current", [False, True])
def test_a_network_shows_its_voltages_and_line_loads(copy, history, open_page, direct_current):
    volts = {
        (bus, t): "" if direct_current else 1 - bus * (t + 1) / 100 for bus in range(3) for t in range(3)
    }
    buses = [{"bus": bus, "period": t, "voltage_pu": pu, "price": 0.1} for (bus, t), pu in volts.items()]
    lines = [
        {"line": n, "from_bus": n, "to_bus": n + 1, "period": t, "flow_kw": -t - n}
        | {"loading": "" if direct_current or n else t / 4}
        for n in range(2)
        for t in range(3)
    ]
    save(copy / "buses.csv", buses)
    save(copy / "lines.csv", lines)
    amend_summary(copy, network={"model": "any", "losses_kwh": 0.25, "cone_gap": None})
    write_report(copy, history)
    page = open_page(copy / "report.html")
    drawn = charts(page)
    assert "0.250" in page.inner_text("#network")
    assert drawn["Peak load of each line"]["Load"] == ([3, 2] if direct_current else [50])
    lowest = drawn.get("Voltage through the day", {}).get("Lowest")
    assert lowest == (None if direct_current else [0.98, 0.96, 0.94])


def test_a_member_who_cannot_manage_alone_is_given_no_saving(copy, history, open_page):
    bills = rows(copy / "bills.csv")
    save(
        copy / "bills.csv",
        [b | {"cost_without_trading": ""} if b["participant"] == BOLD else b for b in bills],
    )
    amend_summary(copy, cost_without_trading=None, gap_bound=None, proven_optimal=False)
    write_report(copy, history)
    page = open_page(copy / "report.html")
    assert "saved" not in page.inner_text("h1")
    assert "not proven" in page.inner_text("#convergence")
    assert "cost_without_trading" not in pick(page, BOLD)
    assert "could not have managed alone" in page.inner_text(".verdict")


def test_a_lasting_market_claims_no_audit_and_no_private_cost_and_shows_delivery(copy, history, open_page):
    private = dict.fromkeys(("cost", "cost_without_trading", "grid_cost", "device_cost"), "")
    save(copy / "bills.csv", [row | private for row in rows(copy / "bills.csv")])
    ledger = json.loads((copy / "summary.json").read_text())["ledger"] | {"lasting": True}
    amend_summary(copy, total_cost=None, cost_without_trading=None, ledger=ledger, left_out={"Café": 2.5})
    short = DeliveryBill(0, 0, 0, 3 * 10**18, 0, 10**18, DeliveredEnergy(0, 0, 0, 0, 0))
    day = replace(history.days[0], delivery_bills=dict.fromkeys(range(3), short))
    write_report(copy, replace(history, days=[day]))
    page = open_page(copy / "report.html")
    assert "audited" not in page.inner_text("header")
    assert "Passed" not in page.inner_text("#ledger")
    assert cells(page, "#ledger") == [["Café", "2.50"]]
    shown = pick(page, BOLD)
    assert "cost" not in shown
    assert number(page.inner_text("#panel .total dd")) == pytest.approx(shown["ledger_amount"] + 3, abs=0.011)


def test_a_study_s_page_gives_a_member_the_savings_of_its_table(tmp_path, open_page):
    app = typer.Typer()
    register(app)
    flags = [
        "--from",
        "2025-06-30",
        "--to",
        "2025-07-01",
        "--workers",
        "1",
        "--variant",
        f"{BOLD}: carbon = false",
    ]
    scenario = write_scenario(SCENARIO, tmp_path / "s.toml")
    CliRunner().invoke(app, [str(scenario), "--out", str(tmp_path / "s"), *flags], catch_exceptions=False)
    page = open_page(tmp_path / "s/report.html", width=360)
    pick(page, FORMULA)
    own = [row for row in rows(tmp_path / "s/savings.csv") if row["participant"] == f"'{FORMULA}"]
    shown = {row[0]: number(row[3]) for row in cells(page, "#panel .card:last-child")}
    assert shown == pytest.approx({row["variant"]: float(row["saving"]) for row in own}, abs=0.0051)
    assert [row[0] for row in cells(page, "#panel .card:first-child")] == ["June 2025", "July 2025"]
    assert "nothing was settled" in page.inner_text("header")
    assert page.locator("b, i, u, img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_figures_are_drawn_from_lists_or_arrays_with_gaps(tmp_path, open_page):
    own_x = Series("dots", [2], style="points", x=[1.5])
    figures = [
        LineChart("lines", np.arange(1, 4), [Series(BOLD, np.array([1, np.nan, 1e-9])), own_x], log_y=True),
        BarChart("bars", ["a", SCRIPT], [Series("ours", [1, None])]),
        StackedChart("stack", np.arange(2), [Series("up", (1, 2)), Series("all", [1, 2], "ink", "line")]),
    ]
    table = Table("t", ["name", "value", "count"], [[BOLD, -1234.56789, np.int64(1200)], ["b", None, 3]])
    sections = [Section("figures", "Figures", "", figures), Section("tables", "Tables", "", [table])]
    write_page(tmp_path / "f.html", Page(title=SCRIPT, intro=BOLD, sections=sections))
    page = open_page(tmp_path / "f.html")
    assert charts(page) == {
        "lines": {
            BOLD: [{"x": 1, "y": 1}, {"x": 2, "y": None}, {"x": 3, "y": 1e-9}],
            "dots": [{"x": 1.5, "y": 2}],
        },
        "bars": {"ours": [1, None]},
        "stack": {"up": [1, 2], "all": [1, 2]},
    }
    assert cells(page, "#tables") == [[BOLD, "\N{MINUS SIGN}1,234.57", "1,200"], ["b", "\N{EN DASH}", "3"]]
    assert page.inner_text("h1") == SCRIPT


def test_a_series_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="one value for each x"):
        BarChart("bars", ["a", "b"], [Series("ours", [1])])
