"""XML from outside, read piece by piece within limits."""

import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from tallywatt.errors import InputError
from tallywatt.io.files import decode
from tallywatt.io.text import quoted

MAX_XML_BYTES = 128 * 2**20
MAX_ELEMENTS = 5_000_000
MAX_DEPTH = 40


def is_xml(raw: bytes) -> bool:
    start = raw[:400].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").replace(b"\0", b"")
    return re.match(rb"<(?:[?!]|feed|html|\w+:|ns|ValidatedMeteredData)", start) is not None


@contextmanager
def xml_errors(path: Path) -> Iterator[None]:
    """Turn what the parser raises, or a ValueError with a cause, into bad input."""
    try:
        yield
    except DefusedXmlException:
        raise InputError(
            f"{path}: it declares XML entities, which no export needs. Export it again."
        ) from None
    except (ParseError, ValueError) as error:
        raise InputError(f"{path}: this is not usable XML: {error}. Export it again.") from None


def elements(raw: bytes, path: Path, *tags: str) -> Iterator[Element]:
    """Each element with one of these tags, with namespaces dropped, and freed once it has been used."""
    if len(raw) > MAX_XML_BYTES:
        raise InputError(f"{path}: it is larger than the limit of {MAX_XML_BYTES // 2**20} MiB for XML.")
    depth, text = 0, io.StringIO(decode(raw, path).lstrip())
    for count, (event, element) in enumerate(iterparse(text, events=("start", "end"))):
        depth += 1 if event == "start" else -1
        if depth > MAX_DEPTH or count > 2 * MAX_ELEMENTS:
            raise ValueError(f"it is over the limit of {MAX_DEPTH} levels or {MAX_ELEMENTS:,} elements")
        if event == "end":
            element.tag = element.tag.rpartition("}")[2]
            if element.tag in tags:
                yield element
                element.clear()


def number_at(element: Element, path: str) -> float:
    """NaN if it is absent or empty."""
    text = (element.findtext(path) or "").strip()
    if text and not re.fullmatch(r"[+-]?[0-9]{1,18}(?:\.[0-9]*)?", text):
        raise ValueError(f"<{path.rpartition('/')[2]}> holds {quoted(text)}, which is not a number")
    return float(text) if text else math.nan
