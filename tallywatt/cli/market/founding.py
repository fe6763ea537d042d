"""A market as a whole: creating it, upgrading it, and its auditor."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from tallywatt.cli.market.shared import Owner, address_option, opened, show_accounts
from tallywatt.cli.options import Crowd, Keys, MarketPath, Rpc, Sealed, amount_in_units
from tallywatt.cli.terminal import console
from tallywatt.errors import InputError
from tallywatt.io.hexadecimal import address_argument, to_hex

_MAX_ANSWER_MINUTES = 24 * 60


def create(
    folder: MarketPath,
    keys: Keys,
    rpc: Rpc = None,
    token: Annotated[
        str | None, address_option("An ERC-20 on the node, such as USDC. By default play money.")
    ] = None,
    operator: Annotated[
        str | None, address_option("A key in --keys, with ether. By default a new one.")
    ] = None,
    authority: Annotated[str | None, address_option("A key in --keys. By default a new one.")] = None,
    max_forfeit: Annotated[str, typer.Option(metavar="AMOUNT", help="The most that a day may ask.")] = "100",
    answer_minutes: Annotated[
        float, typer.Option(metavar="N", help="The time that a member has to answer a challenge.")
    ] = 60,
    money: Annotated[
        Literal["deposit", "invoice"], typer.Option(help="With invoice, a book of account with no deposits.")
    ] = "deposit",
    owner: Owner = None,
    sealed: Sealed = False,
    crowd: Crowd = None,
) -> None:
    """Deploy a market, in the folder itself or on a node. Its settings are fixed for good."""
    if not 1 / 60 <= answer_minutes <= _MAX_ANSWER_MINUTES:
        raise InputError(f"--answer-minutes is {answer_minutes:g}, but must be from a second to a day.")
    limit = amount_in_units("--max-forfeit", max_forfeit)
    from tallywatt.market.folder import create_market

    made = create_market(
        folder,
        keys,
        rpc,
        token=address_argument("--token", token),
        operator=address_argument("--operator", operator),
        authority=address_argument("--authority", authority),
        max_forfeit=limit,
        answer_window_s=round(60 * answer_minutes),
        invoice=money == "invoice",
        sealed=sealed,
        crowd=crowd,
        owner=address_argument("--owner", owner),
    )
    out = console()
    holding = (
        "a book of account" if made.invoice else "play money" if made.play_money else f"the token {token}"
    )
    out.print(f"Created a {'sealed ' * sealed}market with {holding} in {folder}")
    out.print(f"Contract {to_hex(made.contract)} on chain {made.chain_id}")
    if sealed and token:
        out.print("The operator bears the noise in sealed bills. Deposit about 0.10 a meter for it.")
    out.print(
        f"The keys in {keys} cannot be recovered. Back them up, and never hand them out with the market."
    )


def upgrade(folder: MarketPath, keys: Keys, rpc: Rpc = None) -> None:
    """Move a market of format 1, with its members, money, allowances and debts, to format 2."""
    from tallywatt.market import upgrade as upgrading
    from tallywatt.results.register import BEFORE_UPGRADE

    done, out, old = upgrading.upgrade(folder, keys, rpc), console(), folder / BEFORE_UPGRADE
    with opened(folder, keys, rpc) as market:
        out.print(f"{folder} is now of format 2, at {to_hex(market.register.contract)}. Its past is in {old}")
        show_accounts(market, market.accounts())
    if done.elsewhere:
        out.print(
            f"Send the new market.json to {', '.join(done.elsewhere)}. Each stops its agent and runs "
            "`tallywatt join` again, with --meter for the key that may sign its readings."
        )
    if done.money_left:
        out.print(f"These withdraw from {old} and deposit here themselves: {', '.join(done.money_left)}")
    if done.not_admitted:
        out.print(
            f"Not admitted, since a debt moves only with its member's key: {', '.join(done.not_admitted)}"
        )


def auditor_key(
    folder: MarketPath,
    keys: Keys,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A new file.")],
    rpc: Rpc = None,
) -> None:
    """Write the key that opens all of a sealed market's readings, for its appointed auditor."""
    from tallywatt.market.sealing import write_auditor_key

    with opened(folder, keys, rpc) as market:
        write_auditor_key(market, out)
    console().print(f"{out} opens every reading, past and future, and has no password. It can move no money.")
