"""The short cut gives what py-evm alone gives: stack, memory, gas and errors."""

import random
from collections import Counter

import pytest
from eth.vm.forks.prague import PragueVM
from eth.vm.forks.prague.computation import PragueComputation
from eth.vm.message import Message

from ledger.chain.embedded import EmbeddedChain
from ledger.keys import NOBODY

EDGES = [0, 1, 2, 31, 32, 33, 64, 255, 256, 257, 2**255 - 1, 2**255, 2**255 + 1, 2**256 - 2, 2**256 - 1]
ARITHMETIC = [*range(0x01, 0x0C), *range(0x10, 0x1E)]
# Hashing, the call's data, memory, storage, GAS, PC, MSIZE, DUP and SWAP.
FURTHER = [0x20, 0x30, 0x35, 0x36, 0x37, *range(0x50, 0x56), *range(0x58, 0x60), *range(0x80, 0xA0)]


@pytest.fixture(scope="module")
def state():
    return EmbeddedChain()._evm.get_vm().state


def push(number):
    size = (number.bit_length() + 7) // 8
    return bytes([0x5F + size]) + number.to_bytes(size)


def compared(state, code, gas=100_000):
    """Run code both ways, require the same, and return the name of its error."""
    message = Message(gas, b"\1" * 20, NOBODY, 0, bytes(range(1, 70)), code)
    context, ends = state.get_transaction_context_class()(0, NOBODY), []
    assert state.computation_class is not PragueComputation
    for kind in state.computation_class, PragueComputation:
        snapshot = state.snapshot()
        ran = kind.apply_computation(state, message, context)
        state.revert(snapshot)
        stack = [int.from_bytes(word) if isinstance(word, bytes) else word for word in ran._stack.values]
        left = ran.get_gas_meter().gas_remaining
        ends.append((type(ran._error).__name__, stack, ran._memory._bytes, left, ran.output))
    assert ends[0] == ends[1], code.hex()
    return ends[0][0]


@pytest.mark.parametrize("opcode", ARITHMETIC, ids=hex)
def test_arithmetic_agrees_at_every_edge(state, opcode):
    code = b"".join(push(3) + push(a) + push(b) + bytes([opcode]) for a in EDGES for b in EDGES)
    assert compared(state, code, 10**6) == "NoneType"


def random_program(rng):
    code = b"".join(push(rng.choice(EDGES)) for _ in range(rng.choice([0, 3, 18, 18])))
    for _ in range(rng.randrange(25)):
        chance = rng.random()
        if chance < 0.1:  # a jump to near its JUMPDEST, which may be hidden in a PUSH
            target = len(code) + rng.choice([4, 4, 4, 4, 3, 5, 6, 60_000])
            code += b"\x61" + target.to_bytes(2) + bytes([rng.choice([0x56, 0x57])]) + b"\x5b\x60\x5b"
        elif chance < 0.3:
            code += push(rng.randrange(100)) + bytes([rng.choice([0x35, 0x51, 0x52])])
        else:
            code += push(rng.randrange(70)) * rng.randrange(3) + bytes([rng.choice(ARITHMETIC + FURTHER)])
    return code + rng.choice([b"", b"\x62\x01", b"\x60\x40\x5f\xf3", b"\x60\x40\x5f\xfd", b"\x0c"])


def test_random_programs_agree_however_they_end(state):
    rng = random.Random(0)
    ends = Counter(
        compared(state, random_program(rng), rng.choice([rng.randrange(200), 100_000])) for _ in range(1000)
    )
    errors = "OutOfGas", "InsufficientStack", "InvalidJumpDestination", "InvalidInstruction", "Revert"
    assert all(ends[name] >= 10 for name in ("NoneType", *errors)), ends


@pytest.mark.parametrize(
    "last, end", [(0x01, "NoneType"), (0x90, "NoneType"), (0x80, "FullStack"), (0x5F, "FullStack")]
)
def test_a_full_stack_agrees(state, last, end):
    assert compared(state, push(7) * 1024 + bytes([last])) == end


def test_py_evm_alone_arrives_at_the_same_blocks(lived, tmp_path, monkeypatch):
    lived.chain.save(tmp_path)
    monkeypatch.setattr("ledger.chain.embedded.QuickVM", PragueVM)
    assert EmbeddedChain.read(tmp_path).head() == lived.chain.head()
