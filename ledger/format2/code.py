"""The compiled contracts: creating a market, and making sure that an address holds one."""

from functools import cache
from typing import NamedTuple

from eth_hash.auto import keccak

from ledger import abi
from ledger.abi import Artifact, Function
from ledger.chain.interface import Chain
from ledger.errors import Corrupt
from ledger.keys import NOBODY, Address, Key
from ledger.packing import WORD, numbers

_COMMUNITY = "community_part"
DELIVERY = {"open": ("metered_part", "firm_part"), "sealed": ("sealed_part", "proof_part")}
"""The two parts of each way to deliver. A market has one way for good."""

_SELECTORS_A_PART = 4
_FOUNDING_WORDS = 17


class Founding(NamedTuple):
    """The contract's own. The officers are the first ones."""

    operator: Address
    authority: Address
    token: Address
    market_id: bytes
    max_forfeit: int
    answer_window_s: int
    community_part: Address = NOBODY
    delivery_parts: tuple[Address, ...] = ()
    delivery_selectors: tuple[bytes, ...] = ()


def artifact(name: str) -> Artifact:
    return abi.artifact("ledger.format2", name)


@cache
def market_functions() -> dict[str, Function]:
    """Return every entry point that answers at the address of some market."""
    parts = (_COMMUNITY, *(part for both in DELIVERY.values() for part in both), "market")
    return {name: function for part in parts for name, function in artifact(part).functions.items()}


def _selectors(delivery: str) -> tuple[bytes, ...]:
    own = ([each.selector for each in artifact(part).functions.values()] for part in DELIVERY[delivery])
    return tuple(
        each for listed in own for each in (listed + [bytes(4)] * _SELECTORS_A_PART)[:_SELECTORS_A_PART]
    )


def _address_of(creator: Address, founding: Founding) -> Address:
    """EIP-1014, with no salt."""
    return keccak(b"\xff" + creator + bytes(WORD) + keccak(artifact("market").deployment(founding)))[-20:]


def create(chain: Chain, sender: Key, name: str) -> tuple[Address, int]:
    """Deploy a contract that takes no arguments, and return its address and the gas."""
    receipt = chain.send(sender, None, artifact(name).deployment())
    return receipt.created or NOBODY, receipt.gas_used


def create_market(chain: Chain, sender: Key, founding: Founding, delivery: str) -> tuple[Address, int]:
    """Deploy the parts, and then a market with them. Return its address and the gas."""
    made = [create(chain, sender, name) for name in ("creator", _COMMUNITY, *DELIVERY[delivery])]
    creator, community, *parts = (address for address, _ in made)
    founding = founding._replace(
        community_part=community, delivery_parts=tuple(parts), delivery_selectors=_selectors(delivery)
    )
    call = artifact("creator").functions["create"].encode(artifact("market").deployment(founding))
    return _address_of(creator, founding), chain.send(sender, creator, call).gas_used + sum(
        g for _, g in made
    )


def is_market(code: bytes) -> bool:
    """Whether some code claims to be a market of this format."""
    return code[: -(_FOUNDING_WORDS + 1) * WORD] == artifact("market").runtime


def checked_founding(chain: Chain, address: Address) -> tuple[Founding, str]:
    """Return how a market was founded and how it delivers, if all the code that it ever ran is ours.

    It needs no transaction and no old state. Raises `Corrupt`.
    """
    code, where = chain.code(address), f"0x{address.hex()}"
    if not is_market(code):
        raise Corrupt(f"the code at {where} is not a market of this version of Tallywatt")
    tail = code[len(artifact("market").runtime) :]
    each = [tail[start : start + WORD] for start in range(0, len(tail), WORD)]
    operator, authority, token, _, _, _, community, *parts = (word[-20:] for word in each[:9])
    selectors = tuple(word[:4] for word in each[9:_FOUNDING_WORDS])
    limit, window_s = numbers(each[4] + each[5])
    founding = Founding(
        operator, authority, token, each[3], limit, window_s, community, tuple(parts), selectors
    )
    # Other init code could have left the same code behind, with money in someone's account.
    if limit >> 104 or window_s >> 32 or _address_of(each[-1][-20:], founding) != address:
        raise Corrupt(f"the market at {where} was not created by Tallywatt's code")
    found = [chain.code(part) for part in (community, *parts)]
    for delivery, names in DELIVERY.items():
        if selectors == _selectors(delivery) and found == [artifact(n).runtime for n in (_COMMUNITY, *names)]:
            return founding, delivery
    raise Corrupt(f"the market at {where} runs a part whose code is not Tallywatt's")
