"""What a tighter carbon cap costs, and what an allowance is then worth. Needs matplotlib and pandas."""

from datetime import date

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import tallywatt

HOURS = np.arange(24)
SUN_KW = 30 * np.sin((HOURS - 5.5) * np.pi / 13).clip(0)
GRID_KG_PER_KWH = 0.55 - 0.25 * np.sin(HOURS * np.pi / 24)
BIOGAS = {"max_kw": 25, "cost_per_kwh": 0.22, "cost_per_kw2h": 0.004, "carbon_kg_per_kwh": 0.05}


def village(cap_kg):
    """Assumed data. The school holds the allowances, and the others buy what they need of them."""
    return {
        "horizon": {"day": date(2025, 6, 21)},
        "grid": {"import_price": 0.20, "export_price": 0.05, "carbon_kg_per_kwh": GRID_KG_PER_KWH},
        "carbon": {},
        "participant": [
            {"name": "school", "pv": {"kw": SUN_KW}, "allowance_kg": cap_kg},
            {"name": "dairy", "load": {"kw": 20}, "battery": {"kwh": 30, "kw": 10}},
            {"name": "farm", "generator": BIOGAS},
        ],
    }


rows = []
for cap_kg in np.arange(20, 121, 20):
    result = tallywatt.clear(village(cap_kg), algorithm="central")
    prices = pd.DataFrame(result.table("prices"))
    price = prices.loc[prices["product"] == "carbon", "price"].item()
    rows.append((cap_kg, result.emissions_kg, result.total_cost, price))

sweep = pd.DataFrame(rows, columns=["cap_kg", "emissions_kg", "cost", "price"]).set_index("cap_kg")
print(sweep.round(3))
axes = sweep[["cost", "price"]].plot(subplots=True, marker="o", legend=False, xlabel="Cap, kg CO₂")
axes[0].set_ylabel("The day's cost")
axes[1].set_ylabel("Price of a kg")
plt.savefig("carbon_cap.png", bbox_inches="tight")
