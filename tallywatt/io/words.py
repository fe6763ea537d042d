"""What headers say, in the languages of the utilities whose files people bring."""

import re
import unicodedata
from functools import lru_cache


def folded(text: str) -> str:
    """A header without its case and padding."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


@lru_cache(maxsize=2**12)
def plain(text: str) -> str:
    """Lower-case words without accents or punctuation: "Date_deDébut" gives "date de debut"."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text[:300])
    letters = "".join(c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", letters.casefold()))


class Words:
    """A vocabulary. `*` stands for the rest of a compound word, and `_` for a space."""

    def __init__(self, words: str) -> None:
        choices = "|".join(words.split()).replace("*", r"\w*").replace("_", " ")
        self._pattern = re.compile(rf"\b(?:{choices})\b")

    def __contains__(self, text: str) -> bool:
        return self._pattern.search(plain(text)) is not None


START = Words("start* begin* from von ab debut van vanaf desde inicio inizio fra alku*")
END = Words(
    "end ends ending ended ende endzeit* enddat* endtime until to bis fin tot eind* hasta fine til loppu*"
)
HOUR = Words("hour hours stunde heure uur hora ora godzina hodina tunti timme")
TIME = Words(
    "time times timestamp *date datetime day period interval mtu utc epoch hour *zeit zeit* *zeitpunkt "
    "*datum heure tijd* fecha hora data ora start* begin* from von end ende until bis "
    "ajankohta alkuaika dato last_changed"
)
