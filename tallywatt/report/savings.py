"""How a day's page and a study's both speak of savings."""

from collections.abc import Sequence

from agents.forecasting.registry import HINDSIGHT
from tallywatt.report.blocks import BarChart, Chart, Colour, LineChart, Series, Tile
from tallywatt.report.numbers import counted, decimals_for, percent, shown

_MOST_BARS = 40
_NOISE = 1e-6

WITHOUT_TRADING = (
    "Without trading, a member would plan alone or store its own surplus, whichever suits it better."
)
PRO_RATA = "Under plain pro rata nobody plans, and feed-in is shared at the midpoint of the tariffs."


def saving(cost: float | None, alone: float | None) -> float | None:
    """The solver's noise is dropped, or a day with no trade would show savings of a billionth."""
    if cost is None or alone is None:
        return None
    return alone - cost if abs(alone - cost) > _NOISE * max(abs(cost), 1e-3) else 0.0


def saved_words(saved: float | None, currency: str, decimals: int, would: bool = False) -> str:
    """Finish a sentence that starts with who."""
    have = "would have " if would else ""
    if saved is None:
        return "could not have managed alone"
    if not round(saved, decimals):
        return f"{have}paid the same as without trading"
    if saved < 0:
        return f"{have}paid {shown(-saved, decimals, currency)} more than without trading"
    return f"{have}saved {shown(saved, decimals, currency)} by trading"


def headline(members: int, cost: float, alone: float | None, currency: str, would: bool = False) -> str:
    who, decimals = counted(members, "member"), decimals_for([cost, alone])
    if alone is None:
        verb = ("would have " if would else "") + ("paid" if cost >= 0 else "earned")
        return f"{who} {verb} {shown(abs(cost), decimals, currency)} in all"
    return f"{who} {saved_words(alone - cost, currency, decimals, would)}"


def money_tiles(cost: float, alone: float | None, currency: str) -> list[Tile]:
    # A community that earns more than it pays reads better without the minus signs.
    label, sign = ("Cost", 1) if cost >= 0 else ("Earned", -1)
    decimals = decimals_for([cost, alone])
    total = shown(sign * cost, decimals)
    if alone is None:
        unknown = Tile("Saved", shown(None), "", "some members could not have managed alone")
        return [unknown, Tile(label, total, currency, "by all members together")]
    share = (
        f"{percent(abs(1 - cost / alone))} of the cost without trading"
        if cost >= 0 and alone > 0
        else "by trading"
    )
    lost = round(alone - cost, decimals) < 0
    other_way = "" if sign * alone >= 0 else "paying " if alone > 0 else "earning "
    return [
        Tile("Lost" if lost else "Saved", shown(abs(alone - cost), decimals), currency, share, lost),
        Tile(label, total, currency, f"against {other_way}{shown(abs(alone), decimals)} without trading"),
    ]


def pro_rata_tile(cost: float, alone: float | None, pro_rata: float | None, currency: str) -> Tile:
    if pro_rata is None:
        return Tile("Against pro rata", shown(None), "", "under which some would pass their cap")
    decimals = decimals_for([cost, pro_rata])
    if not round(pro_rata - cost, decimals):
        return Tile("Under pro rata", shown(pro_rata, decimals), currency, "the same in all, split otherwise")
    if alone is not None and pro_rata > max(alone, cost):  # part of the difference would need no market
        return Tile("Under pro rata", shown(pro_rata, decimals), currency, "where nobody plans, even alone")
    worse = round(pro_rata - cost, decimals) < 0
    label = f"{'Worse' if worse else 'Better'} than pro rata"
    other = f"which would {'cost' if pro_rata >= 0 else 'earn'} {shown(abs(pro_rata), decimals)}"
    return Tile(label, shown(abs(pro_rata - cost), decimals), currency, other, worse)


def planning_words(method: str, replan_minutes: int | None) -> str:
    source = "with hindsight" if method == HINDSIGHT else f"on “{method}” forecasts from earlier readings"
    often = "a day ahead" if replan_minutes is None else f"every {counted(replan_minutes, 'minute')}"
    return f"devices were planned {often} {source}, and the meters decided the bills"


def member_charts(
    names: Sequence[str], savings: Sequence[float | None], emissions_kg: Sequence[float | None], currency: str
) -> list[Chart]:
    charts = (
        by_member("Saved by each member", names, savings, currency, "green"),
        by_member("Emitted by each member", names, emissions_kg, "kg CO₂", "slate"),
    )
    return [chart for chart in charts if any(chart.series[0].values)]


def by_member(
    title: str, names: Sequence[str], values: Sequence[float | None], unit: str, colour: Colour
) -> Chart:
    """A bar for each member; or, for more than can be labelled, a curve from the highest to the lowest."""
    if len(names) <= _MOST_BARS:
        return BarChart(title, names, [Series(title, values, colour, saving=colour == "green")], y_label=unit)
    ranked = sorted((value for value in values if value is not None), reverse=True)
    return LineChart(
        title,
        range(1, len(ranked) + 1),
        [Series(title, ranked, colour)],
        x_label="Members, from the highest to the lowest",
        y_label=unit,
        from_zero=True,
    )
