"""Seeded random scenarios: 2 to 12 members of 1 kW to 1 MW, every device, hard and soft caps."""

import numpy as np

from tests import reference


def random_document(seed):
    """Return a convex scenario as the dictionary that its TOML would parse to. Every one can clear."""
    rng = np.random.default_rng(seed)
    document = _uncapped(rng)
    cap = rng.choice(["none", "soft", "hard", "hard"])
    if cap != "none":
        _add_cap(document, rng, hard=cap == "hard")
    return document


def _uncapped(rng):
    periods = int(rng.choice([4, 12, 24]))
    step_minutes = int(rng.choice([30, 60]))
    largest = rng.choice([0.5, 2, 3])  # homes only, up to 100 kW, or up to 1 MW

    def series(low, high):
        return rng.uniform(low, high, periods).round(4).tolist()

    def number(low, high):
        return round(float(rng.uniform(low, high)), 4)

    def sometimes(value, chance=0.7):
        return value if rng.random() < chance else 0

    def member(index):
        kw = round(10 ** rng.uniform(0, largest), 2)
        sun = np.maximum(np.sin(np.linspace(-0.6, np.pi + 0.6, periods)), 0)
        devices = {
            "load": {
                "kw": series(0.1 * kw, kw),
                "shiftable": sometimes(number(0.05, 0.3), 0.5),
                "discomfort": sometimes(number(0.02, 0.3) / kw, 0.8),
            },
            "pv": {
                "kw": (sun * series(0.8 * kw, 2 * kw)).round(4).tolist(),
                "error": sometimes(number(0.05, 0.3)),
            },
            "wind": {"kw": series(0, kw), "error": sometimes(number(0.1, 0.5))},
            "battery": {
                "kwh": number(kw, 3 * kw),
                "kw": number(0.3 * kw, kw),
                "efficiency": number(0.85, 0.99),
                "initial": number(0, 1),
                "wear_per_kwh": sometimes(number(0.005, 0.04)),
                "reserve_cost": sometimes(number(0.002, 0.02)),
            },
            "generator": {
                "max_kw": kw,
                "min_kw": sometimes(number(0, 0.2 * kw), 0.2),
                "cost_per_kwh": number(0.08, 0.3),
                "cost_per_kw2h": sometimes(number(0.01, 0.1) / kw),
                "carbon_kg_per_kwh": number(0.2, 0.8),
                "reserve_cost": sometimes(number(0.005, 0.03)),
            },
        }
        chances = {"load": 0.85, "pv": 0.5, "wind": 0.2, "battery": 0.35, "generator": 0.25}
        return {"name": f"m{index:02}"} | {
            key: devices[key] for key in devices if rng.random() < chances[key]
        }

    flat = rng.random() < 0.3
    grid = {
        "import_price": number(0.2, 0.4) if flat else series(0.15, 0.45),
        "export_price": sometimes(number(0.02, 0.1), 0.85),
        "carbon_kg_per_kwh": number(0.2, 0.6) if flat else series(0.1, 0.7),
    }
    if rng.random() < 0.6:
        grid["reserve_price"] = number(0.02, 0.1)
    return {
        "horizon": {"day": "2025-06-21", "step_minutes": step_minutes, "periods": periods},
        "grid": grid,
        "market": {"fee_per_kwh": sometimes(number(0.002, 0.03), 0.6)},
        "participant": [member(index) for index in range(rng.integers(2, 13))],
    }


def _add_cap(document, rng, hard):
    least_kg, free_kg = reference.least_emissions_kg(document), reference.solve(document).emissions_kg
    # Mostly between the least that is possible and what would be emitted anyway, so that the cap binds.
    cap_kg = least_kg + rng.uniform(0.1, 1.2) * (free_kg - least_kg) + 1e-3 * free_kg + 1e-3
    shares = rng.dirichlet(np.ones(len(document["participant"])))
    for member, share in zip(document["participant"], shares, strict=True):
        member["allowance_kg"] = round(float(share * cap_kg * (1 if hard else 0.9)), 6)
    document["carbon"] = {"sell_price": float(rng.choice([0, 0.01]))}
    if not hard:
        document["carbon"]["buy_price"] = round(float(rng.uniform(0.02, 0.4)), 4)


