"""A hot-water tank as a plug-in. It heats on a neighbour's sun for the evening's showers."""

import sys
from datetime import date

import cvxpy as cp
import numpy as np

import tallywatt


class Tank(tallywatt.Device):
    kw: float
    kwh: float
    use_kw: tallywatt.PowerSeries
    initial_kwh: float = 0.0
    loss_per_hour: float = 0.01

    def limits_kw(self):
        return 0.0, self.kw

    def formulate(self, periods, step_h):
        heating_kw, stored_kwh = cp.Variable(periods), cp.Variable(periods + 1)
        kept = (1 - self.loss_per_hour) ** step_h
        return tallywatt.Formulation(
            power_kw=heating_kw,
            constraints=[
                stored_kwh[0] == self.initial_kwh,
                stored_kwh[1:] == kept * stored_kwh[:-1] + step_h * (heating_kw - self.use_kw),
                stored_kwh[1:] >= 0,
                stored_kwh[1:] <= self.kwh,
            ],
            columns={"stored_kwh": stored_kwh[1:]},
        )

    def carry(self, columns):
        return {"initial_kwh": columns["stored_kwh"][-1]}


def street():
    """Assumed data."""
    hours = np.arange(24)
    showers_kw = np.where(np.isin(hours, [19, 20]), 3.0, 0.0)
    return {
        "name": "A tank and a roof",
        "horizon": {"day": date(2025, 6, 21)},
        "grid": {"import_price": 0.30, "export_price": 0.05},
        "participant": [
            {"name": "flat", "load": {"kw": 0.3}, "tank": {"kw": 2, "kwh": 8, "use_kw": showers_kw}},
            {"name": "roof", "pv": {"kw": 4 * np.sin((hours - 5.5) * np.pi / 13).clip(0)}},
        ],
    }


if __name__ == "__main__":
    tallywatt.register("tank", Tank)
    result = tallywatt.run(street(), sys.argv[1] if sys.argv[1:] else "tank-day", overwrite=True)
    for row in result.table("schedule"):
        if row["tank_kw"] > 0.01:
            print(f"{row['time']:%H:%M}  {row['tank_kw']:.2f} kW to {row['tank_stored_kwh']:.2f} kWh")
    print(f"Cost {result.total_cost:.2f}, against {result.cost_without_trading:.2f} without trading.")
    print(f"Open {result.directory / 'report.html'}")
