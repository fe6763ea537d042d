import json
import logging
from types import SimpleNamespace

import numpy as np
import pytest

from tallywatt.deploy.files import read_member
from tallywatt.deploy.mqtt import sensors as module
from tallywatt.deploy.mqtt.history import DAYS_KEPT, History
from tallywatt.deploy.mqtt.sensors import MAX_MESSAGES, Sensors
from tallywatt.errors import InputError
from tests.households import HORIZON, HOUSE, START_S, write_house
from tests.paths import ROOT


class Rig:
    def __init__(self, folder, text=HOUSE):
        self.now_s, file = START_S, read_member(write_house(folder, text))
        self.sensors = Sensors(
            file.mqtt, file.devices(HORIZON), History(folder / "readings"), lambda: self.now_s
        )

    def hear(self, retained=False, **payloads):
        for topic, payload in payloads.items():
            self.sensors.hear(
                topic, payload if isinstance(payload, bytes) else str(payload).encode(), retained
            )

    def hear_all(self, meter=500):
        self.hear(meter=meter, pv=2, battery='{"a": {"w": [1000], "soc": "40"}}')


def test_units_signs_and_fields_give_the_load_and_the_level(tmp_path):
    rig = Rig(tmp_path)
    rig.hear_all()
    # It imports 0.5 kW and makes 2, while the battery charges with 1.
    assert rig.sensors.present() == (
        {"pv": 2, "battery": -1},
        1.5,
        {"battery": {"stored_kwh": 4}},
        START_S + 300,
    )


@pytest.mark.parametrize("payload", [b"700", b" 700.0\r\n", b'"700"', b"\xef\xbb\xbf7e2"])
def test_a_plain_number_may_be_written_in_any_usual_way(tmp_path, payload):
    rig = Rig(tmp_path)
    rig.hear_all(meter=payload)
    assert rig.sensors.present().load_kw == pytest.approx(1.7)


@pytest.mark.parametrize(
    ("topic", "payload"),
    [
        *(("meter", each) for each in (b"", b"unavailable", b"nan", b"inf", b"1,5", b"\xff", b"100001")),
        ("meter", b"0" * 70_000),
        *(
            ("battery", json.dumps({"a": {"w": [w], "soc": s}}).encode())
            for w, s in ((7501, 106), (True, -1))
        ),
        *(("battery", each) for each in (b"null", b"[]", b'{"a": {"w": [], "soc": {}}}', b"[" * 50_000)),
        ("battery", b'{"a": {"w": [1' + b"0" * 400 + b'], "soc": NaN}}'),
    ],
    ids=lambda each: str(each)[:24],
)
def test_nonsense_moves_nothing_and_is_named_once(tmp_path, caplog, topic, payload):
    rig = Rig(tmp_path)
    rig.hear_all()
    before, rig.now_s = rig.sensors.present(), START_S + 10
    with caplog.at_level(logging.INFO):
        for _ in range(3):
            rig.hear(**{topic: payload})
    named = [each.fields["sensor"] for each in caplog.records]
    assert rig.sensors.present() == before
    assert named == (["power.meter"] if topic == "meter" else ["power.battery", "level.battery"])


def test_a_retained_message_is_no_reading(tmp_path):
    rig = Rig(tmp_path)
    rig.hear(pv=2, battery='{"a": {"w": [0], "soc": 40}}')
    rig.hear(retained=True, meter=500)
    assert (rig.sensors.present(), rig.sensors.ignored) == ("power.meter", {"retained": 1})


def test_a_flood_is_ignored_until_it_has_calmed(tmp_path, monkeypatch, caplog):
    rig, wall = Rig(tmp_path), SimpleNamespace(s=0.0)
    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: wall.s))
    for _ in range(MAX_MESSAGES):
        rig.hear_all()
    for wall.s in np.arange(0, 40, 0.01):
        rig.hear(meter=9000)
    assert (rig.sensors.present().load_kw, len(caplog.records)) == (1.5, 1)
    for wall.s in range(41, 62):
        rig.hear(meter=1500)
    assert rig.sensors.present().load_kw == 2.5


