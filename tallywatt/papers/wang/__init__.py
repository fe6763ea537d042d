"""Wang et al. (2021): electricity and carbon trading through federations. The model is our reconstruction."""

from tallywatt.papers.bench import Bench
from tallywatt.papers.wang import cases
from tallywatt.papers.wang.day import show_day
from tallywatt.papers.wang.gains import show_gains
from tallywatt.papers.wang.games import check_allocation
from tallywatt.papers.wang.mechanisms import compare_alternations, compare_mechanisms


def reproduce(bench: Bench) -> None:
    bench.title = "Wang et al.: hierarchical electricity and carbon trading through federations"
    bench.intro = (
        "arXiv:2109.07213, 2021. The printed model cannot be run as it stands, so this is our "
        "reconstruction. The paper gives no data, so all of ours is assumed, and our figures differ. "
        "What is checked is that each game reaches an independent solution. Agents negotiated every result, "
        "except the rows that say central or replayed. The three mechanisms were settled on the contract and "
        "audited, in the folder cases. Money is in yuan."
    )
    full = bench.settle("sharing-and-allocation", cases.with_allocation(), "alternation")
    compare_alternations(bench, full)
    compare_mechanisms(bench, full)
    show_gains(bench)
    show_day(bench, full)
    check_allocation(bench, full)
