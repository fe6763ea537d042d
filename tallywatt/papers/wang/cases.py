"""The region, and the two baselines. The paper names these without defining them, so they are our reading."""

from pathlib import Path

import numpy as np

from tallywatt.papers.bench import Document, read_case


def with_allocation() -> Document:
    return read_case(Path(__file__).with_name("region.toml"))


def sharing_only(region: Document, price: float | None = None) -> Document:
    """Fix each flexible demand at what its owner wants at a price, by default the mean import price."""
    at = float(np.mean(region["grid"]["import_price"])) if price is None else price

    def fixed(member: Document) -> Document:
        if (curve := member.get("elastic")) is None:
            return member
        wanted_kw = (curve["value_per_kwh"] - at) / (2 * curve["satiation_per_kw2h"])
        kw = min(max(round(wanted_kw, 3), 0.0), curve["max_kw"])
        return member | {"elastic": curve | {"min_kw": kw, "max_kw": kw}}

    return region | {"participant": [fixed(member) for member in region["participant"]]}


def neither(region: Document, price: float | None = None) -> Document:
    """As with sharing only, and no federation trades energy or allowances with another."""
    members = sharing_only(region, price)["participant"]
    return region | {
        "participant": [each if "federation" in each else each | {"partners": []} for each in members]
    }
