"""Names for the array types used throughout."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]


@lru_cache(maxsize=256)
def counting(size: int) -> Indices:
    """Return 0, 1, ... `size` - 1. All callers share it."""
    entries = np.arange(size)
    entries.setflags(write=False)
    return entries
