import re
from pathlib import Path

from tests.paths import ROOT


def test_each_test_that_the_manual_names_exists():
    section = (ROOT / "docs/contract.md").read_text().partition("## Who can do what")[2].partition("\n## ")[0]
    sources = "".join(path.read_text() for path in Path(__file__).parent.rglob("test_*.py"))

    named = re.findall(r"\| `(\w+)` \|$", section, re.MULTILINE)

    assert named and [name for name in named if f"def test_{name}(" not in sources] == []
