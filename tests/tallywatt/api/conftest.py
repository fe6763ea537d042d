import pytest

from agents import algorithms, devices, registering
from agents.forecasting import registry


@pytest.fixture(autouse=True)
def forgetting_plug_ins(monkeypatch):
    for module, name in (
        (devices, "_REGISTRY"),
        (algorithms, "_REGISTRY"),
        (registry, "_REGISTRY"),
        (registering, "_KNOWN"),
    ):
        monkeypatch.setattr(module, name, dict(getattr(module, name)))
