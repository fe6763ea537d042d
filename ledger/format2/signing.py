"""The EIP-712 digests of members, meters and the authority. `contracts/modules/signing.vy` checks them."""

from eth_hash.auto import keccak

from ledger.errors import Refused
from ledger.format2.packing import pack_prices, pack_terms, reading_words
from ledger.format2.sheets import sheets_hash, sheets_of
from ledger.packing import typed_digest, words
from ledger.records import Seal
from ledger.statement import Binding, Domain, MeterDay, Statement
from ledger.terms import Terms

VERSION = b"2"

_STATEMENT = keccak(
    b"Statement(uint256 day,bytes32 terms,uint256 attempt,uint256 expiry,bytes32 commitment,"
    b"bytes prices,bytes32 sheets)"
)
_READINGS = keccak(
    b"Readings(uint256 member,uint256 meter,uint256 start,uint256 step,uint256 lot,uint256 revision,"
    b"bool allocated,bytes series)"
)
_SEAL = keccak(
    b"Seal(uint256 day,uint256 member,uint256 meter,uint256 revision,uint256 generated,bytes commitment)"
)
_ANSWER = keccak(b"Answer(uint256 day)")


def terms_hash(terms: Terms) -> bytes:
    return keccak(words(*pack_terms(terms)))


def statement_digest(statement: Statement, binding: Binding) -> bytes:
    if binding.prices is None:
        raise Refused("a statement is signed with the day's prices, and there are none")
    fields = binding.day, binding.terms_hash, binding.attempt, binding.expiry_s, binding.commitment
    content = keccak(pack_prices(binding.prices)), sheets_hash(sheets_of(statement, binding.prices))
    return typed_digest(binding, VERSION, words(_STATEMENT, *fields, *content))


def answer_digest(domain: Domain | Binding, day: int) -> bytes:
    """Return what answers a challenge. It binds its signer to nothing but being left out of that day."""
    return typed_digest(domain, VERSION, words(_ANSWER, day))


def _readings_struct(readings: MeterDay, terms: Terms) -> bytes:
    mandate = terms.roster[readings.seat].mandate
    assert mandate is not None, "every seat on the ledger has one"
    day = terms.start_s, terms.step_s, terms.lot
    series = readings.allocation is not None, keccak(reading_words(readings, terms.periods))
    return words(_READINGS, mandate.number, readings.meter, *day, readings.revision, *series)


def readings_digest(readings: MeterDay, terms: Terms, domain: Domain) -> bytes:
    """Return what a meter's key signs."""
    return typed_digest(domain, VERSION, _readings_struct(readings, terms))


def mark_of(readings: MeterDay, terms: Terms) -> int:
    """Return what the contract remembers of some readings."""
    return int.from_bytes(keccak(_readings_struct(readings, terms))) >> 32 << 32 | readings.revision


def _seal_struct(seal: Seal, terms: Terms, day: int) -> bytes:
    mandate = terms.roster[seal.seat].mandate
    assert mandate is not None
    return words(
        _SEAL, day, mandate.number, seal.meter, seal.revision, seal.generated_lots, keccak(seal.commitment)
    )


def seal_digest(seal: Seal, terms: Terms, day: int, domain: Domain) -> bytes:
    """Return what a meter's key signs on a sealed day."""
    return typed_digest(domain, VERSION, _seal_struct(seal, terms, day))


def seal_mark(seal: Seal, terms: Terms, day: int) -> int:
    return int.from_bytes(keccak(_seal_struct(seal, terms, day))) >> 32 << 32 | seal.revision
