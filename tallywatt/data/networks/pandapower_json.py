"""A pandapower JSON file as a network.

pandapower's own loader imports the modules that a file names and builds their objects. So the tables are
taken out here as plain data, and pandapower is given only those. It then does what it knows best: it
updates old formats, and turns switches, transformers and lines into per-unit branches.
"""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from clearing.networks.network import Network
from tallywatt.errors import InputError
from tallywatt.io.nesting import load_json
from tallywatt.io.text import printable

_WITH_OBJECTS = ("controller", "characteristic", "group", "output_writer", "protection")
_NOT_MODELLED = ("dcline", "line_dc", "vsc", "vsc_stacked", "vsc_bipolar", "svc", "ssc", "tcsc", "xward")
_NUMERIC_TYPES = {"float64", "float32", "int64", "int32", "uint32", "uint64", "bool"}
_CURE = "Check that pandapower.runpp solves it, and save it again with pandapower.to_json."


def read_pandapower(text: str, path: Path) -> Network:
    entries = _entries(text, path)
    with _quiet():
        try:
            import pandapower  # noqa: F401
        except ImportError:
            raise InputError(
                f'{path}: reading it needs pandapower. Install that with: pip install "pandapower>=3"'
            ) from None
        from tallywatt.data.networks.pandapower_net import network_of

        try:
            net, notes = _net(entries, path)
            return network_of(net, path, notes)
        except InputError:
            raise
        except Exception as error:  # pandas and pandapower raise every kind on a damaged table
            cause = printable(f"{type(error).__name__}: {error}")[:200]
            raise InputError(f"{path}: its tables do not make a network ({cause}). {_CURE}") from None


def _entries(text: str, path: Path) -> dict[str, Any]:
    try:
        document = load_json(text)
        if isinstance(document, dict) and "_object" in document:
            document = document["_object"]
        if isinstance(document, str):
            document = load_json(document)
    except RecursionError:
        raise InputError(f"{path}: it is nested too deeply to be a network.") from None
    except ValueError as error:
        raise InputError(f"{path}: this is not valid JSON: {error}. Correct that place.") from None
    if not isinstance(document, dict) or not _is_table(document.get("bus")):
        raise InputError(f"{path}: it has no table of buses as pandapower.to_json writes it.")
    return document


def _net(entries: dict[str, Any], path: Path) -> tuple[Any, list[str]]:
    import pandapower

    net, notes = pandapower.create_empty_network(add_stdtypes=False), []
    for key, entry in entries.items():
        if not _is_table(entry) or key.startswith(("res_", "_")) or key.endswith("geodata"):
            continue
        if key in _WITH_OBJECTS:
            if key == "controller" and len(_frame(entry)):
                notes.append("Its controllers are left out: taps and set points stay as they were saved.")
        elif (key in net or key.endswith("_characteristic_table")) and len(table := _frame(entry)):
            net[key] = table
            if key in _NOT_MODELLED and table["in_service"].any():
                raise InputError(f"{path}: it has a {key} in service, which is not modelled. Take it out.")
    net.version = str(_plain(entries.get("version")))
    net.format_version = str(_plain(entries.get("format_version", net.version)))
    if not net.version[0].isdigit() or int(net.version.split(".")[0]) < 2:
        raise InputError(f"{path}: it is from before pandapower 2. Load it there, and save it again.")
    net.sn_mva, net.f_hz = float(_plain(entries["sn_mva"])), float(_plain(entries["f_hz"]))
    pandapower.convert_format(net)
    return net, notes


def _is_table(entry: object) -> bool:
    return isinstance(entry, dict) and entry.get("_class") == "DataFrame"


def _plain(value: Any) -> Any:
    """NumPy's numbers are saved with the name of their class."""
    return value.get("_object") if isinstance(value, dict) else value


def _frame(entry: dict[str, Any]) -> Any:
    """A table with only numbers, text and truth values in it."""
    import pandas as pd

    saved = load_json(entry["_object"]) if isinstance(entry["_object"], str) else entry["_object"]
    rows = [[None if isinstance(cell, dict | list) else cell for cell in row] for row in saved["data"]]
    table = pd.DataFrame(rows, index=saved["index"], columns=saved["columns"])
    for column, kind in entry.get("dtype", {}).items():
        if kind in _NUMERIC_TYPES and column in table:
            table[column] = table[column].astype(kind)
    if "geo" in table:
        table["geo"] = None
    return table


@contextmanager
def _quiet() -> Iterator[None]:
    """pandapower's advice is about its own functions, which our users have not called."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
