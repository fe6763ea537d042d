"""The reproduce command."""

from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from tallywatt.cli.run import Overwrite
from tallywatt.cli.terminal import console, live_progress, table
from tallywatt.errors import InputError
from tallywatt.io.folder import check_folder, whole_folder
from tallywatt.papers import PAPERS

_OURS = ("figures.csv", "report.html", "summary.json", "cases")


def register(app: typer.Typer) -> None:
    app.command()(reproduce)


def reproduce(
    name: Annotated[str, typer.Argument(metavar="NAME", help=", ".join(PAPERS), show_default=False)],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder for the results.")],
    full: Annotated[bool, typer.Option("--full", help="Run the slow studies too.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Run a paper's cases, and set our figures beside the published ones."""
    paper = name.strip().lower()
    if paper not in PAPERS:
        raise InputError(f'there is no paper "{name}". Choose from {", ".join(PAPERS)}.')
    check_folder(out, overwrite, _OURS)
    with live_progress() as progress, whole_folder(out, overwrite, _OURS) as draft:
        progress("Loading the solver and the chain")
        from tallywatt.papers.bench import Bench

        bench = Bench(draft, full, progress)
        import_module(f"tallywatt.papers.{paper}").reproduce(bench)
        bench.write(paper)

    def shown(value: float | str | None) -> str:
        return "-" if value is None else value if isinstance(value, str) else f"{value:,.7g}"

    terminal = console()
    rows = ((figure.figure, shown(figure.published), shown(figure.ours)) for figure in bench.figures)
    terminal.print(bench.title, table(("Figure", "Published", "Ours"), rows), "", sep="\n")
    terminal.print(f"Notes in {out / 'figures.csv'}, charts in {out / 'report.html'}")
