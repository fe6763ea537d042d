"""Wu et al.'s problem (31) in the paper's own variables, as one cvxpy model. It uses nothing of ours."""

import math
from typing import NamedTuple

import cvxpy as cp
import numpy as np


class Solved(NamedTuple):
    objective: float
    welfare: float
    """The true one, by (30) as printed. It differs from `-objective` only for a relaxation."""
    allowance_price: float | None
    held_kg: float
    factors: list
    """For each turbine and then each user: p, pi, and what stands for their product."""
    energy_prices: list
    """For each turbine, by hour."""


def shortened(document, hours):
    """Keep some hours of the day, and their part of the allowances."""

    def cut(value):
        if isinstance(value, dict):
            return {
                key: item * len(hours) / 24 if key == "allowance_kg" else cut(item)
                for key, item in value.items()
            }
        return [value[hour] for hour in hours] if isinstance(value, list) else value

    members, horizon = list(map(cut, document["participant"])), document["horizon"] | {"periods": len(hours)}
    return document | {"participant": members, "horizon": horizon}


def _root(size, correlation):
    values, vectors = np.linalg.eigh((1 - correlation) * np.eye(size) + correlation)
    return np.sqrt(values.clip(0))[:, None] * vectors.T


def solve(document, sellers=None, boxes=None, barred=None):
    """`sellers` fixes the binary of (10) and (11) for each user. `boxes` relaxes by (38) and (39).

    `barred` marks, by provider and hour, where pi must be zero.
    """
    market, carbon, members = document["market"], document["carbon"], document["participant"]
    turbines = [member["generator"] for member in members if "generator" in member]
    users = [member for member in members if "elastic" in member]
    plants = [member for member in members if "pv" in member]
    forecast = np.array([plant["pv"]["kw"] for plant in plants], dtype=float)
    sigma = np.array([[plant["pv"]["error"]] for plant in plants]) * forecast
    mu, delta = -sigma * math.sqrt(2 / math.pi), sigma * math.sqrt((math.pi - 2) / math.pi)  # (50)
    mean, spread = mu / 2, np.sqrt(delta**2 / 2 + mu**2 / 4)
    z, hours = math.sqrt((1 - market["risk"]) / market["risk"]), forecast.shape[1]
    intensity, count = np.array([turbine["carbon_kg_per_kwh"] for turbine in turbines]), len(turbines)

    bought = [cp.Variable((count + len(plants), hours), nonneg=True) for _ in users]
    shares = [cp.Variable(forecast.shape, nonneg=True) for _ in [*turbines, *users]]
    output, to_manager = cp.Variable((count, hours)), cp.Variable(forecast.shape, nonneg=True)
    energy = sum(bought)[:count] == output
    limits = [energy, sum(bought)[count:] + to_manager == forecast, sum(shares) == 1]
    objective = -sum(
        plant["wholesale"]["export_price"] * cp.sum(kw) for plant, kw in zip(plants, to_manager, strict=True)
    )
    hidden, factors = 0, []
    for index, share in enumerate(shares):
        pi = cp.sum(cp.multiply(mean, share), axis=0)
        s = cp.norm(_root(len(plants), market["plant_correlation"]) @ cp.multiply(spread, share), axis=0)
        if index < count:
            device, p, sign = turbines[index], output[index], -1
            square, linear = device["cost_per_kw2h"], device["cost_per_kwh"]
            objective += hours * device["cost_per_hour"]
            limits.append(p - pi + z * s <= device["max_kw"])  # (22)
        else:
            device, p, sign = users[index - count]["elastic"], cp.sum(bought[index - count], axis=0), 1
            square, linear = device["satiation_per_kw2h"], -device["value_per_kwh"]
            limits += [p + pi - z * s >= device["min_kw"], p <= device["max_kw"]]  # (23)
            limits += [cp.multiply(mean, share) == 0] * (device.get("max_reserve_kw") == 0)
        objective += linear * cp.sum(p + sign * pi) + square * cp.sum(cp.square(s))
        if barred is not None:
            limits.append(cp.multiply(barred[index], pi) == 0)
        if boxes is None:
            objective += square * cp.sum_squares(p + sign * pi)
            continue
        chi, ((p_low, p_high), (pi_low, pi_high)) = 100 * cp.Variable(hours), boxes[index]

        def plane(p_end, pi_end, p=p, pi=pi):
            return cp.multiply(p_end, pi) + cp.multiply(pi_end, p) - p_end * pi_end

        limits += [chi >= plane(p_low, pi_low), chi >= plane(p_high, pi_high)]
        limits += [chi <= plane(p_high, pi_low), chi <= plane(p_low, pi_high)]
        objective += square * (cp.sum_squares(p) + cp.sum_squares(pi) + 2 * sign * cp.sum(chi))
        hidden += 2 * sign * square * cp.sum(cp.multiply(p, pi) - chi)
        factors.append((p, pi, chi))

    size = len(users) + len(plants)
    shared, returned = cp.Variable(size), cp.Variable(size, nonneg=True)
    held = np.array([member.get("allowance_kg", 0) for member in users + plants]) + shared - returned  # (12)
    objective -= carbon["sell_price"] * cp.sum(returned)
    sharing = cp.sum(shared) == 0 if carbon.get("trading", True) else None  # (9)
    limits += [shared >= 0 if sharing is None else sharing, returned[len(users) :] == 0]
    if sharing is None:
        objective += carbon["buy_price"] * cp.sum(shared)
    for index, sells in enumerate(sellers or ()):
        limits += [shared[index] <= 0] if sells else [shared[index] >= 0, returned[index] == 0]
    limits += [cp.sum(intensity @ kw[:count]) <= held[index] for index, kw in enumerate(bought)]  # (24)
    for index in range(len(plants)):
        m = sum(kg * share[index] for kg, share in zip(intensity, shares, strict=False))  # (28)
        margin = cp.norm(_root(hours, market["period_correlation"]) @ cp.multiply(spread[index], m))
        limits.append(-mean[index] @ m + z * margin <= held[len(users) + index])  # (27)

    problem = cp.Problem(cp.Minimize(objective), limits)
    problem.solve(cp.CLARABEL)
    if problem.status == cp.INFEASIBLE:
        return None
    assert problem.status == cp.OPTIMAL
    return Solved(
        problem.value,
        -problem.value - getattr(hidden, "value", 0),
        None if sharing is None else abs(float(sharing.dual_value)),
        float(held.value.sum()),
        [[term.value for term in terms] for terms in factors],
        np.abs(energy.dual_value).tolist(),
    )


def contract(document, widths, least_share):
    """Algorithm 1 with a central solve for each stage. Return every stage's solution."""
    members = document["participant"]
    sigma = sum(member["pv"]["error"] * np.array(member["pv"]["kw"]) for member in members if "pv" in member)
    zero = np.zeros(sigma.size)
    devices = [member[key] for key in ("generator", "elastic") for member in members if key in member]
    first = [
        ((zero + device.get("min_kw", 0), zero + device["max_kw"]), (-sigma / math.sqrt(2 * math.pi), zero))
        for device in devices
    ]

    def around(value, low, high, width):
        half = width * np.maximum(np.abs(value), least_share * (high - low).max())
        return np.maximum(value - half, low), np.minimum(value + half, high)

    stages = [solve(document, boxes=first)]
    for width in widths:
        boxes = [
            (around(p, *p_range, width), around(pi, *pi_range, width))
            for (p, pi, _), (p_range, pi_range) in zip(stages[-1].factors, first, strict=True)
        ]
        stages.append(solve(document, boxes=boxes))
    return stages
