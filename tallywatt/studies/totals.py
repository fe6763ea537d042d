"""Adding up a study's days, in order, so that the sums do not depend on which worker was quicker."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

from tallywatt.errors import InputError
from tallywatt.report.day_files import in_natural_order
from tallywatt.studies.folder import StudyFolder
from tallywatt.studies.records import DayRecord, Figures
from tallywatt.studies.study import Study
from tallywatt.studies.tasks import Run
from tallywatt.studies.variants import BASE, Variant

_LEAST_MISSED_KWH = 1e-3  # carried levels are rounded


@dataclass
class VariantTotals:
    variant: Variant
    days: dict[dt.date, Figures] = field(default_factory=dict)
    """The community's, on every day that cleared. The other fields cover only the days that count."""
    months: dict[str, dict[str, Figures]] = field(default_factory=dict)
    """By month, written like 2025-06, and member."""
    members: dict[str, Figures] = field(default_factory=dict)
    unproven_days: int = 0
    missed_kwh: dict[dt.date, float] = field(default_factory=dict)
    """On the days when a vehicle held too little for a trip."""

    @property
    def community(self) -> Figures:
        return sum(self.members.values(), Figures())


@dataclass(frozen=True)
class Totals:
    study: Study
    counted: list[dt.date]
    """The days on which all of `variants` cleared. Totals over different days could not be compared."""
    variants: list[VariantTotals]
    """Those that cleared on any day: one that never does must not spoil the others."""
    skipped: list[tuple[dt.date, list[str], str]]
    """A day, the variants that did not clear on it, and their common reason."""

    def against_base(
        self, totals: VariantTotals, member: str | None = None, month: str | None = None
    ) -> float | None:
        """How much less the community, or one member, pays in a variant than in the base.

        None unless both have that member, or for the community, the same members.
        """
        base = self.variants[0]
        if base.variant.name != BASE:
            return None
        if member is None:
            same = base.members.keys() == totals.members.keys()
            return base.community.cost - totals.community.cost if same else None
        before, after = (t.members if month is None else t.months[month] for t in (base, totals))
        return before[member].cost - after[member].cost if member in before else None


def add_up(study: Study, run: Run, folder: StudyFolder) -> Totals:
    ran = {name for _, name in run.fingerprints}
    variants = [VariantTotals(variant) for variant in study.variants if variant.name in ran]
    counted = [day for day in study.days if ran and all((day, name) in run.fingerprints for name in ran)]
    for totals in variants:
        _add_variant(totals, study, run, folder, set(counted))
    reasons = defaultdict(list)
    for day in study.days:
        for variant in study.variants:
            if reason := run.skipped.get((day, variant.name)):
                reasons[day, reason].append(variant.name)
    return Totals(
        study, counted, variants, [(day, names, reason) for (day, reason), names in reasons.items()]
    )


def _records(
    variant: Variant, study: Study, run: Run, folder: StudyFolder
) -> Iterator[tuple[dt.date, DayRecord]]:
    for day in study.days:
        if (fingerprint := run.fingerprints.get((day, variant.name))) is None:
            continue
        if (record := folder.load(day, fingerprint)) is None:
            raise InputError(f"{folder.path} lost {day} while the study ran. Run the same command again.")
        yield day, record


def _better_planning_alone(records: Iterable[DayRecord]) -> set[str]:
    """Without a market, a member would keep to whichever way serves it better over the whole study."""
    planned: defaultdict[str, float] = defaultdict(float)
    unplanned: defaultdict[str, float] = defaultdict(float)
    for record in records:
        for name, cost in record.cost_planning_alone.items():
            for sums, each in ((planned, cost), (unplanned, record.members[name].cost_without_trading)):
                sums[name] += math.inf if each is None else each
    return {name for name in planned if planned[name] < unplanned[name]}


def _less_what_was_paid(figures: Figures, charges: tuple[float, float], paid: tuple[float, float]) -> Figures:
    """A month's peak is paid for once, so a day is charged only for what it adds."""
    trading, alone = map(min, charges, paid)
    return figures + Figures(cost=-trading, cost_without_trading=-alone)


def _add_variant(
    totals: VariantTotals, study: Study, run: Run, folder: StudyFolder, counted: set[dt.date]
) -> None:
    records = partial(_records, totals.variant, study, run, folder)
    planners = (
        _better_planning_alone(r for day, r in records() if day in counted) if study.forecasting else ()
    )
    paid: dict[tuple[str, str], tuple[float, float]] = {}
    for day, record in records():
        members = dict(record.members)
        for name, charges in record.demand_charges.items():
            before = paid.get((f"{day:%Y-%m}", name), (0.0, 0.0))
            members[name] = _less_what_was_paid(members[name], charges, before)
            if day in counted:
                paid[f"{day:%Y-%m}", name] = max(before[0], charges[0]), max(before[1], charges[1])
        if record.missed_kwh > _LEAST_MISSED_KWH:
            totals.missed_kwh[day] = record.missed_kwh
        for name in record.cost_planning_alone.keys() & planners:
            members[name] = replace(members[name], cost_without_trading=record.cost_planning_alone[name])
        totals.days[day] = sum(members.values(), Figures())
        if day in counted:
            totals.unproven_days += not record.proven_optimal
            for sums in (totals.members, totals.months.setdefault(f"{day:%Y-%m}", {})):
                for name, figures in members.items():
                    sums[name] = sums.get(name, Figures()) + figures
    totals.members = dict(sorted(totals.members.items(), key=lambda item: in_natural_order(item[0])))
