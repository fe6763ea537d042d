"""`metered` delivery in plain Python: the plan steers the devices, and the meters decide the bill.

In each period, with C and P the import and the feed-in that take part, and p the sharing price:

    S = min(C, P)
    a meter's import pays  ceil((p + fee) * S / C)      its feed-in earns  floor(p * S / P)

Both rates are per kWh and round by under 1e-9 against the member, so the operator never lacks money.
`contracts/modules/metered.vy` computes the same.
"""

from collections.abc import Iterable, Sequence
from operator import mul
from typing import NamedTuple

from ledger.statement import MeterDay, Statement
from ledger.terms import Terms
from ledger.units import WHOLE


def sharing_prices(terms: Terms, cleared: Sequence[int] = ()) -> list[int | None]:
    """Return each period's price, or None where any price would leave one side worse off.

    p = cleared + pull * (midpoint - cleared),  within [export, import - fee]
    """
    if terms.prices_stated:
        return list(terms.each_period(terms.sharing_prices))
    prices: list[int | None] = []
    tariffs = zip(terms.each_period(terms.export_prices), terms.each_period(terms.import_prices), strict=True)
    for period, (lowest, import_price) in enumerate(tariffs):
        highest = import_price - terms.fee
        price = midpoint = (lowest + highest) >> 1
        if cleared:
            move = terms.pull * (midpoint - cleared[period])
            price = cleared[period] + (abs(move) // WHOLE) * (1 if move > 0 else -1)
        prices.append(min(max(price, lowest), highest) if lowest <= highest else None)
    return prices


def staying_out(
    terms: Terms, cleared: Sequence[int], import_prices: Sequence[int], export_prices: Sequence[int]
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return what a member withholds of its import and its feed-in: all, where its own tariff beats p."""
    imports, exports = [0] * terms.periods, [0] * terms.periods
    common_import, common_export = map(terms.each_period, (terms.import_prices, terms.export_prices))
    for t, price in enumerate(sharing_prices(terms, cleared)):
        # A stated price binds everyone on the common tariff, even where that beats it.
        if price is not None:
            imports[t] = WHOLE * (import_prices[t] < min(price + terms.fee, common_import[t]))
            exports[t] = WHOLE * (export_prices[t] > max(price, common_export[t]))
    return tuple(imports) if any(imports) else (), tuple(exports) if any(exports) else ()


class MeterShare(NamedTuple):
    """One meter's day. The lists are energy by period, rounded down."""

    received: list[int]
    supplied: list[int]
    pays: int
    earns: int
    emissions: int
    """Of what it took from the grid."""


class Sharing(NamedTuple):
    import_lots: list[int]
    """C by period."""
    export_lots: list[int]
    meters: dict[tuple[int, int], MeterShare]
    """By seat and meter."""


def _kept(lots: Sequence[int], *withheld: tuple[int, ...]) -> list[int]:
    if not (stated := [column for column in withheld if column]):
        return list(lots)
    parts = (min(max(each), WHOLE) for each in zip(*stated, strict=True))
    return [each * (WHOLE - part) // WHOLE for each, part in zip(lots, parts, strict=True)]


def _totals(columns: Iterable[Sequence[int]], periods: int) -> list[int]:
    return [sum(each) for each in zip([0] * periods, *columns, strict=True)]


def taking_part(terms: Terms, meter: MeterDay, statement: Statement | None) -> tuple[list[int], list[int]]:
    """Return the lots of a meter's import and of its feed-in that take part, before any static shares."""
    if meter.allocation is not None:
        return list(meter.allocation[0]), list(meter.allocation[1])
    seat = terms.roster[meter.seat]
    signed = statement or seat
    return (
        _kept(meter.import_lots, seat.withheld_import, signed.withheld_import),
        _kept(meter.export_lots, seat.withheld_export, signed.withheld_export),
    )


class PeriodRates(NamedTuple):
    """S as energy; and for each kWh that takes part, its money and the carbon that it is spared."""

    shared: int = 0
    paying: int = 0
    earning: int = 0
    spared: int = 0


def period_rates(
    terms: Terms, cleared: Sequence[int], totals: Iterable[tuple[int, int]]
) -> list[PeriodRates]:
    """`totals` are C and P."""
    return [
        PeriodRates(s * terms.lot, -(-(price + terms.fee) * s // c), price * s // p, factor * s // c)
        if price is not None and (s := min(c, p))
        else PeriodRates()
        for price, (c, p), factor in zip(
            sharing_prices(terms, cleared), totals, terms.grid_factors, strict=True
        )
    ]


def share(
    terms: Terms,
    cleared: Sequence[int],
    statements: dict[int, Statement],
    readings: Iterable[MeterDay],
    declared: Sequence[tuple[int, int]] = (),
) -> Sharing:
    """Share each period's feed-in. A day that nobody negotiated has no prices and no statements.

    With the `declared` totals of a sealed day, the readings may be those of some meters only.
    """
    meters = {(each.seat, each.meter): each for each in readings}
    imports, exports = {}, {}
    for key, meter in sorted(meters.items()):
        imports[key], exports[key] = taking_part(terms, meter, statements.get(meter.seat))
    produced = _totals(exports.values(), terms.periods)
    if terms.static_shares:
        # received = min(import, share * P). A member's meters use up its share in their order.
        left: dict[int, list[int]] = {}
        for key in (key for key in imports if meters[key].allocation is None):
            keys = terms.each_period(terms.roster[key[0]].share)
            room = left.get(key[0]) or [
                part * lots // WHOLE for part, lots in zip(keys, produced, strict=True)
            ]
            imports[key] = list(map(min, imports[key], room))
            left[key[0]] = [before - taken for before, taken in zip(room, imports[key], strict=True)]
    consumed = _totals(imports.values(), terms.periods)
    if declared:
        consumed, produced = map(list, zip(*declared, strict=True))
    rows = period_rates(terms, cleared, zip(consumed, produced, strict=True))
    shared, paying, earning, spared = zip(*rows, strict=True)

    def worth(rates: Sequence[int], lots: Sequence[int]) -> int:
        return terms.lot * sum(map(mul, rates, lots))

    def energy(lots: Sequence[int], totals: Sequence[int]) -> list[int]:
        return [s and s * own // total for s, own, total in zip(shared, lots, totals, strict=True)]

    return Sharing(
        consumed,
        produced,
        {
            key: MeterShare(
                energy(imports[key], consumed),
                energy(exports[key], produced),
                worth(paying, imports[key]),
                worth(earning, exports[key]),
                worth(terms.grid_factors, meters[key].import_lots) - worth(spared, imports[key]),
            )
            for key in imports
        },
    )
