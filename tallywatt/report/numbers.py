"""Numbers as a page shows them."""

import math
from collections.abc import Iterable
from decimal import Decimal

_MOST_DECIMALS = 9


def decimals_for(values: Iterable[float | None], least: int = 2) -> int:
    """Return the decimals that give the largest of `values` three digits, and at least `least`."""
    largest = max((abs(value) for value in values if value and math.isfinite(value)), default=0.0)
    if largest < 10**-_MOST_DECIMALS:
        return least
    return min(max(least, 2 - math.floor(math.log10(largest))), _MOST_DECIMALS)


def shown(value: float | None, decimals: int | None = None, unit: str = "") -> str:
    """Write a number with a true minus sign. Without `decimals` it gets up to six significant digits."""
    if value is None or not math.isfinite(value):
        return "\N{EN DASH}"
    if decimals is not None:
        text = f"{round(value, decimals) + 0.0:,.{decimals}f}"
    else:
        text = f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else significant(value)
    return text.replace("-", "\N{MINUS SIGN}") + (f"\N{NO-BREAK SPACE}{unit}" if unit else "")


def significant(value: float, digits: int = 6) -> str:
    """Write up to so many digits, and never an exponent."""
    return f"{Decimal(f'{value + 0.0:.{digits}g}'):,f}"


def amount(value: float, unit: str = "", least: int = 0) -> str:
    """Write a number that stands alone, with three digits or more."""
    return shown(value, decimals_for([value], least), unit)


def percent(share: float) -> str:
    return f"{shown(100 * share, 0 if abs(share) >= 0.095 or not share else 1)}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def titled(label: str, unit: str) -> str:
    """Return a heading with its unit, if it has one: a scenario need not name its currency."""
    return f"{label}, {unit}" if unit else label
