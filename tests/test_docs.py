"""The manual agrees with the product where that can be checked."""

import re
import tomllib
from typing import get_args

import pytest
from pydantic import BaseModel

from agents.devices import registered
from tallywatt.scenario.reader import _File
from tests import reference
from tests.markets import clear_document
from tests.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def prose_of(page):
    return re.sub(r"```.*?```", "", text_of(page), flags=re.DOTALL)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def keys_of(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for key, field in annotation.model_fields.items():
            yield key
            yield from keys_of(field.annotation)
    for inner in get_args(annotation):
        yield from keys_of(inner)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose_of(page)):
        linked = (page.parent / target).resolve() if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors_of(linked), f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    readme = text_of(PAGES[0])
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_paths_in_the_repository_exist(page):
    folders = "agents|benchmarks|clearing|contracts|docs|ledger|scripts|tallywatt|tests"
    paths = re.findall(rf"[` ]((?:{folders})/[\w./-]*[\w/])", text_of(page))
    topics = "tallywatt/NAME", "tallywatt/house"
    assert [path for path in paths if not path.startswith(topics) and not (ROOT / path).exists()] == []


def test_every_scenario_key_is_in_the_scenario_s_reference():
    code = " ".join(re.findall(r"`[^`]+`", prose_of(ROOT / "docs/reference/scenario.md")))
    keys = {key for model in (_File, *registered().values()) for key in keys_of(model)}.union(registered())
    assert keys - set(re.findall(r"\w+", code)) == set()


@pytest.mark.parametrize(
    "written",
    [
        re.search(r"```toml\n(.*?)```", text_of(ROOT / "docs/reference/scenario.md"), flags=re.DOTALL)[1],
        text_of(ROOT / "tests/samples/scenario-1.toml"),
    ],
    ids=["the manual's example", "the stored sample"],
)
def test_a_written_scenario_clears_to_the_cost_of_a_plain_solve(written):
    document = tomllib.loads(written)
    assert clear_document(document).total_cost == pytest.approx(reference.solve(document).cost, rel=1e-4)
