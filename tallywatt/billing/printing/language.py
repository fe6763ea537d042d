"""A language's words, from one file, with its numbers and dates."""

import datetime as dt
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from unicodedata import normalize

from babel import Locale, UnknownLocaleError, dates, numbers

from tallywatt.billing.month import rounded, runs_of
from tallywatt.errors import InputError
from tallywatt.io.text import quoted
from tallywatt.io.toml import read_toml
from tallywatt.io.words import plain

FOLDER = "languages"
_SHIPPED = Path(__file__).parent / FOLDER
_MAX_BYTES = 2**20
_FIELD = re.compile(r"\{(\w+)\}")


@dataclass(frozen=True)
class Language:
    locale: Locale
    words: Mapping[str, str]

    def __call__(self, key: str, **fields: object) -> str:
        return _FIELD.sub(lambda found: str(fields[found[1]]), self.words[key])

    def money(self, amount: Decimal, currency: str, decimals: int = 2) -> str:
        return numbers.format_currency(
            rounded(amount, decimals),
            currency,
            self.locale.currency_formats["standard"].pattern.replace(".00", f".{'0' * decimals}"),
            self.locale,
            currency_digits=False,
        )

    def number(self, value: Decimal, decimals: int) -> str:
        pattern = f"#,##0.{'0' * decimals}".rstrip(".")
        return numbers.format_decimal(rounded(value, decimals), pattern, self.locale)

    def kwh(self, value: Decimal, decimals: int = 2) -> str:
        """Three decimals would look like thousands to some readers."""
        return f"{self.number(value, decimals)}\xa0kWh"

    def percent(self, value: Decimal) -> str:
        return numbers.format_percent(value / 100, locale=self.locale, decimal_quantization=False)

    def date(self, day: dt.date) -> str:
        return dates.format_date(day, "medium", self.locale)

    def month(self, day: dt.date) -> str:
        return dates.format_skeleton("yMMMM", day, locale=self.locale)

    def days(self, days: Collection[dt.date]) -> str:
        """Each with its month, or a lone "6" would read as a count."""
        runs = (dates.format_interval(run[0], run[-1], "MMMMd", locale=self.locale) for run in runs_of(days))
        return ", ".join(runs).replace("\u2009", "")  # our font has no thin space

    def weekday(self, day: dt.date) -> str:
        return dates.format_skeleton("MMMEd", day, locale=self.locale)


def read_language(written: str, folder: Path, place: str) -> Language:
    """Return the language of a code such as de or de-AT, or of a name. Files in `folder` come before ours."""
    paths = [*sorted(_SHIPPED.glob("*.toml")), *sorted((folder / FOLDER).glob("*.toml"))]
    known = {path.stem: locale for path in paths if (locale := _locale(path.stem))}
    names = {
        plain(locale.get_language_name(spoken) or ""): locale
        for locale in known.values()
        for spoken in known.values()
    }
    locale = names.get(plain(written)) or _locale(written)
    if locale is None or locale.language not in known:
        raise InputError(
            f"{place}: language is {quoted(written)}, but must be one of {', '.join(known)}. To add one, "
            f"translate {_SHIPPED / 'en.toml'} and save it in {folder / FOLDER}, named by its code."
        )
    english = words = {key: str(text) for key, text in read_toml(_SHIPPED / "en.toml", _MAX_BYTES).items()}
    for path in paths:
        if path.stem == locale.language:
            words = words | _translation(path, english)
    return Language(locale, words)


def _locale(code: str) -> Locale | None:
    try:
        return Locale.parse(code.replace("-", "_"))
    except (ValueError, UnknownLocaleError):
        return None


def _translation(path: Path, english: Mapping[str, str]) -> dict[str, str]:
    words = {}
    for key, text in read_toml(path, _MAX_BYTES).items():
        if key not in english or not isinstance(text, str):
            raise InputError(
                f"{path}: {quoted(key)} must be one of the keys of en.toml, with text in quotes."
            )
        if set(_FIELD.findall(text)) != set(_FIELD.findall(english[key])):
            raise InputError(f"{path}: {key} must keep the words in braces of {quoted(english[key])}.")
        words[key] = normalize("NFC", text)
    return words
