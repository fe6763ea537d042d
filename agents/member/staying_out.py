"""The periods in which a member does better with its own supplier than by sharing."""

from collections.abc import Sequence

from agents.participant import Participant
from agents.public.setting import Setting
from ledger.metered import staying_out
from ledger.terms import Rule, Terms
from ledger.units import RATE_DECIMALS, to_units


def withheld_by(
    participant: Participant, setting: Setting, terms: Terms, cleared: Sequence[int]
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return what it withholds of its import and its feed-in. That is all that others learn of its tariff."""
    supply, grid = participant.supply(setting), setting.grid
    common = (supply.import_price == grid.import_price) & (supply.export_price == grid.export_price)
    if terms.rule != Rule.METERED or common.all():
        return (), ()
    own = (supply.import_price, supply.export_price)
    return staying_out(
        terms, cleared, *([to_units(each, RATE_DECIMALS) for each in column] for column in own)
    )
