"""A value of the wrong type, at any key that the models know, is bad input that names the key."""

import datetime as dt
import random
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import numpy as np
from pydantic import BaseModel

from agents.devices import registered
from agents.participant import Participant
from tallywatt.data.series import SeriesFiles
from tallywatt.data.series_source import Source
from tallywatt.errors import InputError
from tallywatt.scenario.meters import MeterKeys
from tallywatt.scenario.reader import _File, build_scenario

VALUES = {
    bool: [True, False],
    int: [5, -1],
    float: [0.5, float("nan")],
    str: ["many", ""],
    list: [[dt.time(1)], [[1]], [{"a": 1}]],
    dict: [{"a": 1}, {"a": {"b": []}}],
    dt.date: [dt.date(2025, 6, 21)],
    dt.time: [dt.time(12), dt.datetime(2025, 6, 21, 12)],
}
SERIES = {int, float, str, list, dict}


def types_of(annotation):
    """The types of TOML that a key may have."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return set(map(type, inner))
    if origin in (list, tuple, dict):
        return {dict if origin is dict else list}
    if annotation is Any or origin is np.ndarray:
        return SERIES
    if inner:
        return set().union(*map(types_of, inner[:1] if origin is Annotated else inner))
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return {dict}
    plain = {float: {int, float}, dt.date: {dt.date, str}, dt.time: {dt.time, str}, type(None): set()}
    return plain.get(annotation, {annotation} if annotation in VALUES else {str, dict})


def cases(annotation):
    """Yield the path of each key within a value, its types, and a function that puts a value there."""
    origin = get_origin(annotation)
    if isinstance(annotation, type) and not origin and issubclass(annotation, BaseModel):
        fields = {key: field.annotation for key, field in annotation.model_fields.items()}
        if annotation is Participant:
            fields |= registered() | {"meters": member_field("meters")}
        required = {
            key: REQUIRED.get(key, 1) for key, f in annotation.model_fields.items() if f.is_required()
        }
        for key, inner in fields.items():
            yield (key,), types_of(inner), lambda value, key=key: required | {key: value}
            for path, types, put in cases(inner):
                yield (key, *path), types, lambda value, key=key, put=put: required | {key: put(value)}
    elif origin is not np.ndarray:
        wrap = {list: lambda value: [value], dict: lambda value: {"a": value}}.get(
            origin, lambda value: value
        )
        for inner in get_args(annotation):
            for path, types, put in cases(inner):
                yield path, types, lambda value, put=put: wrap(put(value))


def member_field(key):
    (member,) = get_args(MeterKeys.model_fields["participant"].annotation)
    return member.model_fields[key].annotation


GRID = {"import_price": 0.3, "export_price": 0.1}
REQUIRED = {
    **dict.fromkeys(("name", "id", "file", "column"), "a"),
    "day": dt.date(2025, 6, 21),
    "horizon": {"day": dt.date(2025, 6, 21), "periods": 2},
    "grid": GRID,
    "participant": [{"name": "a"}],
}


def test_a_value_of_the_wrong_type_at_every_key_is_bad_input_that_names_the_key():
    def in_a_series(put):
        whole = {key: REQUIRED[key] for key in ("horizon", "participant")}
        return lambda value: whole | {"grid": GRID | {"import_price": put(value)}}

    rng, faults = random.Random(16), []
    every = [*cases(_File), *((path, types, in_a_series(put)) for path, types, put in cases(Source))]
    assert {("participant", "pv"), ("participant", "meters", "id"), ("scale",)} <= {case[0] for case in every}
    for path, types, put in every:
        for value in (rng.choice(values) for kind, values in VALUES.items() if kind not in types):
            try:
                build_scenario(put(value), Path("s.toml"), SeriesFiles(Path()))
                faults.append((path, value, "accepted"))
            except InputError as error:
                if error.exit_status != 2 or path[-1] not in str(error):
                    faults.append((path, value, str(error)))
            except Exception as error:
                faults.append((path, value, repr(error)))
    assert faults == []
