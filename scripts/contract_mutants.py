#!/usr/bin/env python
"""Take out each `assert` in the contracts in turn, and require that a test then fails.

An assert compiles to a jump over the code that reverts with its reason. A mutant makes that jump
unconditional as the embedded chain runs the shipped code, so nothing is compiled or deployed again.
Only the tests that name the reason count.
"""

import argparse
import inspect
import os
import re
import sys
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(ROOT := Path(__file__).resolve().parents[1]))

import pytest
from _pytest.runner import runtestprotocol
from eth.vm.message import Message

from ledger.format2.code import artifact

SUITES = [
    *(f"tests/ledger/format2/test_{name}.py" for name in ("calendar", "clauses", "members", "money")),
    *(f"tests/ledger/format2/{name}" for name in ("delivery", "settlement")),
    "tests/ledger/sealed/test_dishonest_days.py",
]

# PUSH2 target, JUMPI, and on to the PUSH32 of the reason's start.
ASSERT = re.compile(rb"(\x61..)\x57(\x60\x20\x80.{8,14}?)(\x7fmarket: (.{24}))", re.DOTALL)


class Site(NamedTuple):
    code: bytes
    found: re.Match[bytes]

    def removed_from(self, code: bytes) -> bytes:
        if not code.startswith(self.code):
            return code
        start, end = self.found.span(2)
        return code[:start] + (self.found[1] + b"\x56").ljust(end - start, b"\0") + code[end:]


def mutants() -> dict[tuple[str, str], list[Site]]:
    """By reason and place. Asserts that share a reason are told apart by their order in a part."""
    sources = "".join(path.read_text() for path in (ROOT / "contracts").rglob("*.vy"))
    written, sites = (
        Counter(each[:24] for each in re.findall(r'"market: ([^"]+)"', sources)),
        defaultdict(list),
    )
    for path in sorted((ROOT / "contracts").glob("*.vy")):
        compiled = artifact(path.stem)
        for code in compiled.runtime, compiled.init:
            own = defaultdict(list)
            for found in ASSERT.finditer(code):
                if code is compiled.runtime or found[0] not in compiled.runtime:
                    own[found[4].rstrip(b"\0").decode()].append(Site(code, found))
            for reason, alike in own.items():
                part = "" if len(alike) == written[reason] else f" in {path.stem}"
                for number, site in enumerate(alike, 1):
                    sites[reason, f" ({number}{part})" * (written[reason] > 1)].append(site)
    if unseen := written.keys() - {reason for reason, _ in sites}:
        sys.exit(f"Not found in the artifacts: {', '.join(sorted(unseen))}")
    return sites


class Mutating:
    """A plugin that runs the collected tests again for each mutant."""

    def __init__(self, words: list[str]) -> None:
        self.mutants = {key: sites for key, sites in mutants().items() if any(w in key[0] for w in words)}
        self.sites: list[Site] = []
        self._pending: list[Site] = []
        self.noticed = 0
        plain = Message.__init__

        def mutated(message: Message, *arguments: object, **named: object) -> None:
            plain(message, *arguments, **named)
            for site in self.sites:
                message.code = site.removed_from(message.code)

        Message.__init__ = mutated

    def _failure(self, item: pytest.Function, sites: list[Site]) -> str | None:
        # The fixtures of the session are kept, and those of a module until another is needed.
        item.session._setupstate.teardown_exact(item)
        self._pending = sites
        failed = [
            report for report in runtestprotocol(item, log=False, nextitem=item.parent) if report.failed
        ]
        self.sites = []
        if failed and not sites:
            pytest.exit(f"{item.name} fails with every assert in place:\n{failed[0].longreprtext}")
        if failed:
            return "let through" if "DID NOT RAISE" in failed[0].longreprtext else "stopped otherwise"
        return None

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_call(self) -> None:
        self.sites = self._pending

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        cases = {
            item: repr(getattr(item, "callspec", None) and item.callspec.params) for item in session.items
        }
        sources = {item: inspect.getsource(item.function) for item in session.items}
        for (reason, place), sites in self.mutants.items():
            verdict = "NO TEST FAILS"
            named = [item for item in session.items if reason in cases[item] + sources[item]]
            for item in sorted(named, key=lambda each: reason not in cases[each]):
                if how := self._failure(item, sites):
                    self._failure(item, [])
                    verdict, self.noticed = f"{how} in {item.originalname}", self.noticed + 1
                    break
            print(f"{reason}{place}: {verdict}", file=sys.__stdout__, flush=True)
        return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*", help="try only the asserts whose reason holds one of these")
    plugin = Mutating(parser.parse_args().words or [""])
    if not plugin.mutants:
        sys.exit("No assert has such a reason.")
    os.chdir(ROOT)
    pytest.main(["-qs", "--tb=line", "-p", "no:cacheprovider", *SUITES], [plugin])
    print(f"A test failed for {plugin.noticed} of {len(plugin.mutants)} mutants.")
    sys.exit(plugin.noticed < len(plugin.mutants))


if __name__ == "__main__":
    main()
