"""The key command."""

from typing import Annotated

import typer

from tallywatt.cli.options import Keys


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Keys, kept as standard encrypted keystores.")
    group.command()(new)
    app.add_typer(group, name="key")


def new(
    label: Annotated[str, typer.Argument(metavar="LABEL", help="The start of the file's name.")], keys: Keys
) -> None:
    """Make a key, and print its address. The password is asked for, or is in TALLYWATT_PASSWORD_FILE."""
    from tallywatt.market.keyring import Keyring
    from tallywatt.results.register import FILE

    # No market is named here, and no folder can lie inside a file.
    print(f"0x{Keyring(keys, keys / FILE).new(label, light=False).address.hex()}")
