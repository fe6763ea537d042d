# pragma version 0.4.3
"""
@title Calendar
@license MIT
@notice The life of a day: its terms, rounds and deadlines.
@dev     SEATING -> CLEARING -> SETTLED -> DELIVERED
            `-----------`-> ABORTED `-> LAPSED -^

     A day that nobody negotiates is settled once it is seated. One day at a
     time is seating or clearing; several may await delivery.
"""

from . import books
from . import journal
from . import records
from . import signing

uses: books
uses: journal
uses: signing

SEATING: constant(uint256) = 1
CLEARING: constant(uint256) = 2
SETTLED: constant(uint256) = 4
DELIVERED: constant(uint256) = 8
ABORTED: constant(uint256) = 16
LAPSED: constant(uint256) = 32  # not billed in time: it locks nothing, and the schedule stands until it is

# What a day has that most have not.
FEDERATIONS: constant(uint256) = 1
FORFEITS: constant(uint256) = 2
POSTS: constant(uint256) = 4
HOLDS: constant(uint256) = 8  # the operator has held money of its members

MAX_UNFINISHED: constant(uint256) = 16
MAX_ROUNDS: constant(uint256) = 128


# It is stored as one word, in this order from the lowest bit: 8, 8, 40, 40, 16, 24, 104 and 16 bits.
struct State:
    phase: uint256
    has: uint256
    deadline_s: uint256  # it locks nothing after that, and anyone may end it
    due_s: uint256  # of the readings
    attempt: uint256
    date: uint256
    collateral: uint256
    count: uint256  # of its seats so far, and then of its attempt's rounds


struct Day:
    state: uint256
    terms: bytes32
    rows: bytes32  # see `summary`


max_forfeit: public(int256)
day_count: public(uint256)
days: HashMap[uint256, Day]
unfinished: DynArray[uint256, MAX_UNFINISHED]
# One bit for each member in a day, and for each date that has a day.
seated: HashMap[uint256, HashMap[uint256, uint256]]
dates: HashMap[uint256, uint256]

# Of the newest day.
link: bytes32  # running hash of what its state counts; see `head`
dearest: uint256  # if nobody negotiates it: the least price that a mandate must allow


@internal
@view
def state(day: uint256) -> State:
    word: uint256 = self.days[day].state
    return State(
        phase=word & records.BITS_8,
        has=word >> 8 & records.BITS_8,
        deadline_s=word >> 16 & records.BITS_40,
        due_s=word >> 56 & records.BITS_40,
        attempt=word >> 96 & records.BITS_16,
        date=word >> 112 & records.BITS_24,
        collateral=word >> 136 & records.BITS_104,
        count=word >> 240,
    )


@internal
def store(day: uint256, s: State):
    times: uint256 = convert(convert(s.deadline_s, uint40), uint256) << 16 | s.due_s << 56
    attempt: uint256 = convert(convert(s.attempt, uint16), uint256) << 96
    count: uint256 = convert(convert(s.count, uint16), uint256) << 240
    self.days[day].state = s.phase | s.has << 8 | times | attempt | s.date << 112 | s.collateral << 136 | count


@internal
@view
def head(found: State) -> bytes32:
    """
    @dev The link is never cleared, since a slot in use costs a quarter as much to write.
    """
    return self.link if found.count != 0 else empty(bytes32)


@internal
@view
def require_phase(day: uint256, phases: uint256) -> State:
    found: State = self.state(day)
    assert found.phase & phases != 0, "market: wrong phase"
    return found


@internal
@view
def require_open(day: uint256, phase: uint256) -> State:
    found: State = self.require_phase(day, phase)
    assert block.timestamp <= found.deadline_s, "market: deadline passed"
    return found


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
def is_seated(day: uint256, number: uint256) -> bool:
    return self.seated[day][number >> 8] >> (number & 255) & 1 == 1


@internal
def unseat(day: uint256, number: uint256):
    self.seated[day][number >> 8] &= ~(1 << (number & 255))


