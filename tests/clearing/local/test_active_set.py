from dataclasses import replace

import numpy as np
import pytest

from clearing.local.active_set import ActiveSet
from clearing.local.solver import Solver
from tests.clearing.programs import assert_feasible, conic_of, least_objective, random_conic


@pytest.mark.parametrize("seed", range(15))
def test_the_last_active_set_leads_to_the_optimum_as_the_objective_drifts(seed):
    conic, rng = random_conic(seed).presolve().conic, np.random.default_rng(seed)
    quick = ActiveSet(conic)
    quick.start_at(conic.solve())

    for _ in range(4):
        conic = replace(conic, cost=conic.cost + rng.normal(0, 0.3, conic.cost.size))
        z = quick.solve(conic.curvature, conic.cost)

        assert z is not None, "it fell back to Clarabel"
        assert_feasible(conic, z)
        assert conic.objective(z) == pytest.approx(least_objective(conic), abs=1e-6)


def test_a_projection_on_the_simplex_matches_its_closed_form():
    simplex = conic_of(np.zeros(12), curvature=1, A=np.ones(12), b=[1], equal=True, lower=0)
    quick = ActiveSet(simplex)

    for point in np.random.default_rng(0).normal(size=(20, 12)):
        level = ((np.sort(point)[::-1].cumsum() - 1) / np.arange(1, 13)).max()
        assert quick.solve(simplex.curvature, -point) == pytest.approx(np.maximum(point - level, 0), abs=1e-8)


def test_a_program_with_no_solution_never_verifies():
    conic = conic_of([1, 1], A=[[1, 1]], b=[3], equal=True, lower=0, upper=1)

    assert ActiveSet(conic).solve(conic.curvature, conic.cost) is None


@pytest.mark.parametrize("seed", range(5))
def test_clarabel_takes_over_when_no_guess_verifies(seed, monkeypatch):
    monkeypatch.setattr(ActiveSet, "step", lambda *_: None)
    conic = random_conic(seed)
    solver = Solver(conic)

    for solve in (solver.step, solver.vertex):
        z = solve(conic.curvature, conic.cost)
        assert_feasible(conic, z)
        assert conic.objective(z) == pytest.approx(least_objective(conic), abs=1e-6)
