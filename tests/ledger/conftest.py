from dataclasses import replace

import pytest

from ledger.format2.client import Market
from tests.ledger.history import eventful
from tests.ledger.markets import OPERATOR, Community, SteadyChain


@pytest.fixture(scope="session")
def _deployed():
    return Community.on(SteadyChain(), size=4)


@pytest.fixture
def community(_deployed):
    """Four members, the operator and the authority, with 100 each, on a chain of the test's own."""
    return replace(
        _deployed, market=Market(_deployed.market.chain.fork(), _deployed.market.address, OPERATOR)
    )


@pytest.fixture
def market(community):
    return community.market


@pytest.fixture(scope="session")
def lived():
    """A market with a history. Tests share it, so they must only read."""
    chain = SteadyChain()
    return eventful(chain).market