@internal
@view
def locks(mandate: uint256) -> (int256, int256, bool):
    """
    @notice What an account's days lock, what more it must keep for a bill, and whether it is in a day that clears.
    @dev While a day clears, the member's whole limit stays: it cannot sign a bill and then empty its account.
    """
    number: uint256 = mandate >> 24 & records.BITS_24
    locked: uint256 = 0
    reserved: uint256 = 0
    clearing: bool = False
    for day: uint256 in self.unfinished:
        if self.is_seated(day, number):
            found: State = self.state(day)
            if block.timestamp <= found.deadline_s:
                locked += found.collateral
                if found.phase != SETTLED:
                    reserved = (mandate >> 152) - found.collateral
                    clearing = True
    if books.token == empty(address):
        return 0, 0, clearing
    return convert(locked, int256) + (books.held if number == books.OPERATOR else 0), convert(reserved, int256), clearing


@internal
@pure
def end_s(terms: records.Terms) -> uint256:
    return terms.start_s + terms.periods * terms.step_s


@internal
@pure
def summary(rows: bytes32, prices: bytes32, traded: bytes32) -> bytes32:
    """
    @notice All that a settled day stores for its delivery: the hashes of its rows, prices and sheets.
    """
    return keccak256(abi_encode(rows, prices, traded))


@internal
def mark_settled(day: uint256, found: State, terms: records.Terms, rows: bytes32):
    settled: State = found
    settled.phase = SETTLED
    settled.due_s = max(self.end_s(terms), block.timestamp) + terms.delivery_window_s
    settled.deadline_s = settled.due_s + terms.delivery_window_s
    self.store(day, settled)
    self.days[day].rows = rows


@internal
def finish(day: uint256, found: State, phase: uint256):
    """
    @notice Ends a day, which frees all its collateral at once. An aborted one frees its date too.
    """
    ended: State = found
    ended.phase = phase
    self.store(day, ended)
    if phase == ABORTED:
        self.dates[found.date >> 8] ^= 1 << (found.date & 255)
    others: DynArray[uint256, MAX_UNFINISHED] = []
    for other: uint256 in self.unfinished:
        if other != day:
            others.append(other)
    self.unfinished = others


@internal
def next_attempt(day: uint256, found: State):
    again: State = found
    again.attempt += 1
    again.count = 0
    self.store(day, again)


@internal
@pure
def _require_sound(terms: records.Terms):
    # A date's day starts at its midnight in some zone, so that a mandate's limit is one for each real day.
    midnight_s: uint256 = terms.date * records.DAY_S
    assert terms.date != 0 and terms.date < 2**21 and terms.start_s + 15 * 3600 >= midnight_s, "market: not that date"
    assert self.end_s(terms) <= midnight_s + 38 * 3600 and terms.step_s != 0, "market: not that date"
    assert terms.seats != 0 and terms.seats <= records.MAX_SEATS, "market: bad roster size"
    assert terms.lot > 0 and terms.lot <= 2**56, "market: bad lot"
    # A negative rate has its high bits set too.
    bits: int256 = terms.fee | terms.buy_price | terms.sell_price | terms.penalty | terms.tier_rise | terms.gas_factor
    assert bits >> 63 == 0 and terms.pull >= 0 and terms.pull <= 10**9, "market: bad price"
    if terms.authority_sells:
        assert terms.sell_price <= terms.buy_price, "market: sell above buy price"
    else:
        # One day must have one hash, or the audit could not rebuild it.
        assert terms.buy_price == 0, "market: price on a hard cap"
    assert terms.tier_count <= records.MAX_TIERS, "market: too many tiers"
    assert terms.algorithm != empty(bytes32) or not (terms.firm or terms.capped), "market: needs a negotiation"


