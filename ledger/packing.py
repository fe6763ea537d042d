"""The 32-byte words that every format signs and sends.

    trade     price 64 | quantity 112 | period 16 | product 32 | seller 16 | buyer 16

Widths are in bits, highest first. The price is in two's complement.
"""

import struct
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import TypeVar

from eth_hash.auto import keccak

from ledger.errors import Refused
from ledger.keys import Address
from ledger.statement import Binding, Domain, Product, Trade

WORD = 32
EMPTY = bytes(WORD)

_TRADE = struct.Struct(">q14sHIHH")
_DOMAIN = keccak(
    b"EIP712Domain(string name,string version,uint256 chainId,address verifyingContract,bytes32 salt)"
)
_ORDER = keccak(
    b"Order(string action,address account,address target,uint256 value,uint256 nonce,uint256 expiry)"
)

T = TypeVar("T")

booking_order = itemgetter(2, 3, 0, 1, 4, 5)
"""Sort key of trades: seller, buyer, then the rest."""


def words(*values: int | bytes) -> bytes:
    """Return static values as the ABI and EIP-712 lay them out."""
    try:
        return b"".join(
            value.rjust(WORD, b"\0") if isinstance(value, bytes) else value.to_bytes(WORD, signed=value < 0)
            for value in values
        )
    except OverflowError:
        raise Refused("a number does not fit the ledger's 256 bits") from None


def numbers(data: bytes) -> list[int]:
    """Return each word as a number without a sign."""
    return [int.from_bytes(data[start : start + WORD]) for start in range(0, len(data), WORD)]


def fold(items: Iterable[bytes], link: bytes = EMPTY) -> bytes:
    """Return the running hash `link' = keccak(link || item)` over the items."""
    for item in items:
        link = keccak(link + item)
    return link


def pack_trade(trade: Trade) -> bytes:
    product, period, seller, buyer, quantity, price = trade
    try:
        return _TRADE.pack(price, quantity.to_bytes(14), period, product, seller, buyer)
    except (struct.error, OverflowError):
        raise Refused(f"a number in {trade} is out of range") from None


def unpack_trade(word: bytes) -> Trade:
    price, quantity, period, product, seller, buyer = _TRADE.unpack(word)
    return Trade(Product(product), period, seller, buyer, int.from_bytes(quantity), price)


def chunks(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    return (items[start : start + size] for start in range(0, len(items), size))


def separator_of(domain: Domain | Binding, version: bytes) -> bytes:
    place = words(domain.chain_id, domain.contract, domain.market_id)
    return keccak(_DOMAIN + keccak(b"Tallywatt") + keccak(version) + place)


def typed_digest(domain: Domain | Binding, version: bytes, encoded: bytes) -> bytes:
    """Return the EIP-712 digest of an encoded struct."""
    return keccak(b"\x19\x01" + separator_of(domain, version) + keccak(encoded))


def order_digest(
    domain: Domain, version: bytes, action: str, account: Address, target: Address, *numbers: int
) -> bytes:
    """Return what an account signs so that anyone can send a call. `numbers` are value, nonce and expiry."""
    return typed_digest(domain, version, words(_ORDER, keccak(action.encode()), account, target, *numbers))
