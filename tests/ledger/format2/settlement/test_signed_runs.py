"""What a signature binds, and a day that takes several calls."""

from dataclasses import replace

import pytest

from ledger.format2 import batches
from ledger.format2.sheets import absent_sheet
from ledger.packing import WORD
from ledger.records import Phase
from ledger.signing import statement_digest
from ledger.statement import SignedStatement
from tests.ledger.direct import (
    NO_ORDER,
    argument,
    changed,
    covered,
    refused,
    send,
    settle,
    settlement,
)
from tests.ledger.format2.settlement.cases import CENTS, SALE, allowances, gains, sheet
from tests.ledger.markets import (
    AUTHORITY,
    KG,
    OPERATOR,
    STRANGER,
    prices_for,
    statements_of,
    with_seats,
)

# Signatures


def test_missing_or_forged_signature_is_refused(community, market, day, terms, statements):
    signed = community.sign(statements, community.binding(day, terms))
    digest = statement_digest(statements[1], community.binding(day, terms))

    for signature in bytes(65), STRANGER.sign(digest), OPERATOR.sign(digest), signed[0].signature:
        with refused(community, "bad signature"):
            forged = [signed[0], SignedStatement(statements[1], signature), *signed[2:]]
            settle(community, day, terms, sheets=batches.covered_sheets(terms, prices_for(terms), forged))


@pytest.mark.parametrize(
    "field", ["chain_id", "contract", "market_id", "day", "terms_hash", "attempt", "expiry_s", "commitment"]
)
def test_statement_bound_to_anything_else_is_refused(community, market, day, terms, statements, field):
    binding = community.binding(day, terms)
    value = getattr(binding, field)
    other = replace(binding, **{field: value + 1 if isinstance(value, int) else b"\7" * len(value)})
    signed = community.sign(statements[:3], binding) + community.sign(statements[3:], other)

    with refused(community, "bad signature"):
        settle(community, day, terms, sheets=batches.covered_sheets(terms, prices_for(terms), signed))


@pytest.mark.parametrize(
    "field",
    ["import_lots", "export_lots", "grid_reserve_lots", "generated_lots", "burnt_lots", "withheld_import"],
)
def test_schedule_changed_after_signing_is_refused(community, market, day, terms, statements, field):
    first, *rest = community.sign(statements, community.binding(day, terms))
    edited = replace(first, statement=replace(first.statement, **{field: (0, 1)}))

    with refused(community, "bad signature"):
        settle(
            community, day, terms, sheets=batches.covered_sheets(terms, prices_for(terms), [edited, *rest])
        )


@pytest.mark.parametrize("since", ["round", "attempt", "day"])
def test_signatures_cannot_be_replayed(community, market, day, terms, statements, since):
    signed = community.sign(statements, community.binding(day, terms))
    if since == "round":
        market.commit(day, [bytes(32)])
    elif since == "attempt":
        market.clear_again(day)
    else:
        market.abort(day)
        day = market.open_day(terms, AUTHORITY)

    with refused(community, "bad signature"):
        settle(community, day, terms, sheets=batches.covered_sheets(terms, prices_for(terms), signed))


def test_operator_cannot_change_a_seat_the_rates_or_the_prices(community, market, day, terms, statements):
    (call,) = settlement(community, day, terms, statements)
    sheets, generous = (
        covered(community, day, t, statements) for t in (terms, with_seats(terms, allowance={0: 11 * KG}))
    )
    prices, unfinished = (
        argument(call, "prices"),
        sheets[3]._replace(sheet=sheet(seat=4, goes_on=True)),
    )

    for others in generous, sheets[:3], [*sheets, unfinished]:
        with refused(community, "not the day's roster"):
            settle(community, day, terms, sheets=others)
    for reason, change in [
        ("wrong rates", {"factors": [0]}),
        ("wrong terms", {"terms": argument(call, "terms")._replace(fee=0)}),
        ("bad signature", {"prices": prices[:-1] + b"\1"}),
        ("not a day of prices", {"prices": prices + prices}),
        ("prices too long", {"prices": b"\1" + prices[1:]}),
        ("data left over", {"data": argument(call, "data") + absent_sheet(0).data}),
    ]:
        with refused(community, reason):
            market.send("settle", [changed(call, **change)])


# Batches


@pytest.fixture
def in_halves(community, day, terms, statements, monkeypatch):
    monkeypatch.setattr(batches, "_COVERS", 2 * 7 * WORD)
    return settlement(community, day, terms, statements)


def test_nothing_counts_until_the_last_batch(community, market, day, in_halves):
    market.send("settle", in_halves[:-1])
    assert not any(gains(community)) and not any(allowances(community))

    market.send("settle", in_halves[-1:])
    assert gains(community)[:2] == [60 * CENTS, -63 * CENTS]
    assert market.status(day).phase == Phase.SETTLED


def test_refusal_in_the_last_batch_undoes_the_first(community, market, day, terms, in_halves):
    over_the_cap = statements_of([SALE], terms, import_lots={3: (21, 0)})

    with refused(community, "allowances exceeded"):
        settle(community, day, terms, over_the_cap)

    market.send("settle", in_halves)
    assert gains(community)[:2] == [60 * CENTS, -63 * CENTS]


def test_payer_cannot_withdraw_its_bill_after_signing(community, market, in_halves):
    payer = community.keys[1]

    with refused(community, "not enough free cash"):
        send(market, "withdraw", payer.address, payer.address, 1, NO_ORDER, sender=payer)


def test_batches_come_in_order_once_and_as_announced(community, market, day, terms, in_halves):
    first, second = in_halves
    _, other = settlement(community, day, terms, statements_of([SALE], terms, import_lots={3: (1, 0)}))

    with refused(community, "no such run"):
        market.send("settle", [second])
    with refused(community, "sheet out of order"):
        market.send("settle", [first, changed(first, batch=argument(second, "batch"))])
    with refused(community, "no such run"):
        market.send("settle", [first, other])
    # Other data under the announced transcript never complete it.
    market.send("settle", [first, changed(other, batch=argument(second, "batch"))])
    assert market.status(day).phase == Phase.CLEARING and not any(gains(community))


@pytest.mark.parametrize("event", ["round", "attempt", "cap"])
def test_run_is_void_once_what_it_counted_on_changes(community, market, day, in_halves, event):
    market.send("settle", in_halves[:-1])
    {
        "round": lambda: market.commit(day, [bytes(32)]),
        "attempt": lambda: market.clear_again(day),
        "cap": lambda: market.set_cap(AUTHORITY, 1000 * KG),
    }[event]()

    with refused(community, "no such run"):
        market.send("settle", in_halves[-1:])


def test_day_cannot_settle_twice(community, market, day, terms, statements):
    calls = settlement(community, day, terms, statements)
    market.send("settle", calls)

    with refused(community, "wrong phase"):
        market.send("settle", calls)


def test_day_settles_up_to_its_deadline_and_not_a_second_later(community, market, day, terms, statements):
    (last,) = settlement(community, day, terms, statements)
    market.chain.next_s = market.status(day).deadline_s
    in_time = market.chain.fork()

    market.chain.advance(1)
    with refused(community, "deadline passed"):
        market.send("settle", [last])

    market.chain = in_time
    market.send("settle", [last])
