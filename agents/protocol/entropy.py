"""All of one agent's secrets and random numbers, derived from one 32-byte secret."""

import secrets
from collections.abc import Callable
from hashlib import sha256

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher
from cryptography.hazmat.primitives.ciphers.algorithms import ChaCha20
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from clearing.arrays import Vector


def derive(secret: bytes, purpose: bytes) -> bytes:
    return HKDF(SHA256(), 32, salt=None, info=b"tallywatt " + purpose).derive(secret)


class Entropy:
    def __init__(self, secret: bytes | None = None) -> None:
        self._secret = secret or secrets.token_bytes(32)

    @classmethod
    def for_simulation(cls, seed: int | None, who: str) -> "Entropy":
        """With a seed the run is repeatable, and nothing in it is secret from whoever knows the seed."""
        return cls(None if seed is None else sha256(f"{seed}:{who}".encode()).digest())

    def key(self, purpose: bytes) -> bytes:
        return derive(self._secret, purpose)

    def stream(self, purpose: bytes) -> Callable[[int], bytes]:
        """Return a function that gives so many further random bytes."""
        cipher = None

        def further(count: int) -> bytes:
            nonlocal cipher  # made when it is first needed, since a plan that is solved centrally needs none
            cipher = cipher or Cipher(ChaCha20(self.key(purpose), bytes(16)), mode=None).encryptor()
            return cipher.update(bytes(count))

        return further

    def uniform(self, purpose: bytes) -> Callable[[int], Vector]:
        """Return a function that gives so many further numbers from [0, 1)."""
        stream = self.stream(purpose)
        return lambda count: np.frombuffer(stream(4 * count), dtype="<u4") / 2.0**32
