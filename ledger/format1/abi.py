"""The compiled contracts of format 1."""

from functools import cache

from ledger import abi
from ledger.abi import Artifact, Call, Function, decode
from ledger.errors import Corrupt

PARTS = ("community_part", "delivery_part")


def artifact(name: str) -> Artifact:
    return abi.artifact("ledger.format1", name)


@cache
def part_routes() -> dict[bytes, str]:
    """Return the part that holds each entry point which the market does not hold itself."""
    return {
        function.selector: part
        for part in PARTS
        for function in artifact(part).functions.values()
        if function.name not in artifact("market").functions
    }


@cache
def market_functions() -> dict[str, Function]:
    """Return every entry point that answers at a market's address."""
    return {
        name: function for part in (*PARTS, "market") for name, function in artifact(part).functions.items()
    }


def decode_call(data: bytes) -> Call:
    for function in market_functions().values():
        if function.selector == data[:4]:
            return Call(function.name, decode(function.inputs, data[4:]))
    raise Corrupt("a transaction calls no entry point of the market")
