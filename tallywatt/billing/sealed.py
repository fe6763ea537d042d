"""A sealed month: what its public files may hold, and what the administrator is told of its totals."""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import ROUND_FLOOR, Decimal
from itertools import pairwise
from typing import NamedTuple

from ledger.format2.rules import terms_of
from ledger.format2.sealed_rules import periods_of
from ledger.records import Day
from ledger.sealed.crowd import Period
from ledger.units import ENERGY_DECIMALS, MONEY_DECIMALS
from tallywatt.billing.month import ZERO, Figures, Month, Remark, stored_month
from tallywatt.market.folder import MarketFolder
from tallywatt.report.numbers import counted

DECIMALS = dict.fromkeys(("import_kwh", "export_kwh", "received_kwh", "supplied_kwh"), 1)
DECIMALS |= dict.fromkeys(("supplied_amount", "received_saving", "supplied_saving"), 2)
"""Of each day's figures in public. They are about as coarse as the noise in its bill."""


def _coarse(days: Mapping[dt.date, Figures]) -> dict[dt.date, Figures]:
    """Each day passes its remainder on, so that its net amount and the month's sums stay exact."""
    coarse, left, last = {}, dict.fromkeys(DECIMALS, ZERO), max(days, default=None)
    for date, exact in sorted(days.items()):
        shown: dict[str, Decimal] = {}
        for key, decimals in DECIMALS.items():
            due = left[key] + getattr(exact, key)
            shown[key] = due if date == last else due.quantize(Decimal(10) ** -decimals, ROUND_FLOOR)
            left[key] = due - shown[key]
        shown["received_amount"] = exact.received_amount + exact.supplied_amount - shown["supplied_amount"]
        coarse[date] = exact.model_copy(update=shown)
    return coarse


def in_public(month: Month) -> Month:
    """Exact daily figures would undo the noise, and show the reading of a member with one active period."""
    members = {}
    for name, member in month.members.items():
        remarks = {
            meter: {date: Remark(gaps=each.gaps) for date, each in own.items() if each.gaps}
            for meter, own in member.remarks.items()
        }
        members[name] = member.model_copy(update={"days": _coarse(member.days), "remarks": remarks})
    return month.model_copy(update={"members": members})


def unsealed(market: MarketFolder, public: Month) -> Month:
    """Return a month with its exact days, which lie beside the keys, if they are of the same billing."""
    exact = stored_month(market.private, public.month)
    return exact if exact and exact.ledger == public.ledger else public


def _changed_by_one(before: Period, after: Period) -> bool:
    changed = (
        {seat for seat, _ in old.items() ^ new.items()} for old, new in zip(before, after, strict=True)
    )
    return any(len(seats) == 1 for seats in changed)


class _Sharing(NamedTuple):
    """A period with energy to share, and what that saves at the common tariff."""

    crowd: int
    is_open: bool
    kwh: float
    saving: float


def _loss(periods: Sequence[_Sharing], whole_kwh: float) -> str:
    kwh, saving = sum(each.kwh for each in periods), sum(each.saving for each in periods)
    lost = f"{kwh:,.1f} kWh ({kwh / whole_kwh:.1%}) of sharing and {saving:,.2f} of savings"
    return f"{counted(len(periods), 'period')}, at a cost of {lost}"


def notes_on_totals(days: Iterable[Day], crowd: int) -> Iterator[str]:
    """Say how many periods expose someone, and what a larger crowd would cost."""
    sharing, corrected = list[_Sharing](), 0
    for day in days:
        terms = terms_of(day)
        versions = [(periods_of(day, b.readings), b.sealed.totals) for b in day.billings if b.sealed]
        prices = zip(*map(terms.each_period, (terms.import_prices, terms.export_prices)), strict=True)
        for period, totals, (buying, selling) in zip(*versions[-1], prices, strict=True):
            if energy := min(period.totals) * terms.lot:
                saving = energy * (buying - selling - terms.fee) / 10**MONEY_DECIMALS
                sharing.append(_Sharing(period.crowd, any(totals), energy / 10**ENERGY_DECIMALS, saving))
        for (old, old_totals), (new, new_totals) in pairwise(versions):
            corrected += sum(
                any(old_totals[t]) and any(new_totals[t]) and _changed_by_one(old[t], new[t])
                for t in range(terms.periods)
            )
    if not sharing:
        return
    exposed, whole_kwh = (
        sum(each.crowd == 1 and each.is_open for each in sharing),
        sum(s.kwh for s in sharing),
    )
    yield (
        f"Periods that expose the reading of a lone importer or exporter: {exposed:,} of the "
        f"{len(sharing):,} with energy to share."
    )
    if closed := [each for each in sharing if not each.is_open]:
        yield f"For too small a crowd, the ledger has closed {_loss(closed, whole_kwh)}."
    for larger in (crowd + 1, crowd + 2):
        fewer = [each for each in sharing if each.crowd < larger]
        yield f"On days like these, --crowd {larger} would close {_loss(fewer, whole_kwh)}."
        if len(fewer) == len(sharing):
            break
    if corrected:
        yield f"In {counted(corrected, 'period')}, a correction shows how one member's reading changed."
