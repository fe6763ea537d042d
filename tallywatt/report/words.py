"""Plain words for the names in result files. A name that is not here is shown as it is spelt."""

from typing import NamedTuple


class Product(NamedTuple):
    label: str
    unit: str
    about: str = ""


_PRODUCTS = {
    "energy": Product("energy", "kWh"),
    "reserve": Product(
        "reserve", "kW·h", "Reserve is power held ready in case sun or wind falls short of its forecast."
    ),
    "carbon": Product("allowances", "kg"),
    "gas": Product("gas", "kWh"),
    "share": Product(
        "forecast error shares",
        "kWh",
        "Whoever sells a share makes up that part of a plant's shortfall. Quantities are expected values.",
    ),
    "network": Product("network use", "kWh", "Members buy room on the network from whoever operates it."),
    "upward": Product("room for reserve held", "kW·h"),
    "downward": Product("room for reserve relied on", "kW·h"),
    "reactive": Product("reactive power", "kvarh"),
    "voltage": Product("voltage room", ""),
}

_BILL_LINES = {
    "peer_energy": "Energy traded with members",
    "peer_reserve": "Reserve traded with members",
    "peer_carbon": "Allowances traded with members",
    "peer_shares": "Shares of forecast errors",
    "peer_gas": "Gas traded with members",
    "peer_network": "Use of the network",
    "fees": "Market fees",
    "authority": "Allowances from or to the authority",
    "grid_cost": "Grid supplier, less feed-in",
    "device_cost": "Fuel, wear and shifted demand",
}


_UNITS = {"kw": "kW", "kwh": "kWh", "kvar": "kvar", "kg": "kg", "pu": "per unit"}


def product(name: str) -> Product:
    return _PRODUCTS.get(name) or Product(name.replace("_", " "), "")


def bill_line(column: str) -> str:
    return _BILL_LINES.get(column) or column.replace("_", " ").capitalize()


def label_and_unit(column: str) -> tuple[str, str]:
    """Split "heat_pump_kw" into "Heat pump" and "kW". A column that ends in no unit gets none."""
    stem, _, last = column.rpartition("_")
    if stem and last in _UNITS:
        return stem.replace("_", " ").capitalize(), _UNITS[last]
    return column.replace("_", " ").capitalize(), ""
