"""One market in three states. Each is built once, and every test gets a copy."""

import pytest

from tallywatt.market.keystore import PASSWORD_FILE_VARIABLE, PASSWORD_VARIABLE
from tests.tallywatt.market.markets import Site


def _set_password(patch):
    patch.setenv(PASSWORD_VARIABLE, "open sesame")
    for name in (PASSWORD_FILE_VARIABLE, "TALLYWATT_KEYS", "TALLYWATT_RPC"):
        patch.delenv(name, raising=False)


@pytest.fixture(autouse=True)
def password(monkeypatch):
    _set_password(monkeypatch)


@pytest.fixture(scope="session")
def states(tmp_path_factory):
    root = tmp_path_factory.mktemp("markets")
    with pytest.MonkeyPatch.context() as patch:
        _set_password(patch)
        funded = Site(root / "funded").found()
        settled = funded.copy(root / "settled")
        assert settled.run().status == 0
        delivered = settled.copy(root / "delivered")
        assert delivered.deliver({"flat": [2.5, 2], "roof": [-3, -4], "shop": [4, 4]}).status == 0
    return funded, settled, delivered


@pytest.fixture
def funded(states, tmp_path):
    """Three members and both officers hold 10 each."""
    return states[0].copy(tmp_path / "funded")


@pytest.fixture
def settled(states, tmp_path):
    return states[1].copy(tmp_path / "settled")


@pytest.fixture
def delivered(states, tmp_path):
    """The flat used half a kWh more than it signed for, and the roof made one more."""
    return states[2].copy(tmp_path / "delivered")
