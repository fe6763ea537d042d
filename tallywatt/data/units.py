"""Units, as a header shows them or a user states them."""

import re
import unicodedata
from dataclasses import dataclass

from agents.sections import Quantity
from tallywatt.io.sheet import Floats, Ints


@dataclass(frozen=True)
class Unit:
    name: str
    factor: float
    """To kW, kWh, money per kWh or kg per kWh."""
    is_energy: bool = False

    def to_kwh(self, values: Floats, seconds: Ints) -> Floats:
        return values * self.factor * (1.0 if self.is_energy else seconds / 3600)


EXAMPLES: dict[Quantity, str] = {
    "power": "W, kW, MW, Wh, kWh or MWh",
    "price": "EUR/kWh, EUR/MWh, per MWh, cents or p/kWh",
    "carbon": "kg/kWh, g/kWh, kg/MWh or t/MWh",
}

_KW = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_KG = {"g": 1e-3, "kg": 1.0, "t": 1e3, "lb": 0.45359237, "lbs": 0.45359237}
_CENTS = (
    r"(?:euro ?|eur ?|us ?|€ ?)?(?:cents?|cts?|c|¢)|c€|centimes?|pence|p|gbp ?pence|øre|öre|ore|rp|rappen"
)
_ALONE = r"(?<![^\W\d])(?:{})(?![^\W\d])"  # not part of a longer word
_PER = r"\s*(?:/|\bper\b|\bpro\b)?\s*"

_SPACED_KW = re.compile(r"\bk[ -]?w([ \u00b7\u22c5*.-]?h)?\b")
_JOINED = re.compile(r"(?<=[a-z]{2})(?<!per)(?=[KM]?Wh\b|KWH\b)|(?<=[a-z]{3})(?<!per)(?=kWh\b)")
_IN_WORDS = re.compile(
    r"\b(?:(kilo|mega)[ -]?)?(?:watt?s?|vatios?)"
    r"(?:[ -]?(hours?|hrs?|stunden?|heures?|uur|uren|timer?|timm(?:e|ar)|ora|ore|horas?"
    r"|itunti\w*|ogodzin\w*))?\b"
)
_POWER = re.compile(r"(?<![^\W_])(?<!/)(?<!/ )(?<!per )([kmg]?)w(h?)(?![^\W_]|\s*/\s*(?:kw|m))")
# A lone W may as well be a wing of a building, so it needs brackets or a word that calls for a unit.
_WATTS = re.compile(r"^w$|[(\[]\s*w\s*[)\]]|\b(?:in|en|power|load|pv|leistung|puissance) w$")
_PRICE = re.compile(
    rf"(?:({_ALONE.format(_CENTS)}){_PER})?{_ALONE.format('([km])wh?')}|\b(cents?|pence|ct)\b"
)
_CARBON = re.compile(rf"(?<![^\W\d])(k?g|t|lbs?) ?(?:co2 ?-?(?:eq?)?)?{_PER}([km])wh\b")
_STATED: dict[Quantity, re.Pattern[str]] = {
    "power": re.compile(r"[kmg]?wh?"),
    "price": re.compile(rf"(?:{_CENTS}|[a-z]{{3}}|euros?|kr|[$€£])?{_PER}[km]wh?|{_CENTS}"),
    "carbon": _CARBON,
}


def _tidy(text: str) -> str:
    text = _JOINED.sub(" ", unicodedata.normalize("NFKC", text[:300])).casefold().replace("_", " ").strip()
    text = _IN_WORDS.sub(lambda match: f"{(match[1] or ' ')[0].strip()}w{'h' if match[2] else ''}", text)
    text = re.sub(r"\bквт[ ·⋅*.-]?(?:ч|год)\b", "kwh", text)
    return _SPACED_KW.sub(lambda match: "kwh" if match[1] else "kw", text)


def stated_unit(text: str, quantity: Quantity) -> Unit | None:
    """The unit that `text` is, if it is nothing else."""
    tidy = _tidy(text)
    if quantity == "ratio" or not _STATED[quantity].fullmatch(tidy):
        return None
    return shown_unit(tidy, quantity) or Unit(text, 0.01)  # only a bare "c" or "p" is left


def shown_unit(text: str, quantity: Quantity) -> Unit | None:
    """The unit that a header holds, such as "Usage (kWh)" or "price_eur_per_mwh". Brackets come first."""
    if quantity == "ratio":
        return None
    tidy = _tidy(text)
    for part in (*re.findall(r"[(\[][^()\[\]]*[)\]]", tidy), tidy):
        if unit := {"power": _power, "price": _price, "carbon": _carbon}[quantity](part):
            return unit
    return None


def _power(text: str) -> Unit | None:
    for match in _POWER.finditer(text):
        prefix, hour = match.groups()
        # "5 kW roof" gives a size, not the column's unit.
        is_size = not hour and re.search(r"(?:^|[ (\[])[\d.,]+ $", text[: match.start()])
        if not is_size and (prefix or hour or _WATTS.search(text)):
            return Unit(f"{prefix if prefix == 'k' else prefix.upper()}W{hour}", _KW[prefix], bool(hour))
    return None


def _price(text: str) -> Unit | None:
    matches = list(_PRICE.finditer(text))
    if not matches:
        return None
    cents = any(match[1] or match[3] for match in matches)
    per_mwh = any(match[2] == "m" for match in matches)
    name = f"{'cents' if cents else 'money'} per {'MWh' if per_mwh else 'kWh'}".removeprefix("money ")
    return Unit(name, (0.01 if cents else 1.0) / (1000 if per_mwh else 1))


def _carbon(text: str) -> Unit | None:
    if match := _CARBON.search(text):
        return Unit(f"{match[1]}/{'k' if match[2] == 'k' else 'M'}Wh", _KG[match[1]] / _KW[match[2]])
    return None
