"""Our digests against eth-account's EIP-712, which is what a wallet or a meter would use."""

from dataclasses import replace

from eth_account.messages import encode_typed_data
from eth_hash.auto import keccak

from ledger.format2.packing import pack_prices, reading_words
from ledger.format2.sheets import sheets_hash, sheets_of
from ledger.format2.signing import answer_digest, readings_digest, statement_digest
from tests.ledger.markets import AUTHORITY, meter_day, statements_of


def digest_of(domain, name, fields):
    typed = [dict(zip(("type", "name"), field.split(), strict=True)) for field in fields]
    message = encode_typed_data(
        {"name": "Tallywatt", "version": "2", "chainId": domain.chain_id}
        | {"verifyingContract": domain.contract, "salt": domain.market_id},
        {name: typed},
        {field.split()[1]: value for field, value in fields.items()},
    )
    return keccak(b"\x19\x01" + message.header + message.body)


def test_statements_readings_and_answers_are_eip_712(community, market):
    terms = community.terms()
    binding = community.binding(market.open_day(terms, AUTHORITY), terms)
    statement, readings = statements_of([], terms)[1], replace(meter_day(1, 2, -3), revision=4)

    assert answer_digest(market.domain, 7) == digest_of(market.domain, "Answer", {"uint256 day": 7})
    assert statement_digest(statement, binding) == digest_of(
        market.domain,
        "Statement",
        {
            "uint256 day": 0,
            "bytes32 terms": binding.terms_hash,
            "uint256 attempt": binding.attempt,
            "uint256 expiry": binding.expiry_s,
            "bytes32 commitment": binding.commitment,
            "bytes prices": pack_prices(binding.prices),
            "bytes32 sheets": sheets_hash(sheets_of(statement, binding.prices)),
        },
    )
    assert readings_digest(readings, terms, market.domain) == digest_of(
        market.domain,
        "Readings",
        {
            "uint256 member": terms.roster[1].mandate.number,
            "uint256 meter": 0,
            "uint256 start": terms.start_s,
            "uint256 step": terms.step_s,
            "uint256 lot": terms.lot,
            "uint256 revision": 4,
            "bool allocated": False,
            "bytes series": reading_words(readings, terms.periods),
        },
    )
