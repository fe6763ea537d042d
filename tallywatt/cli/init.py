"""`tallywatt init`: a scenario from meter exports."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tallywatt.cli.reader_flags import FillFlag, with_reader_flags
from tallywatt.cli.terminal import bullet
from tallywatt.io.choices import MeterChoices
from tallywatt.io.text import printable

if TYPE_CHECKING:
    from tallywatt.onboarding.draft import Draft

# Round figures, not any supplier's. Each one that is used is listed as assumed.
_IMPORT_PRICE, _EXPORT_PRICE, _CARBON_KG_PER_KWH, _FEE = 0.30, 0.08, 0.3, 0.0
_MAX_LINES = 40


def register(app: typer.Typer) -> None:
    app.command()(
        with_reader_flags(init, "The community's zone, such as Europe/Vienna. By default the utility's.")
    )


def _series_flag(meaning: str, default: float) -> Any:
    return typer.Option(metavar="SERIES", help=f"{meaning}: a number or FILE:COLUMN. By default {default}.")


def init(
    paths: Annotated[
        list[Path], typer.Argument(metavar="FOLDER...", help="A folder of exports, or single files.")
    ],
    choices: MeterChoices,
    out: Annotated[Path, typer.Option(help="The scenario to write, or a folder for it.")] = Path(
        "scenario.toml"
    ),
    import_price: Annotated[str | None, _series_flag("Paid to the grid per kWh", _IMPORT_PRICE)] = None,
    export_price: Annotated[str | None, _series_flag("Paid by the grid per kWh", _EXPORT_PRICE)] = None,
    carbon: Annotated[str | None, _series_flag("kg CO2 per kWh from the grid", _CARBON_KG_PER_KWH)] = None,
    fee: Annotated[
        str | None,
        typer.Option(metavar="NUMBER", help="Per kWh bought from a member. By default none."),
    ] = None,
    name: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Heads the reports. By default the folder's.")
    ] = None,
    currency: Annotated[str | None, typer.Option(metavar="LABEL", help="Such as EUR.")] = None,
    step_minutes: Annotated[
        int | None,
        typer.Option(min=5, max=60, help="A period. By default the coarsest meter's, 15 to 60."),
    ] = None,
    fill: FillFlag = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the files of an earlier init.")] = False,
) -> None:
    """Turn a folder of meter exports into a scenario, the file that describes a community.

    --unit, --readings, --date-order, --decimal and --sheet apply only to files in doubt.
    """
    from tallywatt.onboarding.draft import Request, write_draft
    from tallywatt.onboarding.tariffs import figure

    figures = (
        figure(
            "grid", "import_price", "--import-price", "per kWh from the grid", import_price, _IMPORT_PRICE
        ),
        figure("grid", "export_price", "--export-price", "per kWh to the grid", export_price, _EXPORT_PRICE),
        figure(
            "grid",
            "carbon_kg_per_kwh",
            "--carbon",
            "kg CO2 per kWh from the grid",
            carbon,
            _CARBON_KG_PER_KWH,
        ),
        figure("market", "fee_per_kwh", "--fee", "per kWh bought from a member", fee, _FEE),
    )
    _show(write_draft(Request(paths, out, choices, figures, name, currency, step_minutes, fill, force)))


def _show(draft: "Draft") -> None:
    def listing(title: str, entries: list[str]) -> None:
        print(f"\n{title}:")
        for entry in entries[:_MAX_LINES]:
            print(bullet(entry))
        if len(entries) > _MAX_LINES:
            print(f"  and {len(entries) - _MAX_LINES} more, which the scenario's comments list")

    gaps = f", {draft.days_with_gaps} of them with a gap" if draft.days_with_gaps else ""
    print(printable(f"Wrote {draft.scenario} and {draft.series}."))
    print(f"Whole days: {len(draft.days)}, from {draft.days[0]} to {draft.days[-1]}{gaps}.")
    listing("Members", [f"{member.name}: {'; '.join(member.sources)}" for member in draft.members])
    listing("Assumed", draft.assumptions)
    if draft.doubts:
        listing("In doubt", draft.doubts)
    scenario, month = shlex.quote(printable(str(draft.scenario))), f"{draft.days[0]:%Y-%m}"
    print(f"\nNext: tallywatt study {scenario} --out study --forecast auto")
    print(f"Or:   tallywatt bill {scenario} --month {month} --market market --keys keys")
