"""The native precompiles give what py-evm's own give: the answer, the gas, and whether they fail."""

import pytest
from eth.exceptions import VMError
from eth.vm.forks.prague.computation import PragueComputation
from py_arkworks_bls12381 import G1Point
from py_ecc.bls12_381 import field_modulus

from ledger.chain.precompiles import NATIVE
from ledger.curve import ORDER, encode
from ledger.packing import words

G, MINUS_G = encode(G1Point()), encode(-G1Point())
POINTS = [
    G,
    MINUS_G,
    bytes(128),
    words(0, 0, 0, 2),  # outside the subgroup
    words(0, 1, 0, 1),  # off the curve
    b"\1" + G[1:],
    G[:64] + b"\1" + G[65:],
    (int.from_bytes(G[:64]) + field_modulus).to_bytes(64) + G[64:],
    field_modulus.to_bytes(64) + bytes(64),
    *(bytes(at) + bytes([flag]) + bytes(127 - at) for at in (16, 80) for flag in (0x80, 0x40, 0x20)),
    *(G[:at] + bytes([G[at] | flag]) + G[at + 1 :] for at in (16, 80) for flag in (0x80, 0x40)),
]
ADDITIONS = [a + b for a in POINTS for b in POINTS[:4]] + [b"", G, G * 2 + b"\0"]
SUMS = [point + words(scalar) for point in POINTS for scalar in (0, 3)]
SUMS += [b"", G, G + words(ORDER), G + words(2**256 - 1), G + words(5) + MINUS_G + words(5), bytes(160 * 129)]


class Call:
    def __init__(self, data):
        self.msg, self.data, self.data_as_bytes, self.gas, self.output = self, data, data, 0, b""

    def consume_gas(self, gas, reason):
        self.gas += gas


def outcome(precompile, data):
    try:
        precompile(call := Call(data))
    except VMError:
        return None
    return call.gas, call.output


@pytest.mark.parametrize("address, cases", [(0x0B, ADDITIONS), (0x0C, SUMS)], ids=["G1ADD", "G1MSM"])
def test_edge_cases_agree(address, cases):
    native, stock = (each[address.to_bytes(20)] for each in (NATIVE, PragueComputation.get_precompiles()))
    outcomes = [outcome(native, data) for data in cases]
    assert outcomes == [outcome(stock, data) for data in cases]
    assert 8 <= outcomes.count(None) <= len(cases) - 8
