"""The proof that bills and totals follow from the commitments. `contracts/modules/sealed.vy` checks it.

    Com(x) = sum(x_j * G_j)        on BLS12-381 G1, with scalars modulo its order

It is two Schnorr proofs under one challenge, made non-interactive by Keccak-256, written H.
With x_i the sum of the entries of seat i's meters, and w_i = H(seed, i):

    bills     sum(w_i * Com(x_i))  opens to an x with  a . x = sum(w_i * bill_i),  and likewise for carbon
    totals    sum(Com(x_i))        opens to an x whose entries in each open period are the declared totals

The seed is fixed after all commitments and bills, so false bills cancel for one seed in 2^254.
Nobody outside the project has reviewed this.
"""

import secrets
from collections.abc import Collection, Sequence
from functools import cache
from operator import mul
from typing import NamedTuple

from eth_hash.auto import keccak
from py_arkworks_bls12381 import G1Point

from ledger.curve import ORDER, combination, encode
from ledger.packing import fold, words

MAX_ENTRIES = 210

_DST = b"TALLYWATT-V01-CS01-with-BLS12381G1_XMD:SHA-256_SSWU_RO_"


class Proof(NamedTuple):
    """The contract's own. A response is each generator and then its z, as G1MSM takes them."""

    challenge: int
    unused: bytes
    """The running hash of the generators that the day is too short to use."""
    bills: bytes
    totals: bytes


@cache
def generators() -> list[G1Point]:
    """RFC 9380, so that nobody knows a relation between them."""
    return [G1Point.hash_to_curve(b"meter" + j.to_bytes(4), _DST) for j in range(MAX_ENTRIES)]


@cache
def _encoded() -> list[bytes]:
    return list(map(encode, generators()))


@cache
def generators_hash(first: int = 0) -> bytes:
    """It runs from the last generator down, so that the contract's one constant serves days of any length."""
    return fold(reversed(_encoded()[first:]))


def commit(entries: Sequence[int]) -> bytes:
    return encode(combination(generators()[: len(entries)], entries))


def dot(form: Sequence[int], entries: Sequence[int]) -> int:
    assert len(form) == len(entries)
    return sum(map(mul, form, entries))


def weight(seed: bytes, seat: int) -> int:
    return int.from_bytes(keccak(words(seed, seat))) % ORDER


def prove(
    context: bytes,
    weighted: Sequence[int],
    forms: Sequence[Sequence[int]],
    summed: Sequence[int],
    declared: Collection[int],
) -> Proof:
    """Prove the value of each of the `forms` on `weighted`, and the `declared` entries of `summed`.

    The `context` must bind both points and all those values.
    """
    # k is fresh and uniform: used twice, it would give x away. It is 0 where the entry is public anyway.
    k = [secrets.randbelow(ORDER) for _ in weighted]
    k_totals = [0 if j in declared else secrets.randbelow(ORDER) for j in range(len(summed))]
    # c = H(context, Com(k), Com(k'), a . k)
    announced = commit(k) + commit(k_totals) + words(*(dot(form, k) % ORDER for form in forms))
    c = int.from_bytes(keccak(context + announced)) % ORDER

    def response(nonces: Sequence[int], entries: Sequence[int]) -> bytes:
        # z = k + c * x
        z = [(nonce + c * entry) % ORDER for nonce, entry in zip(nonces, entries, strict=True)]
        return b"".join(point + each.to_bytes(32) for point, each in zip(_encoded(), z, strict=False))

    return Proof(c, generators_hash(len(summed)), response(k, weighted), response(k_totals, summed))
