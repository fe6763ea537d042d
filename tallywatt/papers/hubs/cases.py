"""The bundled market, and its variants."""

from pathlib import Path

from tallywatt.papers.bench import Document, read_case, with_keys

RETAILERS = ("R1", "R2")
PROSUMERS = ("U1", "U2", "U3")


def robust(
    mode: str = "necessity", caution: float | None = None, penalty_per_kwh: float | None = None
) -> Document:
    """A weight that is not given is the paper's."""
    market = with_keys(read_case(Path(__file__).with_name("market.toml")), "load", mode=mode)
    if penalty_per_kwh is not None:
        market = with_keys(market, "load", penalty_per_kwh=penalty_per_kwh)
    if caution is not None:
        market = with_keys(market, "wholesale", caution=caution)
    return market | {"name": f"{market['name']}: {mode}"}


def deterministic() -> Document:
    """The price's corners are symmetric, so with no caution its expected value is the forecast."""
    return robust("deterministic", caution=0.0)


def with_cheap_hours(hours: int, price: float, efficiency: float | None = None) -> Document:
    """Return the deterministic case with this wholesale price in its first hours."""
    market = deterministic()
    market["grid"]["export_price"] = min(market["grid"]["export_price"], price - 1)  # so it stays unused
    for member in market["participant"]:
        if "wholesale" in member:
            for key in ("import_price", "export_price"):
                member["wholesale"][key][:hours] = [price] * hours
            member["battery"] |= {} if efficiency is None else {"efficiency": efficiency}
    return market


STORAGE_CASES: dict[str, tuple[int, float, float | None]] = {
    "positive": (0, 1.0, None),
    "one hour at -5": (1, -5.0, None),
    "six hours at -5": (6, -5.0, None),
    "six hours at 0": (6, 0.0, None),
    "six hours at -5, no conversion loss": (6, -5.0, 1.0),
}
"""Arguments of `with_cheap_hours`."""
