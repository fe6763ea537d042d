# pragma version 0.4.3
"""
@title Journal
@license MIT
@notice Logs every change, so that the logs alone tell the whole story.
@dev A step's topics are its kind and `index 32 | time 64 | subject 160`. The
     running hash lets a reader prove that none is missing or altered.
"""

MAX_NOTE_BYTES: constant(uint256) = 4200

journal: public(uint256)  # running hash 224 | steps 32


@internal
def stamp(kind: bytes32, subject: uint256, content: bytes32) -> bytes32:
    """
    @notice Counts a step whose data have the hash `content`, and returns its second topic.
    @dev The caller logs large data itself, since passing them here would copy them.
    """
    before: uint256 = self.journal
    topic: uint256 = before << 224 | block.timestamp << 160 | subject
    link: uint256 = convert(keccak256(abi_encode(before, kind, topic, content)), uint256)
    self.journal = link << 32 | (before & (2**32 - 1)) + 1
    return convert(topic, bytes32)


@internal
def note(kind: bytes32, subject: uint256, data: Bytes[MAX_NOTE_BYTES]):
    topic: bytes32 = self.stamp(kind, subject, keccak256(data))
    raw_log([kind, topic], data)
