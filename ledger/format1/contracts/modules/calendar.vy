# pragma version 0.4.3
"""
@title Calendar
@license MIT
@notice The life of a day: its terms, seats, rounds and deadlines.
@dev     SEATING -> CLEARING -> SETTLED -> DELIVERED
            `-----------`-> ABORTED `-> LAPSED

     One day at a time is seating or clearing; several may await delivery.
"""

from . import books
from . import clauses
from . import journal
from . import records
from . import signing

uses: books
uses: clauses
uses: journal
uses: signing

MAX_ROUNDS: constant(uint256) = 256
MAX_CLEARING_WINDOW_S: constant(uint256) = 7 * 86400
MAX_DELIVERY_WINDOW_S: constant(uint256) = 90 * 86400


flag Phase:
    SEATING
    CLEARING
    SETTLED
    DELIVERED
    ABORTED
    LAPSED  # settled, but never billed for delivery: the schedule stands


struct Day:
    phase: Phase
    terms: bytes32
    deadline_s: uint256  # after it, anyone may abort
    attempt: uint256
    rounds: uint256
    commitment: bytes32
    readings_due_s: uint256
    statements: bytes32  # running hash of the settled seats and their sides
    pledged: int256


max_forfeit: public(int256)
days: public(HashMap[uint256, Day])
day_count: public(uint256)

# How far the newest day's seating has come.
seated: uint256
roster: bytes32


@internal
def set_up(forfeit_limit: uint112):
    self.max_forfeit = convert(forfeit_limit, int256)


@internal
@view
def require_phase(day: uint256, phases: Phase):
    assert self.days[day].phase in phases, "market: wrong phase"


@internal
@view
def require_open(day: uint256, phase: Phase):
    self.require_phase(day, phase)
    assert block.timestamp <= self.days[day].deadline_s, "market: deadline passed"


@internal
@view
def require_terms(day: uint256, terms: records.Terms):
    assert keccak256(abi_encode(terms)) == self.days[day].terms, "market: wrong terms"


@internal
@pure
def require_rates(given: bytes32, agreed: bytes32):
    assert given == agreed, "market: wrong rates"


@internal
@view
def binding(day: uint256) -> signing.Binding:
    return signing.Binding(
        day=day,
        terms=self.days[day].terms,
        attempt=self.days[day].attempt,
        expiry_s=self.days[day].deadline_s,
        commitment=self.days[day].commitment,
    )


@internal
def next_attempt(day: uint256):
    self.days[day].attempt += 1
    self.days[day].rounds = 0
    self.days[day].commitment = empty(bytes32)
    books.void_run()


@internal
def finish(day: uint256, phase: Phase):
    """
    @notice Ends a day, which frees all its collateral at once.
    """
    self.days[day].phase = phase
    others: DynArray[uint256, books.RING] = []
    for other: uint256 in books.unfinished_days:
        if other != day:
            others.append(other)
    books.unfinished_days = others


@external
def open_day(day: uint256, terms: records.Terms, rates: Bytes[records.MAX_DAY_BYTES], order: records.Order):
    """
    @notice The operator publishes a day's terms, which the authority has signed.
    @param day The number of days opened so far.
    @param rates One word a period. It is sent so that it is public.
    """
    journal.operator_call()
    terms_hash: bytes32 = keccak256(abi_encode(terms))
    signing.authorise(keccak256("open day"), books.authority, empty(address), convert(terms_hash, uint256), order)
    assert day == self.day_count, "market: day out of order"
    for other: uint256 in books.unfinished_days:
        assert self.days[other].phase == Phase.SETTLED, "market: another day is open"
        assert day - other < books.RING, "market: an old day is unfinished"

    self.require_rates(keccak256(rates), terms.rates)
    assert terms.periods != 0 and len(rates) == terms.periods * 32, "market: bad periods"
    assert terms.seats != 0 and terms.seats <= records.MAX_SEATS, "market: bad roster size"
    assert terms.lot > 0 and terms.lot <= 2**56, "market: bad lot"
    # A negative rate has its high bits set too.
    bits: int256 = terms.fee | terms.buy_price | terms.sell_price | terms.penalty | terms.tier_rise | terms.gas_factor
    assert bits >> 63 == 0, "market: bad price"
    if terms.authority_sells:
        assert terms.sell_price <= terms.buy_price, "market: sell above buy price"
    else:
        # One market must have one hash, or the audit could not rebuild it.
        assert terms.buy_price == 0, "market: price on a hard cap"
    assert terms.tier_count <= records.MAX_TIERS, "market: too many tiers"
    assert terms.forfeit >= 0 and terms.forfeit <= self.max_forfeit, "market: bad forfeit"
    assert (
        terms.clearing_window_s <= MAX_CLEARING_WINDOW_S and terms.delivery_window_s <= MAX_DELIVERY_WINDOW_S
    ), "market: window too long"

    self.day_count = day + 1
    self.days[day].phase = Phase.SEATING
    self.days[day].terms = terms_hash
    self.days[day].deadline_s = block.timestamp + terms.clearing_window_s
    self.seated = 0
    self.roster = empty(bytes32)
    books.unfinished_days.append(day)


