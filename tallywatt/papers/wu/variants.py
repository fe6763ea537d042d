"""Table 5: `contraction` without its warm start, its adaptive penalties, or both."""

from functools import partial

from agents.algorithms import CARRY_ON, Algorithm, register
from agents.extensions.contraction import conclude, negotiate_stages
from agents.operator.clearer import Clearer
from agents.operator.stop_test import Cleared
from tallywatt.papers.fixed_admm import ADMM_FIXED


def _lead(method: str, clearer: Clearer, _name: str, *, warm: bool) -> Cleared:
    def start_cold() -> None:
        clearer.price = clearer.layout.reference_price
        clearer.start(method)

    start_cold()
    stages = negotiate_stages(clearer) if warm else negotiate_stages(clearer, start_cold)
    if method == ADMM_FIXED:  # only the stages are compared, and fixed penalties stall in the finish
        clearer.start(CARRY_ON)
        clearer.converge()
    return conclude(clearer, stages)


COLD, FIXED, FIXED_COLD = "contraction-cold", "contraction-fixed", "contraction-fixed-cold"
register(COLD, Algorithm(lead=partial(_lead, "admm", warm=False), offered=False))
register(FIXED, Algorithm(lead=partial(_lead, ADMM_FIXED, warm=True), offered=False))
register(FIXED_COLD, Algorithm(lead=partial(_lead, ADMM_FIXED, warm=False), offered=False))
