"""Checking a cleared day against its scenario by plain arithmetic: no solver, and no code of the product."""

from graphlib import TopologicalSorter

import numpy as np
import pytest
from scipy.stats import norm

from tests.reference import timetable


def assert_sound(day, document):
    """Require that devices can honour the day, that its costs are right, and that its trades are tidy."""
    for member in document["participant"]:
        _Member(day, document, member).check()
    assert day.worst_loss <= day.tolerance
    for good in {(deal.product, deal.period) for deal in day.trades}:
        order = TopologicalSorter()
        for deal in day.deals(*good):
            order.add(deal.buyer, deal.seller)
        order.prepare()  # raises if trades go round in a circle


class _Member:
    def __init__(self, day, document, keys):
        self.day, self.document, self.keys, self.name = day, document, keys, keys["name"]
        self.grid, self.market = document["grid"], document.get("market", {})
        terms, self.statement = day.community.terms, day.statements[self.name]
        self.periods, self.h = terms.periods, document["horizon"].get("step_minutes", 60) / 60
        self.lot_kw = terms.lot / 1e9 / self.h
        # A need too small to trade is dropped, and solvers work to a share of the member's size.
        sizes_kw = day.community.sizes_kw
        self.slack_kw = 2 * self.lot_kw + 1e-6 * sizes_kw[self.statement.seat]

    def series(self, value):
        return np.broadcast_to(np.asarray(value, dtype=float), self.periods)

    def column(self, name):
        return self.day.outcomes[self.name].schedule.columns.get(name, np.zeros(self.periods))

    def from_peers_kw(self, product):
        return np.array([self.day.bought(self.name, product, t) for t in range(self.periods)]) / self.h

    def at_most(self, low, high, rule):
        assert np.all(low <= high + self.slack_kw), f"{self.name} breaks the rule: {rule}"

    def check(self):
        h, statement = self.h, self.statement
        imported, exported, grid_reserve = (
            self.lot_kw * np.array(lots, dtype=float)
            for lots in (statement.import_lots, statement.export_lots, statement.grid_reserve_lots)
        )
        supply = self.column("renewable_kw") + self.column("generator_kw") + self.column("discharge_kw")
        supply = supply + imported + self.from_peers_kw("energy")
        demand = self.column("load_kw") + self.column("charge_kw") + exported
        demand = demand + self.column("vehicle_kw") + self.column("heat_pump_kw")
        self.at_most(np.abs(supply - demand), 0, "energy balances")
        assert not (imported * exported).any(), f"the meter of {self.name} runs both ways"
        self.check_no_resale(imported, exported)

        (battery_cost, battery_room), (fuel_cost, generator_room) = self.battery(), self.generator()
        held = np.maximum(self.cover() - self.from_peers_kw("reserve") - grid_reserve, 0)
        self.at_most(held, battery_room + generator_room, "reserve that is sold or needed is held")
        assert "reserve_price" in self.grid or not grid_reserve.any()

        cost = self.load() + battery_cost + fuel_cost + self.carbon(imported) + self.payments()
        cost += self.vehicle() + self.supplier(imported, exported)
        cost += h * self.series(self.grid.get("reserve_price", 0)) @ grid_reserve
        # The schedule does not say which device holds reserve: take the cheaper first.
        offers = (("battery", battery_room), ("generator", generator_room))
        for price, room in sorted(
            ((self.reserve_cost(key), room) for key, room in offers), key=lambda o: o[0]
        ):
            taken = np.clip(held, 0, np.maximum(room, 0))
            cost, held = cost + h * price * taken.sum(), held - taken
        assert self.day.costs[self.name] == pytest.approx(cost, abs=self.day.tolerance)

    def reserve_cost(self, key):
        return self.keys.get(key, {}).get("reserve_cost", 0)

    def price(self, key):
        return self.series(self.keys.get("tariff", {}).get(key, self.grid[key]))

    def supplier(self, imported, exported):
        """Return its bill."""
        meter = imported - exported + self.from_peers_kw("energy")
        limits, tariff = self.keys.get("connection", {}), self.keys.get("tariff", {})
        self.at_most(meter, self.series(limits.get("import_kw", np.inf)), "the import limit")
        self.at_most(-meter, self.series(limits.get("export_kw", np.inf)), "the export limit")
        demand = tariff.get("demand_per_kw", 0) * max(meter.max() - tariff.get("peak_kw", 0), 0)
        energy = self.h * (self.price("import_price") @ imported - self.price("export_price") @ exported)
        return energy + demand + tariff.get("standing_per_day", 0)

    def vehicle(self):
        """Return the cost of wear."""
        if (car := self.keys.get("vehicle")) is None:
            return 0
        plugged, used = timetable(self.document, car)
        charge, discharge = (np.maximum(sign * self.column("vehicle_kw"), 0) for sign in (1, -1))
        self.at_most(charge, car["kw"] * plugged, "a vehicle charges at home")
        self.at_most(discharge, car.get("discharge_kw", 0) * plugged, "a vehicle discharges at home")
        eta, start = car.get("efficiency", 0.95), car.get("initial", 0.5) * car["kwh"]
        level = start + np.cumsum(self.h * (eta * charge - discharge / eta) - used)
        self.at_most(car.get("floor", 0) * car["kwh"], level, "a vehicle's floor")
        self.at_most(level, car["kwh"], "a vehicle's capacity")
        self.at_most(start, level[-1], "a vehicle ends no lower")
        return self.h * car.get("wear_per_kwh", 0) * discharge.sum()

    def check_no_resale(self, imported, exported):
        contracts = any("tariff" in member for member in self.document["participant"])
        for period in np.flatnonzero((self.price("export_price") > self.price("import_price")) | contracts):
            deals = self.day.deals("energy", period)
            assert not (imported[period] and any(deal.seller == self.name for deal in deals))
            assert not (exported[period] and any(deal.buyer == self.name for deal in deals))

    def load(self):
        load = self.keys.get("load", {"kw": 0})
        shift = self.column("load_kw") - load["kw"]
        self.at_most(
            np.abs(shift), load.get("shiftable", 0) * np.maximum(load["kw"], 0), "shifts are limited"
        )
        if "heat_pump" in self.keys:
            heat = self.column("heat_pump_kw") * self.keys["heat_pump"].get("cop", 3)
            self.at_most(np.abs(heat - self.keys["heat"]["kw"]), 0, "heat balances")
        self.at_most(abs(shift.mean()), 0, "shifts add up to nothing")
        return self.h * load.get("discomfort", 0) * shift @ shift

    def cover(self):
        plants = [self.keys[key] for key in ("pv", "wind") if key in self.keys]
        z, output = norm.ppf(1 - self.market.get("risk", 0.05)), self.column("renewable_kw")
        self.at_most(0, output, "plants draw nothing")
        self.at_most(
            output, sum(self.series(plant["kw"]) for plant in plants), "output is within the forecast"
        )
        firm = sum(self.series(plant["kw"]) * max(0, 1 - z * plant.get("error", 0)) for plant in plants)
        return np.maximum(output - firm, 0)

    def battery(self):
        """Return the cost of wear, and the room for reserve."""
        battery = self.keys.get("battery", {"kwh": 0, "kw": 0})
        charge, discharge = self.column("charge_kw"), self.column("discharge_kw")
        eta, start = battery.get("efficiency", 0.95), battery.get("initial", 0.5) * battery["kwh"]
        level = start + np.cumsum(self.h * (eta * charge - discharge / eta))
        self.at_most(np.abs(np.minimum(charge, discharge)), 0, "a battery runs one way")
        self.at_most(np.maximum(charge, discharge), battery["kw"], "the inverter's rating")
        self.at_most(np.abs(level - battery["kwh"] / 2), battery["kwh"] / 2, "the battery's capacity")
        self.at_most(start, level[-1], "a battery ends no lower")
        room = np.minimum(battery["kw"] - discharge + charge, level * eta / self.h)
        if not battery.get("grid_charging", True):
            self.at_most(charge, self.column("renewable_kw"), "a battery takes only its owner's output")
        if "inverter_kw" in self.keys:  # the schedule does not say how much of the output is wind's
            most_kw, wind = self.keys["inverter_kw"], self.series(self.keys.get("wind", {}).get("kw", 0))
            through = np.maximum(self.column("renewable_kw") - wind, 0) + discharge - charge
            self.at_most(through, most_kw, "the shared inverter")
            self.at_most(charge - discharge - self.column("renewable_kw"), most_kw, "the shared inverter")
            room = np.minimum(room, most_kw - through)
        return self.h * battery.get("wear_per_kwh", 0) * discharge.sum(), room

    def generator(self):
        """Return the cost of fuel, and the room for reserve."""
        generator = self.keys.get("generator", {"max_kw": 0, "cost_per_kwh": 0})
        output = self.column("generator_kw")
        on = output > self.slack_kw if generator.get("can_stop") else np.ones(self.periods, dtype=bool)
        least, ramp = generator.get("min_kw", 0), self.h * generator.get("ramp_kw_per_hour", np.inf)
        self.at_most(least * on, output, "the generator's minimum")
        self.at_most(output, generator["max_kw"], "the generator's maximum")
        self.at_most(np.abs(np.diff(output)), np.where(on[1:] & on[:-1], ramp, max(ramp, least)), "the ramp")
        hourly = generator["cost_per_kwh"] * output + generator.get("cost_per_kw2h", 0) * output**2
        hourly = hourly + generator.get("cost_per_hour", 0) * on
        return self.h * hourly.sum(), on * generator["max_kw"] - output

    def carbon(self, imported):
        if (carbon := self.document.get("carbon")) is None:
            return 0
        factor = self.keys.get("generator", {}).get("carbon_kg_per_kwh", 0)
        emitted_kg = self.h * self.series(self.grid.get("carbon_kg_per_kwh", 0)) @ imported
        emitted_kg += self.h * factor * self.column("generator_kw").sum()
        bought_kg, returned_kg = (
            self.statement.allowance_bought / 1e18,
            self.statement.allowance_returned / 1e18,
        )
        held_kg = (
            self.keys.get("allowance_kg", 0) + self.day.bought(self.name, "carbon") + bought_kg - returned_kg
        )
        self.at_most((emitted_kg - held_kg) / (self.h * self.periods), 0, "allowances cover emissions")
        assert "buy_price" in carbon or not bought_kg
        return carbon.get("buy_price", 0) * bought_kg - carbon.get("sell_price", 0) * returned_kg

    def payments(self):
        fee, paid = self.market.get("fee_per_kwh", 0), 0
        for deal in self.day.trades:
            if deal.buyer == self.name:
                paid += deal.quantity * (deal.price + fee * (deal.product == "energy"))
            elif deal.seller == self.name:
                paid -= deal.quantity * deal.price
        return paid
