"""What is public about a market day before anyone negotiates. Units are those of `ledger.units`."""

import datetime as dt
from dataclasses import dataclass
from enum import IntEnum

from ledger.keys import NOBODY, Address

DAY_S = 86_400
MAX_TIERS = 16
MAX_SEALED_PERIODS = 100
ANY_PRICE = 2**40 - 1
"""As a mandate's price."""
EPOCH = dt.date(1970, 1, 1)
"""The ledger counts dates in days from this one."""


def as_date(days: int) -> dt.date:
    return EPOCH + dt.timedelta(days)


class Rule(IntEnum):
    """How delivery bills a day."""

    SEPARATE = 0
    """Each member's deviation alone. It is the one rule of format 1, and format 2 lacks it."""
    METERED = 1
    FIRM = 2


@dataclass(frozen=True)
class Mandate:
    """What a member has agreed to."""

    limit: int
    """The most that one date may cost it, or lock of its cash."""
    first_date: int
    last_date: int
    days: int
    """The longest that a lock may last. In a book of account it may owe so many times the limit."""
    meters: tuple[Address, ...] = ()
    """The key that signs for each of its meters."""
    number: int = 0
    """The member's number, which outlasts its keys. The contract gives this and the next."""
    version: int = 0
    price: int = 0
    """The highest, of either sign, on a day that nobody negotiates: in millionths a kWh, or 0 for none."""


@dataclass(frozen=True)
class Seat:
    """One member's place in a day's roster. Trades and statements refer to seats by position."""

    address: Address
    name_hash: bytes
    allowance: int
    """Carbon that the authority issues to the member for this day."""
    generator_factor: int
    """Carbon per kWh that the member generates, as the authority registered it."""
    meter: Address = NOBODY
    """In format 1, the key that signs the member's readings."""
    collateral: int = 0
    """Money locked from the day's opening until its delivery is settled; at least the forfeit."""
    federation: int | None = None
    """The seat of the federation through which the member trades energy and allowances."""
    mandate: Mandate | None = None
    """Every seat on a ledger of format 2 has one."""
    metered: bool = True
    """If not, its mandate's meters are passed over."""
    share: tuple[int, ...] = ()
    """Its static key to the feed-in. Like the next two: parts of `WHOLE` by period, or empty for 0."""
    withheld_import: tuple[int, ...] = ()
    """The part of its readings that is not shared."""
    withheld_export: tuple[int, ...] = ()

    @property
    def meters(self) -> tuple[Address, ...]:
        """The keys whose readings its delivery waits for. With none, it delivers what it scheduled."""
        if self.mandate is None:
            return () if self.meter == NOBODY else (self.meter,)
        return self.mandate.meters if self.metered else ()


@dataclass(frozen=True)
class Terms:
    """The terms of one day. Every statement is bound to their hash."""

    start_s: int
    """Start of the first period, in Unix seconds."""
    step_s: int
    lot: int
    """Size of one lot of energy or reserve."""
    fee: int
    """Paid per kWh by the buyer of peer energy to the operator."""
    grid_factors: tuple[int, ...]
    """Carbon per imported kWh, one for each period."""
    capped: bool
    """Whether emissions must fit the allowances held; if not, they are only recorded."""
    buy_price: int | None
    """What the authority charges per kg. None is a hard cap."""
    sell_price: int
    tolerance: int
    """Money by which rounding may leave a member worse off than alone."""
    roster: tuple[Seat, ...]
    shortfall_prices: tuple[int, ...] = ()
    """Paid per kWh of shortfall that no reserve covers. Like the next two: one a period, or empty for 0."""
    surplus_prices: tuple[int, ...] = ()
    """Earned per kWh of surplus that was not called."""
    call_prices: tuple[int, ...] = ()
    """Per kWh of called reserve: its buyer pays it, and its provider earns it by delivering."""
    penalty: int = 0
    """Paid per kWh of reserve that was called and not delivered."""
    forfeit: int = 0
    """Money lost by leaving a challenge unanswered, or by sending no readings."""
    clearing_window_s: int = DAY_S
    """Time from opening within which the day must settle."""
    delivery_window_s: int = 7 * DAY_S
    """Time for readings to arrive once the day is settled and over, and as long again to bill them."""
    gas_factor: int = 0
    """Carbon per kWh of gas burnt."""
    consumer_answers: bool = False
    """Whether the buyer of energy or of a share answers for its seller's generator factor."""
    tier_size: int = 0
    """With each `tier_size` of carbon that a member buys in a day, the authority's price rises."""
    tier_rise: int = 0
    """By this much per kg."""
    tier_count: int = 0
    """At most this many times."""
    rule: Rule = Rule.SEPARATE
    date: int = 0
    """The local date."""
    algorithm: str = ""
    """How the day is cleared. Empty if nobody negotiates it."""
    import_prices: tuple[int, ...] = ()
    """The grid's tariff. Like the next two: one a period, or empty for 0."""
    export_prices: tuple[int, ...] = ()
    sharing_prices: tuple[int, ...] = ()
    prices_stated: bool = False
    """Whether the sharing prices (`METERED`), or the shortfall and surplus prices (`FIRM`), apply."""
    pull: int = 0
    """How far the sharing price moves from the cleared one to the midpoint, in parts of `WHOLE`."""
    static_shares: bool = False
    sealed: bool = False
    """Whether readings and plans stay off the chain. That is fixed in the market's code, and not signed."""

    @property
    def format(self) -> int:
        return 1 if self.rule == Rule.SEPARATE else 2

    @property
    def end_s(self) -> int:
        return self.start_s + self.periods * self.step_s

    @property
    def has_clauses(self) -> bool:
        """Whether a trade of energy does more than move money."""
        return self.consumer_answers or bool(self.federations)

    def each_period(self, column: tuple[int, ...]) -> tuple[int, ...]:
        """Return a column that may be empty for 0 with one entry a period."""
        return column or (0,) * self.periods

    @property
    def periods(self) -> int:
        return len(self.grid_factors)

    @property
    def federations(self) -> set[int]:
        """The seats that have members."""
        return {seat.federation for seat in self.roster if seat.federation is not None}
