"""The paper's markets, each as a change to the ten agents of `pool.toml`."""

from copy import deepcopy
from pathlib import Path
from random import Random

import numpy as np

from agents.uncertainty.bounds import normal_factor
from agents.uncertainty.community import shares_kw
from tallywatt.papers.bench import Document, read_case
from tallywatt.papers.guo.wind import history_in

HIGHEST_TRADING_COST = 0.3


def pool_market() -> Document:
    return read_case(Path(__file__).with_name("pool.toml"))


def plants_of(document: Document) -> list[Document]:
    return [member["wind"] for member in document["participant"] if "wind" in member]


def with_trading_costs(document: Document, seed: int = 0) -> Document:
    """Assumed: agents of different kinds may trade, each at its own draw from the paper's range."""
    document, draw = deepcopy(document), Random(seed).random
    members = document["participant"]
    for member in members:
        member["partners"] = [other["name"] for other in members if other["name"][0] != member["name"][0]]
        member["trading_costs"] = {
            partner: {product: round(HIGHEST_TRADING_COST * draw(), 3) for product in ("energy", "reserve")}
            for partner in member["partners"]
        }
    return document


def assumed_error(plant: Document, risk: float) -> float:
    """Return the normal error, as a share of the forecast, for which Table I's reserve is the right one."""
    return float(plant["reserve_kw"] / normal_factor(risk) / plant["kw"])


def as_community(document: Document, file: str) -> Document:
    """The plants pool their errors. The mixture is fitted to their scenarios in `file`."""
    document = deepcopy(document)
    for number, plant in enumerate(plants_of(document), 1):
        plant |= {"history": history_in(file, number), "pool": "wind"}
        del plant["reserve_kw"]
    return document


def with_total_reserve(document: Document, need_kw: float) -> Document:
    """A community whose need is given, split by (32d)."""
    document = deepcopy(document)
    plants = plants_of(document)
    own_kw, forecasts_kw = (np.array([[plant[key]] for plant in plants]) for key in ("reserve_kw", "kw"))
    for plant, (share_kw,) in zip(plants, shares_kw(np.array([need_kw]), own_kw, forecasts_kw), strict=True):
        plant["reserve_kw"] = float(share_kw)
    return document


def with_lines(document: Document, limit_kw: float, secure: bool = False) -> Document:
    return document | {"network": document["network"] | {"limit_kw": limit_kw, "secure_reserve": secure}}


def larger_market(plants: list[Document], partners: int | None = None) -> Document:
    """Assumed: every key is drawn from its range in Table I, and there are no lines or trading costs.

    `plants` gives each wind plant's forecast and error, and there are as many generators and users. With
    `partners`, agents stand in a ring, kind after kind, and each may trade with so many neighbours.
    """
    document, draw = pool_market(), Random(len(plants)).uniform
    table, members = document["participant"], []
    for number, plant in enumerate(plants, 1):
        for letter, kind in (("G", "generator"), ("U", "elastic"), ("R", "wind")):
            stated = [member[kind] for member in table if kind in member]
            ranges = {key: sorted(device[key] for device in stated) for key in stated[0]}
            device = {key: round(draw(values[0], values[-1]), 4) for key, values in ranges.items()}
            if kind == "wind":
                del device["reserve_kw"]
                device |= {"must_run": True, **plant}
            members.append({"name": f"{letter}{number:03}", kind: device})
    if partners is not None:
        steps = [step for step in range(-partners // 2, partners // 2 + 1) if step]
        for place, member in enumerate(members):
            member["partners"] = [members[(place + step) % len(members)]["name"] for step in steps]
    del document["network"], document["market"]["max_gap"]
    return document | {"name": f"Guo et al.: {len(members)} agents", "participant": members}
