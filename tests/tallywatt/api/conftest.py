import pytest

from agents import algorithms, devices, registering


@pytest.fixture(autouse=True)
def forgetting_plug_ins(monkeypatch):
    for module, name in ((devices, "_REGISTRY"), (algorithms, "_REGISTRY"), (registering, "_KNOWN")):
        monkeypatch.setattr(module, name, dict(getattr(module, name)))
