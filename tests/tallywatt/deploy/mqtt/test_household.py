"""A household against a real Mosquitto."""

import datetime as dt
import json
import logging
import re
from types import SimpleNamespace

import jinja2
import pytest

from tallywatt.deploy.files import read_member
from tallywatt.deploy.mqtt.household import NO_BROKER, Household
from tests.households import HOUSE, START_S, home_day, write_house
from tests.machines import wait_until, write_certificate
from tests.mosquitto import Mosquitto, listener, secured

pytestmark = pytest.mark.usefixtures("needs_mosquitto")

ROOT = "tallywatt/house/"
READINGS = {"meter": "500", "pv": "2", "battery": '{"a": {"w": [0], "soc": 40}}'}


def household(folder, url, clock, more=""):
    path = write_house(folder, HOUSE.replace("mqtt://127.0.0.1:1883", url) + more)
    file, day = read_member(path), home_day(path, battery=-2)
    home = Household(file.mqtt, path, day.member, "EUR", folder / "house", "tallywatt_1", lambda: clock.s)
    home.days = [day]
    return home


def said(client, topic):
    return json.loads(client.heard[ROOT + topic].payload) if ROOT + topic in client.heard else {}


def read_until(client, holds):
    wait_until(lambda: [client.publish(*each) for each in READINGS.items()] and holds(), every_s=0.2)


def test_a_home_is_steered_only_on_fresh_readings_and_falls_back_without_them(tmp_path):
    clock = SimpleNamespace(s=START_S + 3600 * 22)
    with Mosquitto(tmp_path) as broker, listener(broker.port) as client:
        for each in READINGS.items():
            client.publish(*each, qos=1, retain=True).wait_for_publish()
        with household(tmp_path, f"mqtt://127.0.0.1:{broker.port}", clock) as home:
            wait_until(lambda: home.sensors.ignored["retained"] == 3 and said(client, "battery/set_point"))
            assert said(client, "battery/set_point")["power_w"] is None

            read_until(client, lambda: said(client, "price").get("expires") and not home.fallback)
            steered = {"mode": "market", "power_w": -2000, "expires": "2025-06-02T22:05:00Z"}
            wait_until(lambda: said(client, "battery/set_point") == steered)
            with listener(broker.port) as newcomer:
                wait_until(lambda: len(newcomer.heard) >= len(READINGS) + 12)
                check_what_is_retained(newcomer.heard, client.heard)

            clock.s += 301
            wait_until(lambda: said(client, "battery/set_point")["mode"] == "fallback")
            assert said(client, "status")["reason"].startswith("no fresh reading of power.meter")

            broker.kill()
            wait_until(lambda: home.fallback == NO_BROKER)
            client.heard.clear()
            broker.start()
            read_until(client, lambda: said(client, "battery/set_point").get("mode") == "market")
            wait_until(lambda: any(topic.endswith("/config") for topic in list(client.heard)))

            clock.s += 2 * 3600
            read_until(client, lambda: said(client, "status")["reason"] == "no seat in a settled day")
        wait_until(lambda: said(client, "status")["online"] is False)


def check_what_is_retained(kept, heard):
    kept = {topic: json.loads(each.payload) for topic, each in kept.items() if each.retain and "/" in topic}
    assert {topic.removeprefix(ROOT) for topic in kept if topic.startswith(ROOT)} == {
        *("status", "saving", "plan", "prices/import", "prices/export", "prices/emhass")
    }
    last = {"start": "2025-06-02T23:00:00Z", "end": "2025-06-03T00:00:00Z"}
    assert kept[ROOT + "prices/import"][1:] == [last | {"value": 0.3}]
    assert kept[ROOT + "plan"]["plan"][1:] == [last | {"battery_w": -2000}]
    emhass = kept[ROOT + "prices/emhass"]["load_cost_forecast"]
    assert {dt.datetime.fromisoformat(time).hour: price for time, price in emhass.items()}[23] == 0.3

    # Home Assistant renders each template with Jinja, and takes "None" for no value.
    def rendered(config, kind):
        payload = json.loads(heard[config[f"{'state' if kind == 'value' else kind}_topic"]].payload)
        return jinja2.Template(config[f"{kind}_template"], undefined=jinja2.StrictUndefined).render(
            value_json=payload
        )

    configs = {topic: each for topic, each in kept.items() if not topic.startswith(ROOT)}
    assert all(
        re.fullmatch(r"homeassistant/sensor/[\w-]+/[\w-]+/config", topic, re.ASCII) for topic in configs
    )
    assert len({each["unique_id"] for each in configs.values()}) == len(configs)
    assert {each["name"]: rendered(each, "value") for each in configs.values()} == {
        "Saving": "0.0",
        "Import price": "0.2913",
        "Export price": "0.2913",
        "Mode": "market",
        "Pv set point": "None",
        "Battery set point": "-2000",
    }
    for each in (each for each in configs.values() if "set point" in each["name"]):
        assert (each["expire_after"], rendered(each, "availability")) == (300, "online")


@pytest.mark.parametrize(
    ("login", "ca", "words"),
    [("home:wrong", "broker.pem", "refused the login"), ("home:hunter2", "other.pem", "mqtt.ca")],
)
def test_a_wrong_password_or_an_unknown_certificate_is_logged_once(tmp_path, caplog, login, ca, words):
    certificate, _ = write_certificate(tmp_path, "broker"), write_certificate(tmp_path, "other")
    (tmp_path / "login").write_text(login)
    more, clock = f'credentials = "login"\nca = "{ca}"\n', SimpleNamespace(s=START_S)
    with (
        caplog.at_level(logging.INFO),
        Mosquitto(tmp_path, secured(tmp_path, certificate, "home", "hunter2")) as broker,
        household(tmp_path, f"mqtts://127.0.0.1:{broker.port}", clock, more) as home,
    ):
        wait_until(lambda: caplog.records)
        assert home.fallback == NO_BROKER
    assert [words in each.fields["cause"] for each in caplog.records] == [True]
