"""Compiled contracts, and calls to them as bytes."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from typing import Any, NamedTuple

import eth_abi
from eth_abi.exceptions import DecodingError, EncodingError
from eth_hash.auto import keccak
from eth_utils.abi import collapse_if_tuple

from ledger.errors import Corrupt, Refused


class Call(NamedTuple):
    """One call of an entry point, before encoding."""

    name: str
    arguments: tuple[Any, ...]


def _encode(name: str, types: Sequence[str], arguments: Sequence[Any]) -> bytes:
    try:
        return eth_abi.encode(types, arguments)
    except EncodingError as error:
        raise Refused(f"an argument of {name} is out of range: {error}") from None


def decode(types: Sequence[str], data: bytes) -> tuple[Any, ...]:
    # Addresses are bytes here, as everywhere in the package.
    try:
        values = eth_abi.decode(types, data, strict=False)
    except DecodingError as error:
        raise Corrupt(f"the chain holds data that is not a market's: {error}") from None
    return tuple(_with_raw_addresses(value) for value in values)


def _with_raw_addresses(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(_with_raw_addresses(item) for item in value)
    return bytes.fromhex(value[2:]) if isinstance(value, str) else value


@dataclass(frozen=True)
class Function:
    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    @cached_property
    def signature_hash(self) -> bytes:
        return keccak(f"{self.name}({','.join(self.inputs)})".encode())

    @property
    def selector(self) -> bytes:
        return self.signature_hash[:4]

    def encode(self, *arguments: Any) -> bytes:
        return self.selector + _encode(self.name, self.inputs, arguments)

    def decode_result(self, data: bytes) -> Any:
        values = decode(self.outputs, data)
        return values[0] if len(values) == 1 else values


@dataclass(frozen=True)
class Artifact:
    init: bytes
    runtime: bytes
    constructor: tuple[str, ...]
    functions: dict[str, Function]

    def deployment(self, *arguments: Any) -> bytes:
        return self.init + _encode("the constructor", self.constructor, arguments)

    def constructor_arguments(self, deployment: bytes) -> tuple[Any, ...]:
        return decode(self.constructor, deployment[len(self.init) :])


def _types(entry: dict[str, Any], side: str) -> tuple[str, ...]:
    return tuple(collapse_if_tuple(parameter) for parameter in entry[side])


def parse_artifact(text: str) -> Artifact:
    compiled = json.loads(text)
    entries = compiled["abi"]
    return Artifact(
        init=bytes.fromhex(compiled["init"][2:]),
        runtime=bytes.fromhex(compiled["runtime"][2:]),
        constructor=next(
            (_types(entry, "inputs") for entry in entries if entry["type"] == "constructor"), ()
        ),
        functions={
            entry["name"]: Function(entry["name"], _types(entry, "inputs"), _types(entry, "outputs"))
            for entry in entries
            if entry["type"] == "function"
        },
    )


@cache
def artifact(package: str, name: str) -> Artifact:
    return parse_artifact((files(package) / "artifacts" / f"{name}.json").read_text())
