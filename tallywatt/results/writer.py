"""Writing a settled day's files. What the chain proves is taken from the ledger's record of the day."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from agents.model.schedule import Outcome
from ledger.format2.rules import terms_of
from ledger.records import Day, History
from ledger.units import ENERGY_DECIMALS
from tallywatt.day.real_costs import device_costs
from tallywatt.day.result import DayResult
from tallywatt.io.cells import Row, number_cell, text_cell, write_csv
from tallywatt.io.stored import FORMAT
from tallywatt.results import final, tables
from tallywatt.results.followed import still_simulated, write_followed
from tallywatt.results.network import network_figures, write_network
from tallywatt.results.paid import write_own_tariffs, write_paid
from tallywatt.results.summary import write_summary

Table = tuple[Sequence[str], Iterable[Row]]
"""Columns and rows."""


def write_results(folder: Path, result: DayResult, history: History) -> dict[str, Any]:
    """Write everything but the ledger and the report, and return the summary."""
    day = history.days[result.record.number]
    for name, table in day_tables(result, day).items():
        write_csv(folder / name, *table)
    write_followed(folder, result)
    write_own_tariffs(folder, result)
    if result.cleared.power_flow is not None:
        write_network(folder, result.cleared.power_flow, result.scenario.setting.periods)

    summary = day_summary(result, day)
    summary["ledger"] = {
        "chain_id": history.chain_id,
        "contract": f"0x{history.contract.hex()}",
        "day": result.record.number,
        "head": f"0x{history.head.hex()}",
    }
    write_summary(folder, summary)
    return summary


def day_tables(result: DayResult, day: Day) -> dict[str, Table]:
    """By the name of each one's file."""
    names = result.scenario.names
    bills = (
        {**row, **_private_costs(result.outcomes.get(names[seat]))}
        for seat, row in zip(sorted(day.bills), tables.bill_rows(day, names), strict=True)
    )
    members = [
        {"participant": text_cell(name), "address": f"0x{seat.address.hex()}", "name_salt": f"0x{salt.hex()}"}
        for name, seat, salt in zip(names, terms_of(day).roster, result.name_salts, strict=True)
    ]
    rounds = (
        {"round": str(index), "residual": f"{residual:.3e}"}
        for index, residual in zip(result.residual_rounds, result.residuals, strict=True)
    )
    return {
        "trades.csv": (tables.TRADES, tables.trade_rows(day, names)),
        "schedule.csv": _schedule(result, day, names),
        "bills.csv": (tables.BILLS, bills),
        "members.csv": (tables.MEMBERS, members),
        "rounds.csv": (tables.ROUNDS, rounds),
        "tariffs.csv": _tariffs(result, day),
    }


def write_delivery(folder: Path, day: Day, names: Sequence[str], summary: dict[str, Any]) -> None:
    """The summary comes last, since it says that the rest is there."""
    zone = ZoneInfo(summary["timezone"])
    write_csv(folder / final.READINGS_FILE, final.READINGS, final.reading_rows(day, names, zone))
    write_csv(folder / final.BILLS_FILE, final.bill_columns(day), final.bill_rows(day, names))
    simulated = still_simulated(folder, day, names)
    write_paid(folder, day, names, summary.get("device_costs", {}), simulated)
    write_summary(folder, summary | {"delivered": True, "simulated": bool(simulated)})


def _schedule(result: DayResult, day: Day, names: Sequence[str]) -> Table:
    terms = terms_of(day)
    # Digits far below a lot are the solver's noise.
    decimals = ENERGY_DECIMALS + 1 - round(math.log10(terms.lot))
    devices = result.schedules
    known = dict.fromkeys(name for each in devices.values() for name in each)

    def private_row(seat: int, period: int) -> Row:
        if (own := devices.get(names[seat])) is None:
            return {}
        return {
            name: number_cell(float(own[name][period]), decimals) if name in own else "0" for name in known
        }

    private = (
        private_row(seat, period) for seat in sorted(day.statements) for period in range(terms.periods)
    )
    columns = dict.fromkeys([*tables.SCHEDULE, *known])
    proven = tables.schedule_rows(day, names, result.scenario.horizon.zone)
    return list(columns), ({**a, **b} for a, b in zip(private, proven, strict=True))


def _tariffs(result: DayResult, day: Day) -> Table:
    grid = result.scenario.setting.grid
    prices = {name: getattr(grid, name) for name in ("import_price", "export_price", "reserve_price")}
    rows = (
        {
            **row,
            **{name: number_cell(float(each[period])) for name, each in prices.items() if each is not None},
        }
        for period, row in enumerate(tables.tariff_rows(day, result.scenario.horizon.zone))
    )
    return tables.TARIFFS, rows


def _private_costs(outcome: Outcome | None) -> Row:
    if outcome is None:
        return {}
    return {
        "cost": number_cell(outcome.cost),
        "cost_without_trading": number_cell(outcome.cost_alone),
        "grid_cost": number_cell(outcome.grid_cost),
        "device_cost": number_cell(outcome.schedule.cost),
    }


def measurements(result: DayResult) -> dict[str, Any]:
    return {"gas": result.gas, "seconds": {name: round(s, 3) for name, s in result.seconds.items()}}


def _forecasting(result: DayResult) -> dict[str, Any]:
    if (asked := result.forecasting) is None:
        return {}
    plans = [f"0x{commitment.hex()}" for commitment in result.plans]
    keys = {"forecast": asked.method, "replan_minutes": asked.replan_minutes, "plans": plans}
    return keys if result.followed is None else keys | {"device_costs": device_costs(result)}


def day_summary(result: DayResult, day: Day) -> dict[str, Any]:
    """Return `summary.json`, but for where the ledger is."""
    scenario, names, outcomes = result.scenario, result.scenario.names, result.outcomes.values()
    power_flow = result.cleared.power_flow
    alone = [outcome.cost_alone for outcome in outcomes if outcome.cost_alone is not None]
    return {
        "format": FORMAT,
        "name": scenario.name,
        "currency": scenario.currency,
        "timezone": scenario.horizon.timezone,
        "algorithm": result.algorithm,
        **tables.summary_figures(day, names, scenario.horizon.zone),
        **_forecasting(result),
        "phases": dict(result.cleared.phases),
        "absences": {names[seat]: reason for seat, reason in sorted(result.absences.items())},
        "total_cost": round(result.total_cost, 12) if outcomes else None,
        "cost_without_trading": round(math.fsum(alone), 12)
        if alone and len(alone) == len(outcomes)
        else None,
        "gap_bound": result.cleared.gap_bound,
        "proven_optimal": result.cleared.proven_optimal,
        **{name: float(figure) for name, figure in result.cleared.figures.items()},
        **({"network": network_figures(power_flow, scenario.setting)} if power_flow else {}),
        **({"network_operators": scenario.network_operators} if scenario.network_operators else {}),
        "notes": list(scenario.notes),
        **measurements(result),
    }
