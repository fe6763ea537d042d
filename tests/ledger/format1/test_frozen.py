"""Format 1 stays as it was released. `tests/released/` and the market's tests go on with its markets."""

import json
from hashlib import sha256

import pytest

from ledger.markets import audit_directory
from tests.paths import ROOT, SAMPLES

RELEASED = {
    "artifacts/*.json": "d2bb3e3f16b7046606d8cb18452a8a5eae51292d885a1dcb0e526019ae54b2dd",
    "contracts/**/*.vy": "df60cd0ab1a91d13ab56fb60c8e6f4ab665abe02bf45619913f77fdfd4631879",
}


@pytest.mark.parametrize("files", RELEASED)
def test_code_and_sources_are_those_of_the_release(files):
    paths = sorted((ROOT / "ledger/format1").glob(files), key=lambda path: path.as_posix())

    assert sha256("".join(path.read_text() for path in paths).encode()).hexdigest() == RELEASED[files]


def test_stored_ledger_with_every_entry_point_and_clause_still_verifies():
    expected = json.loads((SAMPLES / "ledger-1/expected.json").read_text())

    balances = audit_directory(SAMPLES / "ledger-1", head=bytes.fromhex(expected["head"])).balances

    for account, held in expected["cash_and_allowances"].items():
        balance = balances[bytes.fromhex(account)]
        assert [balance.cash, balance.allowances] == held
