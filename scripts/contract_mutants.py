#!/usr/bin/env python
"""Take out each `assert` in the contracts in turn, and require that a test then fails.

Compiling is slow, so a copy of the sources is compiled once, with each assert under a guard of its own:

    if chain.id != MARK:
        assert ...

Writing the embedded chain's id over one mark in the bytecode then takes out that assert and no other.
The tests that name the assert's reason run first.
"""

import argparse
import ast
import gc
import multiprocessing
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import NamedTuple

import pytest
import web3  # noqa: F401  (loaded once here, and not in each fork)
from build_contracts import ROOT, compile_contract
from eth.vm.forks.spurious_dragon import computation
from eth_tester import PyEVMBackend
from vyper import ast as vyper_ast

COPIED = (
    "contracts",
    "ledger",
    "tests/ledger",
    "tests/anvil.py",
    "tests/paths.py",
    "tests/conftest.py",
    "pyproject.toml",
)
# Only tests of what the contract does: those of the artifacts and of the stored sample fail on any change.
SUITES = [
    f"tests/ledger/format2/test_{name}.py"
    for name in ("calendar", "clauses", "delivery", "members", "money", "settlement")
]

CHAIN_ID = PyEVMBackend().chain.chain_id
FIRST_MARK = CHAIN_ID + 1


class Check(NamedTuple):
    place: str
    reason: str
    mark: int


class Failure(NamedTuple):
    test: str
    let_through: bool
    """Whether the contract took a call that it must refuse, and did not just refuse it for another reason."""


def guard_asserts(folder: Path) -> Iterator[Check]:
    mark = FIRST_MARK
    for path in sorted(folder.rglob("*.vy")):
        # A pure function may not read the chain's id.
        text = path.read_text().replace("@pure", "@view")
        lines = text.splitlines(keepends=True)
        for node in vyper_ast.parse_to_ast(text).get_descendants(vyper_ast.Assert):
            for number in range(node.lineno - 1, node.end_lineno):
                lines[number] = "    " + lines[number]
            lines[node.lineno - 1] = (
                f"{' ' * node.col_offset}if chain.id != {mark}:\n{lines[node.lineno - 1]}"
            )
            yield Check(f"{path.name}:{node.lineno}", node.msg.value.removeprefix("market: "), mark)
            mark += 1
        path.write_text("".join(lines))


def tests_naming(reason: str) -> list[str]:
    return [
        f"{suite}::{node.name}"
        for suite in SUITES
        for node in ast.parse((ROOT / suite).read_text()).body
        if isinstance(node, ast.FunctionDef)
        and any(isinstance(inner, ast.Constant) and inner.value == reason for inner in ast.walk(node))
    ]


def _run_tests(copy: Path, tests: list[str]) -> Failure | None:
    failures = []

    class Watcher:
        def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
            if report.failed and report.when == "call":
                failures.append(Failure(report.head_line, "DID NOT RAISE" in report.longreprtext))

    os.chdir(copy)
    with (copy / "log").open("w") as log, redirect_stdout(log):
        status = pytest.main(["-x", "--tb=line", "-p", "no:cacheprovider", *tests], [Watcher()])
    if status and not failures:
        raise RuntimeError(f"The tests did not run:\n{(copy / 'log').read_text()}")
    return failures[0] if failures else None


def first_failure(copy: Path, tests: list[str]) -> Failure | None:
    # A fork has the libraries loaded already, and reads the artifacts afresh.
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply(_run_tests, (copy, tests))


def failure_without(check: Check, copy: Path, artifacts: dict[Path, str]) -> Failure | None:
    for path, text in artifacts.items():
        path.write_text(text.replace(f"{check.mark:x}", f"{CHAIN_ID:x}"))
    likely = tests_naming(check.reason)
    return (likely and first_failure(copy, likely)) or first_failure(copy, SUITES)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*", help="try only the asserts whose reason holds one of these")
    words = parser.parse_args().words or [""]

    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for name in COPIED:
            (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, copy / name)
        checks = [
            check
            for check in guard_asserts(copy / "contracts")
            if any(word in check.reason for word in words)
        ]
        if not checks:
            sys.exit("No assert has such a reason.")
        sources = (copy / "contracts").glob("*.vy")
        artifacts = {
            copy / "ledger/format2/artifacts" / f"{path.stem}.json": compile_contract(path)
            for path in sources
        }
        for path, text in artifacts.items():
            path.write_text(text)
        computation.EIP170_CODE_SIZE_LIMIT *= 2  # the guards take room
        gc.freeze()
        if failure := first_failure(copy, SUITES):
            sys.exit(f"{failure.test} fails with every assert in place.")

        unnoticed = 0
        for check in checks:
            verdict = "NO TEST FAILS"
            if failure := failure_without(check, copy, artifacts):
                verdict = f"{'let through' if failure.let_through else 'stopped otherwise'} in {failure.test}"
            unnoticed += not failure
            print(f"{check.place} {check.reason}: {verdict}", flush=True)
    print(f"A test failed for {len(checks) - unnoticed} of {len(checks)} asserts.")
    sys.exit(bool(unnoticed))


if __name__ == "__main__":
    main()
