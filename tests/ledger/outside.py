"""Contracts that a market meets on a real chain: awkward tokens, and a wallet."""

import json
from functools import cache

from vyper import compile_code

from ledger.abi import parse_artifact
from ledger.keys import Wallet

# As USDT: it returns nothing, and refuses to change an approval that is not zero.
_TOKEN = """
decimals: public(uint8)
fee: uint256
frozen: bool
balanceOf: public(HashMap[address, uint256])
allowance: public(HashMap[address, HashMap[address, uint256]])

@deploy
def __init__(places: uint8, taken: uint256):
    self.decimals = places
    self.fee = taken

@external
def mint(receiver: address, amount: uint256):
    self.balanceOf[receiver] += amount

@external
def freeze():
    self.frozen = True

@external
def approve(spender: address, amount: uint256):
    assert amount == 0 or self.allowance[msg.sender][spender] == 0
    self.allowance[msg.sender][spender] = amount

@internal
def _move(sender: address, receiver: address, amount: uint256) -> Bytes[32]:
    self.balanceOf[sender] -= amount
    self.balanceOf[receiver] += amount - self.fee
    if self.frozen:
        return abi_encode(False)
    return b""

@external
@raw_return
def transfer(receiver: address, amount: uint256) -> Bytes[32]:
    return self._move(msg.sender, receiver, amount)

@external
@raw_return
def transferFrom(sender: address, receiver: address, amount: uint256) -> Bytes[32]:
    self.allowance[sender][msg.sender] -= amount
    return self._move(sender, receiver, amount)
"""

_WALLET = """
owner: address

@deploy
def __init__(key: address):
    self.owner = key

@external
@view
def isValidSignature(digest: bytes32, signature: Bytes[65]) -> bytes4:
    v: uint256 = convert(slice(signature, 64, 1), uint256)
    signer: address = ecrecover(digest, v, extract32(signature, 0), extract32(signature, 32))
    return 0x1626ba7e if signer == self.owner else 0xffffffff

@external
def execute(target: address, data: Bytes[20000]):
    assert msg.sender == self.owner
    raw_call(target, data)
"""


@cache
def _compiled(source):
    output = compile_code(source, output_formats=["abi", "bytecode", "bytecode_runtime"])
    parts = {"init": output["bytecode"], "runtime": output["bytecode_runtime"], "abi": output["abi"]}
    return parse_artifact(json.dumps(parts))


def awkward_token(chain, sender, decimals=6, fee=0):
    return chain.send(sender, None, _compiled(_TOKEN).deployment(decimals, fee)).created


def call_token(chain, sender, token, name, *arguments):
    chain.send(sender, token, _compiled(_TOKEN).functions[name].encode(*arguments))


def wallet_of(chain, owner):
    return Wallet(chain.send(owner, None, _compiled(_WALLET).deployment(owner.address)).created, owner)


class Through:
    """A chain on which whatever is sent goes through a wallet."""

    def __init__(self, chain, wallet):
        self._chain, self._wallet = chain, wallet

    def __getattr__(self, name):
        return getattr(self._chain, name)

    def send(self, _sender, to, data):
        call = _compiled(_WALLET).functions["execute"].encode(to, data)
        return self._chain.send(self._wallet.owner, self._wallet.address, call)
