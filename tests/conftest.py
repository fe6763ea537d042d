import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from tests import mosquitto
from tests.anvil import ABSENT, find_anvil, running_anvil

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The reference data beside the checkout. It is not part of the project, so tests skip without it."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return folder


@pytest.fixture(scope="session")
def needs_anvil():
    """Without anvil a test skips, but in CI it fails."""
    if not find_anvil():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(ABSENT)


@pytest.fixture(scope="session")
def needs_mosquitto():
    if not (mosquitto.find_mosquitto() and shutil.which("mosquitto_passwd")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(mosquitto.ABSENT)


@pytest.fixture
def anvil(needs_anvil):
    """The URL of a new anvil chain on loopback."""
    with running_anvil() as url:
        yield url
