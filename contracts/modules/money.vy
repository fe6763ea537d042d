# pragma version 0.4.3
"""
@title Money
@license MIT
@notice Paying in and taking out a token, or keeping invoices and their payments on record.
@dev Amounts have 18 decimals, whatever the token has. Assumes a token that never changes a balance by itself.
"""

from ethereum.ercs import IERC20

from . import books
from . import calendar
from . import journal
from . import members
from . import records
from . import signing

uses: books
uses: calendar
uses: journal
uses: members
uses: signing


struct Payment:
    account: address
    amount: uint104


# An invoice, or a payment of one. The amount is positive when the member pays.
struct Entry:
    account: address
    invoice: uint256  # its number, from 1
    amount: int104
    document: bytes32  # a hash of the invoice, or of what shows the payment


unit: public(uint256)  # the token's smallest amount
invoice_count: public(uint256)


@internal
@view
def _in_tokens(amount: uint256) -> uint256:
    assert books.token != empty(address), "market: no token"
    assert amount % self.unit == 0, "market: finer than the token"
    return amount // self.unit


@external
@nonreentrant
def deposit(payments: DynArray[Payment, records.MAX_SHEETS]):
    """
    @notice Credits accounts with the sender's tokens. Arrears are repaid first.
    """
    total: uint256 = 0
    for payment: Payment in payments:
        total += convert(payment.amount, uint256)
    tokens: uint256 = self._in_tokens(total)
    token: IERC20 = IERC20(books.token)
    held: uint256 = staticcall token.balanceOf(self)
    paid: bool = extcall token.transferFrom(msg.sender, self, tokens, default_return_value=True)
    assert paid, "market: tokens not received"
    assert staticcall token.balanceOf(self) == held + tokens, "market: token takes a fee"

    for payment: Payment in payments:
        number: uint256 = books.mandates[payment.account] >> 24 & records.BITS_24
        assert number != 0, "market: no such account"
        amount: int256 = convert(payment.amount, int256)
        cash: int256 = books.credit(number, amount, 0)
        if cash < amount:
            books.credit(books.OPERATOR, amount - max(cash, 0), 0)
    journal.note(keccak256("deposited"), 0, abi_encode(payments, ensure_tuple=False))


@external
@nonreentrant
def withdraw(account: address, receiver: address, amount: uint104, order: records.Order):
    """
    @notice Pays out cash that is not locked. It needs nobody's help, and no open run stands in its way.
    """
    signing.authorise(keccak256("withdraw"), account, receiver, convert(amount, uint256), order)
    tokens: uint256 = self._in_tokens(convert(amount, uint256))
    mandate: uint256 = books.mandates[account]
    number: uint256 = mandate >> 24 & records.BITS_24
    locked: int256 = 0
    reserved: int256 = 0
    clearing: bool = False
    locked, reserved, clearing = calendar.locks(mandate)
    cash: int256 = books.credit(number, -convert(amount, int256), 0)
    assert cash >= locked + reserved and number != 0, "market: not enough free cash"
    journal.note(keccak256("withdrew"), convert(account, uint256), abi_encode(amount))
    sent: bool = extcall IERC20(books.token).transfer(receiver, tokens, default_return_value=True)
    assert sent, "market: tokens not sent"


@internal
@view
def _require_bookkeeper():
    books.require_operator()
    assert books.token == empty(address), "market: not a book of account"


@external
def record_invoices(entries: DynArray[Entry, 32]):
    """
    @notice The operator puts invoices on record. Their numbers have no gaps, and no balance changes.
    """
    self._require_bookkeeper()
    for entry: Entry in entries:
        members.require_member(entry.account)
        self.invoice_count += 1
        assert entry.invoice == self.invoice_count, "market: invoice out of order"
    journal.note(keccak256("invoiced"), 0, abi_encode(entries, ensure_tuple=False))


@external
def record_payments(entries: DynArray[Entry, 32]):
    """
    @notice The operator records what members have paid it outside the ledger, or it has paid them.
    """
    self._require_bookkeeper()
    for entry: Entry in entries:
        assert entry.invoice != 0 and entry.invoice <= self.invoice_count, "market: no such invoice"
        mandate: uint256 = members.require_member(entry.account)
        amount: int256 = convert(entry.amount, int256)
        cash: int256 = books.credit(mandate >> 24 & records.BITS_24, amount, 0)
        if amount < 0:
            books.require_credit(mandate, cash)
        books.credit(books.OPERATOR, -amount, 0)
    journal.note(keccak256("paid"), 0, abi_encode(entries, ensure_tuple=False))


@external
def carry_over(account: address, arrears: uint104, allowances: int104, approval: records.Order, consent: records.Order):
    """
    @notice Before the first day, the operator brings a member's arrears and allowances from an earlier market.
    @param approval The authority's order for the allowances.
    @param consent The member's order for its debts. It needs none if it has none.
    """
    books.require_operator()
    assert calendar.day_count == 0, "market: days have begun"
    number: uint256 = members.require_member(account) >> 24 & records.BITS_24
    content: uint256 = convert(keccak256(abi_encode(arrears, allowances)), uint256)
    signing.authorise(keccak256("carry over"), books.authority, account, content, approval)
    if arrears != 0 or allowances < 0:
        signing.authorise(keccak256("carry over"), account, account, content, consent)
    owed: int256 = convert(arrears, int256)
    cash: int256 = books.credit(number, -owed, convert(allowances, int256))
    books.credit(books.OPERATOR, books.backed(cash, cash + owed), 0)
    books.issue(max(convert(allowances, int256), 0))
    journal.note(keccak256("carried"), convert(account, uint256), abi_encode(arrears, allowances))