def random_homes(seed):
    """Return such a scenario with the keys of real homes, and perhaps prices or a cap that make it hard.

    Each member could manage if there were no cap. A few caps are a hair too low.
    """
    rng = np.random.default_rng([seed, 1])
    document = _uncapped(rng)
    grid, periods = document["grid"], document["horizon"]["periods"]
    own_prices, negative, on_off = rng.random(3) < (0.45, 0.3, 0.35)
    if negative:
        first = rng.integers(periods)
        cheap = np.isin(np.arange(periods), range(first, first + rng.integers(1, periods // 3 + 3)))
        price = np.where(cheap, rng.uniform(-0.15, 0.03, periods), grid["import_price"])
        grid["import_price"] = price.round(4).tolist()
        if rng.random() < 0.6:  # otherwise export pays more than import in those periods
            grid["export_price"] = np.minimum(grid["export_price"], price - 0.04).round(4).tolist()
    for member in document["participant"]:
        _add_home_keys(document, member, rng, own_prices, on_off)

    cap = rng.choice(["none", "soft", "hard", "near", "below"], p=[0.5, 0.12, 0.13, 0.21, 0.04])
    if cap != "none":
        least_kg = reference.least_emissions_kg(document, reference.Integer())
        above = rng.uniform(0.02, 0.3) if cap in ("soft", "hard") else 10 ** rng.uniform(-3.4, -2)
        cap_kg = least_kg * (1 - above) if cap == "below" else max(least_kg, 0.1) * (1 + above)
        shares = rng.dirichlet(np.ones(len(document["participant"])))
        for member, share in zip(document["participant"], shares, strict=True):
            member["allowance_kg"] = round(max(float(share * cap_kg), 0.0), 9)
        document["carbon"] = {"buy_price": round(rng.uniform(0.02, 0.4), 4)} if cap == "soft" else {}
    return document


def _add_home_keys(document, member, rng, own_prices, on_off):
    periods, step = document["horizon"]["periods"], document["horizon"]["step_minutes"]
    sizes = [np.max(member[key]["kw"]) for key in ("load", "pv", "wind", "battery") if key in member]
    kw = float(max(sizes or [member.get("generator", {}).get("max_kw", 2.0)]))

    def number(low, high):
        return round(float(rng.uniform(low, high)), 4)

    def series(low, high):
        return rng.uniform(low, high, periods).round(4).tolist()

    def chance(share):
        return rng.random() < share

    def clock(minutes):
        return f"{minutes // 60 % 24:02}:{minutes % 60:02}"

    if "load" in member and chance(0.15):
        member["load"]["kw"] = (member["load"]["kw"] - np.array(series(0, 0.8 * kw))).round(4).tolist()
    if chance(0.12):
        member |= {"heat": {"kw": series(0, kw)}, "heat_pump": {"kw": kw, "cop": series(2, 4.5)}}
    if "battery" in member and chance(0.35):
        member["battery"]["grid_charging"] = False
    if "pv" in member and chance(0.35):
        member["inverter_kw"] = number(0.4 * kw, kw)
    if chance(0.35):
        leaves = int(rng.integers(step, step * periods // 2))
        returns = leaves + int(rng.integers(10, step * periods // 3))
        trip = {"leaves": clock(leaves), "returns": clock(returns), "kwh": number(0.1, 1) * kw * step / 60}
        member["vehicle"] = {
            "kwh": number(3 * kw, 8 * kw),
            "kw": number(1.2 * kw, 2 * kw),
            "initial": number(0.2, 0.6),
            "floor": number(0, 0.2),
            "wear_per_kwh": number(0, 0.05),
            "discharge_kw": number(0.3 * kw, kw) if chance(0.35) else 0,
            "trips": [trip],
        }
    if on_off and chance(0.25):
        member.setdefault(
            "generator", {"max_kw": kw, "cost_per_kwh": number(0.05, 0.25), "carbon_kg_per_kwh": 0.4}
        )
    if on_off and (generator := member.get("generator")):
        most_kw = generator["max_kw"]
        generator |= {"can_stop": True, "min_kw": number(0.2, 0.7) * most_kw}
        generator["cost_per_hour"] = number(0, 0.05) * most_kw
        if chance(0.3):
            generator["ramp_kw_per_hour"] = number(0.2, 0.6) * most_kw

    tariff = {"standing_per_day": number(0.1, 1)} if chance(0.2) else {}
    if chance(0.15):
        tariff |= {"demand_per_kw": number(0.1, 1.5), "peak_kw": number(0, kw)}
    if own_prices and chance(0.5):
        night = np.arange(periods) < periods * rng.uniform(0.2, 0.5)
        tariff["import_price"] = np.where(night, number(0.05, 0.2), number(0.25, 0.45)).tolist()
    if own_prices and chance(0.25):
        tariff["export_price"] = number(0, 0.2)
    if tariff:
        member["tariff"] = tariff
    if chance(0.35):
        fixed_kw = (
            np.zeros(periods)
            + member.get("load", {}).get("kw", 0)
            - member.get("generator", {}).get("min_kw", 0)
        )
        drawn_kw = np.max(member.get("load", {}).get("kw", 0)) + kw / 2 * ("heat" in member)
        member["connection"] = {
            "import_kw": round(
                float(max(drawn_kw, 0) + number(0.01, 0.5) * kw + 1.2 * kw * ("vehicle" in member)), 4
            ),
            "export_kw": round(float(max(-fixed_kw.min(), 0) + number(0.01, 0.6) * kw), 4),
        }
