"""Tables II and III: the pool market, the full peer-to-peer market and the renewable community."""

import numpy as np

from tallywatt.day.result import DayResult
from tallywatt.papers.bench import Bench, Figure
from tallywatt.papers.guo import cases, trials
from tallywatt.papers.guo.measures import grid_kwh, jain_fairness, reserve_payments, reserves_kw
from tallywatt.report.figures import BarChart, Series, Table

PUBLISHED_COMMUNITY_KW = 4.53
_PLANTS = ("R1", "R2", "R3")
_COSTS = "The paper's trading costs are not stated; ours are drawn from its range."
_TABLE_II_TOTALS = (
    *(("energy", name, kw) for name, kw in (("U1", 5.07), ("U2", 24.42), ("U3", 9.56), ("U4", 5.79))),
    *(("energy", name, 0.0) for name in ("G1", "G2", "G3")),
    *(("reserve", name, kw) for name, kw in (("G1", 4.23), ("G2", 0.0), ("G3", 7.56))),
)


def compare_markets(bench: Bench) -> DayResult:
    """Return the pool market's plan."""
    stated = cases.pool_market()
    pool = bench.settle("pool", stated, "pool")
    peers = bench.settle("p2p", cases.with_trading_costs(stated), "admm")
    community = bench.settle("community", cases.with_trading_costs(cases.as_community(stated)), "admm")
    given = bench.clear("given need", cases.with_total_reserve(stated, PUBLISHED_COMMUNITY_KW), "admm")
    central = bench.clear("p2p", cases.with_trading_costs(stated), "central")

    bench.figures += [*_pool(pool), *_peers(peers, central), *_community(community, given)]
    bench.figures += _risks(peers, community)
    most_kwh = max(map(grid_kwh, (pool, peers, community, given)))
    note = "The paper has no grid. Ours takes only what rounding leaves."
    bench.figures.append(Figure("Most dealt with the grid in these markets (kWh)", None, most_kwh, note))

    payments = [
        Series("Pool, split equally", [float(reserve_payments(pool).mean())] * 3),
        Series("Peer to peer", reserve_payments(peers).tolist()),
        Series("Community", reserve_payments(community).tolist()),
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


def _pool(plan: DayResult) -> list[Figure]:
    needs_kw, equal = reserves_kw(plan), float(reserve_payments(plan).mean())
    inputs = "A sum of stated inputs."
    losses = ", ".join(f"{name} loses {cost:.2f}" for name, cost in plan.costs.items() if cost > 0.005)
    return [
        Figure("Pool: total cost", -220.68, plan.total_cost, "Table I gives 0.013% less than printed.", True),
        Figure("Pool: traded energy (kWh)", 44.84, float(plan.traded("energy")[0]), inputs, True),
        Figure("Pool: traded reserve (kWh)", 11.79, float(plan.traded("reserve")[0]), inputs, True),
        Figure("Pool: reserve payment of each plant", 24.170, equal, "Table I gives 0.04% less.", True),
        Figure("Pool: fairness", 0.994, jain_fairness([equal] * 3, needs_kw), "Jain's index (34).", True),
        Figure("Pool: energy price", None, plan.mean_price("energy"), "The same at every bus."),
        Figure("Pool: reserve price", None, plan.mean_price("reserve"), "G1's marginal cost."),
        *(
            Figure(f"Normalised uncertainty of {name}", published, float(kw / needs_kw[0]), note, follows)
            for name, kw, (published, note, follows) in zip(
                _PLANTS,
                needs_kw,
                ((1, "", True), (1.187, "", True), (1.005, "A misprint: Table I gives 1.007.", False)),
                strict=True,
            )
        ),
        *(
            Figure(
                f"{product.capitalize()} traded by {name} (kW)",
                published,
                abs(float(plan.bought(product, name)[0])),
                "The sum of its trades in Table II; ours is from the pool.",
                True,
            )
            for product, name, published in _TABLE_II_TOTALS
        ),
        Figure("Cost recovery", "holds", losses or "holds", "Users must buy a least amount.", False),
    ]


def _payments(market: str, plan: DayResult, published: tuple[float, ...], note: str) -> list[Figure]:
    paid = reserve_payments(plan)
    fairness = jain_fairness(paid, reserves_kw(plan))
    return [
        *(
            Figure(f"{market}: reserve payment of {name}", printed, float(ours), note, False)
            for name, printed, ours in zip(_PLANTS, published, paid, strict=True)
        ),
        Figure(f"{market}: fairness", 1, fairness, "Exactly 1 only where all plants pay one price.", False),
    ]


def _peers(plan: DayResult, central: DayResult) -> list[Figure]:
    def span(product: str) -> str:
        prices = [trade.price for trade in plan.trades_in(product)]
        return f"{min(prices):.2f} to {max(prices):.2f}"

    return [
        Figure("P2P: total cost", -210.12, plan.total_cost, _COSTS, False),
        Figure("P2P: total cost, central", None, central.total_cost, "One solve that sees every agent."),
        Figure("P2P: traded energy (kWh)", 44.84, float(plan.traded("energy")[0]), "", True),
        Figure("P2P: traded reserve (kWh)", 11.79, float(plan.traded("reserve")[0]), "", True),
        Figure("P2P: pairs' energy prices", "12.85 to 13.14", span("energy"), _COSTS, False),
        Figure("P2P: pairs' reserve prices", "6.04 to 6.22", span("reserve"), _COSTS, False),
        *_payments("P2P", plan, (23.100, 27.269, 22.877), _COSTS),
    ]


def _community(plan: DayResult, given: DayResult) -> list[Figure]:
    wind = "The paper's wind is not stated; our errors are normal and independent."
    need = f"With the published {PUBLISHED_COMMUNITY_KW} kW as an input and no trading costs."
    doubt = f"{wind} The published payments imply about 6.1 a kW, while G3 has reserve to spare for less."
    return [
        Figure("Community: total cost", -242.70, plan.total_cost, f"{wind} {_COSTS}", False),
        Figure("Community: traded energy (kWh)", 44.84, float(plan.traded("energy")[0]), "", True),
        Figure("Community: traded reserve (kWh)", 4.53, float(plan.traded("reserve")[0]), wind, False),
        *_payments("Community", plan, (8.782, 10.426, 8.608), doubt),
        Figure("Community with its need given: total cost", None, given.total_cost, need),
        Figure("Community with its need given: reserve price", None, given.mean_price("reserve"), need),
        *(
            Figure(f"Community with its need given: share of {name} (kW)", None, float(kw), need)
            for name, kw in zip(_PLANTS, reserves_kw(given), strict=True)
        ),
    ]


def _risks(peers: DayResult, community: DayResult) -> list[Figure]:
    independent_kw, tied_kw = trials.table_shortfalls_kw(), trials.table_shortfalls_kw(0.5)
    drawn = f"{trials.DRAWS:,} draws of assumed normal errors on the settled plan; 0.05 is allowed."
    worst = float(np.max([trials.risks_apart(peers, kw) for kw in (independent_kw, tied_kw)]))
    return [
        Figure("Risk of (11b), worst plant", None, worst, f"{drawn} Independent, or correlated by 0.5."),
        Figure("Risk of (31), community", None, trials.risk_together(community, independent_kw), drawn),
        Figure(
            "Risk of (31) if errors taken as independent are correlated by 0.5",
            None,
            trials.risk_together(community, tied_kw),
            "It fails, as it must. Histories carry the correlation: see the 45 agents.",
        ),
    ]
