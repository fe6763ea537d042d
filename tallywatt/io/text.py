"""Users' text in our messages."""

from collections.abc import Iterable
from difflib import get_close_matches


def quoted(text: object) -> str:
    """A user's text for a message: short, in quotes, and with nothing that a terminal would obey."""
    shown = str(text)
    return f'"{printable(shown[:80])}{"..." if len(shown) > 80 else ""}"'


def listed(texts: Iterable[str], most: int = 10) -> str:
    """Some users' texts for a message, and how many more there are. Each stands once."""
    names = list(dict.fromkeys(texts))
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def did_you_mean(written: str, known: Iterable[str], otherwise: str = "") -> str:
    """Return a sentence with the known name that is nearest to a misspelt one, or else `otherwise`."""
    nearest = get_close_matches(written[:200], list(known), n=1)
    return f"Did you mean {quoted(nearest[0])}?" if nearest else otherwise
