"""When the gains of Tables II and III appear: one assumed hour with their condition, and without it.

A turbine's output follows its price. So emissions fall only if the cap is slack and each step lowers that
price. Sharing does so for a turbine that serves its own federation's load, and allocation if the fixed
demand was above what members want. Table II gives one demand two values, so its value is net of cost (3a).
"""

from tallywatt.day.result import DayResult
from tallywatt.papers.bench import Bench, Document
from tallywatt.papers.wang import cases
from tallywatt.papers.wang.measures import metrics_of
from tallywatt.papers.wang.mechanisms import MECHANISMS
from tallywatt.report.blocks import Cell, Table

_IMPORT_PRICE, _EXPORT_PRICE = 0.9, 0.2


def hour(with_condition: bool) -> list[Document]:
    """Return a case for each of the three mechanisms."""
    turbine = {"max_kw": 6000, "cost_per_kwh": 0.3, "cost_per_kw2h": 5e-5, "carbon_kg_per_kwh": 0.6}
    consumers = {"flats": (1.1, 0.00025), "shops": (1.0, 0.0002)}
    members: list[Document] = [
        {"name": "town"},
        {"name": "farm"},
        {"name": "turbine", "federation": "town" if with_condition else "farm", "generator": turbine},
        {"name": "station", "federation": "farm", "pv": {"kw": 1500}},
    ]
    for name, (value, satiation) in consumers.items():
        curve = {"max_kw": 3000, "value_per_kwh": value, "satiation_per_kw2h": satiation}
        members.append({"name": name, "federation": "town", "elastic": curve})
    grid = {"import_price": _IMPORT_PRICE, "export_price": _EXPORT_PRICE}
    full = {"horizon": {"day": "2020-07-12", "periods": 1}, "grid": grid, "participant": members}
    price = _EXPORT_PRICE if with_condition else _IMPORT_PRICE
    return [full, cases.sharing_only(full, price), cases.neither(full, price)]


def gains_of(day: DayResult) -> tuple[float, float]:
    """Return the consumers' value net of what they pay, and the emissions in tonnes."""
    return -sum(day.costs[name] for name in day.scenario.having("elastic")), day.emissions_kg / 1000


def show_gains(bench: Bench) -> None:
    rows: list[list[Cell]] = []
    for label, with_condition in (("With the condition", True), ("Without it", False)):
        days = [bench.clear(label, each, "alternation") for each in hour(with_condition)]
        net, tonnes = zip(*map(gains_of, days), strict=True)
        gross = [metrics_of(day)["value of energy use"] for day in days]
        rows += [
            [label, "Value", *gross],
            [label, "Value net of cost", *net],
            [label, "Emissions, t", *tonnes],
        ]
        for claim, each in (("net value rises", net[::-1]), ("emissions fall", tonnes)):
            holds = "yes" if each[0] < each[1] < each[2] else "no"
            bench.compare(f"{label}: {claim} with each step", "yes", holds, "On one assumed hour.")
    note = (
        "The condition: the turbine serves its own federation's load, and the fixed demand is above what "
        "members want. Without it the turbine only sells, and the fixed demand is below."
    )
    bench.tables.append(
        Table("When the gains appear", ["Case", "", *MECHANISMS], rows, note=note, in_step=True)
    )
