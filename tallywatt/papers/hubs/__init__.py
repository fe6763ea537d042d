"""Electricity and gas between retailers and energy hubs (Energies 16, 3464, 2023)."""

from tallywatt.day.result import DayResult
from tallywatt.papers.bench import Bench, Figure
from tallywatt.papers.hubs import cases, charts, published, studies
from tallywatt.papers.hubs.cases import PROSUMERS, RETAILERS
from tallywatt.papers.hubs.published import Costs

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
        ours[name, "centralised"] = _costs(days[name, "central"])
        ours[name, "decentralised"] = Costs(settled.costs)
    printed = bench.clear("printed", cases.robust("printed"), "admm")

    _gaps(bench, ours)
    _price_of_robustness(bench, ours, _costs(printed))
    _table_1(bench, ours)
    _behaviour(bench, days, printed)
    bench.charts += charts.of_days(days["deterministic", "admm"], days["robust", "fast-admm"])
    bench.charts.append(charts.convergence(days))
    studies.sweep_weights(bench)
    studies.storage_binaries(bench)


def _costs(day: DayResult) -> Costs:
    return Costs(day.costs)


def _percent(new: float, old: float) -> float:
    return 100 * (new / old - 1)


def _gaps(bench: Bench, ours: dict[tuple[str, str], Costs]) -> None:
    for name, algorithm in _SETTLED_BY.items():
        gaps = (
            _percent(table[name, "decentralised"].net, table[name, "centralised"].net)
            for table in (published.TABLE_1, ours)
        )
        note = f"Prosumers' cost less retailers' profit: from Table 1, and as settled by {algorithm}."
        bench.figures.append(Figure(f"Gap to centralised, {name}, %", next(gaps), next(gaps), note, False))
    apart, together = (published.TABLE_1["robust", way].prosumers for way in ("decentralised", "centralised"))
    note = "Arithmetic on Table 1. It counts the prosumers' cost only."
    bench.figures += [
        Figure("The paper's stated gap, cents", 171.5, apart - together, note, True),
        Figure("The paper's stated gap, %", 0.09, _percent(apart, together), note, True),
    ]


def _price_of_robustness(bench: Bench, ours: dict[tuple[str, str], Costs], printed: Costs) -> None:
    stated, stated_plain = (published.TABLE_1[name, "decentralised"] for name in ("robust", "deterministic"))
    plain = ours["deterministic", "decentralised"]
    rows = (
        ("Table 1", stated, stated_plain, "Arithmetic on Table 1. The conclusion's 27.1% is a misprint."),
        ("necessity mode", ours["robust", "decentralised"], plain, _NO_DATA),
        ("printed mode", printed, plain, _NO_DATA),
    )
    for label, robust, base, note in rows:
        profit, cost = _percent(robust.profit, base.profit), _percent(robust.prosumers, base.prosumers)
        bench.figures += [
            Figure(f"Change in profit, {label}, %", -12.1, profit, note, robust is stated),
            Figure(f"Change in cost, {label}, %", 27.4, cost, note, robust is stated),
        ]


def _table_1(bench: Bench, ours: dict[tuple[str, str], Costs]) -> None:
    for (name, way), stated in published.TABLE_1.items():
        for (entry, value), own in zip(
            stated.entries().items(), ours[name, way].entries().values(), strict=True
        ):
            misprinted = (name, way, entry) == ("deterministic", "decentralised", "total profit")
            note = _NO_DATA + " The table misprints this sum as 3183.5." * misprinted
            bench.figures.append(Figure(f"Table 1, {name}, {way}: {entry}", value, own, note, False))


def _behaviour(bench: Bench, days: dict[tuple[str, str], DayResult], printed: DayResult) -> None:
    """What the paper's figures show, as numbers that do not depend on its data."""
    day = days["deterministic", "admm"]
    price = charts.wholesale_price(day)

    def mean_price(names: tuple[str, ...], column: str) -> float:
        kw = sum(day.outcomes[name].schedule.columns[column] for name in names)
        return float(price @ kw / (0 * price + kw).sum())

    for figure, what, names, column in (
        ("Figs. 4, 5, 7", "charging", RETAILERS, "charge_kw"),
        ("Figs. 4, 5, 7", "discharging", RETAILERS, "discharge_kw"),
        ("Figs. 3, 8, 9", "heat pumps run", PROSUMERS, "heat_pump_kw"),
        ("Figs. 3, 8, 9", "CHP runs", PROSUMERS, "chp_kw"),
    ):
        note = f"{figure} have no numbers. Weighted by power; the day's mean is {price.mean():.2f}."
        bench.figures.append(
            Figure(f"Wholesale price while {what}", None, mean_price(names, column), note, False)
        )
    off = max(abs(trade.price - price[trade.period]) for trade in day.trades_in("energy"))
    bench.figures.append(Figure("Peer price less wholesale, at most", None, off, "Deterministic, by admm."))

    for (name, algorithm), each in days.items():
        if algorithm != "central":
            note = "Fig. 6 has no counts. Momentum is not claimed to be faster."
            bench.figures.append(Figure(f"Rounds, {name}, {algorithm}", None, each.rounds, note, False))
    for mode, each in (("necessity", days["robust", "fast-admm"]), ("printed", printed)):
        share = studies.planned_share(each)
        bench.figures.append(
            Figure(f"Planned over forecast demand, {mode}", None, share, "At a penalty of 8.")
        )
    decentralised = [printed, *(each for (_, algorithm), each in days.items() if algorithm != "central")]
    sold_kwh = sum(
        trade.quantity for each in decentralised for trade in each.trades if trade.seller in PROSUMERS
    )
    outside = max(sum(abs(each.outcomes[name].grid_cost) for name in PROSUMERS) for each in decentralised)
    bench.figures += [
        Figure("Sold by prosumers, kWh", 0, sold_kwh, "In the paper they only buy.", True),
        Figure(
            "Prosumers' bill at the assumed grid, at most", None, outside, "What rounding leaves, in cents."
        ),
    ]
