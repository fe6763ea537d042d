"""A device from outside the package works like one of ours."""

import numpy as np
import pytest

from agents import devices
from agents.devices.base import Device, DeviceModel, Flow
from agents.sections import Size
from clearing.expressions import Variable
from tallywatt import InputError, audit, run
from tests.markets import document, scenario_of, write_scenario


class Pump(Device):
    flows = (Flow("pump_kw", "Pool pumps", "violet", -1),)

    kw: Size
    kwh: Size

    def size_kw(self):
        return self.kw

    def check(self, setting, site):
        if self.kwh > self.kw * setting.step_h * setting.periods:
            raise ValueError("pump cannot use that much. Lower kwh.")

    def model(self, setting):
        kw = Variable(setting.periods)
        limits = [kw >= 0, kw <= self.kw, setting.step_h * kw.sum() == self.kwh]
        return DeviceModel(-kw, -self.kw, 0.0, {"pump_kw": kw}, limits)


@pytest.fixture
def pump(monkeypatch):
    monkeypatch.setattr(devices, "_REGISTRY", devices.registered())
    devices.register("pump", Pump)


def street(**keys):
    return document(
        {"villa": {"pump": {"kw": 2, "kwh": 3} | keys}, "roof": {"pv": {"kw": [0, 5]}}}, periods=2
    )


def test_it_settles_and_is_drawn_and_its_day_audits_where_it_is_unknown(pump, monkeypatch, tmp_path):
    result = run(write_scenario(street(), tmp_path / "day.toml"), tmp_path / "out", algorithm="central")

    assert result.total_cost == pytest.approx(1 * 0.30 - 3 * 0.05, abs=1e-4)
    assert "Pool pumps" in (tmp_path / "out" / "report.html").read_text()
    monkeypatch.undo()
    audit(tmp_path / "out")
    with pytest.raises(InputError, match="pump is not a known key"):
        scenario_of(street())


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"kwh": 5}, '"villa": pump cannot use'), ({"kww": 1}, "pump.kww is not a known key. Did you mean kw")],
)
def test_its_mistakes_are_named(pump, keys, message):
    with pytest.raises(InputError, match=message):
        scenario_of(street(**keys))


def test_a_bare_number_is_no_device():
    with pytest.raises(InputError, match=r'"roof": pv is \'5\', but must be a table'):
        scenario_of(document({"roof": {"pv": 5}}))


def test_no_agent_can_change_the_prices_that_all_share():
    prices = scenario_of(document({"roof": {}})).setting.grid.import_price
    with pytest.raises(ValueError, match="read-only"):
        np.negative(prices, out=prices)