@pytest.mark.parametrize(("age_s", "fresh"), [(300, True), (301, False), (-1, False)])
def test_a_reading_goes_stale(tmp_path, age_s, fresh):
    rig = Rig(tmp_path)
    rig.hear_all()
    rig.now_s += age_s
    assert isinstance(rig.sensors.present(), str) != fresh


def test_power_adds_up_to_energy_each_way_and_a_gap_to_nothing(tmp_path):
    rig = Rig(tmp_path)
    for minute in (*range(60), *range(30, 60)):  # the clock is put back once
        rig.now_s = START_S + 60 * minute + 7
        rig.hear_all(meter=3000 if minute < 20 else -1500)
    rig.now_s = START_S + 3 * 3600
    edges_s = [START_S, START_S + 3600, START_S + 7200]
    # The last reading holds for five minutes, of which 247 seconds are in the second hour.
    imported, read = rig.sensors.between("import", edges_s)
    assert [*imported, *read] == pytest.approx([1, 0, 3593 / 3600, 247 / 3600], abs=1e-5)
    assert rig.sensors.between("export", edges_s)[0] == pytest.approx([2393 / 2400, 247 / 2400], abs=1e-5)
    assert rig.sensors.mean_kw("pv", edges_s) == pytest.approx([2, np.nan], nan_ok=True, abs=1e-4)
    again = Rig(tmp_path).sensors
    assert np.array_equal(again.between("load", edges_s), rig.sensors.between("load", edges_s))


def test_the_history_keeps_its_bound_and_passes_over_a_damaged_day(tmp_path):
    history, random = History(tmp_path), np.random.default_rng(1)
    for day in range(DAYS_KEPT + 3):
        for name in ("import", "export", "load", "pv", "battery"):
            history.add(name, START_S + 86_400 * day, START_S + 86_400 * (day + 1), random.uniform(-9, 9))
        history.save()
    files = sorted(tmp_path.iterdir())
    assert len(files) == DAYS_KEPT == 42
    assert sum(each.stat().st_size for each in files) < 1.1e6
    files[-1].write_text("{")
    edges_s = [START_S + 86_400 * day for day in range(DAYS_KEPT + 4)]
    assert History(tmp_path).between("pv", edges_s)[1].round().tolist() == [0] * 3 + [1] * 41 + [0]
    assert not history.between("pv", edges_s[:4])[1].any()


def test_stored_readings_open():
    history = History(ROOT / "tests/samples/household-1/readings")
    assert history.mean_kw("load", [START_S, START_S + 3600, START_S + 7200]).tolist() == pytest.approx(
        [1.5, 0.6]
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("mqtt://127", "mqtt://me:hunter2@127", "mqtt.broker must hold no password"),
        ("mqtt://127", "127", "mqtts://HOST:8883"),
        (":1883", ":99999", "mqtts://HOST:8883"),
        ('"meter", unit = "W"', '"meter/#", unit = "W"', "mqtt.power.meter.topic must name one topic"),
        (
            '"meter", unit = "W"',
            '"meter", unit = "Wh"',
            "mqtt.power.meter.unit is 'Wh', but must be 'W' or 'kW'",
        ),
        ('"meter", unit = "W"', '"meter", units = "W"', "Did you mean unit?"),
        ("power.meter", "power.grid", "mqtt.power.grid is not such a device"),
        ("level.battery", "# level.battery", "mqtt.level.battery is missing"),
        ("pv = {}", "pv = {}\nload = { kw = 1, shiftable = 0.1 }", "load.shiftable cannot be steered"),
    ],
)
def test_a_faulty_setting_is_named_with_its_cure(tmp_path, old, new, words):
    with pytest.raises(InputError) as raised:
        read_member(write_house(tmp_path, HOUSE.replace(old, new)))
    assert words in str(raised.value)
    assert "hunter2" not in str(raised.value)
