"""Lou et al. (2025): ten prosumers on the IEEE 33-bus feeder, with robust plants and bargained prices."""

from tallywatt.papers.bench import Bench
from tallywatt.papers.lou import cases
from tallywatt.papers.lou.coordination import compare_algorithms, compare_operators
from tallywatt.papers.lou.day import show_day, show_feeder
from tallywatt.papers.lou.robustness import compare_models, sweep_radius, sweep_reliability
from tallywatt.papers.lou.sharing import compare_trading, show_bargain


def reproduce(bench: Bench) -> None:
    bench.title = "Lou et al. (2025): a robust, bargained market on the IEEE 33-bus feeder"
    bench.intro = (
        "Ten prosumers trade energy and carbon quota for a day. The main case is negotiated by masked PAC "
        "from a cold start, bargained, settled on the contract and audited; its files are in cases/feeder. "
        "So is the case with one atom a bus, in cases/atoms. "
        "The sweeps and the day without trading use the central solver. Ratings and weather are the paper's. "
        "Loads, tariffs, buses and costs are assumed, so compare our costs with each other, and not with "
        "the paper's."
    )
    central = bench.clear("benchmark", cases.feeder(), "central")
    settled = bench.settle("feeder", cases.feeder("bargained"), "pac-private")

    compare_algorithms(bench, central, settled)
    compare_operators(bench, settled.scenario.setting.periods)
    compare_trading(bench, settled)
    show_day(bench, settled)
    show_feeder(bench, settled)
    show_bargain(bench, central, settled)
    sweep_radius(bench, central)
    sweep_reliability(bench, central, compare_models(bench))
