"""TOML from outside, within limits."""

import re
import tomllib
from typing import Any

from tallywatt.io.nesting import MAX_DEPTH, require_shallow

_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]++|\\.|"(?!""))*+(?:"{3,5}|$)|"(?:[^"\\\n]++|\\.)*+"?'''
    r"""|'''(?:[^']++|'(?!''))*+(?:'{3,5}|$)|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"\.(?:[\w \t-]*+\.){{{MAX_DEPTH}}}")


def load_toml(text: str) -> dict[str, Any]:
    """Raise RecursionError if it nests too deeply, and ValueError if it is no TOML.

    A dotted key nests too, and the parser's memory grows with the square of its length.
    """
    bare = _STRING_OR_COMMENT.sub("", text)
    if _LONG_KEY.search(bare):
        raise RecursionError(f"a key has more than {MAX_DEPTH} parts")
    require_shallow(bare)
    return tomllib.loads(text)
