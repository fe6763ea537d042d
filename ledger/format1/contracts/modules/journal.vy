# pragma version 0.4.3
"""
@title Journal
@license MIT
@notice Numbers every change, so that a reader can prove that it missed none.
"""


flag Kind:
    DEPLOYED
    CALLED  # by the operator; the arguments are in the transaction
    DEPOSITED
    WITHDREW
    SET_AWAY
    SET_CAP
    ABORTED
    ANSWERED
    POSTED_READINGS
    APPLIED  # a run took effect; `value` is the running hash of its postings


event Step:
    kind: indexed(Kind)
    account: indexed(address)
    index: uint256
    time_s: uint256
    value: uint256


steps: public(uint256)
operator: public(address)
first_block: public(uint256)


@internal
def set_up():
    self.operator = msg.sender
    self.first_block = block.number
    self.note(Kind.DEPLOYED, msg.sender, 0)


@internal
def note(kind: Kind, account: address, amount: uint256):
    index: uint256 = self.steps
    self.steps = index + 1
    log Step(kind=kind, account=account, index=index, time_s=block.timestamp, value=amount)


@internal
def operator_call():
    """
    @notice Admits only the operator, and notes the call.
    @dev Logging a day's trades would cost as much as sending them. Readers take
         them from the transaction, so the operator must call directly.
    """
    assert msg.sender == self.operator and msg.sender == tx.origin, "market: not the operator"
    self.note(Kind.CALLED, msg.sender, 0)
