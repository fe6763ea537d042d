"""Sealed days for the tests, and the calls that bill them."""

from ledger.format2 import rules, sealed_calls
from tests.ledger.direct import MAX_BYTES
from tests.ledger.markets import AUTHORITY, OPERATOR, meter_day

# In kWh. The third period has no feed-in, so it is closed.
READINGS = [meter_day(0, 3, 1, 2), meter_day(1, 4, -2, 1), meter_day(2, -5, 6, 0), meter_day(3, 0, -1, 7)]


def ended(community, periods=3, terms=None, **changes):
    """Return a day that nobody negotiated, once it is over."""
    terms = terms or community.metered_terms(periods, algorithm="", **changes)
    day = community.market.open_unnegotiated(terms, AUTHORITY)
    community.wait_until(terms.end_s)
    return day


def drafted(community, day, readings=READINGS, version=0):
    """Return an honest billing, and the signatures that it needs."""
    fresh = community.signed_readings(day, readings)
    used = rules.on_record(day) | {(each.readings.seat, each.readings.meter): each.readings for each in fresh}
    return sealed_calls.draft(day, used.values(), version, 1), fresh


def calls_of(community, day, draft, fresh, max_bytes=MAX_BYTES):
    return sealed_calls.billing_calls(day, draft, fresh, community.market.domain, OPERATOR.address, max_bytes)
