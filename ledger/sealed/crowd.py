"""Which periods' totals are published. With one exporter, the total of the feed-in is its reading."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from ledger.metered import sharing_prices, taking_part
from ledger.sealed.openings import Totals
from ledger.statement import MeterDay, Statement
from ledger.terms import Terms


class Period(NamedTuple):
    """The lots that take part, by seat. Those with none are left out."""

    imports: dict[int, int]
    exports: dict[int, int]

    @property
    def crowd(self) -> int:
        """The members on the side that has fewer."""
        return min(len(self.imports), len(self.exports))

    @property
    def totals(self) -> tuple[int, int]:
        return sum(self.imports.values()), sum(self.exports.values())


def periods_of(
    terms: Terms, cleared: Sequence[int], statements: Mapping[int, Statement], readings: Iterable[MeterDay]
) -> list[Period]:
    """Nobody takes part in a period that has no sharing price."""
    periods = [Period(defaultdict(int), defaultdict(int)) for _ in range(terms.periods)]
    priced = [t for t, price in enumerate(sharing_prices(terms, cleared)) if price is not None]
    for meter in readings:
        for side, lots in enumerate(taking_part(terms, meter, statements.get(meter.seat))):
            for t in filter(lots.__getitem__, priced):
                periods[t][side][meter.seat] += lots[t]
    return periods


def declared(periods: Iterable[Period], crowd: int) -> Totals:
    """Close each period with fewer than `crowd` importers or exporters. At 1, none of those could share."""
    return tuple(each.totals if each.crowd >= max(crowd, 1) else (0, 0) for each in periods)
