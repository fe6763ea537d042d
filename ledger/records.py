"""Plain records of what a ledger holds."""

from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from ledger.bills import Bill
from ledger.imbalance import DeliveryBill
from ledger.keys import Address
from ledger.statement import Binding, MeterDay, SignedReadings, SignedStatement, Trade
from ledger.terms import Mandate, Terms


class Standing(Enum):
    STRANGER = 0
    MEMBER = 1
    AWAY = 2
    REPLACED = 4
    OFFICER = 8


class Phase(Enum):
    UNOPENED = 0
    SEATING = 1
    CLEARING = 2
    SETTLED = 4
    DELIVERED = 8
    ABORTED = 16
    LAPSED = 32
    """Settled, but never billed for delivery: the schedule stands."""


UNFINISHED = (Phase.SEATING, Phase.CLEARING, Phase.SETTLED)


class Balance(NamedTuple):
    standing: Standing
    cash: int
    """Negative is arrears, owed to the operator."""
    locked: int
    """The part of `cash` that cannot be withdrawn yet."""
    allowances: int
    """Banked carbon. Negative is a debt."""
    reserved: int = 0
    """What more must stay while a day clears: the rest of the member's limit."""

    @property
    def free(self) -> int:
        return max(self.cash - self.locked - self.reserved, 0)


class DayStatus(NamedTuple):
    phase: Phase
    terms_hash: bytes
    deadline_s: int
    attempt: int
    rounds: int
    commitment: bytes
    readings_due_s: int
    rows: bytes = b""
    """In format 2, the hash of a settled day's bills and readings."""
    has_posts: bool = False


class BookEntry(NamedTuple):
    """An invoice in a book of account, or a payment of one."""

    account: Address
    invoice: int
    """Its number, from 1."""
    amount: int
    """Positive when the member pays."""
    document: bytes
    """A salted hash of the invoice, or of what shows the payment."""


class Seal(NamedTuple):
    """What the chain holds of one meter's sealed day."""

    seat: int
    meter: int
    revision: int
    generated_lots: int
    """Of the whole day."""
    commitment: bytes


@dataclass(frozen=True)
class Sealed:
    """All that a sealed billing makes public."""

    version: int
    """It picks the noise in the bills, and rises with each billing."""
    crowd: int
    """The operator's word that it closed the periods with fewer importers or exporters, and no others."""
    totals: tuple[tuple[int, int], ...]
    """By period, the lots of import and of feed-in that take part. Both are 0 if it is closed."""
    seals: list[Seal]
    figures: dict[int, tuple[int, int]]
    """By seat, the money for shared energy and the carbon from the grid."""


@dataclass(frozen=True)
class Billing:
    """One version of a day's delivery: the first, or a correction."""

    time_s: int
    readings: list[MeterDay]
    bills: dict[int, DeliveryBill]
    """Whole, by seat: what was posted is the difference from the version before."""
    sealed: Sealed | None = None
    """Then only whoever holds the openings has `readings`, and the energy in the bills."""


class Registry(NamedTuple):
    """All carbon ever issued. `issued = held + retired + returned`; `owed` was emitted without allowances."""

    issued: int
    held: int
    retired: int
    returned: int
    owed: int


class Charter(NamedTuple):
    """A market's officers, and what its deployment fixed for good."""

    operator: Address
    authority: Address
    token: Address
    max_forfeit: int
    answer_window_s: int


@dataclass
class Day:
    """All that the chain says of one day. The dictionaries are by seat."""

    number: int
    phase: Phase
    deadline_s: int
    """After it, anyone may abort the day."""
    collateral: dict[Address, int] = field(default_factory=dict)
    """Of those who are seated and were not left out."""
    terms: Terms | None = None
    """None until the whole roster is seated, like `binding`."""
    binding: Binding | None = None
    attempts: list[list[bytes]] = field(default_factory=lambda: [[]])
    """The roots of each attempt's rounds."""
    challenges: dict[Address, tuple[bytes, int]] = field(default_factory=dict)
    """The digest and due time of each challenge that has no answer."""
    asked: dict[Address, int] = field(default_factory=dict)
    """The bill in each member's last challenge. Once answered, that cash stays while the day clears."""
    forfeits: dict[int, int] = field(default_factory=dict)
    """What each seat that was left out paid."""
    statements: dict[int, SignedStatement] = field(default_factory=dict)
    trades: tuple[Trade, ...] = ()
    bills: dict[int, Bill] = field(default_factory=dict)
    readings_due_s: int = 0
    posted: dict[int, SignedReadings] = field(default_factory=dict)
    """Readings put on record ahead of delivery."""
    readings: dict[int, SignedReadings] = field(default_factory=dict)
    delivery_bills: dict[int, DeliveryBill] = field(default_factory=dict)
    # Format 2 alone has the rest. There `readings` and `delivery_bills` are those of the last billing.
    billings: list[Billing] = field(default_factory=list)
    posted_meters: list[MeterDay] = field(default_factory=list)
    plans: list[bytes] = field(default_factory=list)
    """The head of each further negotiation after settlement."""
    sheets: list[bytes] = field(default_factory=list)
    """As they were logged. `firm` delivery sends them again."""
    misstated: tuple[int, ...] = ()
    """The seats that signed for other sums than their trades give. Their bills are as they signed them."""
    deferred: dict[int, int] = field(default_factory=dict)
    """What the operator lacked the cash to pay of each final bill, and still owes."""

    @property
    def rounds(self) -> list[bytes]:
        """The roots of the last attempt's rounds."""
        return self.attempts[-1]


@dataclass(frozen=True)
class History:
    """A ledger that has passed the audit."""

    chain_id: int
    contract: Address
    market_id: bytes
    charter: Charter
    head: bytes
    """The hash of the last block that the audit covers."""
    days: list[Day]
    balances: dict[Address, Balance]
    registry: Registry
    successors: dict[Address, Address]
    """The new address of each member that replaced its key."""
    first_block: int = 0
    """The block in which the market was created, as the node numbers it."""
    mandates: dict[Address, Mandate] = field(default_factory=dict)
    invoices: list[BookEntry] = field(default_factory=list)
    payments: list[BookEntry] = field(default_factory=list)
    sealed: bool = False

    def holder(self, address: Address) -> Address:
        """Return the present address of whoever had this one."""
        while address in self.successors:
            address = self.successors[address]
        return address
