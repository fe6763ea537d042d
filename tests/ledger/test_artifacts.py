"""The compiled contracts that ship."""

import re

import pytest

from ledger.format1 import abi
from scripts.build_contracts import compile_contract
from tests.paths import ROOT

SOURCES = sorted((ROOT / "contracts").glob("*.vy"))


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: source.stem)
def test_source_compiles_to_the_shipped_artifact(source):
    shipped = (ROOT / "ledger/format1/artifacts" / f"{source.stem}.json").read_text()

    assert compile_contract(source) == shipped, "run scripts/build_contracts.py"


def test_every_artifact_has_a_source_and_fits_a_real_node():
    names = sorted(path.stem for path in (ROOT / "ledger/format1/artifacts").iterdir())

    assert names == [source.stem for source in SOURCES]
    for name in names:
        assert len(abi.artifact(name).runtime) <= 24_576  # EIP-170
        assert len(abi.artifact(name).init) <= 49_152  # EIP-3860


def test_every_external_function_can_be_reached():
    text = "".join(path.read_text() for path in (ROOT / "contracts" / "modules").glob("*.vy"))
    external = set(re.findall(r"@external\n(?:@\w+\n)*def (\w+)", text))

    assert len(external) > 20 and external <= abi.market_functions().keys()
    assert len({function.selector for function in abi.market_functions().values()}) == len(
        abi.market_functions()
    )


def test_manual_lists_every_entry_point_and_refusal():
    manual = (ROOT / "docs" / "contract.md").read_text()
    text = "".join(path.read_text() for path in (ROOT / "contracts").rglob("*.vy"))

    for name in [*abi.market_functions(), *re.findall(r'"market: (.+?)"', text)]:
        assert f"`{name}`" in manual
