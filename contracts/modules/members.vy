# pragma version 0.4.3
"""
@title Members
@license MIT
@notice Joining, mandates, leaving, and replacing the key of a member or an officer.
"""

from . import books
from . import calendar
from . import journal
from . import records
from . import runs
from . import signing

uses: books
uses: calendar
uses: journal
uses: runs
uses: signing

MAX_MANDATES: constant(uint256) = 32
NOTICE_S: constant(uint256) = 30 * records.DAY_S


# What a member agrees to. Dates count days from 1970-01-01.
struct Mandate:
    limit: uint104  # the most that one date may cost it, or lock of its cash
    price: uint40  # in millionths a kWh: the highest, of either sign, on a day that nobody negotiates; 0 for no such day
    first_date: uint24
    last_date: uint24
    days: uint8  # the longest that a lock may last; in a book of account, the limits that it may owe
    meters: DynArray[address, records.MAX_METERS]  # the key that signs for each of its meters


struct Consent:
    account: address
    mandate: Mandate
    order: records.Order


last_number: uint256
nominations: public(HashMap[address, uint256])  # officer -> successor 160 | time from which it may take over, 64


@internal
def _enrol(account: address, mandate: uint256):
    assert books.mandates[account] == 0 and account != empty(address), "market: address is taken"
    books.mandates[account] = mandate


@internal
def add(account: address, standing: uint256):
    self.last_number += 1
    self._enrol(account, convert(convert(self.last_number, uint24), uint256) << 24 | standing)
    books.open_account(self.last_number)


@internal
@view
def require_member(account: address) -> uint256:
    mandate: uint256 = books.mandates[account]
    assert mandate & (books.MEMBER | books.AWAY) != 0, "market: not a member"
    return mandate


@internal
@view
def _require_idle(mandate: uint256):
    assert not calendar.locks(mandate)[2], "market: seated in a day that clears"


@external
def admit(accounts: DynArray[address, records.MAX_ACCOUNTS]):
    """
    @notice The operator admits new members. None can be seated until it gives a mandate.
    """
    books.require_operator()
    for account: address in accounts:
        self.add(account, books.MEMBER)
    journal.note(keccak256("admitted"), 0, abi_encode(accounts, ensure_tuple=False))


@external
def give_mandates(consents: DynArray[Consent, MAX_MANDATES]):
    """
    @notice Members give their mandates. A day keeps the one under which it seated them.
    """
    for consent: Consent in consents:
        given: Mandate = consent.mandate
        content: uint256 = convert(keccak256(abi_encode(given)), uint256)
        signing.authorise(keccak256("give mandate"), consent.account, empty(address), content, consent.order)
        before: uint256 = self.require_member(consent.account)
        self._require_idle(before)
        version: uint16 = convert(before >> 8 & records.BITS_16, uint16) + 1
        mandate: uint256 = convert(given.limit, uint256) << 152 | convert(given.price, uint256) << 112
        mandate |= convert(given.first_date, uint256) << 88
        mandate |= convert(given.last_date, uint256) << 64 | convert(given.days, uint256) << 56 | len(given.meters) << 48
        mandate |= before & (records.BITS_24 << 24 | records.BITS_8) | convert(version, uint256) << 8
        books.mandates[consent.account] = mandate
        books.meters[mandate >> 8 & records.BITS_40] = given.meters
        journal.note(keccak256("mandated"), convert(consent.account, uint256), abi_encode(given))


@external
def set_away(account: address, away: bool, order: records.Order):
    """
    @notice A member leaves, or comes back. Days in which it is already seated run their course.
    """
    signing.authorise(keccak256("set away"), account, empty(address), convert(away, uint256), order)
    books.mandates[account] = self.require_member(account) >> 8 << 8 | (books.AWAY if away else books.MEMBER)
    journal.note(keccak256("away"), convert(account, uint256), abi_encode(away))


@internal
def _replace(account: address, successor: address):
    self._enrol(successor, books.mandates[account])
    books.mandates[account] = books.REPLACED
    self.nominations[account] = 0
    if account == books.operator:
        books.operator = successor
        books.clerk = empty(address)
    elif account == books.authority:
        books.authority = successor
    journal.note(keccak256("replaced"), convert(account, uint256), abi_encode(successor))


@external
def replace_key(account: address, successor: address, order: records.Order):
    """
    @notice Moves a member or an officer, with its balances, debts and mandate, to a new address.
    @dev A member's order is sent by the operator, since it decides who is a member.
    """
    signing.authorise(keccak256("replace key"), account, successor, 0, order)
    if books.mandates[account] & books.OFFICER == 0:
        books.require_operator()
        self._require_idle(self.require_member(account))
    self._replace(account, successor)


@external
def nominate(by: address, officer: address, successor: address, order: records.Order):
    """
    @notice One officer names a successor to the other's lost key, who may take over after the notice.
    @dev An officer that still has its key objects by naming nobody, or by replacing the key itself.
    """
    signing.authorise(keccak256("nominate"), by, successor, convert(officer, uint256), order)
    assert books.mandates[by] & books.mandates[officer] & books.OFFICER != 0, "market: not an officer"
    self.nominations[officer] = convert(successor, uint256) << 64 | block.timestamp + NOTICE_S
    journal.note(keccak256("nominated"), convert(officer, uint256), abi_encode(successor))


@external
def succeed(officer: address):
    """
    @notice Anyone puts a nominated successor in office, once the notice has passed.
    """
    assert block.timestamp > self.nominations[officer] & records.BITS_64, "market: notice has not passed"
    self._replace(officer, convert(self.nominations[officer] >> 64, address))


@external
def appoint(clerk: address, order: records.Order):
    """
    @notice The operator names a key that may send its calls. That key cannot sign its orders or take its cash.
    """
    signing.authorise(keccak256("appoint"), books.operator, clerk, 0, order)
    books.clerk = clerk
    journal.note(keccak256("appointed"), convert(clerk, uint256), b"")


@external
def set_cap(cap: uint128, order: records.Order):
    """
    @notice The authority limits the allowances ever issued, less those returned.
    @dev A lower cap takes nothing back. The open run may have counted on the old one, so it is void.
    """
    signing.authorise(keccak256("set cap"), books.authority, empty(address), convert(cap, uint256), order)
    runs.require_no_rescue()
    runs.void()
    books.cap = convert(cap, int256)
    journal.note(keccak256("capped"), 0, abi_encode(cap))
