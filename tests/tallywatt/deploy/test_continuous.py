"""A continuous operator and connected agents in one process, on a real node, in four periods a day."""

import datetime as dt
import logging
import shutil
from collections import deque
from dataclasses import replace

import numpy as np
import pytest
import requests
import tomli_w

from agents.errors import Absent, Faulty, Refusal
from agents.protocol import messages
from agents.protocol.remote import Adopt, Billed, OnForecasts, plan_scope
from agents.public.products import ENERGY, Stage
from ledger.chain.node import NodeChain
from ledger.markets import audit
from ledger.records import Phase
from tallywatt.day.plans import Planner
from tallywatt.deploy.agent.home import join, read_home
from tallywatt.deploy.agent.member import HostedMember
from tallywatt.deploy.agent.own_days import OwnDays
from tallywatt.deploy.agent.savings import read_savings
from tallywatt.deploy.agent.signed_days import SignedDay
from tallywatt.deploy.files import horizon_at, read_member
from tallywatt.deploy.mqtt.household import Household
from tallywatt.deploy.operator.continuous import LAG_S, Operator
from tallywatt.deploy.operator.duties import Duties, Duty, Options
from tallywatt.deploy.operator.remote import RemoteCommunity
from tallywatt.deploy.operator.status import Operating
from tallywatt.deploy.outlooks import public_outlook
from tallywatt.errors import MarketError
from tallywatt.market import accounts
from tallywatt.market.folder import create_market, open_market
from tallywatt.market.keyring import Keyring
from tallywatt.market.keystore import PASSWORD_VARIABLE
from tallywatt.results.register import read_register
from tests.households import write_house
from tests.paths import ROOT
from tests.tallywatt.commands import command

METER_KW = {"roof": -2.0, "flat": 1.0, "shop": 0.5}


def _topic(topic, unit):
    return {"topic": topic, "unit": unit}


class Street:
    """It is also the operator's bus. Each member's meter shows one power, and its battery none."""

    def __init__(self, folder, rpc, names, **market):
        self.folder, self.rpc, self.members, self.down = folder, rpc, {}, set()
        self.first = dt.datetime.now(dt.UTC).date() + dt.timedelta(days=2)
        self.first_s = self.time_s = int(dt.datetime.combine(self.first, dt.time(), dt.UTC).timestamp())
        self._answers, self._bus_s = deque(), 0.0
        self.options = Options(
            folder / "public.toml", folder / "market", folder / "keys", rpc, "pool", 5, dt.time(18), 720
        )
        create_market(self.options.market, self.options.keys, rpc, **market)
        self.publish(names)
        for name in names:
            self.add(name)
        self.start_operator()

    def publish(self, names, import_price=0.3):
        listed = ", ".join(f'{{ name = "{name}" }}' for name in names)
        self.options.public.write_text(
            f"horizon = {{ step_minutes = 360 }}\nparticipant = [{listed}]\n"
            f"grid = {{ import_price = {import_price}, export_price = 0.1 }}"
        )

    def add(self, name, deposit=50):
        path, home, keys = (self.folder / f"{name}{each}" for each in (".toml", "", "-keys"))
        own = {"name": name, "load": {"kw": METER_KW[name]}}
        mqtt = {"broker": "mqtt://127.0.0.1", "stale_minutes": 60, "power": {"meter": _topic("m", "kW")}}
        if name == "flat":
            own["battery"], mqtt["power"]["battery"] = {"kwh": 6, "kw": 1}, _topic("b", "W")
            mqtt["level"] = {"battery": _topic("b", "%")}
        path.write_text(tomli_w.dumps({"public": "public.toml", "participant": own, "mqtt": mqtt}))
        (joined,), file = join([path], home, self.options.market, keys, self.rpc), read_member(path)
        with self.options.opened() as market:
            accounts.admit(market, [name], joined.address, joined.meters[0])
            accounts.deposit(market, {name: int(deposit * 10**18)})
        ring = Keyring(keys, home)
        own = read_home(home).market(NodeChain(self.rpc), ring.key(joined.address, name))
        meters = {"meters": joined.meters, "meter_keys": [ring.key(joined.meters[0], name)]}
        member = self.members[name] = HostedMember(
            path, own, home / name, None, False, clock=self.clock, **meters
        )
        devices = file.devices(horizon_at(file.public_path, self.time_s))
        member.days.household = Household(file.mqtt, path, devices, "", home / name, name, self.clock)

    def clock(self):
        return self.time_s

    def start_operator(self):
        self.shown = Operating(process=0, connected=True, due_s=0)
        self.operator = Operator(Duties(self.options, self), self.clock, self.shown, lambda: None)

    def at(self, day, hour, work=True):
        """Let the time pass, and have the operator do what is due then."""
        until_s = self.first_s + 3600 * (24 * day + hour)
        while self.time_s < until_s:
            self.time_s = self.time_s // 3600 * 3600 + 3600
            for name, member in self.members.items():
                member.days.household.sensors.hear("m", str(METER_KW[name]).encode(), False)
                member.days.household.sensors.hear("b", b"0", False)
        self.time_s += LAG_S
        requests.post(self.rpc, json={"jsonrpc": "2.0", "id": 1, "method": "evm_mine", "params": [until_s]})
        if work:
            self.operator.work(lambda: False)

    def days(self):
        """Return each settled day's record, by its distance from the first."""
        register = read_register(self.options.market)
        days = audit(NodeChain(self.rpc), register.contract).days
        return {(date - self.first).days: days[number] for date, number in register.days.items()}

    def now_s(self):
        return self._bus_s

    def send(self, receiver, frame):
        for name, member in self.members.items():
            if member.market.sender.address == receiver and name not in self.down:
                self._answers.extend(filter(None, [member.endpoint.receive(frame)]))

    def receive(self, wait_s):
        self._bus_s += 0 if self._answers else wait_s
        return (b"", self._answers.popleft()) if self._answers else None


