# pragma version 0.4.3
"""
@title Settlement
@license MIT
@notice Settles a day from signed statements, in batches, wholly or not at all.
@dev `book` takes each trade once, and folds it into the running hash of its
     seller's sales and of its buyer's purchases. `verify` rebuilds each
     statement from those hashes and checks its signature. A trade that is
     invented, changed, dropped or one-sided thus breaks someone's signature.

     Storing a tally for each seat would cost more than the trades do. So tallies
     come in pages, which the caller brings along and of which only a hash is stored.
"""

from . import books
from . import calendar
from . import clauses
from . import journal
from . import records
from . import signing

uses: books
uses: calendar
uses: clauses
uses: journal
uses: signing

PAGE: constant(uint256) = 128
_SALES: constant(uint256) = 0
_PURCHASES: constant(uint256) = 1

# However far off a day's terms put its end, collateral is not locked for longer than this on that account.
MAX_WAIT_S: constant(uint256) = 31 * 86400

# A trade with none of the unusual bits is energy or reserve, of at most MAX_LOTS, in a period below 512.
_PRODUCT: constant(uint256) = records.BITS_32 << 32
_UNUSUAL: constant(uint256) = (records.BITS_112 - records.MAX_LOTS) << 80 | (2**16 - 512) << 64 | (records.BITS_32 - 1) << 32

_TWO_IMPORTS: constant(int256) = records.LOTS << 128 | records.LOTS


# One seat's sales, or its purchases, so far.
struct Tally:
    link: bytes32
    money: int256
    carbon: int256
    answered: int256  # sales: lots to answer for, less those passed on; purchases: sum(seller's factor * lots)


struct Progress:
    run: uint256
    day: uint256
    next_seat: uint256
    roster: bytes32
    statements: bytes32
    totals: books.Totals


progress: Progress
pages: HashMap[uint256, HashMap[uint256, bytes32]]  # run -> 2 * page + side -> hash


@internal
@view
def _require_run(terms: records.Terms) -> uint256:
    assert self.progress.run == books.run, "market: no settlement under way"
    day: uint256 = self.progress.day
    calendar.require_open(day, calendar.Phase.CLEARING)
    calendar.require_terms(day, terms)
    return day


@internal
@view
def _checked(tallies: DynArray[Tally, PAGE], page: uint256, side: uint256, seats: uint256) -> DynArray[Tally, PAGE]:
    """
    @notice Returns a page as this run last left it. One that is still blank need not be sent.
    """
    known: bytes32 = self.pages[books.run][2 * page + side]
    if known != empty(bytes32):
        assert keccak256(abi_encode(tallies)) == known, "market: wrong tallies"
        return tallies
    blank: DynArray[Tally, PAGE] = []
    for _: uint256 in range(min(seats - page * PAGE, PAGE), bound=PAGE):
        blank.append(empty(Tally))
    return blank


@external
def begin_settlement(day: uint256):
    """
    @notice The operator starts to settle a day afresh. Any open run is void.
    """
    journal.operator_call()
    calendar.require_open(day, calendar.Phase.CLEARING)
    books.void_run()
    self.progress = empty(Progress)
    self.progress.run = books.run
    self.progress.day = day


