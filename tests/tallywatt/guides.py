"""Typing a guide's commands, in this process and in the working directory."""

import re
import shlex
from pathlib import Path

from tests.paths import ROOT
from tests.tallywatt.commands import command

GUIDES = ROOT / "docs/guides"


def blocks(guide, language):
    page = (GUIDES / f"{guide}.md").read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


def typed(line, status=0):
    """Run a line as a shell would, and return how it ended."""
    line, _, file = line.partition(" > ")
    program, *arguments = shlex.split(line, comments=True)
    ended = command(*arguments)
    assert (program, ended.status) == ("tallywatt", status), f"{line}: {ended.err}"
    if file:
        Path(file).write_text(ended.out, encoding="utf-8")
    return ended
