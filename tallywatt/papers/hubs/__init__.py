"""Electricity and gas between retailers and energy hubs (Energies 16, 3464, 2023)."""

import numpy as np

from tallywatt.day.result import DayResult
from tallywatt.papers.bench import Bench
from tallywatt.papers.hubs import cases, charts, published, studies
from tallywatt.papers.hubs.cases import PROSUMERS, RETAILERS
from tallywatt.papers.hubs.published import Costs
from tallywatt.papers.measures import percent_above

_SETTLED_BY: dict[str, str] = {"deterministic": "admm", "robust": "fast-admm"}
_NO_DATA = "The paper gives no prices, loads, devices or spreads. Ours are assumed."


def reproduce(bench: Bench) -> None:
    bench.title = "Retailers and energy hubs"
    bench.intro = (
        "Two retailers sell electricity and gas to three prosumers with a CHP unit, a boiler and a heat pump "
        "(Energies 16, 3464, 2023). The paper does not give its data, so ours is assumed and the totals are "
        "not comparable. The two main cases were settled on the contract and audited. The sweep and the "
        "storage study use central. Money is in cents."
    )
    documents = {"deterministic": cases.deterministic(), "robust": cases.robust()}
    ours: dict[tuple[str, str], Costs] = {}
    days: dict[tuple[str, str], DayResult] = {}
    for name, document in documents.items():
        for algorithm in ("central", "admm", "fast-admm"):
            days[name, algorithm] = bench.clear(name, document, algorithm)
        settled = bench.settle(name, document, _SETTLED_BY[name])
        ours[name, "centralised"] = Costs(days[name, "central"].costs)
        ours[name, "decentralised"] = Costs(settled.costs)
    printed = bench.clear("printed", cases.robust("printed"), "admm")

    _gaps(bench, ours)
    plain = ours["deterministic", "decentralised"]
    _price_of_robustness(bench, "necessity", ours["robust", "decentralised"], plain)
    _price_of_robustness(bench, "printed", Costs(printed.costs), plain)
    _table_1(bench, ours)
    _behaviour(bench, days, printed)
    bench.charts += charts.of_days(days["deterministic", "admm"], days["robust", "fast-admm"])
    residuals = {f"{name}, {way}": day.residuals for (name, way), day in days.items() if day.residuals}
    bench.convergence("Convergence (Fig. 6)", residuals, wide=True)
    studies.sweep_weights(bench)
    studies.storage_binaries(bench)


def _gaps(bench: Bench, ours: dict[tuple[str, str], Costs]) -> None:
    for name, algorithm in _SETTLED_BY.items():
        gaps = (
            percent_above(table[name, "decentralised"].net, table[name, "centralised"].net)
            for table in (published.TABLE_1, ours)
        )
        note = f"Prosumers' cost less retailers' profit: from Table 1, and as settled by {algorithm}."
        bench.compare(f"Gap to centralised, {name}, %", next(gaps), next(gaps), note)


def _price_of_robustness(bench: Bench, mode: str, robust: Costs, plain: Costs) -> None:
    profit = percent_above(robust.profit, plain.profit)
    cost = percent_above(robust.prosumers, plain.prosumers)
    bench.compare(f"Change in profit, {mode} mode, %", -12.1, profit, _NO_DATA)
    bench.compare(f"Change in cost, {mode} mode, %", 27.4, cost, _NO_DATA)


def _table_1(bench: Bench, ours: dict[tuple[str, str], Costs]) -> None:
    for (name, way), stated in published.TABLE_1.items():
        own = ours[name, way].entries()
        for entry, value in stated.entries().items():
            misprinted = (name, way, entry) == ("deterministic", "decentralised", "total profit")
            note = _NO_DATA + " The table misprints this sum as 3183.5." * misprinted
            bench.compare(f"Table 1, {name}, {way}: {entry}", value, own[entry], note)


def _behaviour(bench: Bench, days: dict[tuple[str, str], DayResult], printed: DayResult) -> None:
    """What the paper's figures show, as numbers that do not depend on its data."""
    day = days["deterministic", "admm"]
    price = charts.wholesale_price(day)

    for figure, what, names, column in (
        ("Figs. 4, 5, 7", "charging", RETAILERS, "charge_kw"),
        ("Figs. 4, 5, 7", "discharging", RETAILERS, "discharge_kw"),
        ("Figs. 3, 8, 9", "heat pumps run", PROSUMERS, "heat_pump_kw"),
        ("Figs. 3, 8, 9", "CHP runs", PROSUMERS, "chp_kw"),
    ):
        note = f"{figure} have no numbers. Weighted by power; the day's mean is {price.mean():.2f}."
        kw = np.sum([day.schedules[name][column] for name in names], axis=0)
        bench.measure(f"Wholesale price while {what}", np.average(price, weights=kw), note)
    off = max(abs(trade.price - price[trade.period]) for trade in day.trades_in("energy"))
    bench.measure("Peer price less wholesale, at most", off, "Deterministic, by admm.")

    for (name, algorithm), each in days.items():
        if algorithm != "central":
            note = "Fig. 6 has no counts. Momentum is not claimed to be faster."
            bench.measure(f"Rounds, {name}, {algorithm}", each.rounds, note)
    for mode, each in (("necessity", days["robust", "fast-admm"]), ("printed", printed)):
        share = studies.planned_share(each)
        bench.measure(f"Planned over forecast demand, {mode}", share, "At a penalty of 8.")
    decentralised = [printed, *(each for (_, algorithm), each in days.items() if algorithm != "central")]
    sold_kwh = sum(
        trade.quantity for each in decentralised for trade in each.trades if trade.seller in PROSUMERS
    )
    outside = max(sum(abs(each.outcomes[name].grid_cost) for name in PROSUMERS) for each in decentralised)
    bench.compare("Sold by prosumers, kWh", 0, sold_kwh, "In the paper they only buy.", stated=True)
    bench.measure("Prosumers' bill at the assumed grid, at most", outside, "What rounding leaves, in cents.")
