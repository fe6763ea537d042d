"""Messages as MessagePack, with a schema derived from their type hints.

Each hint is mirrored by a type that msgspec checks as it parses. No schema is recursive and no field is
skipped, so a message cannot nest more deeply than its type.
"""

import math
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from operator import call
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin, get_type_hints

import msgspec
import numpy as np

MAX_BYTES = 8 * 2**20
MAX_ITEMS = 200_000
MAX_CHARACTERS = 1_000

_FEW = msgspec.Meta(max_length=MAX_ITEMS)
_WIDE_BYTES = 33  # money has 18 decimals, and MessagePack's integers only 64 bits
_ENCODER = msgspec.msgpack.Encoder()


class Malformed(ValueError):
    """Some bytes are not a message of the expected type."""


def _same(value: Any) -> Any:
    return value


class _Mirror(NamedTuple):
    """The type that msgspec sends for one of ours, and the functions that convert to it and back."""

    sent: Any
    pack: Callable[[Any], Any] = _same
    unpack: Callable[[Any], Any] = _same


def encode(value: Any, hint: Any) -> bytes:
    return _ENCODER.encode(_mirror(hint).pack(value))


def decode(data: bytes, hint: Any) -> Any:
    """Return a value of the type `hint`, in which every float is finite, or raise `Malformed`."""
    if len(data) > MAX_BYTES:
        raise Malformed(f"it has {len(data):,} bytes, and the limit is {MAX_BYTES:,}")
    decoder, unpack = _reader(hint)
    try:
        return unpack(decoder.decode(data))
    except (msgspec.DecodeError, ValueError) as error:
        raise Malformed(str(error)[:200]) from None


@cache
def _reader(hint: Any) -> tuple[msgspec.msgpack.Decoder[Any], Callable[[Any], Any]]:
    return msgspec.msgpack.Decoder(_mirror(hint).sent), _mirror(hint).unpack


@cache
def _mirror(hint: Any) -> _Mirror:
    origin, arguments = get_origin(hint), get_args(hint)
    if hint in _PLAIN:
        return _PLAIN[hint]
    if origin in (Union, UnionType):
        return _union(arguments)
    if origin is np.ndarray:
        return _array(np.dtype(get_args(arguments[1])[0]).newbyteorder("<"))
    if origin is dict:
        return _mapping(*map(_mirror, arguments))
    if origin is tuple and arguments[-1] is not ...:
        return _row([_mirror(argument) for argument in arguments])
    if origin in (tuple, list, frozenset):
        return _collection(origin, _mirror(arguments[0]))
    if origin is Literal or (isinstance(hint, type) and issubclass(hint, Enum)):
        return _Mirror(hint)
    if _is_record(hint):
        return _record(hint, tag=None)
    raise TypeError(f"{hint} cannot be sent: the codec has no form for it")


