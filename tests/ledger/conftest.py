import pytest

from tests.ledger.history import eventful
from tests.ledger.markets import Community, SteadyChain, forked


@pytest.fixture(scope="session")
def _deployed():
    return Community.on(SteadyChain(), size=4)


@pytest.fixture
def community(_deployed):
    """Four members, the operator and the authority, with 100 each, on a chain of the test's own."""
    return forked(_deployed)


@pytest.fixture
def market(community):
    return community.market


@pytest.fixture(scope="session")
def lived():
    """A market with a history. Tests share it, so they must only read."""
    chain = SteadyChain()
    return eventful(chain).market
