import pytest

from agents.operator import negotiation
from clearing.algorithms import bilateral
from tallywatt import MarketError
from tallywatt.papers.bench import clear_case
from tallywatt.papers.fixed_admm import ADMM_FIXED
from tests.markets import document

PAIR = document(
    {
        "mill": {"generator": {"max_kw": 9, "cost_per_kwh": 0.05, "cost_per_kw2h": 0.01}},
        "town": {"elastic": {"max_kw": 9, "value_per_kwh": 0.2, "satiation_per_kw2h": 0.01}},
    }
)


@pytest.mark.parametrize(
    ("longer", "cause"), [(1e3, "price of energy creeps: the penalty is too low"), (1e-3, "is too high")]
)
def test_a_penalty_that_stalls_is_named_and_a_better_one_converges(longer, cause, monkeypatch):
    monkeypatch.setattr(negotiation, "MAX_ROUNDS", 100)
    assert clear_case(PAIR, ADMM_FIXED).total_cost == pytest.approx(-(0.15**2) / 0.08, rel=1e-4)
    monkeypatch.setattr(bilateral, "_FIRST_STEP", longer * bilateral._FIRST_STEP)

    with pytest.raises(MarketError, match=cause):
        clear_case(PAIR, ADMM_FIXED)
