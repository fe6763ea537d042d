# pragma version 0.4.3
"""
@title Challenges
@license MIT
@notice The only way to leave a member out of an open day: it answers, or it forfeits.
@dev An answer says only that the member is there, and may be left out of this
     day with no trade and no bill. So it is always safe to give, and needs no
     cash and no knowledge of the day. A member is challenged once a day.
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

_ANSWER: constant(bytes32) = keccak256("Answer(uint256 day)")

ANSWERED: constant(uint256) = 1
FORFEITED: constant(uint256) = 2

# By day and member: 0, one of the above, or the time by which it must answer.
challenge_of: public(HashMap[uint256, HashMap[address, uint256]])


@internal
@view
def _require_unanswered(day: uint256, account: address):
    assert self.challenge_of[day][account] > FORFEITED, "market: no open challenge"


@external
def challenge(day: uint256, account: address):
    """
    @notice The operator asks a member, in public, to answer.
    """
    books.require_operator()
    calendar.require_open(day, calendar.CLEARING)
    assert calendar.is_seated(day, books.mandates[account] >> 24 & records.BITS_24), "market: not seated"
    assert self.challenge_of[day][account] == 0, "market: already challenged"
    self.challenge_of[day][account] = block.timestamp + runs.answer_window_s
    journal.note(keccak256("challenged"), day, abi_encode(account))


@external
def answer(day: uint256, account: address, signature: Bytes[records.MAX_SIGNATURE_BYTES]):
    """
    @notice The member answers, or anyone hands in its signature. A late answer counts until the forfeit is taken.
    """
    self._require_unanswered(day, account)
    if msg.sender != account:
        signing.require_signed(account, signing.domain(), keccak256(abi_encode(_ANSWER, day)), signature)
    self.challenge_of[day][account] = ANSWERED
    journal.note(keccak256("answered"), day, abi_encode(account))


@external
def forfeit(day: uint256, terms: records.Terms, account: address):
    """
    @notice The operator leaves out a member that did not answer. The rest clear again.
    @dev The authority gets the forfeit, so the operator gains nothing. What the member lacks, it owes.
    """
    books.require_operator()
    found: calendar.State = calendar.require_open(day, calendar.CLEARING)
    calendar.require_terms(day, terms)
    self._require_unanswered(day, account)
    assert block.timestamp > self.challenge_of[day][account], "market: time left to answer"
    self.challenge_of[day][account] = FORFEITED
    found.has |= calendar.FORFEITS
    calendar.next_attempt(day, found)
    mandate: uint256 = books.mandates[account]
    number: uint256 = mandate >> 24 & records.BITS_24
    cash: int256 = books.credit(number, -terms.forfeit, 0)
    books.credit(books.AUTHORITY, books.backed(cash, cash + terms.forfeit), 0)
    books.mandates[account] = mandate >> 8 << 8 | books.AWAY
    calendar.unseat(day, number)
    journal.note(keccak256("forfeited"), day, abi_encode(account))
