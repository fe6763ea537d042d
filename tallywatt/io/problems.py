"""Validation errors in words: the place in the file, the cause and the cure."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from agents.sections import Section

MAX_LISTED = 10

_EXPECTED = {
    "float_type": "a number, without quotes",
    "finite_number": "a finite number",
    "int_type": "a whole number, without quotes",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "list_type": "a list",
    "model_type": "a table of keys, such as {{ key = value }}",
    "greater_than": "above {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than": "below {lt:g}",
    "less_than_equal": "at most {le:g}",
    "literal_error": "{expected}",
}

Location = Sequence[int | str]


def describe(error: ValidationError, model: type[BaseModel], document: Mapping[str, Any]) -> str:
    """Return one line for each problem. Unknown keys come first, as they often explain a missing one."""
    problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    lines = [f"{_place(p['loc'], document)} {_cause(p, model)}".strip() for p in problems[:MAX_LISTED]]
    if len(problems) > MAX_LISTED:
        lines.append(f"and {len(problems) - MAX_LISTED} more problems.")
    return lines[0] if len(lines) == 1 else "".join(f"\n  {line}" for line in lines)


def _place(location: Location, document: Mapping[str, Any]) -> str:
    if len(location) < 2 or location[0] != "participant" or not isinstance(location[1], int):
        return ".".join(map(str, location))
    section = document["participant"][location[1]]
    name = section.get("name") if isinstance(section, dict) else None
    who = f'participant "{name[:60]}"' if isinstance(name, str) else f"participant number {location[1] + 1}"
    return f"{who}: {'.'.join(map(str, location[2:]))}" if location[2:] else who


def _cause(problem: Mapping[str, Any], model: type[BaseModel]) -> str:
    kind, details = problem["type"], problem.get("ctx", {})
    if kind == "extra_forbidden":
        known = _keys_at(model, problem["loc"][:-1])
        nearest = get_close_matches(str(problem["loc"][-1]).lower(), known, n=1)
        cure = f"Did you mean {nearest[0]}?" if nearest else f"The keys here are {', '.join(known)}."
        return f"is not a known key. {cure}"
    if kind == "missing":
        return "is missing. Add it."
    if kind == "value_error":
        return str(details["error"])
    if kind in _EXPECTED:
        return f"is {str(problem['input'])[:60]!r}, but must be {_EXPECTED[kind].format(**details)}."
    return f"is not usable: {problem['msg']}."


def _keys_at(model: Any, location: Location) -> list[str]:
    for key in location:
        if key in model.known_keys():  # any other is a place in a list, or a name that the user chose
            model = _section_in(model.known_keys()[key]) or model
    return list(model.known_keys())


def _section_in(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)
