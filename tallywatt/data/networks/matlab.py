"""Follows the assignments in a MATLAB case file. Nothing in the file is ever executed.

Many cases hold kW and ohms in their matrices, and convert them in statements further down. Readers that
take only the matrices, as those on PyPI do, get such loads a thousand times too large.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tallywatt.data.networks.matlab_values import MAX_ENTRIES, Expression, NotUnderstood
from tallywatt.errors import InputError
from tallywatt.io.nesting import require_shallow
from tallywatt.io.sheet import Floats

MAX_STATEMENTS = 10_000
NEEDED = ("baseMVA", "bus", "branch", "gen")

# What idx_bus, idx_brch and idx_gen return, in their order.
_COLUMNS = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q "
        "MU_VMAX MU_VMIN",
        (1, 2, 3, 4, *range(1, 18)),
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST ANGMIN "
        "ANGMAX MU_ANGMIN MU_ANGMAX",
        (*range(1, 12), *range(14, 20), 12, 13, 20, 21),
    ),
    "idx_gen": ("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN", tuple(range(1, 11))),
}
# A quote that follows a value transposes it. Any other opens text.
_NOT_CODE = re.compile(r"""(?<![\w\])}.'])'(?:[^'\n]|'')*'|"[^"\n]*"|[%#].*|\.\.\..*\n?""")
_ASSIGNMENT = re.compile(r"([A-Za-z]\w*+(?:\.\w++)*+)\s*+([({][^=]*+)?=(?!=)(.*)", re.DOTALL)
_CURE = "Correct it, or load the case in MATPOWER and write it again with savecase."


@dataclass
class Case:
    """The fields of the case. One that is not among NEEDED is absent if it was not understood."""

    matrices: dict[str, Floats] = field(default_factory=dict)
    texts: dict[str, list[str]] = field(default_factory=dict)


def read_case(text: str, path: Path) -> Case:
    code, strings = _without_comments(text)
    state, prefix, has_begun = Case(), "mpc.", False
    for count, (line, statement) in enumerate(_statements(code, path)):
        if count == MAX_STATEMENTS:
            raise InputError(f"{path}: it has more than {MAX_STATEMENTS:,} statements. {_CURE}")
        if header := re.match(r"function\b\s*(\w+(?=\s*=))?", statement):
            if has_begun:
                break  # a further function runs only if it is called, and calls are refused
            prefix = f"{header[1]}." if header[1] else ""  # version 1 returns the matrices one by one
        elif statement in ("end", "endfunction", "return"):
            break
        else:
            try:
                _follow(statement, state, strings, prefix)
            except NotUnderstood as error:
                raise InputError(f"{path}: line {line + error.lines}: {error}. {_CURE}") from None
        has_begun = True
    return Case(
        {name[len(prefix) :]: value for name, value in state.matrices.items() if name.startswith(prefix)},
        {name[len(prefix) :]: value for name, value in state.texts.items() if name.startswith(prefix)},
    )


def _without_comments(text: str) -> tuple[str, list[str]]:
    """Each string becomes `$` and its place in the list. A continued line ends in a carriage return."""
    lines, depth = text.split("\n"), 0
    for index, line in enumerate(lines):
        mark = line.strip()
        depth += mark == "%{"
        if depth:
            lines[index], depth = "", depth - (mark == "%}")
    strings: list[str] = []

    def replacement(match: re.Match[str]) -> str:
        if match[0][0] not in "'\"":
            return "\r" if match[0][0] == "." else ""
        strings.append(match[0][1:-1].replace("''", "'"))
        return f"${len(strings) - 1}"

    # Web pages and word processors put in spaces that do not break, and the typographer's minus.
    plain = "\n".join(lines).replace("\xa0", " ").replace("\u2212", "-").replace("$", "?")
    return _NOT_CODE.sub(replacement, plain), strings


def _statements(code: str, path: Path) -> Iterator[tuple[int, str]]:
    depth, start, line = 0, 0, 1
    for mark in re.finditer(r"[\[\](){};,\n]", code + "\n"):
        depth += (mark[0] in "[({") - (mark[0] in "])}")
        if depth < 0:
            break
        if depth == 0 and mark[0] in ";,\n":
            piece, start = code[start : mark.end()], mark.end()
            if statement := piece.removesuffix(mark[0]).strip():
                yield line, statement
            line += piece.count("\n") + piece.count("\r")
    if depth:
        raise InputError(f"{path}: the brackets from line {line} on do not match. Is the file cut short?")


def _follow(statement: str, state: Case, strings: list[str], prefix: str) -> None:
    if statement == "define_constants":
        for names, numbers in _COLUMNS.values():
            _define(state, names.split(), numbers)
    elif (call := re.fullmatch(r"\[([\w\s,~]*)\]\s*=\s*(idx_\w+)(?:\(\))?", statement)) is not None:
        _define(state, call[1].replace(",", " ").split(), _COLUMNS.get(call[2], ("", ()))[1])
    elif (assignment := _ASSIGNMENT.fullmatch(statement)) is not None:
        name, subscripts, value = assignment.groups()
        state.texts.pop(name, None)
        try:
            try:
                require_shallow(statement)
                _assign(state.matrices, name, subscripts, value)
            except RecursionError:
                raise NotUnderstood("it is nested too deeply") from None
        except NotUnderstood:
            if f"{name}." == prefix or name.split(".")[: prefix.count(".") + 1] in (
                f"{prefix}{needed}".split(".") for needed in NEEDED
            ):
                raise
            # It does no harm unless something that we need uses it, and that is then refused.
            state.matrices.pop(name, None)
            if subscripts is None and re.fullmatch(r"[\s{};,]*+(?:\$\d+[\s{};,]*+)+'?", value):
                state.texts[name] = [strings[int(place)] for place in re.findall(r"\d+", value)]
    else:
        raise NotUnderstood("this is not an assignment of numbers, and other statements are not followed")


def _define(state: Case, names: list[str], numbers: tuple[int, ...]) -> None:
    for name in names:
        state.matrices.pop(name, None)
    state.matrices |= {name: np.array([[float(n)]]) for name, n in zip(names, numbers, strict=False)}


def _assign(matrices: dict[str, Floats], name: str, subscripts: str | None, written: str) -> None:
    value = Expression(written, matrices).value()
    if subscripts is None:
        if sum(matrix.size for matrix in matrices.values()) + value.size > 4 * MAX_ENTRIES:
            raise NotUnderstood(f"its matrices have more than {4 * MAX_ENTRIES:,} entries")
        matrices[name] = value.copy()
        return
    if name not in matrices:
        raise NotUnderstood(f"it changes part of {name[:80]}, which has no value")
    rows, columns = Expression(subscripts, matrices).subscripts(matrices[name].shape)
    shape = (rows.size, columns.size)
    if value.size != 1 and value.shape != shape and not (1 in shape and value.shape == shape[::-1]):
        raise NotUnderstood(f"it puts a matrix of size {value.shape} into a part of size {shape}")
    matrices[name][np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)
