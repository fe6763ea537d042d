from dataclasses import replace

import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from hypothesis import given
from hypothesis import strategies as st

from agents.errors import Dropped
from agents.transport.encryption import Identity, message_context
from ledger.keys import Key
from ledger.statement import Domain

MARKET = Domain(1, b"c" * 20, b"m" * 32)


def identity(message, domain=MARKET):
    return Identity(Key(message * 32), message.upper() * 32, domain)


def peer(own, other):
    return own.unframe(other.greeting, {other.address})[0]


ANN, BOB, EVE = map(identity, (b"a", b"b", b"e"))
FRAME = ANN.frame(peer(ANN, BOB), b"an offer")


def test_a_frame_opens_at_its_receiver_and_names_its_sender_s_address():
    sender, message = BOB.unframe(FRAME, {ANN.address})
    assert (sender.address, message) == (Key(b"a" * 32).address, b"an offer")


def test_a_frame_is_what_the_manual_says_it_is():
    shared = X25519PrivateKey.from_private_bytes(b"B" * 32).exchange(
        X25519PublicKey.from_public_bytes(FRAME[1:33])
    )
    info = b"tallywatt seal" + (1).to_bytes(32) + b"c" * 20 + b"m" * 32 + ANN.address + BOB.address
    cipher = ChaCha20Poly1305(HKDF(SHA256(), 32, None, info).derive(shared))
    assert FRAME[0] == 1
    assert cipher.decrypt(FRAME[98:110], FRAME[110:], b"frame") == b"an offer"


def test_a_frame_with_any_byte_changed_is_dropped():
    for index in range(len(FRAME)):
        with pytest.raises(Dropped):
            BOB.unframe(FRAME[:index] + bytes([FRAME[index] ^ 1]) + FRAME[index + 1 :], {ANN.address})


@pytest.mark.parametrize(
    ("reader", "expected", "kind"),
    [
        (EVE, ANN, "altered"),  # it was for someone else
        (ANN, ANN, "altered"),  # sent back to its writer
        (BOB, EVE, "stranger"),
        (identity(b"b", replace(MARKET, market_id=b"n" * 32)), ANN, "stranger"),
        (identity(b"b", replace(MARKET, chain_id=2)), ANN, "stranger"),
    ],
)
def test_a_frame_opens_for_nobody_else_and_in_no_other_market(reader, expected, kind):
    with pytest.raises(Dropped, match=kind):
        reader.unframe(FRAME, {expected.address})


def test_another_s_certificate_is_of_no_use_without_its_key():
    stolen = ANN.greeting + EVE.frame(peer(EVE, BOB), b"an offer")[len(EVE.greeting) :]
    with pytest.raises(Dropped, match="altered"):
        BOB.unframe(stolen, {ANN.address})


@pytest.mark.parametrize("context", [message_context(b"s" * 32, 4), message_context(b"t" * 32, 3), b"frame"])
def test_a_message_opens_only_in_its_own_attempt_and_round(context):
    box = peer(ANN, BOB).encrypt(b"an offer", message_context(b"s" * 32, 3))
    assert peer(BOB, ANN).decrypt(box, message_context(b"s" * 32, 3)) == b"an offer"
    with pytest.raises(Dropped):
        peer(BOB, ANN).decrypt(box, context)


@given(st.sampled_from([b"", b"\1", ANN.greeting]), st.binary(min_size=1, max_size=200))
def test_arbitrary_bytes_are_dropped(start, rest):
    with pytest.raises(Dropped):
        BOB.unframe(start + rest, {ANN.address})
