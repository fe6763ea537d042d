"""A result as a notebook shows it."""

from html import escape

from tallywatt.report import assurance, market, members
from tallywatt.report.blocks import Page
from tallywatt.report.day_files import DayFiles
from tallywatt.report.document import page_text
from tallywatt.report.page import money, totals
from tallywatt.report.schedules import schedule_section

# In a frame with no address of its own, a link within the page would load the notebook.
_NO_LINKS = "nav { display: none } a { pointer-events: none; color: inherit; text-decoration: none }"


def day_in_a_notebook(day: DayFiles) -> str:
    sections = [
        schedule_section(day),
        market.prices_section(day),
        members.members_section(day),
        *market.product_sections(day),
        assurance.convergence_section(day),
    ]
    says, tiles = money(day)
    tiles += totals(day, "as scheduled")
    title, date = day.summary["name"], day.summary["day"]
    return framed(Page(title=title, dateline=date, headline=says, tiles=tiles, sections=sections))


def framed(page: Page) -> str:
    """The frame keeps the page's style and script from the notebook. Viewers that drop it keep the line."""
    inner = page_text(page).replace("</head>", f"<style>{_NO_LINKS}</style></head>", 1)
    return (
        f"<p><strong>{escape(page.title)}</strong>: {escape(page.headline)}</p>"
        f'<iframe title="{escape(page.title)}" sandbox="allow-scripts" srcdoc="{escape(inner)}" '
        'style="width: 100%; height: 860px; border: 0"></iframe>'
    )