def _pack_integer(number: int) -> int | bytes:
    number = int(number)
    return (
        number if -(2**63) <= number < 2**63 else number.to_bytes(number.bit_length() // 8 + 1, signed=True)
    )


def _unpack_integer(sent: int | bytes) -> int:
    return sent if isinstance(sent, int) else int.from_bytes(sent, signed=True)


def _finite(number: float) -> float:
    if not math.isfinite(number):
        raise ValueError("a number is not finite")
    return number


_PLAIN: dict[Any, _Mirror] = {
    NoneType: _Mirror(None),
    bytes: _Mirror(bytes),
    bool: _Mirror(bool, bool),
    str: _Mirror(Annotated[str, msgspec.Meta(max_length=MAX_CHARACTERS)]),
    float: _Mirror(float, float, _finite),
    int: _Mirror(
        int | Annotated[bytes, msgspec.Meta(max_length=_WIDE_BYTES)], _pack_integer, _unpack_integer
    ),
}


def _array(dtype: np.dtype[Any]) -> _Mirror:
    def unpack(sent: tuple[list[int], bytes]) -> Any:
        array = np.frombuffer(sent[1], dtype).reshape(sent[0])
        if not np.isfinite(array).all():
            raise ValueError("a number is not finite")
        return array

    length = Annotated[int, msgspec.Meta(ge=0, le=MAX_BYTES)]
    shape = Annotated[list[length], msgspec.Meta(max_length=3)]
    return _Mirror(
        tuple[shape, bytes], lambda array: (array.shape, np.asarray(array, dtype).tobytes()), unpack
    )


def _collection(kind: Any, item: _Mirror) -> _Mirror:
    sent = Annotated[tuple[item.sent, ...], _FEW]  # type: ignore[name-defined]
    if kind is tuple and item.pack is item.unpack is _same:
        return _Mirror(sent)
    ordered: Callable[[Any], Any] = sorted if kind is frozenset else _same
    return _Mirror(
        sent, lambda items: list(map(item.pack, ordered(items))), lambda items: kind(map(item.unpack, items))
    )


def _row(items: list[_Mirror], build: Callable[[Any], Any] = tuple) -> _Mirror:
    packers, unpackers = [item.pack for item in items], [item.unpack for item in items]
    return _Mirror(
        tuple[*(item.sent for item in items)],  # type: ignore[misc]
        lambda row: tuple(map(call, packers, row)),
        lambda row: build(map(call, unpackers, row)),
    )


def _mapping(key: _Mirror, value: _Mirror) -> _Mirror:
    return _Mirror(
        Annotated[dict[key.sent, value.sent], _FEW],  # type: ignore[name-defined]
        lambda mapping: {key.pack(k): value.pack(v) for k, v in mapping.items()},
        lambda mapping: {key.unpack(k): value.unpack(v) for k, v in mapping.items()},
    )


def _is_record(hint: Any) -> bool:
    return is_dataclass(hint) or hasattr(hint, "_fields")


def _record(kind: Any, tag: str | None) -> _Mirror:
    """A dataclass or a named tuple goes as the list of its fields, after its `tag` if it has one."""
    hints = get_type_hints(kind)
    names = [field.name for field in fields(kind) if field.init] if is_dataclass(kind) else kind._fields
    parts = [(name, _mirror(hints[name])) for name in names]
    if tag is None and not is_dataclass(kind):  # the quicker way, for peers' messages and trades
        return _row([part for _, part in parts], kind._make)
    layout: list[Any] = [(name, part.sent) for name, part in parts]
    for index in reversed(range(len(names))):  # a record from before its last fields were added lacks them
        if (default := getattr(kind, names[index], ...)) is ... or not is_dataclass(kind):
            break
        layout[index] += (parts[index][1].pack(default),)
    struct = msgspec.defstruct(
        kind.__name__, layout, array_like=True, forbid_unknown_fields=True, tag=tag, tag_field=tag and "_kind"
    )
    packers = [(name, part.pack) for name, part in parts]
    unpackers = [(name, part.unpack) for name, part in parts]
    build: Any = kind
    return _Mirror(
        struct,
        lambda record: struct(*[pack(getattr(record, name)) for name, pack in packers]),
        lambda sent: build(**{name: unpack(getattr(sent, name)) for name, unpack in unpackers}),
    )


def _union(options: tuple[Any, ...]) -> _Mirror:
    """Plain values are told apart by their types, and records by their `TAG`, or else by their names."""
    kinds = [option for option in options if option is not NoneType]
    if len(kinds) > 1 and {*kinds} <= {bool, int, str}:
        return _Mirror(Union[*(int if option is int else _PLAIN[option].sent for option in options)])
    if len(kinds) == 1:
        only = _mirror(kinds[0])
        return _Mirror(
            only.sent | None,
            lambda value: None if value is None else only.pack(value),
            lambda sent: None if sent is None else only.unpack(sent),
        )
    if not all(map(_is_record, kinds)):
        raise TypeError(f"a union of {options} cannot be sent: the codec could not tell them apart")
    mirrors = {kind: _record(kind, getattr(kind, "TAG", kind.__name__)) for kind in kinds}
    if NoneType in options:
        mirrors[NoneType] = _Mirror(NoneType)
    unpackers = {mirror.sent: mirror.unpack for mirror in mirrors.values()}
    return _Mirror(
        Union[*unpackers],
        lambda value: mirrors[type(value)].pack(value),
        lambda sent: unpackers[type(sent)](sent),
    )
