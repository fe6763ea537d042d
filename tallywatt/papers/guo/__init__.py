"""Guo et al. (2021): a chance-constrained market for energy and reserve between peers."""

from tallywatt.papers.bench import Bench
from tallywatt.papers.guo.larger import compare_distributions, compare_penalties, scale_up
from tallywatt.papers.guo.lines import limit_lines
from tallywatt.papers.guo.markets import compare_markets


def reproduce(bench: Bench) -> None:
    bench.title = "Guo et al.: chance-constrained peer-to-peer joint energy and reserve market"
    bench.intro = (
        "IEEE Transactions on Smart Grid 12(1), 2021. The ten agents are the paper's. Its trading costs, "
        "wind data and larger markets are not published, so ours are assumed and give other figures. Agents "
        "negotiated every result here, except the rows that say central. The cases in the folder cases were "
        "also settled on the contract and audited. Money is in dollars."
    )
    limit_lines(bench, compare_markets(bench))
    compare_penalties(bench, *compare_distributions(bench))
    if bench.full:
        scale_up(bench)
