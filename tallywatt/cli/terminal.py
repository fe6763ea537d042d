"""What the commands share on a terminal. Users' text is never read as markup."""

import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tallywatt.io.text import printable
from tallywatt.report.numbers import decimals_for


def console(stderr: bool = False) -> Console:
    plain = Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)
    if not plain.is_terminal:
        plain.width = 200  # nothing is cut short in a file or a pipe
    return plain


@contextmanager
def live_progress() -> Iterator[Callable[[str], None]]:
    """Yield a function that shows one changing line on standard error, if that is a terminal."""
    errors = console(stderr=True)
    if not errors.is_terminal:
        yield lambda _: None
        return
    with errors.status("") as status:
        yield lambda message: status.update(Text(message))


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function that shows how many of how many are done: a bar, or in a log a line for each tenth."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    errors, columns = console(stderr=True), (label, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    bar = Progress(*columns, console=errors, transient=True)
    task = bar.add_task(label)

    def show(done: int, total: int) -> None:
        if errors.is_terminal:
            bar.update(task, completed=done, total=total)
            bar.start()  # not before, or it would draw over a question for a password
        elif not done:
            errors.print(label)
        elif 10 * done // total > 10 * (done - 1) // total:
            errors.print(f"{done:,} of {total:,} done")

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> Table:
    """Return a table whose first columns are text and whose others are numbers."""
    drawn = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, header in enumerate(headers):
        drawn.add_column(Text(header), justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        drawn.add_row(*map(Text, row))
    return drawn


def bullet(text: str) -> str:
    return textwrap.fill(printable(text), 100, initial_indent="  - ", subsequent_indent="    ")


def in_step(values: Iterable[float | None], least_decimals: int = 2) -> Callable[[float | None], str]:
    """Return a formatter that gives the largest value three digits or more, and all the same decimals."""
    decimals = decimals_for(values, least_decimals)
    return lambda value: "-" if value is None else f"{round(value, decimals) + 0.0:,.{decimals}f}"
