"""A sheet of A4 with our fonts, and the few strokes that a document is made of. Lengths are millimetres."""

import unicodedata
from collections.abc import Sequence
from functools import cache
from itertools import groupby
from pathlib import Path

from fontTools.ttLib import TTFont
from fpdf import FPDF

from tallywatt.billing.printing.chart import REST_COLOUR, Chart
from tallywatt.errors import InputError

INK, QUIET, RULE, TINT, DEEP = "#17262b", "#56666b", "#d5dcdf", "#f1f6f3", "#0e3b33"
LEFT, WIDTH = 22.0, 168.0

_FONTS = {
    style: Path(__file__).parent / "fonts" / f"NotoSans-{name}.ttf"
    for style, name in (("", "Regular"), ("B", "Bold"))
}


@cache
def _letters(font: Path) -> frozenset[str]:
    try:
        with TTFont(font, fontNumber=0) as opened:
            return frozenset(map(chr, opened.getBestCmap()))
    except Exception:  # the library passes on whatever a damaged table raises
        raise InputError(f"{font}: this cannot be read as a font. Name a .ttf or .otf file.") from None


def unprintable(text: str, font: Path | None) -> str:
    """Return the first letter that no font has, or that runs from right to left, which we cannot set."""
    known = (_letters(_FONTS[""]), _letters(font) if font else ())
    lacking = (
        letter
        for letter in text
        if all(letter not in each for each in known) or unicodedata.bidirectional(letter) in ("R", "AL")
    )
    return next(lacking, "")


class Paper(FPDF):
    def __init__(self, font: Path | None, foot: str) -> None:
        super().__init__(format="A4")
        self._foot = foot
        self.alias_nb_pages("")  # or "{nb}" in a name would become a number
        for style, path in _FONTS.items():
            self.add_font("sans", style, path)
        if font:
            self.add_font("more", "", font)
            self.set_fallback_fonts(["more"], exact_match=False)
        self.c_margin = 0
        self.set_margins(LEFT, 18, self.w - LEFT - WIDTH)
        self.set_auto_page_break(True, 20)
        self.add_page()

    def footer(self) -> None:
        self.rule(self.h - 18)
        self.set_y(self.h - 16.5)
        self.put(self._foot, 7, colour=QUIET, align="C")

    def put(
        self,
        text: str,
        size: float = 9.5,
        *,
        x: float = LEFT,
        width: float = WIDTH,
        bold: bool = False,
        colour: str = INK,
        align: str = "L",
    ) -> None:
        """Set a paragraph at the present height, and move below it."""
        self.set_font("sans", "B" if bold else "", size)
        self.set_text_color(colour)
        self.set_x(x)
        if text:
            self.multi_cell(width, size * 0.5, text, align=align, new_x="LMARGIN", new_y="NEXT")

    def pairs(self, pairs: Sequence[tuple[str, str]], size: float, x: float, width: float) -> None:
        """Set labels with their values beside them. A pair without a value is left out."""
        shown = [pair for pair in pairs if pair[1]]
        self.set_font("sans", "", size)
        indent = max((self.get_string_width(label) for label, _ in shown), default=0) + 3
        for label, value in shown:
            self.room(size)
            top = self.y
            self.put(label, size, x=x, width=indent, colour=QUIET)
            self.set_y(top)
            self.put(value, size, x=x + indent, width=width - indent)

    def room(self, height: float) -> None:
        """Turn the page unless so much is left of it."""
        if self.will_page_break(height):
            self.add_page()

    def box(self, x: float, y: float, width: float, height: float, colour: str) -> None:
        self.set_fill_color(colour)
        self.rect(x, y, width, height, "F")

    def rule(self, y: float, x: float = LEFT, colour: str = RULE) -> None:
        self.box(x, y, LEFT + WIDTH - x, 0.2, colour)

    def qr_code(self, modules: Sequence[Sequence[int]], x: float, y: float, size: float) -> None:
        """`size` includes the white margin of four modules that a reader needs."""
        unit = size / (len(modules) + 8)
        self.box(x, y, size, size, "#ffffff")
        for row, line in enumerate(modules, 4):
            column = 4
            for dark, run in groupby(line):
                length = len(list(run))
                if dark:  # rows overlap a little, or a screen shows hairlines between them
                    self.box(x + column * unit, y + row * unit, length * unit, unit * 1.04, "#000000")
                column += length

    def chart(self, chart: Chart, unit: str, height: float) -> None:
        self.room(height + 11)
        top, x = self.y, LEFT + WIDTH
        self.put(unit, 7, colour=QUIET)
        for label, colour in ((chart.legend[1], REST_COLOUR), (chart.legend[0], chart.colour)):
            x -= (width := self.get_string_width(label) + 1)
            self.set_y(top)
            self.put(label, 7, x=x, width=width, colour=QUIET)
            self.box(x - 3.6, top + 0.55, 2.4, 2.4, colour)
            x -= 8
        left = LEFT + max(self.get_string_width(label) for _, label in chart.ticks) + 2
        base, pitch = top + 6.5 + height, (LEFT + WIDTH - left) / len(chart.bars)
        for part, label in chart.ticks:
            self.rule(base - part * height, left, "#e9edee")
            self.set_y(base - part * height - 1.7)
            self.put(label, 7, width=left - LEFT - 1, colour=QUIET, align="R")
        for place, bar in enumerate(chart.bars):
            x = left + place * pitch
            for part, colour in ((bar.metered, REST_COLOUR), (bar.shared, chart.colour)):
                if part:
                    self.box(x + 0.14 * pitch, base - part * height, 0.72 * pitch, part * height, colour)
            self.set_y(base + 0.8)
            self.put(str(bar.day.day), 6.5, x=x, width=pitch, colour=QUIET, align="C")
