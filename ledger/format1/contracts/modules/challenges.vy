# pragma version 0.4.3
"""
@title Challenges
@license MIT
@notice The only way to leave a member out of an open day: it signs, or it forfeits.
@dev The contract cannot tell whether the statement asked for is fair. So the
     forfeit has a limit fixed at deployment, goes to the authority and not to
     the operator, and sends the member away, so that it cannot be taken twice.

     A signature is worth nothing if its bill cannot be paid. So an answer needs
     the cash too, which then stays until the day has settled or is aborted.
"""

from . import books
from . import calendar
from . import journal
from . import records
from . import signing

uses: books
uses: calendar
uses: journal
uses: signing


struct Challenge:
    digest: bytes32
    due_s: uint256
    answer: records.Signature
    bill: int256


answer_window_s: public(uint256)
challenge_of: public(HashMap[uint256, HashMap[address, Challenge]])


@internal
def set_up(window_s: uint256):
    self.answer_window_s = window_s


@internal
@view
def _require_unanswered(day: uint256, account: address):
    calendar.require_phase(day, calendar.Phase.CLEARING)
    assert self.challenge_of[day][account].due_s != 0, "market: no open challenge"


@internal
@view
def promised(account: address) -> int256:
    """
    @notice The bill that the account has answered for in the day that is clearing, which is always the newest.
    """
    day: uint256 = max(calendar.day_count, 1) - 1
    if calendar.days[day].phase != calendar.Phase.CLEARING or self.challenge_of[day][account].answer.r == 0:
        return 0
    return self.challenge_of[day][account].bill


@external
def challenge(day: uint256, account: address, side: bytes32, bill: uint112):
    """
    @notice The operator asks a member, in public, to sign a statement for the current attempt.
    @param side The struct hash of the statement's content.
    @param bill The cash that the statement needs, beyond the collateral.
    """
    journal.operator_call()
    calendar.require_open(day, calendar.Phase.CLEARING)
    assert books.is_seated(account, day), "market: not seated"
    assert self.challenge_of[day][account].due_s == 0, "market: already challenged"
    self.challenge_of[day][account] = Challenge(
        digest=signing.statement_digest(calendar.binding(day), side),
        due_s=block.timestamp + self.answer_window_s,
        answer=empty(records.Signature),
        bill=convert(bill, int256),
    )


@external
def answer(day: uint256, account: address, signature: records.Signature):
    """
    @notice Anyone hands in the signature asked for. A late one counts until the forfeit is taken.
    """
    self._require_unanswered(day, account)
    signing.require_signed(account, self.challenge_of[day][account].digest, signature)
    bill: int256 = self.challenge_of[day][account].bill
    assert bill == 0 or books.balances(account)[0] - books.collateral(account)[1] >= bill, "market: answer without cash"
    self.challenge_of[day][account].due_s = 0
    self.challenge_of[day][account].answer = signature
    journal.note(journal.Kind.ANSWERED, account, day)


@external
def forfeit(day: uint256, terms: records.Terms, account: address):
    """
    @notice The operator leaves out a member that did not answer. The rest clear again.
    """
    journal.operator_call()
    calendar.require_terms(day, terms)
    self._require_unanswered(day, account)
    assert block.timestamp > self.challenge_of[day][account].due_s, "market: time left to answer"
    self.challenge_of[day][account].due_s = 0
    calendar.next_attempt(day)
    # An earlier day's delivery may have used up the collateral.
    taken: int256 = min(terms.forfeit, max(books.fold_posting(account)[0], 0))
    books.credit(account, -taken, 0)
    books.credit(books.authority, taken, 0)
    books.accounts[account].standing = books.Standing.AWAY
    books.set_stake(account, day, 0)