@external
def seat(day: uint256, terms: records.Terms, seats: DynArray[records.Seat, records.MAX_ACCOUNTS]):
    """
    @notice The operator seats the next members of the roster and locks their collateral.
    @dev Clearing starts once the whole roster is seated and matches the terms.
    """
    journal.operator_call()
    self.require_open(day, Phase.SEATING)
    self.require_terms(day, terms)
    roster: bytes32 = self.roster
    number: uint256 = self.seated
    for entry: records.Seat in seats:
        assert books.accounts[entry.account].standing == books.Standing.MEMBER, "market: cannot be seated"
        assert not books.is_seated(entry.account, day), "market: seated twice"
        collateral: int256 = convert(entry.collateral, int256)
        assert collateral >= terms.forfeit, "market: collateral below forfeit"
        free: int256 = books.fold_posting(entry.account)[0] - books.locked(entry.account)
        assert free >= collateral, "market: short of collateral"
        books.set_stake(entry.account, day, (day + 1) << 128 | convert(collateral, uint256))
        clauses.seat(day, terms, number, entry)
        roster = keccak256(abi_encode(roster, entry))
        number += 1
    self.roster = roster
    self.seated = number
    if number >= terms.seats:
        assert number == terms.seats and roster == terms.roster, "market: wrong roster"
        self.days[day].phase = Phase.CLEARING


@external
def commit(day: uint256, attempt: uint256, first_round: uint256, roots: DynArray[bytes32, MAX_ROUNDS]):
    """
    @notice The operator extends the attempt's chain of rounds.
    @dev Statements name the chain's head, so those already checked are void.
    """
    journal.operator_call()
    self.require_open(day, Phase.CLEARING)
    assert attempt == self.days[day].attempt, "market: wrong attempt"
    assert first_round == self.days[day].rounds, "market: round out of order"
    head: bytes32 = self.days[day].commitment
    for root: bytes32 in roots:
        head = keccak256(abi_encode(head, root))
    self.days[day].commitment = head
    self.days[day].rounds = first_round + len(roots)
    books.void_run()


@external
def clear_again(day: uint256):
    """
    @notice The operator starts a new attempt, which voids every earlier signature. The deadline stays.
    """
    journal.operator_call()
    self.require_open(day, Phase.CLEARING)
    self.next_attempt(day)


@external
def abort(day: uint256):
    """
    @notice Ends an unfinished day: the operator at any time, anyone after its deadline.
    @dev A settled day stays settled, and its scheduled emissions are retired.
    """
    self.require_phase(day, Phase.SEATING | Phase.CLEARING | Phase.SETTLED)
    assert msg.sender == journal.operator or block.timestamp > self.days[day].deadline_s, "market: too early to abort"
    pledged: int256 = self.days[day].pledged
    books.record(books.Registry(issued=0, pledged=-pledged, emitted=pledged, returned=0))
    self.finish(day, Phase.LAPSED if self.days[day].phase == Phase.SETTLED else Phase.ABORTED)
    books.void_run()
    journal.note(journal.Kind.ABORTED, msg.sender, day)
