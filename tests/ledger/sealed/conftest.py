from dataclasses import replace

import pytest

from ledger.format2.client import Market
from ledger.keys import NOBODY
from tests.ledger.markets import OPERATOR, Community, SteadyChain


@pytest.fixture(scope="session")
def _sealed():
    return Community.on(SteadyChain(), size=4, token=NOBODY, delivery="sealed")


@pytest.fixture
def community(_sealed):
    """Four members of a sealed book of account, on a chain of the test's own."""
    return replace(_sealed, market=Market(_sealed.market.chain.fork(), _sealed.market.address, OPERATOR))
