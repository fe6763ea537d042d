"""The paper's case, and the variants that it compares."""

from collections.abc import Sequence
from pathlib import Path

from tallywatt.papers.bench import Document, in_hours, read_case


def feeder(pricing: str = "marginal") -> Document:
    """Return the ten agents' day. Pricing moves no quantity, so comparisons of cost leave bargaining out."""
    document = read_case(Path(__file__).with_name("feeder.toml"))
    document["market"]["pricing"] = pricing
    return document


def without_trading() -> Document:
    """Everyone still shares the feeder, and pays for its losses."""
    document = feeder()
    for member in document["participant"]:
        member["partners"] = []
    return document


def without_member(name: str) -> Document:
    document = feeder()
    document["participant"] = [member for member in document["participant"] if member["name"] != name]
    return document


def uncertain(model: str, reliability: float, samples: int = 5000, confidence: float = 0.95) -> Document:
    """The paper's alpha is a risk in (5) and a reliability in its section 6.4. We take the latter."""
    document = feeder()
    document["market"]["risk"] = round(1 - reliability, 9)
    for member in document["participant"]:
        plant = member.get("pv") or member["wind"]
        plant["weather"]["samples"] = samples
        plant["uncertainty"] = {"model": model, "confidence": confidence} if model == "kl" else model
    return document


def some_hours(hours: Sequence[int], operator: str = "single") -> Document:
    """Return a short day that is made of these hours."""
    document = in_hours(feeder(), hours)
    document["network"]["operator"] = operator
    return document
