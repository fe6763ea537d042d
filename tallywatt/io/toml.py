"""TOML from outside, within limits."""

import re
import tomllib
from itertools import islice
from pathlib import Path
from typing import Any

from tallywatt.errors import InputError
from tallywatt.io.nesting import require_shallow
from tallywatt.io.text import read_text, toml_cure

_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]++|\\.|"(?!""))*+(?:"{3,5}|$)|"(?:[^"\\\n]++|\\.)*+"?'''
    r"""|'''(?:[^']++|'(?!''))*+(?:'{3,5}|$)|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)
MAX_KEY_PARTS = 16
MAX_INNER_PARTS = 200_000
"""Of all dotted keys together. No number has two points, so this finds keys alone."""
_INNER_PART = re.compile(r"\.[\w \t-]*+(?=\.)")
_LONG_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{MAX_KEY_PARTS}}}")


def load_toml(text: str) -> dict[str, Any]:
    """Raise RecursionError if it nests too deeply, and ValueError if it is no TOML.

    A dotted key nests too, and the parser's memory grows with the square of its length.
    """
    bare = _STRING_OR_COMMENT.sub("", text)
    if _LONG_KEY.search(bare) or next(islice(_INNER_PART.finditer(bare), MAX_INNER_PARTS, None), None):
        raise RecursionError("its keys have too many parts")
    require_shallow(bare)
    return tomllib.loads(text)


def read_toml(path: Path, max_bytes: int) -> dict[str, Any]:
    text = read_text(path, max_bytes)
    try:
        return load_toml(text)
    except RecursionError:
        raise InputError(f"{path}: its keys, tables or lists are nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"{path}: this is not valid TOML: {error}. {toml_cure(text, error)}") from None
