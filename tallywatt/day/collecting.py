"""Fewer passes of Python's garbage collector while a day runs."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_NEW_OBJECTS_A_PASS = 100_000


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """A thousand members' models are millions of live objects. Scanning them took a tenth of the time."""
    usual = gc.get_threshold()
    gc.set_threshold(max(usual[0], _NEW_OBJECTS_A_PASS) if usual[0] else 0, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)
