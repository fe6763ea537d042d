"""A study's `report.html`."""

import datetime as dt
from collections.abc import Callable, Sequence
from itertools import accumulate

from agents.forecasting.registry import HINDSIGHT
from tallywatt.report.blocks import (
    BarChart,
    Block,
    Cell,
    LineChart,
    Page,
    Panel,
    Section,
    Series,
    Table,
    Tile,
)
from tallywatt.report.numbers import amount, counted, decimals_for, titled
from tallywatt.report.savings import (
    PRO_RATA,
    WITHOUT_TRADING,
    headline,
    member_charts,
    money_tiles,
    planning_words,
    pro_rata_tile,
    saved_words,
)
from tallywatt.scenario.outlook import Forecasting
from tallywatt.studies.records import Figures
from tallywatt.studies.study import Study
from tallywatt.studies.totals import Totals, VariantTotals
from tallywatt.studies.variants import BASE

_MOST_DAILY_BARS = 100


def _needs_hindsight(forecasting: Forecasting | None) -> bool:
    return forecasting is None or forecasting.method == HINDSIGHT


def headline_of(totals: Totals) -> str:
    lead, study = totals.variants[0], totals.study
    whole, days = lead.community, counted(len(totals.counted), "day")
    members = len(lead.members.keys() - study.network_operators)
    saved = headline(members, whole.cost, whole.cost_without_trading, study.currency, would=True)
    return (
        f"With hindsight, in {days}, {saved}"
        if _needs_hindsight(study.forecasting)
        else f"In {days}, {saved}"
    )


def method_of(forecasting: Forecasting | None) -> str:
    unsettled = "Days were cleared, but nothing was settled on a ledger or audited."
    if forecasting is None:
        return f"The plans knew each day's readings; --forecast auto gives the real saving. {unsettled}"
    return f"A backtest: {planning_words(forecasting.method, forecasting.replan_minutes)}. {unsettled}"


def study_page(totals: Totals) -> Page:
    study = totals.study
    first, last = (_date(day) for day in (study.days[0], study.days[-1]))
    dateline = first if first == last else f"{first} to {last}"
    skipped = [_skipped(totals)] if totals.skipped else []
    if not totals.counted:
        return Page(title=study.name, dateline=dateline, headline="No day could be counted", sections=skipped)

    lead, days = totals.variants[0], counted(len(totals.counted), "day")
    whole = lead.community
    costs = whole.cost, whole.cost_without_trading
    intro = f"{method_of(study.forecasting)} Equipment is taken as already paid for."
    if len(totals.counted) < len(study.days):
        intro += f" Left out: {counted(len(study.days) - len(totals.counted), 'day')}, listed below."
    if len(study.variants) > 1:
        intro += f" The figures at the top are those of the variant “{lead.variant.name}”."
    sections = [
        _members(totals),
        *([_variants(totals)] if len(study.variants) > 1 else []),
        Section("bill", "Your savings", "Pick your name to see your own figures.", panels=_panels(totals)),
        *([_days(totals)] if len(totals.counted) > 1 else []),
        *skipped,
    ]
    pro_rata = pro_rata_tile(*costs, whole.cost_pro_rata, study.currency)
    tiles = [
        *([pro_rata] if study.forecasting else []),
        *(
            [Tile("Emitted", amount(whole.emissions_kg), "kg CO₂", f"in {days}")]
            if whole.emissions_kg
            else []
        ),
        Tile("Energy shared", amount(whole.bought_kwh), "kWh", "between members"),
    ]
    return Page(
        title=study.name,
        dateline=dateline,
        headline=headline_of(totals),
        intro=intro,
        badge="A study: nothing is settled",
        tiles=[*money_tiles(*costs, study.currency), *tiles[:2]],
        sections=sections,
    )


def _date(day: dt.date) -> str:
    return f"{day.day} {day:%B %Y}"


