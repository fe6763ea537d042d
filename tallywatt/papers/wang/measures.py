"""The paper's metrics. Its periods are hours, so a kW is also a kWh."""

from agents.participant import Participant
from clearing.arrays import Vector
from tallywatt.day.result import DayResult


def federations(day: DayResult) -> dict[str, list[Participant]]:
    members = day.scenario.participants
    names = sorted({each.federation for each in members if each.federation})
    return {name: [each for each in members if each.federation == name] for name in names}


def flexible_kw(day: DayResult, member: Participant) -> Vector:
    return day.schedules[member.name]["load_kw"] - (member.load.kw if member.load else 0.0)


def value_of_use(day: DayResult, member: Participant) -> float:
    """Return what the flexible demand is worth to a consumer: v e - omega e^2 / 2, as in (3a)."""
    assert member.elastic is not None
    kw = flexible_kw(day, member)
    return float(member.elastic.value_per_kwh * kw.sum() - member.elastic.satiation_per_kw2h * kw @ kw)


def metrics_of(day: DayResult) -> dict[str, float]:
    """Return the rows of Tables II and III, and the total cost."""
    consumers, fuel, wear = day.scenario.having("elastic").values(), 0.0, 0.0
    for member in day.scenario.participants:
        if turbine := member.generator:
            kw = day.schedules[member.name]["generator_kw"]
            fuel += turbine.cost_per_kwh * kw.sum() + turbine.cost_per_kw2h * kw @ kw
        if store := member.battery:
            wear += store.wear_per_kwh * day.schedules[member.name]["discharge_kw"].sum()
    return {
        "value of energy use": sum(value_of_use(day, each) for each in consumers),
        "flexible demand (MWh)": sum(flexible_kw(day, each).sum() for each in consumers) / 1000,
        "turbines' cost": fuel,
        "turbines' emissions (t)": day.emissions_kg / 1000,  # as signed; nothing else emits
        "storage's cost": wear,
        "storage's emissions (t)": 0.0,
        "total cost": day.total_cost,
    }
