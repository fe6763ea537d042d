"""Shares of a forecast error, where providers run out of room."""

import math

import pytest

from tests.markets import clear_document, document

MEAN_KW = 4 / math.sqrt(2 * math.pi)
ROOM_PER_MEAN = 1 + math.sqrt(19) * math.sqrt(math.pi - 1)


@pytest.mark.parametrize("algorithm", ["central", "admm"])
@pytest.mark.parametrize("room_kw", [3, 4])
def test_a_provider_that_sells_all_its_room_can_take_its_rounded_share(algorithm, room_kw):
    cheap = {"max_kw": 40, "cost_per_kwh": 0.1, "cost_per_kw2h": 0.002}
    members = {
        "roof": {"pv": {"kw": 20, "error": 0.2}},
        "town": {"load": {"kw": 10}},
        "small": {"generator": cheap | {"max_reserve_kw": room_kw}},
        "larger": {"generator": cheap | {"max_reserve_kw": room_kw + 0.7}},
        "dear": {"generator": cheap | {"cost_per_kwh": 0.3}},
    }
    day = clear_document(document(members, market={"cover": "shares"}), algorithm)
    assert day.bought("roof", "share") == pytest.approx(MEAN_KW, abs=1e-4)
    assert 0.998 * room_kw < -day.bought("small", "share") * ROOM_PER_MEAN <= room_kw
