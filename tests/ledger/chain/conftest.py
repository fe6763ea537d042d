import pytest

from tests.anvil import running_anvil
from tests.ledger.chain.rig import Rig, be_quick
from tests.ledger.relay import serving


@pytest.fixture(scope="module")
def _shared_anvil(needs_anvil):
    with running_anvil() as url:
        yield url


@pytest.fixture
def rig(_shared_anvil, monkeypatch):
    be_quick(monkeypatch)
    rig = Rig(_shared_anvil)
    with serving(rig.handle) as rig.url:
        yield rig
