"""A page as one HTML file that needs no other."""

from base64 import b64encode
from collections.abc import Sequence
from functools import cache
from hashlib import sha256
from importlib.resources import files
from itertools import groupby
from pathlib import Path
from urllib.parse import quote

from jinja2 import Environment, StrictUndefined, Template

from tallywatt.io.folder import write_whole
from tallywatt.report.blocks import Block, Page

_SCRIPTS = ("vendor/chart.umd.min.js", "charts.js", "tables.js", "members.js")


def _asset(name: str) -> str:
    return files("tallywatt.report").joinpath(f"assets/{name}").read_text(encoding="utf-8")


def _widths(blocks: Sequence[Block]) -> list[bool]:
    """Which blocks take the whole width: those that ask to, and those left with no neighbour."""
    widths = []
    for wide, run in groupby(block.wide for block in blocks):
        count = len(list(run))
        widths += [wide] * (count - 1) + [wide or count % 2 == 1]
    return widths


@cache
def _template() -> Template:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["quote"] = lambda text: quote(text, safe="")
    environment.globals |= {"zip": zip, "widths": _widths}
    return environment.from_string(_asset("page.html"))


def write_page(path: Path, page: Page) -> None:
    write_whole(path, page_text(page))


def page_text(page: Page) -> str:
    script = "\n".join(map(_asset, _SCRIPTS))
    # The browser itself then refuses any request, and any script but ours.
    policy = (
        "default-src 'none'; base-uri 'none'; form-action 'none'; img-src data:; style-src 'unsafe-inline'; "
        f"script-src 'sha256-{b64encode(sha256(script.encode()).digest()).decode()}'"
    )
    text = _template().render(page=page, policy=policy, script=script, style=_asset("page.css"))
    return text.encode(errors="replace").decode()  # a file's name may hold bytes that are no text
