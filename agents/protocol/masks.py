"""Sums in which no single term can be read.

A member adds to its numbers, modulo 2^64, one ChaCha20 stream for each of its mask partners. The
partner subtracts the same stream, so all of them cancel in the sum. One stream that the reader does
not know makes a message uniformly random; the round's number is the nonce, so none is used twice.
"""

from collections.abc import Sequence

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher
from cryptography.hazmat.primitives.ciphers.algorithms import ChaCha20

from agents.protocol.entropy import derive
from clearing.arrays import Vector

# A number is sent as a multiple of 2^-40 within +-2^10, or less where so many could wrap round in their sum.
_ONE = 2.0**40
_LARGEST, _LARGEST_SUM = 2.0**10, 2.0**23 - 1
_WORD = np.dtype("<u8")


def mask_partners(seat: int, members: int) -> list[int]:
    """Return the ceil(log2 n) seats on either side, round a ring. Fewer than all of them cannot split it."""
    reach = (members - 1).bit_length()
    return sorted({(seat + offset) % members for offset in range(-reach, reach + 1)} - {seat})


def exchange_key(secret: bytes) -> bytes:
    """Return the public key with which partners agree their streams."""
    return X25519PrivateKey.from_private_bytes(secret).public_key().public_bytes_raw()


class Masker:
    def __init__(self, secret: bytes, seat: int, exchange_keys: Sequence[bytes], scope: bytes) -> None:
        """`scope` names the attempt, so that clearing again uses other streams."""
        self._largest = min(_LARGEST, _LARGEST_SUM / len(exchange_keys))
        partners = mask_partners(seat, len(exchange_keys))
        private = X25519PrivateKey.from_private_bytes(secret)
        self._signs = np.array([1 if seat < partner else -1 for partner in partners], dtype="<i8").view(_WORD)
        publics = (X25519PublicKey.from_public_bytes(exchange_keys[partner]) for partner in partners)
        keys = (derive(private.exchange(public), b"mask" + scope) for public in publics)
        self._ciphers = [Cipher(ChaCha20(key, bytes(16)), mode=None).encryptor() for key in keys]

    def mask(self, numbers: Vector, round_index: int) -> bytes:
        nonce, zeros = round_index.to_bytes(16), bytes(8 * numbers.size)
        for cipher in self._ciphers:
            cipher.reset_nonce(nonce)
        streams = np.frombuffer(b"".join([cipher.update(zeros) for cipher in self._ciphers]), dtype=_WORD)
        words = (
            np.rint(np.minimum(np.maximum(numbers, -self._largest), self._largest) * _ONE)
            .astype("<i8")
            .view(_WORD)
        )
        return bytes((words + self._signs @ streams.reshape(-1, numbers.size)).data)


def unmask_sum(messages: Sequence[bytes]) -> Vector:
    words = np.frombuffer(b"".join(messages), dtype=_WORD).reshape(len(messages), -1)
    return np.asarray(words.sum(axis=0, dtype=_WORD).view("<i8") / _ONE)
