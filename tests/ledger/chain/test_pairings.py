import subprocess
import sys

PROGRAM = """
import sys
import ledger.chain.embedded
from py_ecc.optimized_bls12_381 import FQ12, G2, Z1, pairing

name = "py_ecc.optimized_bls12_381.optimized_pairing"
assert not hasattr(sys.modules[name], "__file__"), "it was loaded with the chain"
assert pairing(G2, Z1) == FQ12.one()
assert hasattr(sys.modules[name], "__file__")
"""


def test_pairings_are_loaded_when_one_is_computed_and_not_with_the_chain():
    subprocess.run([sys.executable, "-c", PROGRAM], check=True)
