"""The plug-ins that this process knows: registered by a call, or installed with an entry point.

An installed one is loaded only when its name is used. So it cannot slow or break any other run.
"""

import inspect
import pickle
import re
import secrets
from abc import ABC, abstractmethod
from hashlib import sha256
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, NamedTuple

GROUP = "tallywatt.plugins"


class PlugIn(ABC):
    @classmethod
    @abstractmethod
    def _enlist(cls, name: str) -> None:
        """Enter the registry of its kind, or raise ValueError."""


class _Entry(NamedTuple):
    plug_in: type[PlugIn]
    stamp: str


_KNOWN: dict[str, _Entry] = {}


def register(name: str, plug_in: type[PlugIn], stamp: str | None = None) -> None:
    """A second call with the same name replaces the first, as when a notebook's cell runs again."""
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_-]{0,30}", name):
        raise ValueError("a name has up to 31 small letters, digits, - and _, and starts with a letter.")
    if not (isinstance(plug_in, type) and issubclass(plug_in, PlugIn)):
        raise ValueError("it must be a subclass of Device, Algorithm or Forecaster, and not an instance.")
    if lacking := sorted(plug_in.__abstractmethods__):
        raise ValueError(f"{plug_in.__name__} must define {' and '.join(lacking)}.")
    if name in _KNOWN and _kind(_KNOWN[name].plug_in) is not _kind(plug_in):
        raise ValueError("a plug-in of another kind has that name. Choose another.")
    plug_in._enlist(name)
    _KNOWN[name] = _Entry(plug_in, stamp or secrets.token_hex(8))


def _kind(plug_in: type[PlugIn]) -> type:
    return next(each for each in plug_in.__mro__ if PlugIn in each.__bases__)


def require_free(name: str, taken: bool) -> None:
    if taken and name not in _KNOWN:
        raise ValueError("Tallywatt uses that name itself. Choose another.")


def load(name: str) -> None:
    """Register the installed plug-in of this name, if there is one. Raises ValueError if it is broken."""
    for point in () if name in _KNOWN else entry_points(group=GROUP, name=name):
        try:
            plug_in = point.load()
            register(name, plug_in, sha256(Path(inspect.getfile(plug_in)).read_bytes()).hexdigest())
        except Exception as error:  # its module may raise anything
            raise ValueError(
                f"the plug-in {name} ({point.value}) does not load: {type(error).__name__}: {error}"
            ) from error


def stamps() -> list[str]:
    """Return what changes with the plug-ins' code, so that a study reuses no result of older code.

    What came by a call may have no file, so each call counts as new.
    """
    return [f"{name} {entry.stamp}" for name, entry in sorted(_KNOWN.items())]


def packed(using: object = None) -> bytes:
    """Return the plug-ins, and something that uses them, for a process that works for this one.

    Those of a script or a notebook go by value. Empty if there are none.
    """
    if not _KNOWN:
        return b""
    import cloudpickle

    return bytes(cloudpickle.dumps((_KNOWN, using)))


def adopt(plug_ins: bytes) -> Any:
    """Register what was `packed`, and return what uses it."""
    known, using = pickle.loads(plug_ins) if plug_ins else ({}, None)
    for name, entry in known.items():
        register(name, *entry)
    return using