@pytest.fixture
def make_street(tmp_path, anvil, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "a password")
    return lambda *names, **market: Street(tmp_path, anvil, names, **market)


def test_days_go_on_through_a_failure_a_stop_a_new_tariff_and_a_new_member(make_street, caplog):
    street = make_street("roof", "flat")
    street.publish(["roof", "flat"], import_price='"tariff.csv:price"')
    street.at(0, 18)
    assert "tariff.csv" in street.shown.problems[f"open {street.first + dt.timedelta(days=1)}"]

    street.publish(["roof", "flat", "shop"])  # which is not admitted yet
    street.at(0, 19)
    assert (street.shown.problems, street.shown.done) == ({}, {"open": 1})
    street.at(1, 12)
    flat = street.members["flat"].days.household.days[0]
    assert (flat.first, flat.set_points["battery"]["charge_kw"].min() >= -1e-6) == (2, True)
    assert np.all((flat.import_price[2:] > 0.1 - 1e-9) & (flat.import_price[2:] < 0.2))  # there is a surplus

    street.publish(["roof", "flat", "shop"], import_price=0.4)
    street.add("shop", deposit=1e-6)
    street.start_operator()
    with caplog.at_level(logging.WARNING):
        street.at(3, 1)
    assert {"member": "shop", "reason": "is short of money"} in [
        getattr(r, "fields", 0) for r in caplog.records
    ]
    days = street.days()
    assert [(n, day.phase, len(day.bills)) for n, day in days.items()] == [
        *((1, Phase.DELIVERED, 2), (2, Phase.DELIVERED, 2), (3, Phase.SETTLED, 2))
    ]
    assert [len(day.plans) for day in days.values()] == [2, 1, 2]
    assert days[2].terms.import_prices[0] * 3 == days[1].terms.import_prices[0] * 4

    with street.options.opened() as market:
        accounts.deposit(market, {"shop": 50 * 10**18})
    street.at(3, 18)
    assert len(street.days()[4].bills) == 3
    street.down = {"roof"}
    street.at(4, 1)
    assert (street.days()[3].phase, street.shown.problems) == (Phase.SETTLED, {})
    street.down = set()
    street.at(4, 3)
    assert street.days()[3].phase == Phase.DELIVERED
    assert command("audit", street.options.market, "--rpc", street.rpc).status == 0

    # The flat's 24 kWh a day come from the roof, so the two share the gap between the tariffs. The first
    # day's bills are told under the new tariff. Alone, the empty battery would have gained nothing.
    saved = sum(read_savings(street.members[name].folder).saved for name in ("roof", "flat"))
    assert saved == pytest.approx(3 * 24 * (0.4 - 0.1), abs=0.01)
    with pytest.raises(Refusal, match="not over"):
        street.members["flat"].billed(
            Billed(str(street.first + dt.timedelta(days=4)), -5.0, *np.zeros((2, 4)))
        )


def test_the_saving_is_against_planning_alone_where_that_would_have_cost_less(make_street):
    street = make_street("flat")
    street.publish(["flat"], import_price=[0.2, 0.2, 0.6, 0.6])
    street.at(0, 18)
    flat = street.members["flat"]
    street.at(2, 1)
    savings = read_savings(flat.folder)

    # The battery sat idle, as its own rule would have had it. Alone, it could have moved 6 kWh past noon.
    assert savings.total == pytest.approx(0, abs=1e-3)
    assert savings.saved == pytest.approx(6 / 0.95 * 0.2 - 6 * 0.95 * 0.6, abs=0.02)
    assert flat.days.household.saving == savings.saved


