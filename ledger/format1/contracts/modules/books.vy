# pragma version 0.4.3
"""
@title Books
@license MIT
@notice Everyone's money and allowances, and how many of them change at once.
@dev A day is too large for one transaction, yet must count wholly or not at
     all. So a *run* leaves a posting on each account, which counts for nothing
     until `apply` marks the run. Balances are read with their posting, which is
     folded in when the account is next written. One run is open at a time.

     Negative cash is arrears, owed to the operator; negative allowances are a
     carbon debt. The invariants are

         tokens held >= sum(max(cash, 0))
         issued       = sum(allowances) + pledged + emitted + returned
"""

from . import journal
from . import records

uses: journal

# Days d and d + RING cannot both be unfinished.
RING: constant(uint256) = 16

# No run has this number. It keeps a posting's slot in use, which makes writing it four times cheaper.
NO_POSTING: constant(int256) = 1


flag Standing:
    MEMBER
    AWAY  # cannot be seated until it says so itself
    REPLACED
    OFFICER  # the operator or the authority


struct Account:
    standing: Standing
    held: int256  # cash 128 | allowances 128
    posting: int256  # money 112 | carbon 112 | run 32
    stakes: uint256[RING]  # day + 1 in the high half, collateral in the low


struct Registry:
    issued: int256
    pledged: int256  # set aside for settled schedules, until their delivery
    emitted: int256  # retired, or owed as a debt
    returned: int256


# What the open run has posted so far.
struct Totals:
    members: int256  # change in the members' cash, counting only what is above zero
    authority: int256
    registry: Registry
    postings: bytes32


authority: public(address)
registry: public(Registry)
cap: public(int256)
accounts: HashMap[address, Account]
unfinished_days: DynArray[uint256, RING]
run: uint256
applied: HashMap[uint256, bool]


@internal
def set_up(authority_account: address):
    assert authority_account not in [msg.sender, empty(address)], "market: authority not separate"
    self.authority = authority_account
    self.accounts[msg.sender].standing = Standing.OFFICER
    self.accounts[authority_account].standing = Standing.OFFICER
    self.cap = max_value(int256)
    self.run = 2


@internal
@view
def _posting(account: address) -> (int256, int256, uint256):
    word: int256 = self.accounts[account].posting
    return word >> 144, word << 112 >> 144, convert(convert(word, bytes32), uint256) & records.BITS_32


@internal
@view
def balances(account: address) -> (int256, int256):
    """
    @notice An account's cash and allowances.
    """
    money: int256 = 0
    carbon: int256 = 0
    run: uint256 = 0
    money, carbon, run = self._posting(account)
    if run <= convert(NO_POSTING, uint256) or not self.applied[run]:
        money = 0
        carbon = 0
    held: int256 = self.accounts[account].held
    return (held >> 128) + money, (held << 128 >> 128) + carbon


@internal
@pure
def _packed(cash: int256, allowances: int256) -> int256:
    """
    @dev The conversions refuse what does not fit.
    """
    low: int256 = convert(convert(allowances, int128), int256) & (2**128 - 1)
    return convert(convert(cash, int128), int256) << 128 | low


@internal
def fold_posting(account: address) -> (int256, int256):
    """
    @notice Writes an applied posting into the balances, and returns them.
    """
    cash: int256 = 0
    allowances: int256 = 0
    cash, allowances = self.balances(account)
    held: int256 = self._packed(cash, allowances)
    if held != self.accounts[account].held:
        self.accounts[account].held = held
        self.accounts[account].posting = NO_POSTING
    return cash, allowances


@internal
def credit(account: address, money: int256, carbon: int256) -> int256:
    """
    @notice Changes an account at once, outside any run, and returns its new cash.
    """
    cash: int256 = 0
    allowances: int256 = 0
    cash, allowances = self.fold_posting(account)
    self.accounts[account].held = self._packed(cash + money, allowances + carbon)
    return cash + money


@internal
@view
def open_posting(account: address) -> (bool, int256):
    """
    @notice Whether the open run has posted to the account, and how much money.
    """
    money: int256 = 0
    carbon: int256 = 0
    run: uint256 = 0
    money, carbon, run = self._posting(account)
    if run != self.run:
        return False, 0
    return True, money


@internal
@view
def is_seated(account: address, day: uint256) -> bool:
    return self.accounts[account].stakes[day % RING] >> 128 == day + 1


@internal
def set_stake(account: address, day: uint256, stake: uint256):
    self.accounts[account].stakes[day % RING] = stake


@internal
@view
def collateral(account: address) -> (bool, int256):
    """
    @notice Whether the account sits in an unfinished day, and what those days lock.
    """
    engaged: bool = False
    locked: uint256 = 0
    for day: uint256 in self.unfinished_days:
        stake: uint256 = self.accounts[account].stakes[day % RING]
        if stake >> 128 == day + 1:
            engaged = True
            locked += stake & records.BITS_128
    return engaged, convert(locked, int256)


@internal
@view
def locked(account: address) -> int256:
    """
    @notice The cash that cannot leave: collateral, and what the open run is about to take.
    """
    return self.collateral(account)[1] + max(-self.open_posting(account)[1], 0)


@internal
def void_run():
    """
    @notice Drops the open run's postings. The new `run` is free for the next one.
    """
    self.run += 1


@internal
def post(totals: Totals, account: address, cash: int256, money: int256, carbon: int256) -> Totals:
    """
    @notice Adds a member's change to the open run.
    @dev Assumes `fold_posting` just returned `cash`. The conversions refuse what does not fit.
    """
    high: int256 = convert(convert(money, int112), int256) << 144
    middle: int256 = (convert(convert(carbon, int112), int256) & convert(records.BITS_112, int256)) << 32
    self.accounts[account].posting = high | middle | convert(convert(self.run, uint32), int256)
    updated: Totals = totals
    updated.members += max(cash + money, 0) - max(cash, 0)
    updated.postings = keccak256(abi_encode(totals.postings, account, money, carbon))
    return updated


@internal
@view
def room_under_cap() -> int256:
    return self.cap - (self.registry.issued - self.registry.returned)


@internal
def record(change: Registry):
    self.registry.issued += change.issued
    self.registry.pledged += change.pledged
    self.registry.emitted += change.emitted
    self.registry.returned += change.returned


@internal
def apply(totals: Totals):
    """
    @notice Makes every posting of the open run count.
    @dev The operator takes what members and authority do not, so money is conserved here.
    """
    authority_cash: int256 = self.credit(self.authority, totals.authority, 0)
    operator_cash: int256 = self.credit(journal.operator, -totals.members - totals.authority, 0)
    assert authority_cash >= 0, "market: authority is short"
    assert operator_cash >= 0, "market: operator is short"
    net_issue: int256 = totals.registry.issued - totals.registry.returned
    assert net_issue <= max(self.room_under_cap(), 0), "market: community cap exceeded"
    self.record(totals.registry)
    self.applied[self.run] = True
    self.void_run()
    journal.note(journal.Kind.APPLIED, empty(address), convert(totals.postings, uint256))
