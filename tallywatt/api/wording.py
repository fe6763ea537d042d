"""Messages are written for the command line. A Python caller gets them with arguments in place of flags."""

import re
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from tallywatt.errors import TallywattError

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")

_RENAMED = {"from": "first", "to": "last", "column": "columns"}
_SWITCHES = {"afresh", "official", "overwrite", "sealed"}
_VALUES = {
    "algorithm": "central",
    "column": r"""NAME=\w+|"[^"]*=\w+"|'[^']*=\w+'""",
    "crowd": r"\d+",
    "date-order": r"\w+-first",
    "decimal": "point|comma",
    "direction": "import|export|other",
    "forecast": "auto",
    "readings": "interval|cumulative",
    "sheet": r'"[^"]*"',
    "stamps": "start|end",
    "timezone": r"UTC|\w+/\w+",
    "unit": r"[kM]?Wh?\b",
    "values": "interval|cumulative",
}
_OTHERS = "from to month contract head keys ledger out replan rpc transport workers"
_FLAG = "|".join(
    [
        *(f"--{flag}(?: (?:{values}))?" for flag, values in _VALUES.items()),
        *(f"--{flag}(?: (?:URL|DIR|ADDRESS))?" for flag in (*_SWITCHES, *_OTHERS.split())),
    ]
)
# A user's text in quotes, and a command to type, stay as they are.
_FOUND = re.compile(rf'"[^"]*"|`[^`]*`|(?<![^\s(])({_FLAG})(?![\w-])')


def in_python(message: str) -> str:
    return _FOUND.sub(lambda found: _argument(found[1]) if found[1] else found[0], message)


def _argument(written: str) -> str:
    flag, _, value = written[2:].partition(" ")
    name, value = _RENAMED.get(flag, flag.replace("-", "_")), value.strip("\"'")
    if flag in _SWITCHES:
        return f"`{name}=True`"
    if not value or flag not in _VALUES:
        return f"`{name}`"
    if flag == "column":
        column, _, role = value.rpartition("=")
        return f'`columns={{"{column}": "{role}"}}`'
    return f"`{name}={value}`" if value.isdecimal() else f'`{name}="{value}"`'


def naming_arguments(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    @wraps(function)
    def called(*arguments: _Arguments.args, **named: _Arguments.kwargs) -> _Returned:
        try:
            return function(*arguments, **named)
        except TallywattError as error:
            error.with_flags = error.with_flags or str(error)
            error.args = (in_python(str(error)),)
            raise

    return called
