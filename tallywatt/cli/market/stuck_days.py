"""Ending a day that is held up."""

from typing import Annotated

import typer

from tallywatt.cli.market.shared import Member, opened
from tallywatt.cli.options import Keys, MarketPath, Rpc
from tallywatt.cli.terminal import console


def answer(folder: MarketPath, name: Member, keys: Keys, rpc: Rpc = None) -> None:
    """Answer a challenge by standing aside, when the member's agent cannot."""
    from tallywatt.market import days

    with opened(folder, keys, rpc) as market:
        console().print(f"Answered the challenge of day {days.answer_challenge(market, name)}.")


def abort(
    folder: MarketPath,
    day: Annotated[
        int, typer.Argument(metavar="DAY", min=0, max=2**32, help="Its number in `tallywatt list days`.")
    ],
    keys: Keys,
    name: Annotated[
        str | None,
        typer.Option("--as", metavar="NAME", help="A member, who may once the deadline has passed."),
    ] = None,
    rpc: Rpc = None,
) -> None:
    """End an unfinished day and free its collateral. A settled one can only lapse, at its deadline."""
    from tallywatt.market import days

    with opened(folder, keys, rpc) as market:
        phase = days.abort_day(market, day, name)
        console().print(
            f"Ended {days.day_name(market, day)}: it is {phase.name.lower()}, and its collateral is free."
        )
