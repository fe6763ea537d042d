"""TOML from outside, within limits."""

import re
import tomllib
from itertools import islice
from pathlib import Path
from typing import Any

from tallywatt.errors import InputError
from tallywatt.io.files import read_text
from tallywatt.io.nesting import require_shallow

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

_TOML_CURES = (
    (r"^\s*```", "Remove the lines of backticks, which came with the copied text."),
    ("[\u2018\u2019\u201c-\u201e]", 'That line has curly quotes: use straight ones, like ".'),
    ("[\xa0\u2000-\u200d\u202f\u3000]", "That line has a no-break or invisible space: type it again."),
    (r'"[^"]*\\[^"\\]', "In a path, write / in place of each backslash."),
    (r"=\s*-?\d+,\d", "Write decimals with a point, as in 0.25."),
)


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


def toml_cure(text: str, error: ValueError) -> str:
    """What to do about a TOML error. Pasted text has faults that do not show."""
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    return next((cure for sign, cure in _TOML_CURES if re.search(sign, line)), "Correct that place.")
