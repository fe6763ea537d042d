"""The paper's cases, each as a change to `community.toml`."""

from pathlib import Path

from tallywatt.papers.bench import Document, read_case, with_keys

OPERATOR_PRICE = 0.009
"""What the operator of Case 3 asks for a kg."""


def full_market() -> Document:
    """Case 1."""
    return read_case(Path(__file__).with_name("community.toml"))


def without_flexibility(document: Document) -> Document:
    """Case 2: only generators take shares."""
    return with_keys(document, "elastic", max_reserve_kw=0)


def without_sharing(document: Document) -> Document:
    """Case 3: allowances are bought from an operator and sold to it, and never to each other."""
    return document | {"carbon": document["carbon"] | {"trading": False, "buy_price": OPERATOR_PRICE}}


def at_prices(document: Document, per_kg: float, per_kwh: float) -> Document:
    """These are what the community manager pays for allowances and for PV."""
    carbon = document["carbon"] | {"sell_price": per_kg}
    return with_keys(document, "wholesale", export_price=per_kwh) | {"carbon": carbon}


def with_allowances(document: Document, each_kg: float) -> Document:
    members = [m | {"allowance_kg": each_kg} if "elastic" in m else m for m in document["participant"]]
    return document | {"participant": members}


def with_correlation(document: Document, correlation: float) -> Document:
    """Between plants, and between hours."""
    tied = {"plant_correlation": correlation, "period_correlation": correlation}
    return document | {"market": document["market"] | tied}
