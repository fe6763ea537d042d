"""The compiled contracts that ship."""

import re

import pytest

from ledger.format2 import code
from scripts.build_contracts import compile_contract
from tests.paths import ROOT

SOURCES = sorted((ROOT / "contracts").glob("*.vy"))


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: source.stem)
def test_source_compiles_to_the_shipped_artifact(source):
    shipped = (ROOT / "ledger/format2/artifacts" / f"{source.stem}.json").read_text()

    assert compile_contract(source) == shipped, "run scripts/build_contracts.py"


def test_every_artifact_has_a_source_and_fits_a_real_node():
    names = sorted(path.stem for path in (ROOT / "ledger/format2/artifacts").iterdir())

    assert names == [source.stem for source in SOURCES]
    for name in names:
        assert len(code.artifact(name).runtime) <= 24_576  # EIP-170
        assert len(code.artifact(name).init) <= 49_152  # EIP-3860


def test_every_external_function_can_be_reached():
    text = "".join(path.read_text() for path in (ROOT / "contracts" / "modules").glob("*.vy"))
    external = set(re.findall(r"@external\n(?:@\w+\n)*def (\w+)", text))

    assert len(external) > 20 and external <= code.market_functions().keys()
    assert len({function.selector for function in code.market_functions().values()}) == len(
        code.market_functions()
    )
