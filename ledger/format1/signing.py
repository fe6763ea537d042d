"""The EIP-712 digests of members, meters and the authority."""

from eth_hash.auto import keccak

from ledger.format1.packing import pack_readings, pack_schedule, pack_terms, sales_and_purchases
from ledger.keys import Address
from ledger.packing import fold, typed_digest, words
from ledger.statement import Binding, Domain, Readings, Statement
from ledger.terms import Terms

_SIDE_TYPE = (
    b"Side(uint256 seat,bytes32 sales,bytes32 purchases,bytes schedule,"
    b"uint256 allowanceBought,uint256 allowanceReturned)"
)
_SIDE = keccak(_SIDE_TYPE)
_STATEMENT = keccak(
    b"Statement(uint256 day,bytes32 terms,uint256 attempt,uint256 expiry,bytes32 commitment,Side side)"
    + _SIDE_TYPE
)
_READINGS = keccak(b"Readings(uint256 day,address member,bytes readings)")
VERSION = b"1"


def _digest(domain: Domain | Binding, *fields: int | bytes) -> bytes:
    return typed_digest(domain, VERSION, words(*fields))


def terms_hash(terms: Terms) -> bytes:
    """Return the hash by which the contract knows a day's terms. Its cost grows with the roster."""
    return keccak(words(*pack_terms(terms)))


def side_hash(statement: Statement) -> bytes:
    """Return the struct hash of a statement's content. Its sales and purchases enter as running hashes."""
    sales, purchases = sales_and_purchases(statement)
    return keccak(
        words(
            _SIDE,
            statement.seat,
            fold(sales),
            fold(purchases),
            keccak(pack_schedule(statement)),
            statement.allowance_bought,
            statement.allowance_returned,
        )
    )


def side_digest(side: bytes, binding: Binding) -> bytes:
    """Return the digest of the statement whose `side_hash` is `side`."""
    fields = binding.day, binding.terms_hash, binding.attempt, binding.expiry_s, binding.commitment
    return _digest(binding, _STATEMENT, *fields, side)


def statement_digest(statement: Statement, binding: Binding) -> bytes:
    """Return what a member signs to settle a day."""
    return side_digest(side_hash(statement), binding)


def readings_digest(readings: Readings, member: Address, day: int, domain: Domain | Binding) -> bytes:
    """Return what a member's meter signs."""
    return _digest(domain, _READINGS, day, member, keccak(pack_readings(readings)))
