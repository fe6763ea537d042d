"""Our digests against eth-account's EIP-712, and our packing against itself and its documented layout."""

from dataclasses import replace

import pytest
from eth_account import Account
from eth_account.messages import encode_typed_data
from eth_hash.auto import keccak
from hypothesis import given
from hypothesis import strategies as st

from ledger.errors import Refused
from ledger.format1 import packing
from ledger.format1.signing import readings_digest, statement_digest
from ledger.keys import signer_of
from ledger.packing import order_digest, pack_trade, unpack_trade
from ledger.statement import Binding, Domain, Product, Readings, Statement, Trade
from ledger.terms import Seat, Terms
from tests.ledger.markets import AUTHORITY, STRANGER

DOMAIN = Domain(31337, b"\x11" * 20, b"\x22" * 32)
BINDING = Binding(31337, b"\x11" * 20, b"\x22" * 32, 5, b"\x33" * 32, 2, 1_800_000_000, b"\x44" * 32)
STATEMENT = Statement(1, (), (1, 2), (3, 4), (5, 6), (7, 8), 9, 10, (11, 12), (13, 14))


def assert_signs_as_eth_account(digest, message, **types):
    domain = {
        "name": "Tallywatt",
        "version": "1",
        "chainId": DOMAIN.chain_id,
        "verifyingContract": DOMAIN.contract,
        "salt": DOMAIN.market_id,
    }
    fields = {
        name: [dict(zip(("type", "name"), field.split(), strict=True)) for field in listed.split(", ")]
        for name, listed in types.items()
    }
    signed = Account.sign_message(encode_typed_data(domain, fields, message), STRANGER.secret)
    assert (digest, STRANGER.sign(digest)) == (signed.message_hash, signed.signature)


@pytest.mark.parametrize("with_trades", [False, True])
def test_statement_digest_is_eip_712(with_trades):
    sale, purchase = Trade(Product.GAS, 1, 1, 2, 300, -7), Trade(Product.ENERGY, 0, 0, 1, 5, 9)
    sale_word = (2**64 - 7) << 192 | 300 << 80 | 1 << 64 | 4 << 32 | 1 << 16 | 2
    purchase_word = 9 << 192 | 5 << 80 | 1
    halves = [(5, 3, 1), (6, 4, 2), (13, 11, 7), (14, 12, 8)]
    side = {
        "seat": 1,
        "sales": keccak(sale_word.to_bytes(64)) if with_trades else bytes(32),
        "purchases": keccak(purchase_word.to_bytes(64)) if with_trades else bytes(32),
        "schedule": b"".join((top << 84 | middle << 42 | low).to_bytes(16) for top, middle, low in halves),
        "allowanceBought": 9,
        "allowanceReturned": 10,
    }

    assert_signs_as_eth_account(
        statement_digest(replace(STATEMENT, trades=(purchase, sale) * with_trades), BINDING),
        {
            "day": 5,
            "terms": b"\x33" * 32,
            "attempt": 2,
            "expiry": 1_800_000_000,
            "commitment": b"\x44" * 32,
            "side": side,
        },
        Statement="uint256 day, bytes32 terms, uint256 attempt, uint256 expiry, "
        "bytes32 commitment, Side side",
        Side="uint256 seat, bytes32 sales, bytes32 purchases, bytes schedule, "
        "uint256 allowanceBought, uint256 allowanceReturned",
    )


def test_readings_digest_is_eip_712():
    assert_signs_as_eth_account(
        readings_digest(Readings(0, (-2,), (3,)), AUTHORITY.address, 5, DOMAIN),
        {"day": 5, "member": AUTHORITY.address, "readings": ((2**128 - 2) << 128 | 3).to_bytes(32)},
        Readings="uint256 day, address member, bytes readings",
    )


def test_order_digest_is_eip_712():
    order = {"action": "withdraw", "account": STRANGER.address, "target": AUTHORITY.address}
    order |= {"value": 2**256 - 1, "nonce": 3, "expiry": 4}

    assert_signs_as_eth_account(
        order_digest(DOMAIN, b"1", *order.values()),
        order,
        Order="string action, address account, address target, uint256 value, uint256 nonce, uint256 expiry",
    )


def test_malformed_signature_has_no_signer():
    digest = keccak(b"anything")
    good = STRANGER.sign(digest)
    order = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141
    twin = good[:32] + (order - int.from_bytes(good[32:64])).to_bytes(32) + bytes([55 - good[64]])

    assert (
        signer_of(digest, good)
        == STRANGER.address
        == bytes.fromhex(Account.from_key(STRANGER.secret).address[2:])
    )
    for bad in b"", good[:64], good[:64] + b"\0", bytes(64) + b"\x1b", b"\xff" * 32 + good[32:], twin:
        assert signer_of(digest, bad) is None


def test_key_never_prints_its_secret():
    assert STRANGER.secret.hex() not in f"{STRANGER} {STRANGER!r}"


def unsigned(bits):
    return st.integers(0, 2**bits - 1)


def signed(bits):
    return st.integers(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)


@given(
    st.builds(
        Trade, st.sampled_from(Product), unsigned(16), unsigned(16), unsigned(16), unsigned(112), signed(64)
    )
)
def test_trade_survives_packing(trade):
    assert unpack_trade(pack_trade(trade)) == trade


@given(st.lists(st.tuples(*[unsigned(42)] * 6), min_size=1, max_size=5))
def test_schedule_survives_packing(rows):
    columns = list(zip(*rows, strict=True))
    statement = Statement(3, (), *columns[:4], 1, 2, *columns[4:])

    assert packing.unpack_statement(3, [], packing.pack_schedule(statement), 1, 2) == statement


@given(st.lists(st.tuples(signed(128), unsigned(128)), min_size=1, max_size=5))
def test_readings_survive_packing(rows):
    readings = Readings(3, *zip(*rows, strict=True))

    assert packing.unpack_readings(3, packing.pack_readings(readings)) == readings


def test_terms_survive_packing():
    roster = tuple(Seat(STRANGER.address, bytes(32), 1, 2, federation=seat) for seat in (None, 0))
    terms = Terms(
        1, 2, 3, 4, (5, 6), True, 7, 8, 9, roster, (-10, 11), (), (12, 13), *range(14, 19), True, 19, 20, 21
    )
    seats = [packing.unpack_seat(packing.pack_seat(seat)) for seat in roster]

    assert packing.unpack_terms(packing.pack_terms(terms), packing.pack_rates(terms), seats) == terms


@pytest.mark.parametrize("column", [(1,), (1, 2, 3), (-1, 0), (0, 2**42), (0.5, 1)])
def test_schedule_that_does_not_fit_is_refused_and_never_spills_into_its_neighbour(column):
    with pytest.raises(Refused, match="the schedule of seat 1 must have one whole number a period"):
        packing.pack_schedule(replace(STATEMENT, export_lots=column))