@external
def open_day(day: uint256, terms: records.Terms, rates: Bytes[records.MAX_RATES_BYTES], order: records.Order):
    """
    @notice The operator publishes a day's terms, which the authority has signed.
    @param day The number of days opened so far.
    """
    books.require_operator()
    terms_hash: bytes32 = keccak256(abi_encode(terms))
    signing.authorise(keccak256("open day"), books.authority, empty(address), convert(terms_hash, uint256), order)
    assert day == self.day_count, "market: day out of order"
    assert day == 0 or self.state(day - 1).phase > CLEARING, "market: another day is open"
    assert len(self.unfinished) < MAX_UNFINISHED, "market: too many unfinished days"
    self._require_sound(terms)
    assert self.dates[terms.date >> 8] >> (terms.date & 255) & 1 == 0, "market: date is taken"
    assert terms.forfeit >= 0 and terms.forfeit <= min(self.max_forfeit, terms.collateral), "market: bad forfeit"
    self.require_rates(keccak256(rates), terms.rates)
    assert terms.periods != 0 and len(rates) == terms.periods * 64, "market: bad periods"
    spare: uint256 = 0
    dearest: int256 = 1
    factors: DynArray[uint256, records.MAX_FACTOR_WORDS] = []
    for period: uint256 in range(terms.periods, bound=records.MAX_PERIODS):
        if terms.algorithm == empty(bytes32):
            # What a buyer may pay with the fee, and what a seller may.
            prices: bytes32 = extract32(rates, period * 64)
            if terms.prices_stated:
                dearest = max(dearest, max(records.field(prices, 2) + terms.fee, -records.field(prices, 2)))
            else:
                dearest = max(dearest, max(records.field(prices, 0), -records.field(prices, 1)))
        factor: uint256 = extract32(rates, period << 6, output_type=uint256) & records.BITS_64
        spare |= factor >> 36 | extract32(rates, period << 6 | 32, output_type=uint256) & records.BITS_64
        if period % 6 == 0:
            factors.append(0)
        factors[period // 6] |= factor << unsafe_mul(unsafe_sub(5, period % 6), 40)
    assert spare == 0, "market: bad factor"
    self.require_rates(keccak256(abi_encode(factors, ensure_tuple=False)), terms.factors)
    if terms.algorithm == empty(bytes32):
        self.dearest = convert(dearest, uint256)

    opened: State = empty(State)
    opened.phase = SEATING
    opened.deadline_s = block.timestamp + terms.clearing_window_s
    opened.date = terms.date
    opened.collateral = convert(convert(terms.collateral, uint104), uint256)
    self.store(day, opened)
    self.days[day].terms = terms_hash
    self.day_count = day + 1
    self.dates[terms.date >> 8] |= 1 << (terms.date & 255)
    self.unfinished.append(day)
    journal.note(keccak256("opened"), day, abi_encode(terms))
    topic: bytes32 = journal.stamp(keccak256("rates"), day, terms.rates)
    raw_log([keccak256("rates"), topic], rates)


@external
def commit(day: uint256, attempt: uint256, first_round: uint256, roots: DynArray[bytes32, MAX_ROUNDS]):
    """
    @notice The operator extends the attempt's chain of rounds.
    @dev Statements name the chain's head, so those already checked are void.
    """
    books.require_operator()
    found: State = self.require_open(day, CLEARING)
    assert attempt == found.attempt, "market: wrong attempt"
    assert first_round == found.count, "market: round out of order"
    head: bytes32 = self.head(found)
    for root: bytes32 in roots:
        head = keccak256(abi_encode(head, root))
    self.link = head
    found.count += len(roots)
    self.store(day, found)
    journal.note(keccak256("committed"), day, abi_encode(roots, ensure_tuple=False))


@external
def clear_again(day: uint256):
    """
    @notice The operator starts a new attempt, which voids every earlier signature. The deadline stays.
    """
    books.require_operator()
    self.next_attempt(day, self.require_open(day, CLEARING))
    journal.note(keccak256("again"), day, b"")


@external
def commit_plan(day: uint256, head: bytes32):
    """
    @notice The operator commits to further rounds on a settled day. They steer devices, and change no bill.
    """
    books.require_operator()
    self.require_phase(day, SETTLED)
    journal.note(keccak256("planned"), day, abi_encode(head))


@external
def abort(day: uint256):
    """
    @notice Ends a day: anyone after its deadline, and the operator at any time before it has settled.
    """
    found: State = self.require_phase(day, SEATING | CLEARING | SETTLED)
    assert block.timestamp > found.deadline_s or (found.phase != SETTLED and books.is_operator()), "market: too early to abort"
    self.finish(day, found, LAPSED if found.phase == SETTLED else ABORTED)
    journal.note(keccak256("aborted"), day, b"")
