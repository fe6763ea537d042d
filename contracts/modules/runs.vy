# pragma version 0.4.3
"""
@title Runs
@license MIT
@notice One pass over a day, in as many calls as it takes.
@dev A run stores nothing by seat or by trade. Its first call names the
     *transcript*, the running hash of all that its calls will bring, and the
     call that completes that hash ends it. The hash of the transcript is the
     run's *seed*, which nobody can know before the data are fixed.

     What one seat's data say of another's is a *claim*: an amount under a key.
     The amounts under each key must add up to zero. So the run keeps one sum of
     amount * hash(seed, key), modulo 2^256. Amounts are below 2^128, so a false
     set of claims adds up to zero for at most one seed in 2^128.
"""

from . import books
from . import journal

uses: books
uses: journal


struct Run:
    number: uint256
    seed: bytes32
    link: bytes32  # of the transcript so far
    claims: uint256
    read: bytes32  # running hash of the seats or rows that the day had
    rows: bytes32  # and of those that it will have
    traded: bytes32  # running hash of the sheets, which `firm` delivery reads again
    to_members: int256
    to_authority: int256
    issued: int256
    held: int256


# What each call of a run says of it.
struct Batch:
    day: uint256
    transcript: bytes32
    first: bool


progress: Run
lease: uint256  # owner 160 | end 64 | 1 if it is a member's turn
answer_window_s: public(uint256)


@internal
@view
def require_no_rescue():
    """
    @notice Refuses while it is another member's turn to bill a day.
    """
    lease: uint256 = self.lease
    protected: bool = lease & 1 == 1 and block.timestamp <= lease >> 1 & (2**64 - 1)
    assert not protected or lease >> 65 == convert(msg.sender, uint256), "market: a run is under way"


@internal
def void():
    if self.progress.number == books.run:
        books.voided[books.run] = True
        books.run += 1


@internal
def resume(batch: Batch, context: bytes32, rescue: bool) -> Run:
    """
    @notice Returns the run so far. A first call starts one, and voids any other.
    @dev Starting again renews no lease, so nobody can hold the books by that.
    @param context The hash of all that must stay the same from call to call.
    @param rescue Whether the sender takes its turn, in which nobody can void its run.
    """
    seed: bytes32 = keccak256(abi_encode(msg.sender, batch.day, batch.transcript, context))
    if not batch.first:
        assert self.progress.number == books.run and self.progress.seed == seed, "market: no such run"
        return self.progress

    if rescue or self.lease >> 65 != convert(msg.sender, uint256):
        self.require_no_rescue()
        assert rescue or books.is_operator() or block.timestamp > self.lease >> 1 & (2**64 - 1), "market: a run is under way"
        end_s: uint256 = block.timestamp + self.answer_window_s
        self.lease = convert(msg.sender, uint256) << 65 | end_s << 1 | convert(rescue, uint256)
    self.void()
    books.drift = 0
    run: Run = empty(Run)
    run.number = books.run
    run.seed = seed
    return run


@internal
@pure
def claim(seed: bytes32, kind: uint256, place: uint256, key: uint256, amount: int256) -> uint256:
    """
    @notice What a claim adds to the run's sum.
    """
    weight: uint256 = convert(keccak256(abi_encode(seed, kind, place, key)), uint256)
    return unsafe_mul(weight, convert(convert(amount, bytes32), uint256))


@internal
def finish(day: uint256, run: Run):
    assert run.claims == 0, "market: claims do not add up"
    books.apply(run.to_members, run.to_authority, run.issued)
    books.held += run.held
    self.lease = 2
    journal.note(keccak256("applied"), day, abi_encode(run.rows))
