"""What a meter commits to, and a bill as a linear form of that. `contracts/modules/sealed.vy` is alike.

    entries   blinding | carbon of the import that takes no part | 4 noises for money | 4 for carbon
              | for each period, the import and the feed-in that take part

An exact bill would betray a member that was active in few periods, so each billing adds one of the noises.
The blinding and the noises are hashes of the readings and a secret. So an *opening* is just those two, a
commitment binds the whole readings, and no noise can be out of range.
"""

import secrets
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from hashlib import shake_256
from typing import NamedTuple

import numpy as np

from ledger.curve import ORDER
from ledger.metered import period_rates, taking_part
from ledger.records import Seal
from ledger.sealed.proof import commit, dot
from ledger.statement import MeterDay, Statement
from ledger.terms import Terms

NOISES = 4
MONEY_NOISE = 5 * 10**15  # at most 0.005 of the currency, up or down
CARBON_NOISE = 25 * 10**15  # 25 g
HEAD = 2 + 2 * NOISES

_DRAW_BYTES = 64

Totals = tuple[tuple[int, int], ...]
"""By period, the import and the feed-in that take part. Both are 0 if it is *closed*: it shares nothing."""


def with_secret(readings: MeterDay) -> MeterDay:
    """Return some readings as a new opening."""
    return replace(readings, secret=secrets.token_bytes(32))


def _draws(opening: MeterDay, terms: Terms) -> list[int]:
    assert opening.secret, "only an opening has entries"
    columns = opening.import_lots, opening.export_lots, terms.each_period(opening.generated_lots)
    readings = np.array([*columns, *(opening.allocation or ())], ">u8").tobytes()
    size = _DRAW_BYTES * (HEAD - 1)
    stream = shake_256(b"tallywatt opening" + len(opening.secret).to_bytes(4) + opening.secret + readings)
    drawn = stream.digest(size)
    return [int.from_bytes(drawn[at : at + _DRAW_BYTES]) for at in range(0, size, _DRAW_BYTES)]


def entries_of(opening: MeterDay, terms: Terms, statement: Statement | None) -> list[int]:
    """The member's `statement`, on a negotiated day, says in which periods it stays out."""
    imports, exports = taking_part(terms, opening, statement)
    rest = dot(terms.grid_factors, opening.import_lots) - dot(terms.grid_factors, imports)
    blinding, *draws = _draws(opening, terms)
    bounds = [MONEY_NOISE] * NOISES + [CARBON_NOISE * any(terms.grid_factors)] * NOISES
    noises = (draw % (2 * bound + 1) - bound for draw, bound in zip(draws, bounds, strict=True))
    return [
        blinding % ORDER,
        rest,
        *noises,
        *(lots for both in zip(imports, exports, strict=True) for lots in both),
    ]


@lru_cache(maxsize=2048)
def _commitment(*entries: int) -> bytes:
    """One opening is committed to when it is signed, stored and billed."""
    return commit(entries)


def seal_of(opening: MeterDay, entries: Sequence[int]) -> Seal:
    return Seal(
        opening.seat, opening.meter, opening.revision, sum(opening.generated_lots), _commitment(*entries)
    )


def added(vectors: Iterable[Sequence[int]], periods: int) -> list[int]:
    return [sum(column) for column in zip([0] * (HEAD + 2 * periods), *vectors, strict=True)]


class Forms(NamedTuple):
    """A meter's bill is `money . entries`, and its emissions from the grid are `carbon . entries`."""

    money: list[int]
    carbon: list[int]


def forms_of(terms: Terms, cleared: Sequence[int], totals: Totals, version: int) -> Forms:
    """The rates are those of an open day, so the bills are too, but for the noise of this `version`."""
    noise, none = [int(each == version % NOISES) for each in range(NOISES)], [0] * NOISES
    money, carbon = [0, 0, *noise, *none], [0, terms.lot, *none, *noise]
    for factor, rates in zip(terms.grid_factors, period_rates(terms, cleared, totals), strict=True):
        money += terms.lot * rates.paying, -terms.lot * rates.earning
        carbon += terms.lot * (factor - rates.spared), 0
    return Forms(money, carbon)
