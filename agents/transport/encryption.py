"""Messages that only their receiver can read, and that only their sender can have written.

    certificate = the account's signature of (market, X25519 key)
    key         = HKDF(X25519(sender, receiver), market, sender's address, receiver's address)
    box         = nonce || ChaCha20-Poly1305(key, nonce, message, context)
    frame       = format || X25519 key || certificate || box

A frame names its sender by the certificate alone, so either end can restart with no handshake. One with
no box is a greeting, by which the operator learns a member's key. Nonces are random, so none needs storing.
"""

import os
from collections.abc import Container
from hashlib import sha256
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from agents.errors import Dropped
from agents.protocol.entropy import derive
from agents.transport.codec import MAX_BYTES
from ledger.keys import Address, Key, signer_of
from ledger.statement import Domain

_FORMAT = b"\1"
_KEY_END, _CERTIFICATE_END = 33, 98
_NONCE_BYTES = 12
_FRAME = b"frame"


class Peer(NamedTuple):
    address: Address
    exchange_key: bytes
    certificate: bytes
    outgoing: ChaCha20Poly1305
    incoming: ChaCha20Poly1305

    def encrypt(self, message: bytes, context: bytes) -> bytes:
        nonce = os.urandom(_NONCE_BYTES)
        return nonce + self.outgoing.encrypt(nonce, message, context)

    def decrypt(self, box: bytes, context: bytes) -> bytes:
        try:
            return self.incoming.decrypt(box[:_NONCE_BYTES], box[_NONCE_BYTES:], context)
        except (InvalidTag, ValueError):
            raise Dropped("altered") from None


class Identity:
    """One account's keys in one market."""

    def __init__(self, key: Key, exchange_secret: bytes, domain: Domain) -> None:
        self.address = key.address
        self._private = X25519PrivateKey.from_private_bytes(exchange_secret)
        self._market = domain.chain_id.to_bytes(32) + domain.contract + domain.market_id
        public = self._private.public_key().public_bytes_raw()
        self.greeting = _FORMAT + public + key.sign(self._certified(public))
        self._known: dict[bytes, Peer] = {}
        self._latest_key: dict[Address, bytes] = {}

    def _certified(self, exchange_key: bytes) -> bytes:
        return sha256(b"tallywatt exchange key" + self._market + exchange_key).digest()

    def peer(self, exchange_key: bytes, certificate: bytes, expected: Container[Address]) -> Peer:
        """Return the holder of a key, if one of the expected accounts has signed it."""
        signed_key = exchange_key + certificate
        if (known := self._known.get(signed_key)) and known.address in expected:
            return known
        address = signer_of(self._certified(exchange_key), certificate)
        if address is None or address not in expected:
            raise Dropped("stranger")
        try:
            shared = self._private.exchange(X25519PublicKey.from_public_bytes(exchange_key))
        except ValueError:
            raise Dropped("malformed") from None
        ways = self.address + address, address + self.address
        ciphers = (ChaCha20Poly1305(derive(shared, b"seal" + self._market + way)) for way in ways)
        # One key an account is remembered, however many it certifies.
        self._known.pop(self._latest_key.get(address, b""), None)
        self._latest_key[address], self._known[signed_key] = (
            signed_key,
            Peer(address, exchange_key, certificate, *ciphers),
        )
        return self._known[signed_key]

    def frame(self, receiver: Peer, message: bytes) -> bytes:
        return self.greeting + receiver.encrypt(message, _FRAME)

    def unframe(self, frame: bytes, expected: Container[Address]) -> tuple[Peer, bytes | None]:
        """Return a frame's sender and its message, which for a greeting is None. Raises `Dropped`."""
        if not _CERTIFICATE_END <= len(frame) <= MAX_BYTES or not frame.startswith(_FORMAT):
            raise Dropped("malformed")
        sender = self.peer(frame[1:_KEY_END], frame[_KEY_END:_CERTIFICATE_END], expected)
        return sender, sender.decrypt(frame[_CERTIFICATE_END:], _FRAME) if len(
            frame
        ) > _CERTIFICATE_END else None


def message_context(scope: bytes, round_index: int) -> bytes:
    """Ties a peer message to its market, day, attempt and round, as its key does to sender and receiver."""
    return b"letter" + scope + round_index.to_bytes(4)
