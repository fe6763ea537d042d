"""Arguments and options that several commands share."""

import datetime as dt
from decimal import Decimal, InvalidOperation
from itertools import count
from pathlib import Path
from typing import Annotated, Any

import typer

from ledger.units import MONEY_DECIMALS, to_units
from tallywatt.errors import InputError
from tallywatt.io.text import quoted

KEYS_VARIABLE = "TALLYWATT_KEYS"
_MAX_AMOUNT = 10**14


def date_option(flag: str, meaning: str) -> Any:
    return typer.Option(flag, formats=["%Y-%m-%d"], metavar="DATE", help=meaning)


KEYS_OPTION = typer.Option(
    metavar="DIR",
    envvar=KEYS_VARIABLE,
    help="A folder of secret keys, outside the market. Type its password, or set TALLYWATT_PASSWORD.",
)
Keys = Annotated[Path, KEYS_OPTION]
ScenarioFile = Annotated[
    Path, typer.Argument(metavar="SCENARIO", help="A scenario file.", show_default=False)
]
MarketPath = Annotated[Path, typer.Argument(metavar="MARKET", help="A market's folder.", show_default=False)]
Forecast = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="Plan on forecasts from earlier readings: auto, yesterday, or hindsight as the limit.",
    ),
]
Replan = Annotated[
    int | None, typer.Option(metavar="MINUTES", min=1, help="With --forecast, plan again so often.")
]
FirstDay = Annotated[dt.datetime | None, date_option("--from", "The first day.")]
LastDay = Annotated[dt.datetime | None, date_option("--to", "The last day.")]
Month = Annotated[
    dt.datetime | None,
    typer.Option(formats=["%Y-%m"], metavar="YYYY-MM", help="A whole month, in place of --from and --to."),
]
Sealed = Annotated[
    bool, typer.Option("--sealed", help="For a sealed market, whose ledger hides the members' readings.")
]
Crowd = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        min=1,
        max=2**16,
        help="Sealed: share nothing in periods with fewer than N importers or exporters. At first 1.",
    ),
]
Rpc = Annotated[
    str | None, typer.Option(metavar="URL", help="A JSON-RPC node, in place of the embedded chain.")
]
Ledger = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="A market or ledger folder, if the files do not lead to one."),
]
Contract = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Require this market.")]
Head = Annotated[
    str | None, typer.Option(metavar="HASH", help="Require a ledger that still holds this block.")
]


def unused(name: str) -> Path:
    """Return the first of NAME, NAME-2, NAME-3 and so on that does not exist."""
    paths = (Path(name if number == 1 else f"{name}-{number}") for number in count(1))
    return next(path for path in paths if not path.exists())


def amount_in_units(what: str, text: str) -> int:
    """Read money or kilograms exactly. A comma is refused, since 1,500 has two readings."""
    try:
        amount = Decimal(text)
    except InvalidOperation:
        amount = Decimal("NaN")
    if not amount.is_finite() or not 0 <= amount <= _MAX_AMOUNT:
        raise InputError(
            f"{what} is {quoted(text)}, but must be a number written like 1500.25, from 0 to {_MAX_AMOUNT:,}."
        )
    return to_units(amount, MONEY_DECIMALS)
