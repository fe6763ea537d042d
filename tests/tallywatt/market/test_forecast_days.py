"""Days that are planned on forecasts and billed on a ledger."""

import numpy as np
import pytest

from tallywatt import audit
from tallywatt.io.folder import check_folder
from tallywatt.market import delivery
from tallywatt.results.followed import read_no_market
from tests.paths import SAMPLES
from tests.tallywatt.commands import command, rows_of, summary_of
from tests.tallywatt.market.markets import Site
from tests.tallywatt.streets import STREET, date, weather, write_street

WITH_FEE = STREET.replace("[[participant]]", "market = { fee_per_kwh = 0.02 }\n[[participant]]", 1)


def paid(folder, column):
    return {row["participant"]: float(row[column]) for row in rows_of(folder / "paid.csv")}


def test_a_week_on_the_ledger_gives_the_backtest_s_bills_and_savings_and_the_operator_only_its_fees(
    tmp_path, monkeypatch
):
    path, site, names = (
        write_street(tmp_path, WITH_FEE, weather(14)),
        Site(tmp_path),
        ("flat", "house", "roof"),
    )
    for action in (["create"], ["admit", *names], ["deposit", 100, *names, "operator"]):
        assert site.market(*action).status == 0
    flags = "--forecast", "auto", "--replan", 720, "--from", date(7), "--to", date(13)
    run = "run", path, "--market", site.folder, "--keys", site.keys, "--algorithm", "pool", *flags

    def killed(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(delivery, "bill_day", killed)
        assert command(*run).status == 130
    ended = command(*run)
    assert command("study", path, "--out", tmp_path / "study", "--workers", 1, *flags).status == 0

    assert ended.out.count("By the meters") == 7 and "These 6 days" in ended.out
    assert audit(site.folder).days == 7
    days, studied = (
        [site.results(str(date(index))) for index in range(7, 14)],
        rows_of(tmp_path / "study/savings.csv"),
    )
    for column in ("cost", "cost_without_trading", "cost_pro_rata"):
        costs = {name: sum(paid(day, column)[name] for day in days) for name in names}
        assert costs == pytest.approx({row["participant"]: float(row[column]) for row in studied}, abs=0.005)
    fees = 0.02 * sum(float(row["bought_kwh"]) for row in studied)
    assert fees > 1 and float(site.balances()["operator"]) == pytest.approx(100 + fees, abs=0.001)
    with site.opened() as market:
        assert [f"0x{head.hex()}" for head in market.history().days[-1].plans] == summary_of(days[-1])[
            "plans"
        ][-1:]


def test_a_single_day_leads_with_what_the_meters_cost_at_each_member_s_own_tariff(tmp_path):
    """Planned: 2 kW shared at 0.10, pulled to 0.15. The roof gave 1 kW, and the flat's own rate is 0.40."""
    text = STREET[: STREET.index('[[participant]]\nname = "house"')] + "tariff = { import_price = 0.4 }"
    path = write_street(tmp_path, text, {"sun": [0, 4, 0, 0, 0, 1, 0, 0], "flat": [0, 2, 0, 0] * 2})
    path.write_text(text.replace("2025-06-01", "2025-06-02"))

    ended = command("run", path, "--out", tmp_path / "day", "--forecast", "yesterday")

    day = tmp_path / "day"
    assert paid(day, "cost") == pytest.approx({"flat": 6 * 0.15 + 6 * 0.4, "roof": -6 * 0.15}, abs=0.002)
    assert paid(day, "cost_without_trading") == pytest.approx({"flat": 12 * 0.4, "roof": -6 * 0.1})
    assert paid(day, "cost_pro_rata") == pytest.approx({"flat": 6 * 0.2 + 6 * 0.4, "roof": -6 * 0.2})
    assert "1.80 saved" in ended.out and "saved 1.80" in (day / "report.html").read_text(encoding="utf-8")
    check_folder(day, overwrite=True)  # which knows each of these files as a result's


def test_a_day_on_forecasts_costs_the_same_over_nats(tmp_path):
    path = write_street(tmp_path, STREET.replace("2025-06-01", "2025-06-08"), weather(9))
    run = "run", path, "--forecast", "auto", "--replan", 720, "--algorithm", "pool", "--seed", 1

    assert command(*run, "--out", tmp_path / "here").status == 0
    assert command(*run, "--out", tmp_path / "apart", "--transport", "nats").status == 0

    assert paid(tmp_path / "apart", "cost") == pytest.approx(paid(tmp_path / "here", "cost"), abs=1e-4)
    assert rows_of(tmp_path / "apart/trades.csv") == rows_of(tmp_path / "here/trades.csv")


def test_the_stored_costs_without_a_market_open():
    cottage = read_no_market(SAMPLES / "no-market-1")["Cottage"]

    assert cottage.planning_alone.total_cost != cottage.unplanned.total_cost
    assert cottage.unplanned.state.keys() == {"battery", "vehicle"}


def test_a_day_past_the_end_of_the_readings_stays_a_plan(tmp_path):
    path = write_street(tmp_path, STREET.replace("2025-06-01", "2025-06-03"), columns := weather(2))

    ended = command(
        "run", path, "--out", tmp_path / "day", "--forecast", "yesterday", "--algorithm", "central"
    )

    assert "The day stays a plan" in ended.out and not (tmp_path / "day/paid.csv").exists()
    rows = [row for row in rows_of(tmp_path / "day/schedule.csv") if row["participant"] == "flat"]
    assert np.array([float(row["load_kw"]) for row in rows]) == pytest.approx(columns["flat"][1])


def test_a_loss_is_shown_as_a_loss(settled):
    """The flat signed for 2 kWh an hour and used none. Its surplus earns 0.02, and it had paid 0.30."""
    ended = settled.deliver({"flat": [0, 0], "roof": [-3, -3], "shop": [4, 4]})

    assert paid(settled.results(), "cost")["flat"] == pytest.approx(4 * (0.30 - 0.02), abs=1e-4)
    assert paid(settled.results(), "cost_without_trading")["flat"] == 0
    assert "paid 1.12 more than without trading" in (settled.results() / "report.html").read_text(
        encoding="utf-8"
    )
    assert "By the meters" in ended.out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--month", "2025-06"], "Pass --market"),
        (["--month", "2025-06", "--to", "2025-06-02"], "Leave out --from and --to"),
        (["--from", "2025-06-02"], "go together"),
        (["--from", "2025-06-02", "--to", "2025-06-01"], "must span"),
    ],
)
def test_flags_that_do_not_fit_name_their_cure(flags, message, tmp_path):
    ended = command("run", write_street(tmp_path, STREET, weather(2)), "--out", tmp_path / "day", *flags)

    assert ended.status == 2 and message in ended.err
