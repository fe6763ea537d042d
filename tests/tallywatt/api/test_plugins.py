import datetime as dt
import shutil
from importlib.util import find_spec

import cvxpy as cp
import numpy as np
import pytest

import tallywatt
from examples.convergence import Exchange
from examples.tank import Tank
from tallywatt import Formulation, InputError, MarketError, register
from tests.paths import ROOT


def street(**devices):
    return {
        "horizon": {"day": dt.date(2025, 6, 21), "periods": 2},
        "grid": {"import_price": 0.3, "export_price": 0.05},
        "participant": [{"name": "flat", **devices}, {"name": "roof", "pv": {"kw": [5, 0]}}],
    }


TANK = {"kw": 2, "kwh": 8, "use_kw": [0, 3], "loss_per_hour": 0}
WITH_THE_TANK = 1 * 0.3 - 3 * 0.05


def device(formulation):
    class Own(tallywatt.Device):
        wanted: tallywatt.Series = None

        def limits_kw(self):
            return -1, 4

        def formulate(self, periods, step_h):
            return formulation(cp.Variable(periods), self.wanted)

    return Own


@pytest.mark.parametrize(
    "cost",
    [
        lambda kw, wanted: 0.1 * cp.square(kw - wanted) + 7,
        lambda kw, wanted: 0.2 * (cp.abs(kw - wanted) + 1) + 0.1 * (kw - wanted) + cp.huber(kw) / 50,
    ],
)
def test_a_cost_of_any_form_gives_the_optimum_and_a_true_proof(cost):
    register("own", device(lambda kw, wanted: Formulation(power_kw=kw, cost=cost(kw, wanted))))
    kw = cp.Variable(2, bounds=[-1, 4])
    net_kw = kw - np.array([5, 0])
    total = cp.sum(cost(kw, np.array([3, -2])) + cp.maximum(0.3 * net_kw, 0.05 * net_kw))

    result = tallywatt.clear(street(own={"wanted": [3, -2]}), algorithm="pool")

    assert result.total_cost == pytest.approx(cp.Problem(cp.Minimize(total)).solve(), abs=1e-3)
    assert result.gap_bound < 5e-3


@pytest.mark.parametrize(
    ("formulation", "message"),
    [
        (lambda kw, _: Formulation(power_kw=kw, cost=-cp.square(kw)), "must be convex"),
        (lambda kw, _: Formulation(power_kw=cp.Variable(2, boolean=True)), "no whole numbers"),
        (lambda kw, _: Formulation(power_kw=kw, cost=cp.exp(kw)), "second-order cones only"),
        (lambda kw, _: Formulation(power_kw=kw, cost=cp.sum(kw)), "cost must have one value for each"),
        (lambda kw, _: Formulation(power_kw=kw, constraints=[kw >= 5]), "infeasible within limits_kw"),
        (lambda kw, _: Formulation(power_kw=kw, columns={"=A1": kw}), "cannot be named"),
        (lambda kw, _: None, "must return a Formulation"),
    ],
)
def test_a_faulty_model_is_named_before_any_market(formulation, message):
    register("own", device(formulation))

    with pytest.raises(InputError, match=f'"flat": own: .*{message}'):
        tallywatt.check(street(own={}))


def test_a_plug_ins_keys_are_checked_like_ours():
    register("tank", Tank)

    with pytest.raises(InputError, match=r"tank\.kwhh is not a known key\. Did you mean kwh"):
        tallywatt.check(street(tank=TANK | {"kwhh": 1}))


class Meddling(Tank):
    def follow(self):
        pass


@pytest.mark.parametrize(
    ("name", "plug_in", "message"),
    [
        ("battery", Tank, "uses that name itself"),
        ("import", Tank, "uses that name itself"),
        ("bus", Tank, "uses that name itself"),
        ("pool", Exchange, "uses that name itself"),
        ("My tank", Tank, "small letters"),
        ("own", Exchange(), "not an instance"),
        ("own", tallywatt.Algorithm, "must define bid and reprice"),
        ("own", Meddling, "uses the name follow"),
        ("tank", Exchange, "another kind"),
        ("second", Tank, "registered as tank"),
    ],
)
def test_what_cannot_be_registered_says_why(name, plug_in, message):
    register("tank", Tank)

    with pytest.raises(InputError, match=message):
        register(name, plug_in)


def test_an_algorithm_with_two_rows_keeps_a_hard_cap():
    class Weighted(Exchange):
        def bid(self, price, size, respond):
            return [super().bid(price, size, respond), self.step * size]

        def reprice(self, price, total):
            return price + total[0] / total[1]

    register("weighted", Weighted)
    scenario = street(load={"kw": 2}, generator={"max_kw": 2, "cost_per_kwh": 0.5}) | {"carbon": {}}
    scenario["grid"]["carbon_kg_per_kwh"], scenario["participant"][1]["allowance_kg"] = 1, 1

    result = tallywatt.clear(scenario, algorithm="weighted")

    assert result.total_cost == pytest.approx(0.3 + 0.5 - 3 * 0.05, abs=1e-3)
    assert result.emissions_kg <= 1


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"bid": lambda self, price, size, respond: 0 * price}, "must call respond"),
        ({"bid": lambda self, price, size, respond: respond(price, 0, 0)}, "steps above zero"),
        ({"bid": lambda self, price, size, respond: respond(price, 0, 1).sum()}, "rows like price"),
        ({"reprice": lambda self, price, total: price * np.nan}, "finite price"),
    ],
)
def test_a_faulty_algorithm_settles_nothing(methods, message):
    register("own", type("Own", (Exchange,), methods))

    with pytest.raises(MarketError, match=message):
        tallywatt.clear(street(load={"kw": 1}), algorithm="own")


@pytest.fixture
def installed(tmp_path, monkeypatch):
    (info := tmp_path / "site" / "theirs-1.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: theirs\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[tallywatt.plugins]\ntank = their_tank:Tank\nexchange = their_admm:Exchange\nbroken = nowhere:Lost\n"
    )
    shutil.copy(ROOT / "examples/tank.py", info.parent / "their_tank.py")
    shutil.copy(ROOT / "examples/convergence.py", info.parent / "their_admm.py")
    monkeypatch.syspath_prepend(info.parent)


def test_an_entry_point_is_loaded_when_it_is_named(installed):
    result = tallywatt.clear(street(tank=TANK), algorithm="exchange")

    assert result.total_cost == pytest.approx(WITH_THE_TANK, abs=1e-3)
    for scenario, algorithm in ((street(broken={}), None), (street(), "broken")):
        with pytest.raises(InputError, match=r"broken \(nowhere:Lost\) does not load: ModuleNotFoundError"):
            tallywatt.check(scenario, algorithm=algorithm)


@pytest.mark.skipif(not find_spec("nats"), reason="needs the nats extra")
def test_plug_ins_that_no_module_holds_run_over_nats():
    class Local(Tank):
        pass

    class Own(tallywatt.Algorithm):
        def bid(self, price, size, respond):
            self.x = respond(price, getattr(self, "x", 0) - size * (price - getattr(self, "at", price)), size)
            self.at = price
            return self.x

        def reprice(self, price, total):
            return price + total

    register("tank", Local)
    register("own", Own)

    result = tallywatt.run(street(tank=TANK), algorithm="own", transport="nats")

    assert result.total_cost == pytest.approx(WITH_THE_TANK, abs=1e-3)
    assert [row["tank_kw"] for row in result.table("schedule")[:2]] == pytest.approx([2, 1], abs=1e-2)