def _figures(study: Study) -> dict[str, str]:
    """Each column's title, and the figure that it shows."""
    money = {"Cost": "cost", "Without trading": "cost_without_trading"}
    if study.forecasting:
        money["Under pro rata"] = "cost_pro_rata"
    return {
        titled("Saved", study.currency): "saving",
        "Emitted, kg": "emissions_kg",
        **{titled(label, study.currency): figure for label, figure in money.items()},
        "Bought, kWh": "bought_kwh",
        "Sold, kWh": "sold_kwh",
    }


def _row(label: str, figures: Figures, study: Study) -> list[Cell]:
    return [label, *(getattr(figures, figure) for figure in _figures(study).values())]


def _members(totals: Totals) -> Section:
    members, currency = totals.variants[0].members, totals.study.currency
    savings, emissions = [f.saving for f in members.values()], [f.emissions_kg for f in members.values()]
    table = Table(
        "All members",
        ["Member", *_figures(totals.study)],
        [_row(name, figures, totals.study) for name, figures in members.items()],
        note="A negative cost is money earned. Bought and sold is energy traded with other members.",
        in_step=True,
        of_members=True,
    )
    lead = "A saving is what these days would cost a member without trading, less what they cost with it."
    if totals.study.forecasting:
        lead += f" {WITHOUT_TRADING} {PRO_RATA} {_losses(totals.variants[0])}"
    return Section(
        "members", "Members", lead, [*member_charts(list(members), savings, emissions, currency), table]
    )


def _losses(variant: VariantTotals) -> str:
    savings = [figures.saving for month in variant.months.values() for figures in month.values()]
    losses = sum(saving is not None and round(saving, 2) < 0 for saving in savings)
    return (
        f"Of {counted(len(savings), 'monthly bill')}, {f'{losses:,}' if losses else 'none'} ended in a loss."
    )


def _comparison(totals: Totals, member: str | None) -> Table:
    """Of the variants, for the community or one member."""
    currency = totals.study.currency
    rows: list[list[Cell]] = []
    for variant in totals.variants:
        if (f := variant.community if member is None else variant.members.get(member)) is not None:
            over_base = totals.against_base(variant, member)
            rows.append([variant.variant.name, f.cost, over_base, f.saving, f.emissions_kg])
    money = [titled(label, currency) for label in ("Cost", "Saved over the base", "Saved by trading")]
    note = "“Saved by trading” compares a variant with itself, with the same equipment and no trading."
    return Table("Side by side", ["Variant", *money, "Emitted, kg"], rows, note=note, in_step=True)


def _variants(totals: Totals) -> Section:
    currency, base = totals.study.currency, totals.variants[0]
    names, sums = [v.variant.name for v in totals.variants], [v.community for v in totals.variants]
    costs = [
        Series("With trading", [figures.cost for figures in sums], "green"),
        Series("Without trading", [figures.cost_without_trading for figures in sums], "mist"),
    ]
    emitted = Series("Emitted", [figures.emissions_kg for figures in sums], "slate")
    blocks: list[Block] = [
        BarChart("The community's cost", names, costs, y_label=currency, note="Below zero, it earns money."),
        BarChart("The community's emissions", names, [emitted], y_label="kg CO₂"),
        _comparison(totals, None),
    ]
    if others := totals.variants[1:] if base.variant.name == BASE else []:
        gains = [
            [totals.against_base(v, n) if n in v.members else None for n in base.members] for v in others
        ]
        rows = [[name, *row] for name, *row in zip(base.members, *gains, strict=True)]
        columns = ["Member", *(variant.variant.name for variant in others)]
        title = titled("What each member saves over the base", currency)
        note = "A negative figure means that the member pays more in that variant."
        blocks.append(Table(title, columns, rows, note=note, in_step=True, of_members=True))
    cleared = {variant.variant.name: len(variant.days) for variant in totals.variants}
    changes: list[list[Cell]] = [
        [v.name, v.change or "The scenario as it stands", v.algorithm, cleared.get(v.name, 0)]
        for v in totals.study.variants
    ]
    blocks.append(
        Table("What each variant changes", ["Variant", "Change", "Algorithm", "Days cleared"], changes)
    )
    return Section("variants", "Variants", "All are added up over the same days.", blocks)


