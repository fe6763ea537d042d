"""Assumed wind for the larger markets. Its distribution is known, so a plan can be tried on fresh draws."""

import datetime as dt
from pathlib import Path

import numpy as np
from scipy.special import betaincinv, ndtr

from clearing.arrays import Vector
from tallywatt.io.cells import number_cell, write_csv
from tallywatt.papers.bench import Document

CAPACITY_KW = 20.0
CORRELATION = 0.4
_CONCENTRATION = 10.0


def wind_kw(plants: int, draws: int, seed: int) -> Vector:
    """By draw and plant: beta distributions with means from 40% to 70% of capacity, in a normal copula."""
    scores = correlated_normals(np.random.default_rng(seed), draws, plants, CORRELATION)
    means = np.linspace(0.4, 0.7, plants)
    shares: Vector = betaincinv(_CONCENTRATION * means, _CONCENTRATION * (1 - means), ndtr(scores))
    return CAPACITY_KW * shares


def correlated_normals(random: np.random.Generator, draws: int, size: int, correlation: float) -> Vector:
    own, common = random.standard_normal((draws, size)), random.standard_normal((draws, 1))
    scores: Vector = np.sqrt(1 - correlation) * own + np.sqrt(correlation) * common
    return scores


def write_scenarios(path: Path, scenarios_kw: Vector, day: dt.date) -> None:
    """Save scenarios as the hours before `day`. As in the paper, the forecast is their mean.

    A history is made of whole days, so the first is filled with hours whose forecast is zero: those
    do not count.
    """
    hours = -(-len(scenarios_kw) // 24) * 24
    both_kw = np.hstack([np.broadcast_to(scenarios_kw.mean(axis=0), scenarios_kw.shape), scenarios_kw])
    both_kw = np.vstack([np.zeros((hours - len(both_kw), both_kw.shape[1])), both_kw])
    numbers = range(1, scenarios_kw.shape[1] + 1)
    columns = [f"{kind}_{number}_kw" for kind in ("forecast", "outcome") for number in numbers]
    start = dt.datetime.combine(day, dt.time(), dt.UTC) - dt.timedelta(hours=hours)
    rows = (
        {"time": (start + dt.timedelta(hours=hour)).isoformat()}
        | {column: number_cell(float(kw), 4) for column, kw in zip(columns, row_kw, strict=True)}
        for hour, row_kw in enumerate(both_kw)
    )
    write_csv(path, ["time", *columns], rows)


def history_in(file: str, number: int) -> Document:
    return {kind: f"{file}:{kind}_{number}_kw" for kind in ("forecast", "outcome")}


def plants_from(file: Path, scenarios_kw: Vector, keys: Document) -> list[Document]:
    """Return each plant's keys, with the history that `write_scenarios` saved."""
    return [
        {
            "kw": round(float(forecast_kw), 4),
            "history": history_in(str(file), number),
            **keys,
        }
        for number, forecast_kw in enumerate(scenarios_kw.mean(axis=0), 1)
    ]
