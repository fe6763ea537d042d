"""Tables II and III: the pool market, the full peer-to-peer market and the renewable community."""

import numpy as np

from tallywatt.day.result import DayResult
from tallywatt.papers.bench import Bench
from tallywatt.papers.guo import cases, trials, wind
from tallywatt.papers.guo.measures import jain_fairness, reserve_payments, reserves_kw
from tallywatt.papers.measures import grid_kwh
from tallywatt.report.blocks import BarChart, Series, Table

PUBLISHED_COMMUNITY_KW = 4.53
_PLANTS = ("R1", "R2", "R3")
_COSTS = "The paper's trading costs are not stated; ours are drawn from its range."
_TABLE_II_TOTALS = {
    "energy": {"U1": 5.07, "U2": 24.42, "U3": 9.56, "U4": 5.79, "G1": 0.0, "G2": 0.0, "G3": 0.0},
    "reserve": {"G1": 4.23, "G2": 0.0, "G3": 7.56},
}


def compare_markets(bench: Bench) -> DayResult:
    """Return the pool market's plan."""
    stated = cases.pool_market()
    pool = bench.settle("pool", stated, "pool")
    peers = bench.settle("p2p", cases.with_trading_costs(stated), "admm")
    file, past_kw = bench.folder / "cases" / "wind-3.csv", trials.table_history_kw()
    wind.write_scenarios(file, past_kw, stated["horizon"]["day"])
    community = bench.settle(
        "community", cases.with_trading_costs(cases.as_community(stated, file.name)), "admm"
    )
    given = bench.clear("given need", cases.with_total_reserve(stated, PUBLISHED_COMMUNITY_KW), "admm")
    central = bench.clear("p2p", cases.with_trading_costs(stated), "central")

    _pool(bench, pool)
    _peers(bench, peers, central)
    _community(bench, community, given)
    _risks(bench, peers, community)
    most_kwh = max(map(grid_kwh, (pool, peers, community, given)))
    note = "The paper has no grid. Ours takes only what rounding leaves."
    bench.measure("Most dealt with the grid in these markets (kWh)", most_kwh, note)

    payments = [
        Series("Pool, split equally", [float(reserve_payments(pool).mean())] * 3),
        Series("Peer to peer", reserve_payments(peers)),
        Series("Community", reserve_payments(community)),
    ]
    note = "R2 brings the most uncertainty, and pays no more for it in the pool."
    bench.charts.append(BarChart("Reserve payments (Table III)", _PLANTS, payments, y_label="$", note=note))
    rows = [(trade.product, trade.seller, trade.buyer, trade.quantity, trade.price) for trade in peers.trades]
    bench.tables.append(
        Table(
            "Trades between peers (Table II)",
            ["Product", "Seller", "Buyer", "kW", "$ per kW"],
            sorted(row for row in rows if row[0] != "network"),
            note=_COSTS,
            in_step=True,
        )
    )
    return pool


def _pool(bench: Bench, plan: DayResult) -> None:
    needs_kw, equal = reserves_kw(plan), float(reserve_payments(plan).mean())
    inputs = "A sum of stated inputs."
    losses = ", ".join(f"{name} loses {cost:.2f}" for name, cost in plan.costs.items() if cost > 0.005)
    bench.compare(
        "Pool: total cost", -220.68, plan.total_cost, "Table I gives 0.013% less than printed.", stated=True
    )
    bench.compare("Pool: traded energy (kWh)", 44.84, float(plan.traded("energy")[0]), inputs, stated=True)
    bench.compare("Pool: traded reserve (kWh)", 11.79, float(plan.traded("reserve")[0]), inputs, stated=True)
    bench.compare(
        "Pool: reserve payment of each plant", 24.170, equal, "Table I gives 0.04% less.", stated=True
    )
    bench.compare(
        "Pool: fairness", 0.994, jain_fairness([equal] * 3, needs_kw), "Jain's index (34).", stated=True
    )
    bench.measure("Pool: energy price", plan.mean_price("energy"), "The same at every bus.")
    bench.measure("Pool: reserve price", plan.mean_price("reserve"), "G1's marginal cost.")
    note = "The sum of its trades in Table II; ours is from the pool."
    for product, totals in _TABLE_II_TOTALS.items():
        for name, published in totals.items():
            traded_kw = abs(float(plan.bought(product, name)[0]))
            bench.compare(
                f"{product.capitalize()} traded by {name} (kW)", published, traded_kw, note, stated=True
            )
    bench.compare("Cost recovery", "holds", losses or "holds", "Users must buy a least amount.")


