"""A name for everything that decides a day's result, so that a result is reused only if nothing changed."""

import dataclasses
import pickle
from collections.abc import Iterator, Mapping, Set
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import PurePath

import numpy as np
from pydantic import BaseModel

from agents.registering import stamps
from tallywatt.scenario.model import Scenario


@cache
def own_version() -> str:
    return version("tallywatt")


def fingerprint(*deciding: object) -> str:
    """It covers the day's own values, not the files: mending one day or adding a month spoils no other."""
    return _digest((own_version(), *stamps(), *deciding)).hex()[:24]


def _digest(value: object) -> bytes:
    parts = (type(value).__name__.encode(), *_parts(value))
    return sha256(b"".join(len(part).to_bytes(8) + part for part in parts)).digest()


def _parts(value: object) -> Iterator[bytes]:
    """Pickle alone would not do: its bytes depend on the order of sets and on which objects are shared."""
    if isinstance(value, PurePath):
        return  # a study may be moved
    if isinstance(value, Scenario):
        value = dataclasses.replace(value, name="")
    if value is None or isinstance(value, str | int | float):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield from (f"{value.dtype}{value.shape}".encode(), value.tobytes())
    elif isinstance(value, BaseModel):
        yield _digest(
            {name: getattr(value, name) for name in (*type(value).model_fields, *(value.model_extra or ()))}
        )
    elif dataclasses.is_dataclass(value):
        yield _digest({field.name: getattr(value, field.name) for field in dataclasses.fields(value)})
    elif isinstance(value, Mapping):
        yield from sorted(_digest(key) + _digest(inner) for key, inner in value.items())
    elif isinstance(value, Set):
        yield from sorted(map(_digest, value))
    elif isinstance(value, list | tuple):
        yield from map(_digest, value)
    else:
        yield pickle.dumps(value)
