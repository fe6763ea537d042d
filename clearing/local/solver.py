"""One set of constraints, solved again and again under changing objectives."""

import numpy as np

from clearing.arrays import Vector
from clearing.local.active_set import ActiveSet
from clearing.local.conic import Conic


class Solver:
    """Tries the last active set, and falls back to Clarabel. Vectors span all of the program's variables."""

    def __init__(self, conic: Conic) -> None:
        self.conic = conic
        self._presolved = conic.presolve()
        self.free = self._presolved.free
        reduced = self._reduced = self._presolved.conic
        self._quick = ActiveSet(reduced) if self.free.any() and not reduced.cone_sizes else None
        self._columns = np.flatnonzero(self.free)

    def step(self, curvature: Vector, cost: Vector) -> Vector:
        """Return a solution that is the more exact the less the objective has changed."""
        curvature, cost = curvature[self._columns], cost[self._columns]
        reduced_z = None if self._quick is None else self._quick.step(curvature, cost)
        z = self._presolved.fixed_z.copy()
        z[self._columns] = self._fall_back(curvature, cost) if reduced_z is None else reduced_z
        return z

    def vertex(self, curvature: Vector, cost: Vector) -> Vector:
        """Return an exact solution, which sits on its bounds where an interior point stops just short."""
        curvature, cost = curvature[self._columns], cost[self._columns]
        reduced_z = None if self._quick is None else self._quick.solve(curvature, cost)
        if reduced_z is None:
            interior = self._fall_back(curvature, cost)
            landed = None if self._quick is None else self._quick.solve(curvature, cost)
            reduced_z = interior if landed is None else landed
        return self._presolved.restore(reduced_z)

    def afresh(self, curvature: Vector, cost: Vector) -> Vector:
        """Return Clarabel's solution, for an objective that is far from the last."""
        return self._presolved.restore(self._reduced.solve(curvature[self._columns], cost[self._columns]).z)

    def _fall_back(self, curvature: Vector, cost: Vector) -> Vector:
        solution = self._reduced.solve(curvature, cost)
        if self._quick is not None:
            self._quick.start_at(solution)
        return solution.z
