import dataclasses
import inspect
import re

import pytest

import tallywatt
from tests.paths import ROOT

PAGE = (ROOT / "docs/reference/api.md").read_text()


def test_the_example_prints_what_the_page_shows(tmp_path, monkeypatch, capsys):
    code, shown = re.search(r"```python\n(.*?)```\s+```text\n(.*?)```", PAGE, re.DOTALL).groups()
    monkeypatch.chdir(tmp_path)

    exec(code, {})

    assert capsys.readouterr().out == shown


@pytest.mark.parametrize("name", tallywatt.__all__)
def test_the_page_covers_every_public_name_argument_and_field(name):
    public = getattr(tallywatt, name)
    parts = (
        inspect.signature(public).parameters
        if inspect.isfunction(public) or dataclasses.is_dataclass(public)
        else ()
    )

    assert [word for word in (name, *parts) if not re.search(rf"`{word}[`(]", PAGE)] == []