@internal
def _book_unusual(
    day: uint256, terms: records.Terms, federated: bool, trade: bytes32, sold_so_far: Tally, bought_so_far: Tally, lots_value: int256
) -> (Tally, Tally, int256):
    """
    @notice Checks an unusual trade, books what it does besides paying, and returns both tallies and the payment.
    @param lots_value The payment, if the trade's quantity is in lots.
    """
    seller: uint256 = convert(trade, uint256) >> 16 & records.BITS_16
    buyer: uint256 = convert(trade, uint256) & records.BITS_16
    product: uint256 = convert(trade, uint256) >> 32 & records.BITS_32
    period: uint256 = convert(trade, uint256) >> 64 & records.BITS_16
    quantity: int256 = convert(trade, int256) >> 80 & (2**112 - 1)
    sold: Tally = sold_so_far
    bought: Tally = bought_so_far
    assert product < records.PRODUCTS, "market: no such product"
    assert period < (1 if product == records.CARBON else terms.periods), "market: no such period"
    assert quantity != 0, "market: empty trade"
    if federated and product in [records.ENERGY, records.CARBON]:
        clauses.book_federated(day, product, period, seller, buyer, -quantity)
        clauses.book_federated(day, product, period, buyer, seller, quantity)

    if product == records.CARBON:
        sold.carbon += quantity
        bought.carbon += quantity
        return sold, bought, records.carbon_value_towards_zero(quantity, convert(trade, int256) >> 192)

    assert convert(quantity, uint256) <= records.MAX_LOTS, "market: too many lots"
    if product == records.SHARE:
        clauses.book_share(buyer, period, quantity)
        sold.answered += quantity
    if terms.consumer_answers and product in [records.ENERGY, records.SHARE]:
        sold.answered -= quantity
        bought.answered += quantity * clauses.generator_factor(day, seller)
    return sold, bought, lots_value


@external
def book(
    terms: records.Terms,
    seller_page: uint256,
    buyer_page: uint256,
    sales_so_far: DynArray[Tally, PAGE],
    purchases_so_far: DynArray[Tally, PAGE],
    trades: DynArray[bytes32, records.MAX_TRADES],
):
    """
    @notice The operator books trades from one page of sellers to one page of buyers.
    @dev XOR takes off a page's first seat, and leaves one from any other page
         to fail the bounds check.
         Unchecked arithmetic is safe: quantity < 2^40, lot <= 2^56 and
         |price + fee| < 2^64 give values under 2^160, carbon values are under
         2^176, and no run holds 2^79 trades. A larger quantity is unusual, so
         its value is worked out again or refused.
    """
    journal.operator_call()
    day: uint256 = self._require_run(terms)
    assert self.progress.next_seat == 0, "market: booking is over"
    sales: DynArray[Tally, PAGE] = self._checked(sales_so_far, seller_page, _SALES, terms.seats)
    purchases: DynArray[Tally, PAGE] = self._checked(purchases_so_far, buyer_page, _PURCHASES, terms.seats)
    first_seller: uint256 = seller_page * PAGE
    first_buyer: uint256 = buyer_page * PAGE
    federated: bool = clauses.federated[day]
    unusual: uint256 = max_value(uint256) if federated or terms.consumer_answers else _UNUSUAL
    # Adding `bias` to a trade borrows from a quantity of 0, and carries a period past the day's into its bit 9.
    bias: uint256 = unsafe_sub((512 - terms.periods) << 64, 1 << 80)

    # This loop is most of a day's gas. Trades come pair by pair, so two tallies stay at hand.
    pair: uint256 = max_value(uint256)
    seller: uint256 = 0
    buyer: uint256 = 0
    sold: Tally = sales[0]
    bought: Tally = purchases[0]
    for trade: bytes32 in trades:
        if convert(trade, uint256) & records.BITS_32 != pair:
            pair = convert(trade, uint256) & records.BITS_32
            assert pair >> 16 != pair & records.BITS_16, "market: trade with oneself"
            if pair >> 16 ^ first_seller != seller:
                sales[seller] = sold
                seller = pair >> 16 ^ first_seller
                sold = sales[seller]
            purchases[buyer] = bought
            buyer = pair & records.BITS_16 ^ first_buyer
            bought = purchases[buyer]

        energy: int256 = unsafe_mul(convert(trade, int256) >> 80 & (2**112 - 1), terms.lot)
        money: int256 = unsafe_mul(energy, convert(trade, int256) >> 192)
        if (unsafe_add(convert(trade, uint256), bias) | convert(trade, uint256)) & unusual != 0:
            sold, bought, money = self._book_unusual(day, terms, federated, trade, sold, bought, money)
        sold.link = keccak256(abi_encode(sold.link, trade))
        sold.money = unsafe_add(sold.money, money)
        bought.link = keccak256(abi_encode(bought.link, trade))
        if convert(trade, uint256) & _PRODUCT == records.ENERGY:
            bought.money = unsafe_add(unsafe_add(bought.money, money), unsafe_mul(energy, terms.fee))
        else:
            bought.money = unsafe_add(bought.money, money)
    sales[seller] = sold
    purchases[buyer] = bought

    self.pages[books.run][2 * seller_page + _SALES] = keccak256(abi_encode(sales))
    self.pages[books.run][2 * buyer_page + _PURCHASES] = keccak256(abi_encode(purchases))


