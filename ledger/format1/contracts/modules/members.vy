# pragma version 0.4.3
"""
@title Members
@license MIT
@notice Joining, leaving, paying in and taking out.
@dev Assumes a token that moves exactly the amount asked, and never changes a balance by itself.
"""

from ethereum.ercs import IERC20
from ethereum.ercs import IERC20Detailed

from . import books
from . import challenges
from . import journal
from . import records
from . import signing

uses: books
uses: challenges
uses: journal
uses: signing


struct Payment:
    account: address
    amount: uint112


struct Position:
    standing: books.Standing
    cash: int256
    locked: int256
    allowances: int256
    nonce: uint256


token: public(IERC20)


@internal
def set_up(currency: IERC20):
    assert staticcall IERC20Detailed(currency.address).decimals() == 18, "market: token needs 18 decimals"
    self.token = currency


@internal
def _enrol(account: address, standing: books.Standing):
    known: bool = books.accounts[account].standing != empty(books.Standing)
    assert not known and account != empty(address), "market: address is taken"
    books.accounts[account].standing = standing
    books.accounts[account].posting = books.NO_POSTING


@internal
@view
def _require_member(account: address):
    standing: books.Standing = books.accounts[account].standing
    assert standing in (books.Standing.MEMBER | books.Standing.AWAY), "market: not a member"


@external
def admit(accounts: DynArray[address, records.MAX_ACCOUNTS]):
    """
    @notice The operator admits new members.
    """
    journal.operator_call()
    for account: address in accounts:
        self._enrol(account, books.Standing.MEMBER)


@external
def set_away(account: address, away: bool, order: records.Order):
    """
    @notice A member leaves, or comes back. Days in which it is already seated run their course.
    """
    signing.authorise(keccak256("set away"), account, empty(address), convert(away, uint256), order)
    self._require_member(account)
    books.accounts[account].standing = books.Standing.AWAY if away else books.Standing.MEMBER
    journal.note(journal.Kind.SET_AWAY, account, convert(away, uint256))


@external
def replace_key(account: address, successor: address, order: records.Order):
    """
    @notice Moves a member, with its balances and debts, to a new address.
    @dev The member signs, and the operator sends, since it decides who is a member.
    """
    journal.operator_call()
    signing.authorise(keccak256("replace key"), account, successor, 0, order)
    self._require_member(account)
    assert not books.collateral(account)[0], "market: seated in an unfinished day"
    self._enrol(successor, books.accounts[account].standing)
    books.fold_posting(account)
    books.accounts[successor].held = books.accounts[account].held
    books.accounts[account].held = 0
    books.accounts[account].standing = books.Standing.REPLACED


@external
def deposit(payments: DynArray[Payment, records.MAX_ACCOUNTS]):
    """
    @notice Credits accounts with the sender's tokens. Arrears are repaid first.
    @dev The tokens move before any balance is read, so a token that calls back gains nothing.
    """
    total: uint256 = 0
    for payment: Payment in payments:
        total += convert(payment.amount, uint256)
    paid: bool = extcall self.token.transferFrom(msg.sender, self, total, default_return_value=True)
    assert paid, "market: tokens not received"

    for payment: Payment in payments:
        standing: books.Standing = books.accounts[payment.account].standing
        assert standing in ~books.Standing.REPLACED, "market: no such account"
        cash: int256 = books.fold_posting(payment.account)[0]
        posted: bool = False
        money: int256 = 0
        posted, money = books.open_posting(payment.account)
        # The open run has already counted how much of this member's bill can be collected.
        assert not posted or min(cash, cash + money) >= 0, "market: arrears being billed"
        amount: int256 = convert(payment.amount, int256)
        books.credit(payment.account, amount, 0)
        if cash < 0:
            books.credit(journal.operator, min(amount, -cash), 0)
        journal.note(journal.Kind.DEPOSITED, payment.account, convert(amount, uint256))


@external
def withdraw(account: address, receiver: address, amount: uint256, order: records.Order):
    """
    @notice Pays out cash that is not locked. It needs nobody's help.
    """
    signing.authorise(keccak256("withdraw"), account, receiver, amount, order)
    left: int256 = books.credit(account, -convert(amount, int256), 0)
    assert left >= books.locked(account), "market: not enough free cash"
    assert left >= books.collateral(account)[1] + challenges.promised(account), "market: cash is promised"
    journal.note(journal.Kind.WITHDREW, account, amount)
    paid: bool = extcall self.token.transfer(receiver, amount, default_return_value=True)
    assert paid, "market: tokens not sent"


@external
def set_cap(cap: uint128, order: records.Order):
    """
    @notice The authority limits the allowances ever issued, less those returned.
    @dev A lower cap takes nothing back. The open run may have counted on the old one, so it is void.
    """
    signing.authorise(keccak256("set cap"), books.authority, empty(address), convert(cap, uint256), order)
    books.cap = convert(cap, int256)
    books.void_run()
    journal.note(journal.Kind.SET_CAP, books.authority, convert(cap, uint256))


@external
@view
def positions(accounts: DynArray[address, records.MAX_ACCOUNTS]) -> DynArray[Position, records.MAX_ACCOUNTS]:
    """
    @notice Where some accounts stand now.
    """
    found: DynArray[Position, records.MAX_ACCOUNTS] = []
    for account: address in accounts:
        position: Position = empty(Position)
        position.standing = books.accounts[account].standing
        position.cash, position.allowances = books.balances(account)
        position.locked = books.locked(account)
        position.nonce = signing.nonces[account]
        found.append(position)
    return found