def _payments(bench: Bench, market: str, plan: DayResult, published: tuple[float, ...], note: str) -> None:
    paid = reserve_payments(plan)
    fairness = jain_fairness(paid, reserves_kw(plan))
    for name, printed, ours in zip(_PLANTS, published, paid, strict=True):
        bench.compare(f"{market}: reserve payment of {name}", printed, float(ours), note)
    bench.compare(f"{market}: fairness", 1, fairness, "Exactly 1 only where all plants pay one price.")


def _peers(bench: Bench, plan: DayResult, central: DayResult) -> None:
    def span(product: str) -> str:
        prices = [trade.price for trade in plan.trades_in(product)]
        return f"{min(prices):.2f} to {max(prices):.2f}"

    bench.compare("P2P: total cost", -210.12, plan.total_cost, _COSTS)
    bench.measure("P2P: total cost, central", central.total_cost, "One solve that sees every agent.")
    bench.compare("P2P: traded energy (kWh)", 44.84, float(plan.traded("energy")[0]), "", stated=True)
    bench.compare("P2P: traded reserve (kWh)", 11.79, float(plan.traded("reserve")[0]), "", stated=True)
    bench.compare("P2P: pairs' energy prices", "12.85 to 13.14", span("energy"), _COSTS)
    bench.compare("P2P: pairs' reserve prices", "6.04 to 6.22", span("reserve"), _COSTS)
    _payments(bench, "P2P", plan, (23.100, 27.269, 22.877), _COSTS)


def _community(bench: Bench, plan: DayResult, given: DayResult) -> None:
    drawn = "The paper's wind is not stated; ours is drawn with independent normal errors."
    need = f"With the published {PUBLISHED_COMMUNITY_KW} kW as an input and no trading costs."
    doubt = f"{drawn} The published payments imply about 6.1 a kW, while G3 has reserve to spare for less."
    bench.compare("Community: total cost", -242.70, plan.total_cost, f"{drawn} {_COSTS}")
    bench.compare("Community: traded energy (kWh)", 44.84, float(plan.traded("energy")[0]), "", stated=True)
    bench.compare("Community: traded reserve (kWh)", 4.53, float(plan.traded("reserve")[0]), drawn)
    _payments(bench, "Community", plan, (8.782, 10.426, 8.608), doubt)
    bench.measure("Community with its need given: total cost", given.total_cost, need)
    bench.measure("Community with its need given: reserve price", given.mean_price("reserve"), need)
    for name, kw in zip(_PLANTS, reserves_kw(given), strict=True):
        bench.measure(f"Community with its need given: share of {name} (kW)", float(kw), need)


def _risks(bench: Bench, peers: DayResult, community: DayResult) -> None:
    independent_kw, tied_kw = trials.table_shortfalls_kw(), trials.table_shortfalls_kw(0.5)
    drawn = f"{trials.DRAWS:,} draws of assumed normal errors on the settled plan; 0.05 is allowed."
    worst = float(np.max([trials.risks_apart(peers, kw) for kw in (independent_kw, tied_kw)]))
    bench.measure("Risk of (11b), worst plant", worst, f"{drawn} Independent, or correlated by 0.5.")
    bench.measure("Risk of (31), community", trials.risk_together(community, independent_kw), drawn)
    bench.measure(
        "Risk of (31) if errors taken as independent are correlated by 0.5",
        trials.risk_together(community, tied_kw),
        "It fails, as it must: the history had no such tie. That of the 45 agents has.",
    )