@internal
def _post(
    totals: books.Totals, terms: records.Terms, sheet: records.Sheet, money: int256, carbon: int256, emissions: int256
) -> books.Totals:
    """
    @notice Checks that a member can afford its day, in money and in carbon, and posts it.
    @param money What it earns from peers, less what it pays them and in fees.
    @param carbon The allowances that it buys from peers, less those it sells.
    """
    issued: int256 = convert(sheet.seat.allowance, int256)
    bought: int256 = convert(sheet.allowance_bought, int256)
    returned: int256 = convert(sheet.allowance_returned, int256)
    assert bought == 0 or terms.authority_sells, "market: the cap is hard"
    to_authority: int256 = records.authority_cost_down(bought, terms)
    to_authority -= records.carbon_value_towards_zero(returned, terms.sell_price)
    pledged: int256 = emissions if terms.capped else 0
    earned: int256 = money - to_authority
    gained: int256 = issued + bought - returned + carbon - pledged

    cash: int256 = 0
    allowances: int256 = 0
    cash, allowances = books.fold_posting(sheet.seat.account)
    # A debt is repaid before anything is sold or emitted. It can only wait out a day with no cap.
    assert allowances + gained >= 0 or (not terms.capped and gained >= issued), "market: allowances exceeded"
    assert earned >= 0 or cash + earned >= books.collateral(sheet.seat.account)[1], "market: member is short"

    updated: books.Totals = books.post(totals, sheet.seat.account, cash, earned, gained)
    updated.authority += to_authority
    updated.registry.issued += issued + bought
    updated.registry.returned += returned
    updated.registry.pledged += pledged
    return updated


