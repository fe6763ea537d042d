"""A member's own page: one HTML file with no script, which asks for nothing from elsewhere."""

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import get_args

from jinja2 import Environment, StrictUndefined, Template

from tallywatt.billing.invoicing.journal import Document, Side
from tallywatt.billing.month import Figures
from tallywatt.billing.printing.chart import REST_COLOUR, chart_of
from tallywatt.billing.printing.letter import Letter

_COLUMNS = {
    "import_kwh": "drawn",
    "received_kwh": "from_community",
    "export_kwh": "fed_in",
    "supplied_kwh": "to_community",
}


@cache
def _template() -> Template:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string((Path(__file__).parent / "page.html").read_text(encoding="utf-8"))


def page_of(
    letter: Letter, documents: Sequence[Document], files: Mapping[int, str], community: Figures, members: int
) -> str:
    """`documents` are all of the member's for the month. `files` has those beside the page, by serial."""
    total = letter.figures.total
    charts = (chart_of(letter.figures, letter.month, side, letter.say) for side in get_args(Side))
    return _template().render(
        letter=letter,
        say=letter.say,
        total=total,
        documents=documents,
        files=files,
        charts=list(filter(None, charts)),
        rest_colour=REST_COLOUR,
        columns={key: word for key, word in _COLUMNS.items() if getattr(total, key)},
        community=community,
        members=members,
        covered=round(100 * community.received_kwh / (community.import_kwh or 1), 1),
    )
