"""The variants of a scenario that a study compares."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any
from unicodedata import normalize

from agents.algorithms import offered
from tallywatt.errors import InputError
from tallywatt.io.text import printable, quoted
from tallywatt.io.toml import load_toml
from tallywatt.scenario.algorithm import is_offered
from tallywatt.scenario.reader import read_document

BASE = "base"
MAX_VARIANTS = 20
MAX_NAME_CHARACTERS = 60

_EVERYONE = "*"
_EXAMPLE = "'battery: participant.Cottage.battery = { kwh = 10, kw = 5 }'"


@dataclass(frozen=True)
class Variant:
    name: str
    change: str
    """How it differs from the base, as the user put it."""
    path: Path
    document: Mapping[str, Any]
    algorithm: str


def read_variants(path: Path, algorithm: str, written: Sequence[str]) -> list[Variant]:
    """Return the scenario as it stands, then each variant of it."""
    base = Variant(BASE, "", path, read_document(path), algorithm)
    return _gathered(base, [(f"--variant {quoted(t)}", partial(_variant, base, t.strip())) for t in written])


def changed_variants(
    path: Path, document: Mapping[str, Any], algorithm: str, changes: Mapping[str, Any]
) -> list[Variant]:
    """The same, from each variant's name and changes."""
    base = Variant(BASE, "", path, document, algorithm)

    def variant(name: str, own: object) -> Variant:
        if not isinstance(own, dict):
            raise ValueError("must be a dict of changes.")
        return _changed(base, name, printable(", ".join(_in_words(own))), own)

    return _gathered(base, [(f"variant {quoted(n)}", partial(variant, n, c)) for n, c in changes.items()])


def _in_words(changes: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, new in changes.items():
        if isinstance(new, dict) and "file" not in new:
            yield from _in_words(new, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key} = {'...' if isinstance(new, list | dict) else json.dumps(new, default=str)}"


def _gathered(base: Variant, makers: Sequence[tuple[str, Callable[[], Variant]]]) -> list[Variant]:
    """Each maker comes with the words that name it in a message."""
    if len(makers) > MAX_VARIANTS:
        raise InputError(f"there are {len(makers)} variants, and the limit is {MAX_VARIANTS}.")
    variants = {BASE: base}
    for named, make in makers:
        try:
            variant = make()
            if not 0 < len(variant.name) <= MAX_NAME_CHARACTERS or not variant.name.isprintable():
                raise ValueError(f"needs a name of 1 to {MAX_NAME_CHARACTERS} characters.")
            if variants.setdefault(variant.name, variant) is not variant:
                raise ValueError(f"takes the name {quoted(variant.name)}, which is in use. Choose another.")
        except ValueError as error:
            raise InputError(f"{named} {error}") from None
    return list(variants.values())


def _variant(base: Variant, text: str) -> Variant:
    if is_offered(text):
        return replace(base, name=text, change=f'algorithm = "{text}"', algorithm=text)
    if text.lower().endswith(".toml"):
        path = Path(text)
        return Variant(path.stem, printable(path.name), path, read_document(path), base.algorithm)
    name, colon, settings = text.partition(":")
    if not colon or not settings.strip() or re.search(r"\.\w+\s*=", name):
        raise ValueError(
            f"must be an algorithm ({', '.join(offered())}), a .toml file, or a name and changes, "
            f"as in {_EXAMPLE}."
        )
    return _changed(base, name.strip(), printable(settings.strip()), _parsed(settings))


def _changed(base: Variant, name: str, words: str, changes: dict[str, Any]) -> Variant:
    algorithm = str(changes.pop("algorithm", base.algorithm))
    if isinstance(changes.get("horizon"), dict) and "day" in changes["horizon"]:
        raise ValueError("sets the day, but all variants run on the same days. Use --from and --to.")
    members = changes.pop("participant", {})
    document = _merged(base.document, changes)
    if isinstance(members, list) and all(map(_name_of, members)):  # a whole roster
        document["participant"] = members
    elif members != {} and isinstance(document.get("participant"), list):
        document["participant"] = _with_members_changed(document["participant"], members)
    return Variant(name, words, base.path, document, algorithm)


def _parsed(settings: str) -> dict[str, Any]:
    try:
        (changes,) = load_toml(f"changes = {{ {' '.join(settings.splitlines())} }}").values()
    except (ValueError, RecursionError):
        raise ValueError(
            "is not valid TOML after the colon. Put commas between changes, a point before decimals, and "
            f"double quotes around text and around names with spaces, as in {_EXAMPLE}."
        ) from None
    return dict(changes)


def _merged(table: Mapping[str, Any], changes: Mapping[str, Any], lenient: bool = False) -> dict[str, Any]:
    """Tables are changed key by key, and `false` removes a key. If `lenient`, the key need not be there."""
    merged = dict(table)
    for key, new in changes.items():
        old = merged.get(key)
        if new is False and not isinstance(old, bool) and (key in merged or lenient):
            merged.pop(key, None)
        # Another file is another series, which must not inherit this one's unit or surcharge.
        elif isinstance(new, dict) and "file" not in new:
            inner = _merged(old if isinstance(old, dict) else {}, new, lenient)
            if inner or not new or key in merged:
                merged[key] = inner
        else:
            merged[key] = new
    return merged


def _with_members_changed(listed: list[Any], changes: object) -> list[Any]:
    if not isinstance(changes, dict) or not all(isinstance(c, dict) or c is False for c in changes.values()):
        raise ValueError(f"must say which participant it changes, as in {_EXAMPLE}.")
    names = [_name_of(member) for member in listed]
    if len(set(names)) < len(names) or not all(names):
        return listed  # the base is at fault, and is refused first
    members = dict(zip(names, listed, strict=True))
    if everyone := changes.get(_EVERYONE):
        members = {name: _merged(member, everyone, lenient=True) for name, member in members.items()}
    for written, change in changes.items():
        name = _name_of({"name": written})
        if written == _EVERYONE and change is not False:
            continue
        if name not in members and not (change and _name_of(change) == name):
            nearest = get_close_matches(name, members, n=1)
            hint = f"Did you mean {quoted(nearest[0])}? " if nearest else ""
            raise ValueError(
                f"names {quoted(name)}, who is not a participant. {hint}"
                f"To add one, also give it name = {quoted(name)}."
            )
        if change is False:
            del members[name]
        else:
            members[name] = _merged(members.get(name, {}), change)
    return list(members.values())


def _name_of(member: object) -> str:
    name = member.get("name") if isinstance(member, dict) else None
    return normalize("NFC", name).strip() if isinstance(name, str) else ""
