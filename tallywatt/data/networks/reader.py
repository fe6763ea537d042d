"""A network by its file or its bundled name."""

from pathlib import Path
from typing import TYPE_CHECKING

from clearing.networks.network import Network
from tallywatt.data.networks.bundled import BUNDLED
from tallywatt.data.networks.matpower import read_matpower
from tallywatt.data.networks.pandapower_json import read_pandapower
from tallywatt.errors import InputError
from tallywatt.io.files import decode, named_path, read_bytes
from tallywatt.io.text import quoted

if TYPE_CHECKING:
    from tallywatt.data.series import SeriesFiles

MAX_NETWORK_BYTES = 128 * 2**20
MAX_MARKET_BUSES = 5_000

_NAMES = " and ".join(map(quoted, BUNDLED))
_OTHER_FORMATS = (".mat", ".p", ".pkl", ".pickle", ".xlsx", ".sqlite", ".raw", ".dss", ".xml", ".zip")
_LARGEST = 1e15


def named_network(files: "SeriesFiles", written: object) -> Network:
    """The network that a scenario names. Raises ValueError with words that follow the name of the key."""
    if not isinstance(written, str) or not written.strip():
        raise ValueError(f"must be the path of a MATPOWER or pandapower file in quotes, or one of {_NAMES}.")
    try:
        network = files.once(("network", written), lambda: find_network(written, files.folder))
    except InputError as error:
        raise ValueError(f"comes from {error}") from None
    if len(network.buses) > MAX_MARKET_BUSES:
        raise ValueError(
            f"has {len(network.buses):,} buses, and the limit for a market is {MAX_MARKET_BUSES:,}. Cut it "
            "down to the part where the participants are."
        )
    return network


def find_network(written: str, folder: Path) -> Network:
    """A bundled name, or else a path from `folder`. The format is told from the content."""
    if bundled := BUNDLED.get(written.strip().lower()):
        return bundled()
    path = named_path(folder, written.strip())
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(
            f"{path}: only MATPOWER .m and pandapower .json files are read. Save it with MATPOWER's savecase "
            "or pandapower.to_json."
        )
    try:
        raw = read_bytes(path, MAX_NETWORK_BYTES)
    except InputError as error:
        raise InputError(f"{error}{'' if path.suffix else f' The bundled networks are {_NAMES}.'}") from None
    text = decode(raw, path)
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    network = (read_pandapower if is_json else read_matpower)(text, path)
    _check(network, path)
    return network


def _check(network: Network, path: Path) -> None:
    slack = quoted(network.buses[network.slack].name)
    if not network.lines:
        raise InputError(f"{path}: no line in service leaves bus {slack}, where the grid is. Connect it.")
    if not 0.5 <= network.slack_voltage_pu <= 1.5:
        raise InputError(
            f"{path}: the grid holds bus {slack} at {network.slack_voltage_pu:g} p.u. Give a voltage near 1."
        )
    for kind, rows in (("bus", network.buses), ("line", network.lines)):
        for row in rows:
            for key, value in zip(row._fields[1:], row[1:], strict=True):
                lowest = 1e-3 if key == "ratio" else -_LARGEST
                if value is not None and not lowest <= value <= _LARGEST:
                    raise InputError(
                        f"{path}: {kind} {quoted(row.name)} has {value:g} for {key}. Correct it."
                    )
