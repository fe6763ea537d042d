"""Members' names in the headers of a file."""

import re
from collections import defaultdict
from collections.abc import Collection
from unicodedata import normalize

from tallywatt.io.text import did_you_mean
from tallywatt.io.words import folded

FLOWS = ("net", "import", "export", "generator")
_UNIT_AT_END = re.compile(r"[\s_]?(?:[(\[][^()\[\]]*[)\]]|(?:^|[\s_])[km]?wh?)$", re.IGNORECASE)
_FLOW_AT_END = re.compile(rf"(.+)[\s_]({'|'.join(FLOWS)})", re.IGNORECASE)


def without_unit(header: str) -> str:
    return _UNIT_AT_END.sub("", normalize("NFKC", header))


def loosely(text: str) -> str:
    return folded(text.replace("_", " "))


class Names:
    """Members' names as a file spells them: exactly, or else in any case."""

    def __init__(self, names: Collection[str]) -> None:
        self._exact, self._loose = names, defaultdict[str, list[str]](list)
        for name in names:
            self._loose[loosely(name)].append(name)

    def find(self, text: str) -> str | None:
        alike = [text] if text in self._exact else self._loose.get(loosely(text), [])
        return alike[0] if len(alike) == 1 else None

    def in_header(self, header: str) -> tuple[str, str] | None:
        """Return the member and the flow that a header names. A name may itself end like a unit or a flow."""
        for text in (header, without_unit(header)):
            if name := self.find(text):
                return name, "net"
            if (split := _FLOW_AT_END.fullmatch(text)) and (name := self.find(split[1])):
                return name, split[2].lower()
        return None

    def hint(self, text: str) -> str:
        """Return a sentence and a space, or nothing."""
        return f"{did_you_mean(text, sorted(self._exact)[:500])} ".lstrip()
