# pragma version 0.4.3
"""
@title Books
@license MIT
@notice Everyone's money and allowances, and how many of them change at once.
@dev A day is too large for one transaction, yet must count wholly or not at
     all. So an account has two pages, each `cash 112 | allowances 112 | run 32`.
     A *run* writes the page that does not count, and ending the run makes it
     the one that does. One run is open at a time, and it locks nothing.

     With a token, negative cash is arrears, owed to the operator, and

         tokens held >= sum(max(cash, 0))

     In a book of account there is no token, and sum(cash) = 0.
"""

from . import records

# Accounts go by number. Members follow these two.
OPERATOR: constant(uint256) = 1
AUTHORITY: constant(uint256) = 2

# Standings.
MEMBER: constant(uint256) = 1
AWAY: constant(uint256) = 2  # cannot be seated until it says so itself
REPLACED: constant(uint256) = 4
OFFICER: constant(uint256) = 8

token: public(address)  # none in a book of account
operator: public(address)
authority: public(address)
clerk: public(address)  # sends the operator's calls, if the operator is a wallet
cap: public(int256)
outstanding: public(int256)  # allowances ever issued or sold, less those returned
held: int256  # of the operator's cash, what is locked for members: see `records.Row`

mandates: HashMap[address, uint256]
meters: HashMap[uint256, DynArray[address, records.MAX_METERS]]  # by a mandate's number and version
pages: HashMap[uint256, uint256[2]]
run: uint256  # the open one, or the next
voided: HashMap[uint256, bool]
drift: int256  # by how much deposits and withdrawals have changed what the open run takes from the operator


@internal
@view
def is_operator() -> bool:
    return msg.sender == self.operator or (msg.sender == self.clerk and msg.sender != empty(address))


@internal
@view
def require_operator():
    assert self.is_operator(), "market: not the operator"


@internal
def open_account(number: uint256):
    # Pages that are in use cost a quarter as much to write.
    self.pages[number] = [1, 1]


@internal
@pure
def _page(cash: int256, allowances: int256, run: uint256) -> uint256:
    """
    @dev The conversions refuse what does not fit.
    """
    high: int256 = convert(convert(cash, int112), int256) << 144
    middle: int256 = (convert(convert(allowances, int112), int256) & (2**112 - 1)) << 32
    return convert(convert(high | middle, bytes32), uint256) | run


@internal
@view
def balances(number: uint256) -> (int256, int256, uint256):
    """
    @notice An account's cash and allowances, and which page holds them.
    """
    pages: uint256[2] = self.pages[number]
    side: uint256 = convert(pages[1] & records.BITS_32 > pages[0] & records.BITS_32, uint256)
    run: uint256 = pages[side] & records.BITS_32
    if run == self.run or self.voided[run]:
        side ^= 1
    page: int256 = convert(convert(pages[side], bytes32), int256)
    return page >> 144, page << 112 >> 144, side


@internal
@view
def backed(before: int256, after: int256) -> int256:
    """
    @notice How much of a change in a member's cash is the operator's to pay. It advances arrears.
    """
    if before | after >= 0 or self.token == empty(address):
        return unsafe_sub(after, before)
    return unsafe_sub(max(after, 0), max(before, 0))


@internal
def credit(number: uint256, money: int256, carbon: int256) -> int256:
    """
    @notice Changes an account at once, outside any run, and returns its new cash.
    """
    cash: int256 = 0
    allowances: int256 = 0
    side: uint256 = 0
    cash, allowances, side = self.balances(number)
    self.pages[number][side] = self._page(cash + money, allowances + carbon, self.pages[number][side] & records.BITS_32)
    if self.pages[number][side ^ 1] & records.BITS_32 == self.run:
        page: int256 = records.signed(self.pages[number][side ^ 1])
        posted: int256 = page >> 144
        self.pages[number][side ^ 1] = self._page(posted + money, (page << 112 >> 144) + carbon, self.run)
        self.drift += self.backed(cash + money, posted + money) - self.backed(cash, posted)
    return cash + money


@internal
@view
def require_credit(mandate: uint256, cash: int256):
    """
    @notice In a book of account a member owes at most its limit for as many days as its mandate says.
    """
    most: uint256 = (mandate >> 152) * (mandate >> 56 & records.BITS_8)
    assert -cash <= convert(most, int256), "market: credit exceeded"


@internal
def post(mandate: uint256, side: uint256, before: int256, cash: int256, allowances: int256) -> int256:
    """
    @notice Writes a member's new balances for the open run, and returns what they take from the operator.
    @dev Assumes that `balances` just returned `before` and `side`.
    """
    if cash < 0:
        if cash < before and self.token == empty(address):
            self.require_credit(mandate, cash)
    self.pages[mandate >> 24 & records.BITS_24][side ^ 1] = self._page(cash, allowances, self.run)
    return self.backed(before, cash)


@internal
@view
def room_under_cap() -> int256:
    return max(self.cap - self.outstanding, 0)


@internal
def issue(carbon: int256):
    assert carbon <= self.room_under_cap(), "market: community cap exceeded"
    self.outstanding += carbon


@internal
def apply(to_members: int256, to_authority: int256, issued: int256):
    """
    @notice Makes every page of the open run count.
    @dev The operator takes what members and authority do not, so money is conserved here.
    """
    authority_cash: int256 = self.credit(AUTHORITY, to_authority, 0)
    operator_cash: int256 = self.credit(OPERATOR, -to_members - self.drift - to_authority, 0)
    if self.token != empty(address):
        assert authority_cash >= 0, "market: authority is short"
        assert operator_cash >= 0, "market: operator is short"
    self.issue(issued)
    self.run += 1
