"""The paper's metrics, read from a settled day. Its periods are hours, so a kW is also a kWh."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agents.participant import Participant
from clearing.arrays import Vector
from tallywatt.day.result import DayResult
from tallywatt.io.cells import cell_text, read_csv


@dataclass(frozen=True)
class Day:
    plan: DayResult
    folder: Path
    seconds: float

    def table(self, name: str, key: str, column: str) -> dict[str, Vector]:
        """Return a column of a result file by period, for each value of `key` that has it."""
        found: dict[str, list[float]] = {}
        for _, row in read_csv(self.folder / f"{name}.csv", ()):
            if row[column]:
                found.setdefault(cell_text(row[key]), []).append(float(row[column]))
        return {each: np.array(values) for each, values in found.items()}

    def federations(self) -> dict[str, list[Participant]]:
        found: dict[str, list[Participant]] = {}
        for member in self.plan.scenario.participants:
            if member.federation is not None:
                found.setdefault(member.federation, []).append(member)
        return dict(sorted(found.items()))

    def total_kw(self, column: str) -> Vector:
        return np.asarray(np.sum(list(self.table("schedule", "participant", column).values()), axis=0))

    def flexible_kw(self, member: Participant) -> Vector:
        return self.plan.schedules[member.name]["load_kw"] - (member.load.kw if member.load else 0.0)

    def value(self, member: Participant) -> float:
        """Return what the flexible demand is worth to a consumer: v e - omega e^2 / 2, as in (3a)."""
        assert member.elastic is not None
        kw = self.flexible_kw(member)
        return float(member.elastic.value_per_kwh * kw.sum() - member.elastic.satiation_per_kw2h * kw @ kw)

    def metrics(self) -> dict[str, float]:
        """Return the rows of Tables II and III, and the total cost."""
        consumers, fuel, emitted_kg = self.plan.scenario.having("elastic").values(), 0.0, 0.0
        for name, member in self.plan.scenario.having("generator").items():
            turbine, kw = member.generator, self.plan.schedules[name]["generator_kw"]
            assert turbine is not None
            fuel += turbine.cost_per_kwh * kw.sum() + turbine.cost_per_kw2h * kw @ kw
            emitted_kg += turbine.carbon_kg_per_kwh * kw.sum()
        discharge_kw = self.table("schedule", "participant", "discharge_kw")
        stores = ((name, member.battery) for name, member in self.plan.scenario.having("battery").items())
        return {
            "value of energy use": sum(map(self.value, consumers)),
            "flexible demand (MWh)": sum(float(self.flexible_kw(each).sum()) for each in consumers) / 1000,
            "turbines' cost": float(fuel),
            "turbines' emissions (t)": float(emitted_kg) / 1000,
            "storage's cost": sum(
                b.wear_per_kwh * float(discharge_kw[name].sum()) for name, b in stores if b
            ),
            "storage's emissions (t)": 0.0,
            "total cost": self.plan.total_cost,
        }
