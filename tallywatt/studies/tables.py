"""The files that a study ends with."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from tallywatt.io.cells import Row, number_cell, text_cell, write_csv
from tallywatt.report.document import write_page
from tallywatt.studies.folder import StudyFolder
from tallywatt.studies.page import study_page
from tallywatt.studies.records import Figures
from tallywatt.studies.totals import Totals, VariantTotals

_DECIMALS = 6
_FIGURES = ("cost", "cost_without_trading", "saving", "emissions_kg", "bought_kwh", "sold_kwh")
_BACKTEST_FIGURES = ("cost_pro_rata",)
SAVINGS = ("variant", "participant", "days", *_FIGURES, "saving_over_base")
MONTHS = ("variant", "month", *SAVINGS[1:])
DAYS = ("variant", "day", "counted", *_FIGURES)
SKIPPED = ("variant", "day", "reason")


def write_tables(totals: Totals, folder: StudyFolder) -> None:
    """The summary comes last, since it says that the rest is complete."""
    more = _BACKTEST_FIGURES if totals.study.forecasting else ()
    savings = (row for each in totals.variants for row in _members(totals, each, None, len(totals.counted)))
    write_csv(folder.path / "savings.csv", (*SAVINGS, *more), savings)
    write_csv(folder.path / "months.csv", (*MONTHS, *more), _months(totals))
    write_csv(folder.path / "days.csv", (*DAYS, *more), _days(totals))
    write_csv(folder.path / "skipped.csv", SKIPPED, _skipped(totals))
    write_page(folder.path / "report.html", study_page(totals))
    folder.save_summary(_summary(totals))


def _figures(totals: Totals) -> tuple[str, ...]:
    return (*_FIGURES, *_BACKTEST_FIGURES) if totals.study.forecasting else _FIGURES


def _cells(totals: Totals, variant: VariantTotals, figures: Figures) -> dict[str, str]:
    numbers = {column: number_cell(getattr(figures, column), _DECIMALS) for column in _figures(totals)}
    return {"variant": text_cell(variant.variant.name), **numbers}


def _members(
    totals: Totals, variant: VariantTotals, month: str | None, days: int
) -> Iterator[dict[str, str]]:
    sums = variant.members if month is None else variant.months[month]
    for name in variant.members:
        over_base = number_cell(totals.against_base(variant, name, month), _DECIMALS)
        row = {"participant": text_cell(name), "days": str(days), "saving_over_base": over_base}
        yield row | _cells(totals, variant, sums[name])


def _months(totals: Totals) -> Iterator[Row]:
    for variant in totals.variants:
        for month, days in Counter(f"{day:%Y-%m}" for day in totals.counted).items():
            yield from (row | {"month": month} for row in _members(totals, variant, month, days))


def _days(totals: Totals) -> Iterator[Row]:
    counted = set(totals.counted)
    for variant in totals.variants:
        for day, figures in variant.days.items():
            yield {
                "day": str(day),
                "counted": str(day in counted).lower(),
                **_cells(totals, variant, figures),
            }


def _skipped(totals: Totals) -> Iterator[Row]:
    for day, names, reason in totals.skipped:
        yield from ({"variant": text_cell(n), "day": str(day), "reason": text_cell(reason)} for n in names)


def _summary(totals: Totals) -> dict[str, Any]:
    study, by_name = totals.study, {variant.variant.name: variant for variant in totals.variants}
    variants = []
    for variant in study.variants:
        entry: dict[str, Any] = {key: getattr(variant, key) for key in ("name", "change", "algorithm")}
        added = by_name.get(variant.name, VariantTotals(variant))
        entry |= {"days_cleared": len(added.days), "days_not_proven_optimal": added.unproven_days}
        community = added.community
        figures = {key: getattr(community, key) if added.members else None for key in _figures(totals)}
        variants.append(entry | figures)
    return {
        "complete": True,
        "name": study.name,
        "currency": study.currency,
        "settled": False,
        "forecast": study.forecasting and study.forecasting.method,
        "replan_minutes": study.forecasting and study.forecasting.replan_minutes,
        "first_day": str(study.days[0]),
        "last_day": str(study.days[-1]),
        "days_counted": len(totals.counted),
        "variants": variants,
    }
