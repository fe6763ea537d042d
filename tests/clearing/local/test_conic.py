import numpy as np
import pytest

from clearing.errors import Infeasible, SolverFailed
from clearing.local.conic import side_by_side
from tests.clearing.programs import assert_feasible, conic_of, least_objective, random_conic


@pytest.mark.parametrize("seed", range(25))
def test_presolving_and_solving_finds_the_optimum_of_another_solver(seed):
    conic = random_conic(seed)

    z = conic.minimiser()

    assert_feasible(conic, z)
    assert conic.objective(z) == pytest.approx(least_objective(conic), abs=1e-6)


@pytest.mark.parametrize("seed", range(25))
def test_the_duals_meet_the_conditions_of_optimality(seed):
    conic = random_conic(seed).presolve().conic

    z, rows, bounds = conic.solve()

    assert conic.curvature * z + conic.cost + conic.A.to_scipy().T @ rows + bounds == pytest.approx(
        0, abs=1e-6
    )
    assert np.all(rows[~conic.equal] >= -1e-9)
    assert rows * (conic.A @ z - conic.b) == pytest.approx(0, abs=1e-6)
    assert bounds * (z - np.where(bounds > 0, conic.upper, conic.lower)) == pytest.approx(0, abs=1e-6)


def test_presolve_follows_a_chain_of_fixed_variables_to_its_end():
    chain = conic_of([1, 1, 1], A=[[2, 0, 0], [1, 1, 0], [0, 1, -1]], b=[4, 5, 1], equal=True)

    assert not chain.presolve().free.any()
    assert chain.minimiser().tolist() == [2, 3, 2]


def test_a_cone_keeps_the_part_of_a_variable_that_presolve_fixes():
    # The most of x with |(x, y)| <= 5 and y = 3.
    disc = conic_of([-1, 0], A=[[0, 1]], b=[3], equal=True, C=[[0, 0], [-1, 0], [0, -1]], d=[5, 0, 0])

    assert disc.minimiser() == pytest.approx([4, 3], abs=1e-7)


@pytest.mark.parametrize(
    "conic",
    [
        conic_of([1], A=[[1]], b=[-1], lower=0),
        conic_of([1, 1], A=[[1, 1]], b=[3], equal=True, lower=1, upper=1),
        conic_of([1, 1], A=[[1, 1]], b=[3], equal=True, lower=0, upper=1),
    ],
    ids=["bounds cross", "fixed variables break a row", "only the solver can tell"],
)
def test_an_infeasible_program_is_called_so(conic):
    with pytest.raises(Infeasible):
        conic.minimiser()


def test_an_unbounded_program_gives_no_solution():
    with pytest.raises(SolverFailed, match="DualInfeasible"):
        conic_of([1, 1], A=[[1, -1]], b=[0]).minimiser()


def test_programs_side_by_side_cost_the_weighted_sum_of_their_optima():
    parts, weights = [random_conic(seed) for seed in range(3)], [0.5, 2, 30]
    joint = side_by_side(parts, weights)

    expected = np.dot(weights, [least_objective(part) for part in parts])
    assert joint.objective(joint.minimiser()) == pytest.approx(expected, abs=1e-5)
