"""An open day, and statements for it."""

import pytest

from tests.ledger.format2.settlement.cases import SALE
from tests.ledger.markets import (
    AUTHORITY,
    statements_of,
)


@pytest.fixture
def terms(community):
    return community.terms()


@pytest.fixture
def day(market, terms):
    return market.open_day(terms, AUTHORITY)


@pytest.fixture
def statements(terms):
    return statements_of([SALE], terms)
