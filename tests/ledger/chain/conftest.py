from contextlib import ExitStack
from functools import cache

import pytest

from tests.anvil import running_anvil
from tests.ledger.chain.rig import Rig, be_quick
from tests.ledger.relay import serving


@pytest.fixture(scope="module")
def anvil_of(needs_anvil):
    """One anvil for each chain id, which a rig resets. Starting one takes longer than most tests."""
    with ExitStack() as stack:
        yield cache(lambda chain_id: stack.enter_context(running_anvil("--chain-id", str(chain_id))))


@pytest.fixture
def rig(request, anvil_of, monkeypatch):
    be_quick(monkeypatch)
    rig = Rig(anvil_of(getattr(request, "param", 31337)))
    with serving(rig.handle) as rig.url:
        yield rig