@external
def verify(
    terms: records.Terms,
    first_seat: uint256,
    sales_booked: DynArray[Tally, PAGE],
    purchases_booked: DynArray[Tally, PAGE],
    sheets: DynArray[records.Sheet, records.MAX_SHEETS],
    rates: Bytes[records.MAX_DAY_BYTES],
    with_devices: uint256,
    schedules: Bytes[records.MAX_ROW_BYTES],
):
    """
    @notice The operator hands in the next statements, all from one page. The last one settles the day.
    @dev A seat that was left out needs no signature, and can have no trade.
         Unchecked arithmetic is safe: 300 products of a 64-bit factor and 42 bits fit half a word.
    @param with_devices A bit for each sheet. If it is clear, the schedule's second half is zero and not sent.
    @param schedules One after another, of the seats that were not left out.
    """
    journal.operator_call()
    day: uint256 = self._require_run(terms)
    calendar.require_rates(keccak256(rates), terms.rates)
    progress: Progress = self.progress
    assert first_seat == progress.next_seat, "market: statement out of order"
    sales: DynArray[Tally, PAGE] = self._checked(sales_booked, first_seat // PAGE, _SALES, terms.seats)
    purchases: DynArray[Tally, PAGE] = self._checked(purchases_booked, first_seat // PAGE, _PURCHASES, terms.seats)
    binding: signing.Binding = calendar.binding(day)
    federated: bool = clauses.federated[day]

    # (a * 2^128 + b) * (g * 2^128 + f) has a f + b g in its high half, so one product serves two periods.
    factors: DynArray[int256, records.MAX_PERIODS // 2] = []
    for period: uint256 in range(terms.periods, bound=records.MAX_PERIODS):
        factor: int256 = extract32(rates, period * 32, output_type=int256) & (2**64 - 1)
        if period % 2 == 0:
            factors.append(factor)
        else:
            factors[period // 2] |= factor << 128
    idle: Bytes[records.MAX_DAY_BYTES] = slice(abi_encode(empty(bytes32[records.MAX_PERIODS])), 0, terms.periods * 16)
    start: uint256 = 0

    for index: uint256 in range(len(sheets), bound=records.MAX_SHEETS):
        sheet: records.Sheet = sheets[index]
        sold: Tally = sales[first_seat % PAGE + index]
        bought: Tally = purchases[first_seat % PAGE + index]
        progress.roster = keccak256(abi_encode(progress.roster, sheet.seat))
        if not books.is_seated(sheet.seat.account, day):
            assert sold.link | bought.link == empty(bytes32), "market: trade with an empty seat"
            continue

        has_devices: bool = with_devices >> index & 1 == 1
        size: uint256 = len(rates) if has_devices else len(idle)
        schedule: Bytes[records.MAX_DAY_BYTES] = convert(slice(schedules, start, size), Bytes[records.MAX_DAY_BYTES])
        if not has_devices:
            schedule = convert(concat(schedule, idle), Bytes[records.MAX_DAY_BYTES])
        start += size
        side: bytes32 = signing.side_hash(
            first_seat + index, sold.link, bought.link, keccak256(schedule), sheet.allowance_bought, sheet.allowance_returned
        )
        signing.require_signed(sheet.seat.account, signing.statement_digest(binding, side), sheet.signature)

        grid: int256 = 0
        offset: uint256 = 0
        for both: int256 in factors:
            grid = unsafe_add(grid, unsafe_mul(both, extract32(schedule, offset, output_type=int256) & _TWO_IMPORTS))
            offset = unsafe_add(offset, 32)
        used: clauses.Devices = empty(clauses.Devices)
        offset = len(idle) - 16
        for _: uint256 in range(terms.periods if has_devices else 0, bound=records.MAX_PERIODS):
            devices: int256 = extract32(schedule, offset, output_type=int256)
            used.generated = unsafe_add(used.generated, devices & records.LOTS)
            used.burnt = unsafe_add(used.burnt, devices >> 42 & records.LOTS)
            used.error = unsafe_add(used.error, devices >> 84 & records.TOP_LOTS)
            offset = unsafe_add(offset, 16)
        if federated or used.error != 0:
            clauses.verify(day, first_seat + index, sheet, schedule, used)

        # emissions = max(lot * (sum(grid factor * import) + generator factor * sum(generated)) + unmetered, 0)
        generator_factor: int256 = convert(sheet.seat.generator_factor, int256)
        metered: int256 = (grid >> 128) + generator_factor * used.generated
        unmetered: int256 = terms.gas_factor * used.burnt
        unmetered += generator_factor * sold.answered + bought.answered
        progress.statements = keccak256(abi_encode(progress.statements, sheet.seat, side, terms.lot * unmetered))
        progress.totals = self._post(
            progress.totals,
            terms,
            sheet,
            sold.money - bought.money,
            bought.carbon - sold.carbon,
            terms.lot * max(metered + unmetered, 0),
        )

    progress.next_seat += len(sheets)
    if progress.next_seat < terms.seats:
        self.progress = progress
        return

    assert progress.roster == terms.roster, "market: not the day's roster"
    clauses.require_shares_claimed()
    books.apply(progress.totals)
    end_s: uint256 = min(terms.start_s + terms.periods * terms.step_s, block.timestamp + MAX_WAIT_S)
    readings_due_s: uint256 = max(end_s, block.timestamp) + terms.delivery_window_s
    calendar.days[day].phase = calendar.Phase.SETTLED
    calendar.days[day].statements = progress.statements
    calendar.days[day].pledged = progress.totals.registry.pledged
    calendar.days[day].readings_due_s = readings_due_s
    calendar.days[day].deadline_s = readings_due_s + terms.delivery_window_s
