"""A member's month as stacked bars, before it is drawn on paper or on a page."""

import datetime as dt
import math
from decimal import Decimal
from typing import NamedTuple

from tallywatt.billing.invoicing.journal import Side
from tallywatt.billing.month import Figures, MemberMonth, days_of
from tallywatt.billing.printing.language import Language

_COLOURS = {"received": "#1c8563", "supplied": "#e9a514"}
REST_COLOUR = "#d5dcdf"


class Bar(NamedTuple):
    """Heights are parts of the whole chart's."""

    day: dt.date
    shared: float
    metered: float


class Chart(NamedTuple):
    bars: list[Bar]
    ticks: list[tuple[float, str]]
    colour: str
    legend: tuple[str, str]
    """For what was shared, and for the rest."""
    caption: str


def _energy(figures: Figures, side: Side) -> tuple[Decimal, Decimal]:
    """Under `firm` a member may have traded more than its meter showed."""
    shared = figures.received_kwh if side == "received" else figures.supplied_kwh
    return shared, max(shared, figures.import_kwh if side == "received" else figures.export_kwh)


def chart_of(member: MemberMonth, month: str, side: Side, say: Language) -> Chart | None:
    shared, metered = _energy(member.total, side)
    if not metered:
        return None
    daily = {day: _energy(member.days.get(day, Figures()), side) for day in days_of(month)}
    highest = float(max(kwh for _, kwh in daily.values()))
    power = math.floor(math.log10(highest / 6))
    step = next(Decimal(n).scaleb(power) for n in (1, 2, 5, 10, 20) if 6 * n * 10.0**power >= highest)
    steps = math.ceil(highest / float(step))
    return Chart(
        [Bar(day, *(float(kwh / step / steps) for kwh in both)) for day, both in daily.items()],
        [(n / steps, say.number(n * step, max(-step.adjusted(), 0))) for n in range(steps + 1)],
        _COLOURS[side],
        (say("from_community"), say("from_supplier"))
        if side == "received"
        else (say("to_community"), say("to_grid")),
        say(f"{side}_share", percent=say.percent(round(100 * shared / metered, 1))),
    )
