"""Opening one message of one round against what the chain holds."""

from dataclasses import replace

import pytest

from ledger.commitments import (
    Opening,
    SignedRoot,
    merkle_proofs,
    merkle_root,
    message_leaf,
    root_digest,
    round_leaves,
)
from ledger.markets import audit
from tests.ledger.markets import AUTHORITY, key

KEYS = [key(f"member {seat}") for seat in range(7)]


def round_of(scope, round_index, size):
    """Return a round's root, and an opening of each message, where every member writes to every member."""
    sent = [
        [
            (key(f"salt {round_index} {sender} {to}").secret[:16], to, f"{sender} offers {to}".encode())
            for to in range(size)
        ]
        for sender in range(size)
    ]
    trees = [merkle_proofs([message_leaf(*message) for message in messages]) for messages in sent]
    roots = [
        SignedRoot(root, KEYS[seat].sign(root_digest(scope, round_index, root)))
        for seat, (root, _) in enumerate(trees)
    ]
    _, round_proofs = merkle_proofs(round_leaves(roots))
    return merkle_root(round_leaves(roots)), [
        Opening(
            round_index,
            sender,
            to,
            message,
            salt,
            trees[sender][1][to],
            roots[sender].signature,
            round_proofs[sender],
        )
        for sender in range(size)
        for salt, to, message in sent[sender]
    ]


@pytest.mark.parametrize("size", range(1, 8))
def test_every_message_of_a_round_opens(size):
    root, openings = round_of(bytes(32), 0, size)

    assert [each.verifies(bytes(32), KEYS[each.sender].address, root) for each in openings] == [
        True
    ] * size**2


def test_opening_verifies_against_the_chain_and_no_changed_one_does(community, market):
    day = market.open_day(community.terms(), AUTHORITY)
    scope = market.binding(day).scope
    rounds = [round_of(scope, index, 4) for index in range(2)]
    market.commit(day, [root for root, _ in rounds])
    on_chain = audit(market.chain, market.address).days[day]
    opening, sender = rounds[1][1][6], on_chain.terms.roster[1].address

    assert opening.message == b"1 offers 2" and opening.verifies(scope, sender, on_chain.rounds[1])
    for change in [
        {"message": b"1 offers 3"},
        {"receiver": 3},
        {"sender": 0},
        {"round_index": 0},
        {"salt": bytes(16)},
        {"message_proof": opening.message_proof[1:]},
        {"round_proof": opening.round_proof[::-1]},
        {"signature": rounds[0][1][6].signature},
    ]:
        assert not replace(opening, **change).verifies(scope, sender, on_chain.rounds[1])
    assert not opening.verifies(scope, sender, on_chain.rounds[0])
    assert not opening.verifies(scope, community.addresses[0], on_chain.rounds[1])
    assert not opening.verifies(replace(on_chain.binding, attempt=1).scope, sender, on_chain.rounds[1])


def test_bytes_cannot_move_between_salt_and_message():
    root, (opening,) = round_of(bytes(32), 0, 1)
    receiver = int.from_bytes(bytes(3) + opening.message[:1])
    shifted = replace(opening, salt=opening.salt + b"\0", receiver=receiver, message=opening.message[1:])

    assert message_leaf(shifted.salt, receiver, shifted.message) == message_leaf(
        opening.salt, 0, opening.message
    )
    assert not shifted.verifies(bytes(32), KEYS[0].address, root)
