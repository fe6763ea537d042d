"""What a member signs: its own side of a day. Units are those of `ledger.units`."""

from dataclasses import dataclass, field
from enum import IntEnum
from hashlib import sha256
from typing import NamedTuple

from ledger.keys import Address


class Product(IntEnum):
    ENERGY = 0
    RESERVE = 1
    CARBON = 2
    SHARE = 3
    """A part of the buyer's forecast error. Its quantity is that part of the expected shortfall."""
    GAS = 4
    NETWORK = 5
    REACTIVE = 6
    UPWARD = 7
    DOWNWARD = 8
    VOLTAGE = 9


class Trade(NamedTuple):
    """One bilateral trade between two seats. It stands, identical, in both statements."""

    product: Product
    period: int
    """0 for allowances, which are traded once for the day."""
    seller: int
    buyer: int
    quantity: int
    """Lots, or carbon units for allowances; above zero."""
    price: int
    """Per kWh, per kW and hour, or per kg; may be negative."""


@dataclass(frozen=True)
class Statement:
    """One member's side of a day. The tuples of lots have one entry a period."""

    seat: int
    trades: tuple[Trade, ...]
    """Sorted."""
    import_lots: tuple[int, ...]
    export_lots: tuple[int, ...]
    grid_reserve_lots: tuple[int, ...]
    generated_lots: tuple[int, ...]
    """Output of the member's generator, which stands for the fuel it burns."""
    allowance_bought: int
    """Carbon from the authority."""
    allowance_returned: int
    burnt_lots: tuple[int, ...] = ()
    """Gas burnt. Like the next, it is empty if it is all zero."""
    error_lots: tuple[int, ...] = ()
    """A plant's expected shortfall, to which the shares that it buys must add up."""
    withheld_import: tuple[int, ...] = ()
    """As in its seat, and the larger counts. It stays out where its own tariff beats the sharing price."""
    withheld_export: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        for name in ("burnt_lots", "error_lots", "withheld_import", "withheld_export"):
            if not any(getattr(self, name)):
                object.__setattr__(self, name, ())


@dataclass(frozen=True)
class Prices:
    """The prices at which a day cleared, one a period."""

    energy: tuple[int, ...]
    reserve: tuple[int, ...]
    long_only: bool = False
    """Whether each trade is signed in full, even at these prices: see `Terms.has_clauses`."""


@dataclass(frozen=True)
class Domain:
    """One market on one chain. Test chains share ids and addresses, so the market's id is the salt."""

    chain_id: int
    contract: Address
    market_id: bytes


@dataclass(frozen=True)
class Binding:
    """What ties a signature to one attempt at one day of one market, and to nothing else."""

    chain_id: int
    contract: Address
    market_id: bytes
    day: int
    terms_hash: bytes
    attempt: int
    expiry_s: int
    commitment: bytes
    """The head of the attempt's chain of rounds."""
    format: int = 1
    prices: Prices | None = None
    """Format 2 signs them with each statement."""

    @property
    def scope(self) -> bytes:
        """The 32 bytes that name this market, day and attempt in the commitments to its rounds."""
        numbers = b"".join(number.to_bytes(32) for number in (self.chain_id, self.day, self.attempt))
        return sha256(b"tallywatt scope" + self.contract + self.market_id + numbers).digest()


ANSWERED = b"\1"
"""In format 2, it stands for the signature of a member that answered a challenge and was left out."""


@dataclass(frozen=True)
class SignedStatement:
    statement: Statement
    signature: bytes


@dataclass(frozen=True)
class Readings:
    """What one member's meter measured, in energy units (not lots), one entry a period."""

    seat: int
    net_import: tuple[int, ...]
    """Energy taken through the connection, from peers and grid alike; negative when fed in."""
    generated: tuple[int, ...]


@dataclass(frozen=True)
class SignedReadings:
    readings: Readings
    signature: bytes


@dataclass(frozen=True)
class MeterDay:
    """What one meter of a member measured in a day, in lots. Each tuple has one entry a period."""

    seat: int
    import_lots: tuple[int, ...]
    export_lots: tuple[int, ...]
    generated_lots: tuple[int, ...] = ()
    """Empty if it is all zero."""
    meter: int = 0
    """Its place in the member's mandate."""
    revision: int = 1
    """A correction has a higher one."""
    allocation: tuple[tuple[int, ...], tuple[int, ...]] | None = None
    """What the grid operator found it to receive and to supply. It is shared in place of the readings."""
    secret: bytes | None = field(default=None, compare=False, repr=False)
    """On a sealed day, what opens its commitment."""

    def __post_init__(self) -> None:
        if not any(self.generated_lots):
            object.__setattr__(self, "generated_lots", ())


@dataclass(frozen=True)
class SignedMeterDay:
    readings: MeterDay
    signature: bytes
    by_member: bool = False
    """Whether the member signed in its meter's place."""