def test_an_agent_takes_part_in_a_plan_only_on_safe_terms(make_street):
    street = make_street("roof", "flat", "shop")
    street.at(0, 18, work=False)
    public = public_outlook(street.options.public, street.first + dt.timedelta(days=1), 720)
    window = Planner(public.outlook, "pool", None).window(0, {}, None, None)

    with open_market(street.options.market, street.options.keys, street.rpc) as market:

        def called(scenario=window, period=0):
            asking = street, 5, dict, OnForecasts(720, period)
            return RemoteCommunity(scenario, public.of_plan, market.accounts(), market.as_operator, *asking)

        def negotiated():
            community = called()
            scope = plan_scope(community._nonces())
            return community, scope, community.plan("pool", scope, lambda _: None, exact=False)

        with pytest.raises(Absent, match="more than half"):
            called(window.without({"roof", "shop"})).plan_together("pool", None)

        community, scope, _ = negotiated()
        with pytest.raises(Faulty, match="Reveal has no place"):
            community._relay.exchange([messages.Reveal(Stage(ENERGY, False), 0)] * 3)
        with pytest.raises(Absent):  # the same scope would give the same masks
            community.plan("pool", scope, lambda _: None, exact=False)

        community, _, price = negotiated()
        with pytest.raises(Faulty, match="not its best answer"):
            community._relay.exchange([Adopt(0.4 - price)] * 3)
        assert not (street.members["flat"].folder / "opening.json").exists()

        assert called().plan_together("pool", None).set_points.keys() == METER_KW.keys()
        called(), called()
        assert "6 plans from this period" in called().missing["flat"]
        with pytest.raises(MarketError, match="no seat in this day"):
            called(period=1)


def test_a_sealed_day_waits_for_readings_that_hold(make_street, monkeypatch):
    street = make_street("roof", "flat", sealed=True, crowd=1)
    with street.options.opened() as market:
        accounts.deposit(market, {"operator": 10**18})  # for the noise in sealed bills
    street.at(0, 18)
    street.options = replace(street.options, open_at=dt.time(23), replan_minutes=None)
    street.start_operator()
    honest = street.members["flat"].readings
    with monkeypatch.context() as patched:
        forged = lambda call: replace(honest(call), signature=bytes(65))  # noqa: E731
        patched.setattr(street.members["flat"], "readings", forged)
        street.at(2, 1)
    assert (street.days()[1].phase, street.shown.problems) == (Phase.SETTLED, {})
    street.at(2, 3)
    assert not street.shown.problems, street.shown.problems
    assert street.days()[1].phase == Phase.DELIVERED
    assert read_savings(street.members["roof"].folder).saved > 0


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--replan", "60"], "are for an operator with --continuous"),
        (["--continuous", "--open-at", "6pm"], "a time of day such as 18:00"),
        (["--continuous", "--replan", "90"], "Use a multiple of 60"),
        (["--continuous", "--algorithm", "pro-rata"], "tallywatt bill"),
    ],
)
def test_a_faulty_flag_is_named(tmp_path, flags, words):
    public = write_house(tmp_path).with_name("public.toml")
    places = "--market", tmp_path, "--keys", tmp_path, "--rpc", "unused", "--broker", "nats://127.0.0.1:1"
    ended = command("operate", public, *places, *flags)
    assert (ended.status, words in ended.err) == (2, True)


def test_a_failing_duty_waits_ever_longer_and_holds_up_no_other():
    now_s, tried, shown = 0, [], Operating(process=0, connected=True, due_s=0)

    class Agenda:
        def due(self, _):
            return [Duty("open", "a day", self.fail), Duty("plan", str(now_s), lambda: True)]

        def fail(self):
            tried.append(now_s // 60)
            raise ConnectionError("https://node.example/secret")

    operator = Operator(Agenda(), lambda: now_s, shown, lambda: None)
    for now_s in range(0, 3600, 60):  # noqa: B007
        operator.work(lambda: False)
    assert (tried, shown.done, shown.failed) == ([0, 5, 15, 35], {"plan": 60}, {"open": 4})
    assert shown.problems == {"open a day": "an unexpected ConnectionError"}


def test_a_stored_opening_and_savings_open(tmp_path):
    folder = shutil.copytree(ROOT / "tests/samples/household-1", tmp_path / "house")
    days, date = OwnDays(folder, None, folder, lambda: 0), dt.date(2025, 6, 2)
    plan = SignedDay(member="house", date=date, day=0, attempt=0, digest="", outcome=None)
    assert replace(days.signed(plan), energy_price=None) == replace(plan, by_rule=True)
    assert (days.signed(plan).energy_price.tolist(), read_savings(folder).saved) == ([0.3, 0.1], 1.25)
