"""py-evm at the Prague fork, with a short cut through its plainest instructions.

py-evm spends several Python calls on each PUSH or ADD. Here one loop runs those that touch only the stack,
the memory and the call's data. All others are left to py-evm, and so is any instruction that would fail, so
storage, calls and errors are its own. Tests compare the two on random programs and on whole ledgers.
"""

import operator
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

from eth.vm.code_stream import CodeStream
from eth.vm.forks.prague import PragueVM
from eth.vm.forks.prague.computation import PragueComputation
from eth.vm.forks.prague.state import PragueState

from ledger.chain.precompiles import NATIVE

_MASK = 2**256 - 1
_SIGN = 2**255
_STACK_LIMIT = 1024

_PUSH, _BINARY, _DUP, _SWAP, _MLOAD, _MSTORE, _JUMPI, _JUMPDEST, _POP, _ISZERO, _JUMP, _LOAD, _OTHER = range(
    13
)


def _signed(word: int) -> int:
    return (word ^ _SIGN) - _SIGN


# The first argument is the top of the stack. Results are cut to 256 bits.
_OPERATIONS: dict[int, Callable[[int, int], int]] = {
    0x01: operator.add,
    0x02: operator.mul,
    0x03: operator.sub,
    0x04: lambda a, b: a // b if b else 0,
    0x06: lambda a, b: a % b if b else 0,
    0x10: operator.lt,
    0x11: operator.gt,
    0x12: lambda a, b: a ^ _SIGN < b ^ _SIGN,
    0x13: lambda a, b: a ^ _SIGN > b ^ _SIGN,
    0x14: operator.eq,
    0x16: operator.and_,
    0x17: operator.or_,
    0x18: operator.xor,
    0x1B: lambda shift, word: word << shift if shift < 256 else 0,
    0x1C: lambda shift, word: word >> min(shift, 256),
    0x1D: lambda shift, word: _signed(word) >> min(shift, 256),
}

# By opcode: its kind, the words that it needs on the stack, and its argument.
_PLAIN: dict[int, tuple[int, int, Any]] = {
    **{opcode: (_BINARY, 2, operation) for opcode, operation in _OPERATIONS.items()},
    **{0x7F + depth: (_DUP, depth, -depth) for depth in range(1, 17)},
    **{0x8F + depth: (_SWAP, depth + 1, -depth - 1) for depth in range(1, 17)},
    0x15: (_ISZERO, 1, None),
    0x35: (_LOAD, 1, None),
    0x50: (_POP, 1, None),
    0x51: (_MLOAD, 1, None),
    0x52: (_MSTORE, 2, None),
    0x56: (_JUMP, 1, None),
    0x57: (_JUMPI, 2, None),
    0x5B: (_JUMPDEST, 0, None),
}

_Instruction = tuple[int, int, int, Any, int]
"""Kind, gas, words needed, argument, and the place of the next."""


@lru_cache(maxsize=32)
def _decoded(code: bytes) -> tuple[dict[int, _Instruction], frozenset[int]]:
    """Return the instructions by their places, and the places that may be jumped to."""
    opcodes: Any = PragueComputation.opcodes
    program, at = {}, 0
    while at < len(code):
        opcode, after = code[at], at + 1
        kind, needs, argument = _PLAIN.get(opcode, (_OTHER, 0, None))
        if 0x5F <= opcode <= 0x7F:
            after += (size := opcode - 0x5F)
            kind, argument = _PUSH, int.from_bytes(code[at + 1 : after].ljust(size, b"\0"))
        program[at] = kind, 0 if kind == _OTHER else opcodes[opcode].gas_cost, needs, argument, after
        at = after
    program[at] = _OTHER, 0, 0, None, at
    return program, frozenset(at for at, each in program.items() if each[0] == _JUMPDEST)


class _QuickCode(CodeStream):
    """Code that hands py-evm only the instructions that it has not run itself."""

    def __init__(self, computation: Any) -> None:
        super().__init__(computation.msg.code)
        self._stack, self._memory = computation._stack.values, computation._memory
        self._meter, self._data = computation.get_gas_meter(), computation.msg.data_as_bytes

    def __iter__(self) -> Iterator[int]:
        (program, targets), stack = _decoded(self._raw_code_bytes), self._stack
        while True:
            self._run_plain(program, targets)
            opcode = self.peek()
            self.program_counter += 1
            yield opcode
            if stack and isinstance(stack[-1], bytes):  # py-evm pushes bytes as well as numbers
                stack[-1] = int.from_bytes(stack[-1])

    def _run_plain(self, program: dict[int, _Instruction], targets: frozenset[int]) -> None:
        stack, memory, at, gas = (
            self._stack,
            self._memory._bytes,
            self.program_counter,
            self._meter.gas_remaining,
        )
        push, pop, number, last_word = stack.append, stack.pop, int.from_bytes, len(memory) - 32
        while True:
            kind, cost, needs, argument, after = program[at]
            if cost > gas or not needs <= len(stack) < _STACK_LIMIT:
                break
            if kind == _PUSH:
                push(argument)
            elif kind == _BINARY:
                push(argument(pop(), pop()) & _MASK)
            elif kind == _DUP:
                push(stack[argument])
            elif kind == _SWAP:
                stack[-1], stack[argument] = stack[argument], stack[-1]
            elif kind == _MLOAD and (start := stack[-1]) <= last_word:
                stack[-1] = number(memory[start : start + 32])
            elif kind == _MSTORE and stack[-1] <= last_word:
                start = pop()
                memory[start : start + 32] = pop().to_bytes(32)
            elif kind == _JUMPI and stack[-1] in targets:
                target = pop()
                after = target if pop() else after
            elif kind == _POP:
                pop()
            elif kind == _ISZERO:
                stack[-1] = 0 if stack[-1] else 1
            elif kind == _JUMP and stack[-1] in targets:
                after = pop()
            elif kind == _LOAD:
                stack[-1] = number(self._data[stack[-1] : stack[-1] + 32].ljust(32, b"\0"))
            elif kind != _JUMPDEST:
                break
            at, gas = after, gas - cost
        self.program_counter, self._meter.gas_remaining = at, gas


class _QuickComputation(PragueComputation):
    _precompiles: Any = PragueComputation.get_precompiles() | NATIVE

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.code = _QuickCode(self)


class _QuickState(PragueState):
    computation_class: Any = _QuickComputation


class QuickVM(PragueVM):
    _state_class = _QuickState
