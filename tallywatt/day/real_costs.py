"""What a lived day costs each member: in the market, with none, and under plain pro rata."""

from collections.abc import Mapping

from agents.model.following import Followed, follow
from agents.participant import Participant
from ledger.bills import authority_cost
from ledger.terms import Terms
from ledger.units import CARBON_DECIMALS, MONEY_DECIMALS, to_units
from tallywatt.day.final_bills import FinalBill, final_bills
from tallywatt.day.result import DayResult
from tallywatt.day.simulated import meters_of
from tallywatt.scenario.model import Scenario

_ROUNDING_KG = 1e-6


def device_costs(day: DayResult) -> dict[str, float]:
    """Running the devices costs what it really did. The rest, such as holding reserve, stands as planned.

    Standing and demand charges count among these.
    """
    assert day.followed is not None
    costs = {}
    for member in (each for each in day.scenario.participants if each.name in day.outcomes):
        planned = day.outcomes[member.name].schedule
        more = day.followed[member.name].cost - follow(member, day.scenario.setting, planned.set_points).cost
        costs[member.name] = planned.cost + planned.supplier_charges + more
    return costs


def in_the_market(day: DayResult) -> dict[str, tuple[float, FinalBill]]:
    """Return each member's whole cost, and its final bill by the contract's rules."""
    assert day.followed is not None
    bills, costs = final_bills(day, meters_of(day.followed, day.scenario.setting)), {}
    for name, devices in device_costs(day).items():
        bill, charges = bills[name], day.outcomes[name].schedule.supplier_charges
        costs[name] = bill.ledger_amount + bill.supplier_amount - charges + devices, bill
    return costs


def without_a_market(member: Participant, day: DayResult, followed: Followed) -> float | None:
    """Return None if the member would pass a hard cap. With no market, nobody buys reserve."""
    setting, supply = day.scenario.setting, member.supply(day.scenario.setting)
    ((meter,),) = meters_of({"": followed}, setting).values()
    emissions_kg = float(setting.grid.carbon_kg_per_kwh @ meter.import_kwh)
    if member.generator is not None and meter.generated_kwh is not None:
        emissions_kg += member.generator.carbon_kg_per_kwh * float(meter.generated_kwh.sum())
    energy = float(supply.import_price @ meter.import_kwh - supply.export_price @ meter.export_kwh)
    rest = _beside_energy(member, day.scenario, day.terms, followed, emissions_kg)
    return None if rest is None else energy + rest


def under_pro_rata(day: DayResult, followed: Mapping[str, Followed]) -> dict[str, float | None]:
    scenario, costs = day.scenario, dict[str, float | None]()
    bills = final_bills(scenario, meters_of(followed, scenario.setting))
    for member in scenario.participants:
        bill = bills[member.name]
        rest = _beside_energy(member, scenario, day.terms, followed[member.name], bill.emissions_kg)
        costs[member.name] = None if rest is None else bill.ledger_amount + bill.supplier_amount + rest
    return costs


def _beside_energy(
    member: Participant, scenario: Scenario, terms: Terms, followed: Followed, emissions_kg: float
) -> float | None:
    """Return the cost of devices, gas and carbon, with the authority as the only one to deal in that."""
    setting, cost = scenario.setting, followed.cost + member.standing_cost()
    if (gas_price := member.supply(setting).gas_price) is not None and "gas_kw" in followed.columns:
        gas_kwh = setting.step_h * followed.columns["gas_kw"]
        cost += float(gas_price @ gas_kwh)
        emissions_kg += setting.grid.gas_carbon_kg_per_kwh * float(gas_kwh.sum())
    if setting.carbon is None:
        return cost
    if (short_kg := emissions_kg - member.allowance_kg + member.bank_kg) <= _ROUNDING_KG:
        return cost + setting.carbon.sell_price * short_kg
    if setting.carbon.buy_price is None:
        return None
    return cost + authority_cost(to_units(short_kg, CARBON_DECIMALS), terms) / 10.0**MONEY_DECIMALS
