"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import atexit
import gc
import io
import os
import re
import signal
import sys
from importlib import import_module
from pkgutil import iter_modules
from typing import Annotated, Any

import typer

from tallywatt.day.collecting import collecting_seldom
from tallywatt.errors import TallywattError

_PANELS = {
    "Start here": "demo init study",
    "Bill a month": "bill invoice paid unpaid",
    "Simulate a day": "check run reproduce",
    "Verify": "audit list receipt",
    "Keep a market": "market deliver",
    "Across machines": "key join split agent operate status",
    "Read a file": "meter network",
}
_LABELS = {"int": "N", "float": "NUMBER", "str": "TEXT", "path": "PATH", "file": "FILE", "dir": "DIR"}


def build_app() -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

    @app.callback()
    def _about(
        version: Annotated[
            bool,
            typer.Option(
                "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
            ),
        ] = False,
    ) -> None:
        """A local energy market that nobody has to take on trust."""

    for found in iter_modules(__path__):
        getattr(import_module(f"{__name__}.{found.name}"), "register", lambda _: None)(app)
    for group in app.registered_groups:
        group.rich_help_panel = _place(group.name)[1]
    for command in app.registered_commands:
        command.name = command.name or getattr(command.callback, "__name__", "").replace("_", "-")
        command.rich_help_panel = _place(command.name)[1]
    app.registered_commands.sort(key=lambda command: _place(command.name))
    return app


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"tallywatt {version('tallywatt')}")
        raise typer.Exit


def with_plain_help(command: Any) -> Any:
    """Typer's help shows each value's Python type and range, and doubles the brackets of arguments."""
    context = typer.Context(command)
    for parameter in command.get_params(context):
        if hasattr(parameter, "display_type_rich"):
            label = _label(parameter, parameter.display_type_rich(context) or "")
            parameter.display_type_rich = lambda ctx, label=label: label
            parameter._get_number_range_help_str = lambda: None
        if parameter.param_type_name == "argument":
            parameter.get_usage_pieces = lambda ctx, name=parameter.metavar: [name]
    for each in getattr(command, "commands", {}).values():
        with_plain_help(each)
    return command


def _label(parameter: Any, shown: str) -> str:
    if parameter.param_type_name == "argument" or parameter.is_flag:
        return ""
    kind = re.sub(r"^<(?:list\[)?|(?: range)?\]?>.*", "", shown)
    return _LABELS.get(kind.lower(), kind) if shown.startswith("<") else shown


def _place(name: str | None) -> tuple[int, str]:
    """Return where a command stands in the help, and under which heading."""
    listed = [(each, panel) for panel, names in _PANELS.items() for each in names.split()]
    found = ((rank, panel) for rank, (each, panel) in enumerate(listed) if each == name)
    return next(found, (len(listed), "Other commands"))


def main() -> None:
    """Run a command. Exit 0 when done, 1 if the market or the audit fails, 2 on bad input."""
    # Unwinding, as on Ctrl-C, removes whatever was half written.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    atexit.register(gc.freeze)  # or Python would search all that it is about to drop for garbage
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A file or a pipe gets UTF-8 whatever the locale, and a terminal an escape for what it cannot show.
        encoding = sys.stdout.encoding if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        with collecting_seldom():
            with_plain_help(typer.main.get_command(build_app()))(prog_name="tallywatt")
    except TallywattError as error:
        print(f"error: {error.with_flags or error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except MemoryError:
        print(
            "error: there is not enough memory for this. Split the files, or use fewer days.", file=sys.stderr
        )
        sys.exit(1)
    except Exception as error:
        if os.environ.get("TALLYWATT_DEBUG"):
            raise
        print(f"error: {type(error).__name__}: {error}. Set TALLYWATT_DEBUG=1 to see where.", file=sys.stderr)
        sys.exit(1)
