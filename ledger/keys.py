"""secp256k1 keys and Ethereum signatures, through libsecp256k1."""

from typing import NamedTuple

import coincurve
from eth_hash.auto import keccak

Address = bytes
"""The 20 bytes of an account."""

NOBODY = bytes(20)

_CURVE_ORDER = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141


def _address_of(public: coincurve.PublicKey) -> Address:
    return keccak(public.format(compressed=False)[1:])[-20:]


class Key:
    """A signing key. Its text form shows only the address, so it is safe in a log."""

    def __init__(self, secret: bytes | None = None) -> None:
        self._private = coincurve.PrivateKey(secret)
        self.address = _address_of(self._private.public_key)

    @property
    def secret(self) -> bytes:
        return self._private.secret

    def sign(self, digest: bytes) -> bytes:
        """Return `r || s || v`, with low `s` and `v` of 27 or 28."""
        signature = self._private.sign_recoverable(digest, hasher=None)
        return signature[:64] + bytes([signature[64] + 27])

    def __repr__(self) -> str:
        return f"Key(0x{self.address.hex()})"


class Wallet(NamedTuple):
    """A contract that takes its owner's signature as its own (EIP-1271)."""

    address: Address
    owner: Key

    def sign(self, digest: bytes) -> bytes:
        return self.owner.sign(digest)


Signer = Key | Wallet


def signer_of(digest: bytes, signature: bytes) -> Address | None:
    """Return who signed `digest`, or None if the signature is malformed."""
    if len(signature) != 65 or signature[64] not in (27, 28):
        return None
    # Every signature has a twin with high s, which the contract refuses.
    if int.from_bytes(signature[32:64]) > _CURVE_ORDER // 2:
        return None
    recoverable = signature[:64] + bytes([signature[64] - 27])
    try:
        return _address_of(coincurve.PublicKey.from_signature_and_message(recoverable, digest, hasher=None))
    except ValueError:
        return None
