"""A result as a notebook shows it."""

from html import escape

from tallywatt.report import assurance, market, members
from tallywatt.report.blocks import Page
from tallywatt.report.day_files import DayFiles
from tallywatt.report.delivery import paid_lead, paid_section
from tallywatt.report.document import page_text
from tallywatt.report.page import intro_of, money, totals
from tallywatt.report.schedules import schedule_section
from tallywatt.results.paid import paid_in

# In a frame with no address of its own, a link within the page would load the notebook.
_NO_LINKS = "nav { display: none } a { pointer-events: none; color: inherit; text-decoration: none }"


def day_in_a_notebook(day: DayFiles) -> str:
    paid = paid_in(day.rows("paid.csv"))
    sections = [
        schedule_section(day),
        market.prices_section(day),
        paid_section(day, paid) if paid else members.members_section(day),
        *market.product_sections(day),
        assurance.convergence_section(day),
    ]
    says, tiles = paid_lead(day, paid) if paid else money(day)
    page = Page(
        title=day.summary["name"],
        dateline=day.summary["day"],
        headline=says,
        intro=intro_of(day.summary, bool(paid)),
        tiles=tiles if paid else [*tiles, *totals(day, "as scheduled")],
        sections=sections,
    )
    return framed(page)


def framed(page: Page) -> str:
    """The frame keeps the page's style and script from the notebook. Viewers that drop it keep the line."""
    inner = page_text(page).replace("</head>", f"<style>{_NO_LINKS}</style></head>", 1)
    return (
        f"<p><strong>{escape(page.title)}</strong>: {escape(page.headline)}</p>"
        f'<iframe title="{escape(page.title)}" sandbox="allow-scripts" srcdoc="{escape(inner)}" '
        'style="width: 100%; height: 860px; border: 0"></iframe>'
    )
