"""An agent's dataclasses as JSON files in its home. Arrays are written as lists."""

from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np

from tallywatt.errors import InputError
from tallywatt.io.files import read_text
from tallywatt.io.folder import write_whole
from tallywatt.io.nesting import require_shallow

_MAX_BYTES = 2**24
_Stored = TypeVar("_Stored")


def store(path: Path, value: object) -> None:
    text = msgspec.json.encode(value, enc_hook=lambda numbers: numbers.tolist())
    write_whole(path, msgspec.json.format(text).decode() + "\n")


def load(path: Path, kind: type[_Stored]) -> _Stored:
    try:
        require_shallow(text := read_text(path, _MAX_BYTES))
        return msgspec.json.decode(text, type=kind, dec_hook=_as_array)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path} is damaged or of a later format: {error}. Move it away.") from None


def _as_array(_: Any, numbers: Any) -> Any:
    return np.array(numbers, dtype=float)
