"""A limit on how deeply users' text may nest.

Python's own limit is no guard: the chain's libraries raise it so far that a deep file overflows the stack.
"""

import json
import re
from typing import Any

import numpy as np

MAX_DEPTH = 64

_QUOTED = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_RISE = np.zeros(256, dtype=np.int8)
_RISE[list(b"([{")], _RISE[list(b")]}")] = 1, -1


def require_shallow(text: str | bytes) -> None:
    """Raise RecursionError if brackets outside quotes nest past the limit."""
    raw = text.encode(errors="replace") if isinstance(text, str) else text
    rises = _RISE[np.frombuffer(_QUOTED.sub(b"", raw), dtype=np.uint8)]
    if np.cumsum(rises[rises != 0], dtype=np.int32).max(initial=0) > MAX_DEPTH:
        raise RecursionError(f"it is nested more than {MAX_DEPTH} levels deep")


def load_json(text: str | bytes) -> Any:
    require_shallow(text)
    return json.loads(text)