def _panels(totals: Totals) -> list[Panel]:
    """A member who is not in the base is shown as in the first variant that has them."""
    homes: dict[str, VariantTotals] = {}
    for variant in totals.variants:
        for name in variant.members:
            homes.setdefault(name, variant)
    panels, currency = [], totals.study.currency
    decimals = decimals_for(figures.cost for figures in totals.variants[0].members.values())
    for name, variant in homes.items():
        own = variant.members[name]
        months = {f"{dt.date.fromisoformat(f'{m}-01'):%B %Y}": f[name] for m, f in variant.months.items()}
        rows = [_row(month, figures, totals.study) for month, figures in months.items()]
        blocks: list[Block] = [
            Table("Month by month", ["Month", *_figures(totals.study)], rows, in_step=True)
        ]
        if len(totals.variants) > 1:
            blocks.append(_comparison(totals, name))
        outcome = saved_words(own.saving, currency, decimals, would=True)
        where = "" if variant is totals.variants[0] else f" in the variant “{variant.variant.name}”"
        panels.append(
            Panel(name, f"{outcome}{where}, and emitted {amount(own.emissions_kg, 'kg')} of CO₂.", blocks)
        )
    return panels


def _days(totals: Totals) -> Section:
    days, counts, currency = totals.study.days, set(totals.counted), totals.study.currency
    labels = [f"{day.day} {day:%b}" + (f" {day:%y}" if days[0].year != days[-1].year else "") for day in days]

    def daily(variant: VariantTotals, figure: Callable[[Figures], float | None]) -> list[float | None]:
        return [figure(variant.days[day]) if day in counts else None for day in days]

    def running(values: Sequence[float | None]) -> list[float]:
        return list(accumulate(value or 0.0 for value in values))

    lead, kind = totals.variants[0], BarChart if len(days) <= _MOST_DAILY_BARS else LineChart
    saved = Series("Saved", daily(lead, lambda f: f.saving), "green", saving=True)
    emitted = Series("Emitted", daily(lead, lambda f: f.emissions_kg), "slate")
    shared = Series("Shared", daily(lead, lambda f: f.bought_kwh), "sun")
    so_far = [
        Series(variant.variant.name, running(daily(variant, lambda f: f.saving)))
        for variant in totals.variants
        if variant.community.saving is not None
    ]
    charts = [
        kind("Saved each day", labels, [saved], y_label=currency, from_zero=True),
        LineChart("Saved by trading so far", labels, so_far, y_label=currency, from_zero=True),
        kind("Emitted each day", labels, [emitted], y_label="kg CO₂", from_zero=True),
        kind("Energy shared each day", labels, [shared], y_label="kWh", from_zero=True),
    ]
    text = "Each day stands alone: batteries start afresh, and no allowance is carried over."
    if totals.study.forecasting:
        text = "Stores carry their levels from day to day. Allowances are not carried over."
    elif lead.unproven_days and lead.variant.algorithm != "pro-rata":
        text += f" On {counted(lead.unproven_days, 'day')} the plan is not proven to be the cheapest."
    return Section("days", "Day by day", text, [c for c in charts if any(any(s.values) for s in c.series)])


def _skipped(totals: Totals) -> Section:
    rows = [[str(day), ", ".join(names), reason] for day, names, reason in totals.skipped]
    lead = "A day counts only if every variant clears on it. A variant that never clears is left out instead."
    return Section(
        "skipped", "Days left out", lead, [Table("What went wrong", ["Day", "Variants", "Reason"], rows)]
    )
