"""The strategies here follow the messages' type hints, so a new message or field is tested with no edit."""

from dataclasses import fields, is_dataclass
from enum import Enum
from types import NoneType, UnionType
from typing import Literal, Union, get_args, get_origin, get_type_hints

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agents.protocol import messages
from agents.protocol.remote import Answer, Complaint, Declined, Instruction, Request, Response
from agents.transport.codec import MAX_BYTES, MAX_CHARACTERS, MAX_ITEMS, Malformed, decode, encode
from agents.transport.record import Heading

HINTS = (Request, Response, Instruction, Answer, messages.PeerMessage, Heading)
FLOATS = st.floats(allow_nan=False, allow_infinity=False)
PLAIN = {
    NoneType: st.none(),
    bool: st.booleans(),
    int: st.integers(-(2**256), 2**256),
    float: FLOATS,
    str: st.text(max_size=5),
    bytes: st.binary(max_size=5),
}


def values_of(hint):
    origin, arguments = get_origin(hint), get_args(hint)
    if hint in PLAIN:
        return PLAIN[hint]
    if origin in (Union, UnionType):
        if int in arguments and str in arguments:
            return st.none() | st.integers(0, 2**40) | PLAIN[str]
        return st.one_of(map(values_of, arguments))
    if origin is Literal or (isinstance(hint, type) and issubclass(hint, Enum)):
        return st.sampled_from(arguments or hint)
    if origin is np.ndarray:
        return st.lists(FLOATS, max_size=3).map(np.array)
    if origin is dict:
        return st.dictionaries(*map(values_of, arguments), max_size=2)
    if origin is tuple and arguments[-1] is not ...:
        return st.tuples(*map(values_of, arguments))
    if origin:
        return st.lists(values_of(arguments[0]), max_size=2).map(origin)
    return st.builds(hint, **{name: values_of(each) for name, each in get_type_hints(hint).items()})


def spelt_out(value):
    """Return a form that compares arrays by content, and everything by its type too."""
    if is_dataclass(value):
        return type(value), [spelt_out(getattr(value, field.name)) for field in fields(value)]
    if isinstance(value, tuple):
        return type(value), list(map(spelt_out, value))
    return type(value), value.tolist() if isinstance(value, np.ndarray) else value


def refused_or_typed(data, hint):
    try:
        value = decode(data, hint)
    except Malformed:
        return
    assert isinstance(value, hint)
    assert spelt_out(decode(encode(value, hint), hint)) == spelt_out(value)


@pytest.mark.parametrize("hint", [Request, Response])
def test_every_kind_of_message_comes_back_as_it_was_sent(hint):
    @settings(max_examples=3 * len(get_args(hint)))
    @given(st.tuples(*map(values_of, get_args(hint))))
    def check(one_of_each):
        for message in one_of_each:
            assert spelt_out(decode(encode(message, hint), hint)) == spelt_out(message)

    check()


@given(st.tuples(*map(values_of, get_args(messages.Task))))
@settings(max_examples=5)
def test_every_task_comes_back_inside_its_round(tasks):
    for task in tasks:
        assert spelt_out(decode(encode(messages.Round(7, task), Request), Request).task) == spelt_out(task)


@given(st.binary(max_size=200))
@settings(max_examples=300)
def test_arbitrary_bytes_are_only_ever_refused_cleanly(data):
    for hint in HINTS:
        refused_or_typed(data, hint)


@given(st.sampled_from(HINTS).flatmap(lambda hint: st.tuples(st.just(hint), values_of(hint))), st.randoms())
@settings(max_examples=100)
def test_a_message_with_bytes_changed_cut_or_added_is_only_ever_refused_cleanly(typed, random):
    hint, message = typed
    data = encode(message, hint)
    for _ in range(8):
        start = random.randrange(len(data))
        refused_or_typed(
            data[:start] + random.randbytes(random.randrange(3)) + data[start + random.randrange(3) :], hint
        )


@pytest.mark.parametrize("number", [np.nan, np.inf, -np.inf])
def test_a_number_that_is_not_finite_is_refused(number):
    with pytest.raises(Malformed, match="not finite"):
        decode(encode(messages.Round(0, messages.Probe(np.array([1.0, number]))), Request), Request)
    with pytest.raises(Malformed, match="not finite"):
        decode(encode(number, float), float)


@pytest.mark.parametrize(
    ("limit", "message"),
    [(MAX_CHARACTERS, lambda n: Declined("x" * n)), (MAX_ITEMS, lambda n: Complaint((0,) * n))],
)
def test_texts_and_lists_pass_at_their_limit_and_not_beyond(limit, message):
    assert decode(encode(message(limit), Response), Response) == message(limit)
    with pytest.raises(Malformed):
        decode(encode(message(limit + 1), Response), Response)


def test_a_message_passes_at_the_size_limit_and_not_a_byte_beyond():
    assert len(decode(encode(bytes(MAX_BYTES - 5), bytes), bytes)) == MAX_BYTES - 5
    with pytest.raises(Malformed, match="limit"):
        decode(encode(bytes(MAX_BYTES - 4), bytes), bytes)


@pytest.mark.parametrize(
    "data",
    [
        b"\x91" * 100_000 + b"\xc0",
        b"\x92\xa5Hello" + b"\x91" * 100_000 + b"\xc0",  # in a field that the type does not have
        b"\x92\xa9Complaint\xdd\xff\xff\xff\xff",  # a list that claims four billion items
        msgspec.msgpack.encode(["Round", 0, ["Probe", [[2**23] * 3, b""]]]),  # an array that does so
        b"cos\nsystem\n(S'true'\ntR.",
    ],
    ids=["nested", "nested extra", "long list", "large array", "pickle"],
)
def test_deep_nesting_false_lengths_and_pickles_are_refused(data):
    for hint in HINTS:
        with pytest.raises(Malformed):
            decode(data, hint)


def test_a_type_with_no_form_on_the_wire_is_named():
    with pytest.raises(TypeError, match="complex"):
        encode((1j,), tuple[complex, ...])
