"""A day that is settled and over, under each rule."""

import pytest

from tests.ledger.format2.delivery.cases import settled


@pytest.fixture
def firm(community):
    return settled(community, community.terms(fee=0))


@pytest.fixture
def metered(community):
    """Energy cleared at 0.20, which is also the midpoint."""
    return settled(community, community.metered_terms())


@pytest.fixture(params=["firm", "metered"])
def day(request):
    return request.getfixturevalue(request.param)
