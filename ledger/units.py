"""The integer units of the ledger.

They are chosen so that a quantity times a rate needs no rounding:

    energy [1e-9 kWh] * price  [1e-9 currency/kWh] = money  [1e-18 currency]
    energy [1e-9 kWh] * factor [1e-9 kg/kWh]       = carbon [1e-18 kg]

So a cap that is met exactly on paper is met exactly on the ledger. Energy and
reserve are signed in lots, whose size each day's terms give in 1e-9 kWh.
"""

from decimal import Context, Decimal

ENERGY_DECIMALS = 9
RATE_DECIMALS = 9
MONEY_DECIMALS = 18
CARBON_DECIMALS = 18

MAX_LOTS = 2**40 - 1
WHOLE: int = 10**RATE_DECIMALS
"""A fraction of one."""

# The default context keeps 28 digits; a 256-bit word has 78.
_EXACT = Context(prec=80)


def to_units(value: float | Decimal, decimals: int) -> int:
    """Return the integer nearest to `value * 10**decimals`, reading a float as it prints."""
    return int(Decimal(str(value)).scaleb(decimals, _EXACT).to_integral_value())


def from_units(amount: int, decimals: int) -> Decimal:
    """Return `amount / 10**decimals` exactly."""
    return Decimal(amount).scaleb(-decimals, _EXACT).normalize(_EXACT)


def as_text(amount: int, decimals: int) -> str:
    """Write an amount in full, with no exponent."""
    return format(from_units(amount, decimals), "f")
