"""Wu et al. (2023): a community's market for energy, forecast errors and carbon allowances."""

from tallywatt.papers.bench import Bench
from tallywatt.papers.wu import cases
from tallywatt.papers.wu.method import compare_methods
from tallywatt.papers.wu.outcomes import compare_cases, show_market
from tallywatt.papers.wu.sweeps import sweep_prices
from tallywatt.papers.wu.trials import CORRELATION, report_risks


def reproduce(bench: Bench) -> None:
    bench.title = "Wu et al.: a decentralised market for energy, uncertainty and carbon allowances"
    bench.intro = (
        "arXiv:2301.12129, 2023. The costs, utilities and prices are the paper's. Its load and PV curves are "
        "not published, so ours are assumed, and only the price of allowances can be expected to agree. "
        "Agents negotiated every result here, except those that say central. The cases in the folder cases "
        "were also settled on the contract and audited. Money is in dollars."
    )
    stated = cases.full_market()
    documents = stated, cases.without_flexibility(stated), cases.without_sharing(stated)
    plans = {f"Case {n}": bench.settle(f"case-{n}", each, "admm") for n, each in enumerate(documents, 1)}
    show_market(bench, plans["Case 1"])
    compare_cases(bench, plans)
    sweep_prices(bench)
    plans["Case 1 by contraction"] = compare_methods(bench, plans["Case 1"])
    tied = cases.with_correlation(stated, CORRELATION)
    plans["Case 1 for correlated errors"] = bench.settle("case-1-correlated", tied, "admm")
    report_risks(bench, plans)
