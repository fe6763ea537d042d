"""Putting off the slowest part of loading the chain libraries.

py-evm and eth-account import py_ecc, whose two modules for BLS12-381 pairings work out tables as they
load. That takes as long as all the rest, and no command computes such a pairing in Python.
"""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

_SLOW = ("py_ecc.bls12_381.bls12_381_pairing", "py_ecc.optimized_bls12_381.optimized_pairing")


class _Later(ModuleType):
    """Stands for a module until something in it is used. Its package imports only these two functions."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.pairing, self.final_exponentiate = (
            partial(self._call, f) for f in ("pairing", "final_exponentiate")
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self._loaded(), name)

    def _call(self, function: str, *arguments: Any, **keywords: Any) -> Any:
        return getattr(self._loaded(), function)(*arguments, **keywords)

    def _loaded(self) -> ModuleType:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return import_module(self.__name__)


def load_on_first_use() -> None:
    for name in _SLOW:
        sys.modules.setdefault(name, _Later(name))
