"""Quick re-solves of one quadratic program whose objective changes a little each round.

Between rounds few constraints change from slack to tight, so the last active set is a good guess,
and one sparse linear solve checks a guess. With `M = [I; A]` and limits `low <= M z <= high`, we
take one step of the proximal method of multipliers from the last point `(z0, y0)`:

    curvature * z + cost + M' y + SIGMA * (z - z0) = 0             (1)
    DELTA * y = v - clip(v, low, high),   v = M z + DELTA * y0     (2)

The two small terms keep the linear system regular even where the program is a degenerate LP. They
vanish as the negotiation settles, so its fixed points are exact. A result is returned only if it
verifies; otherwise the caller falls back to Clarabel.
"""

import numpy as np
import qdldl
import scipy.sparse as sp

from clearing.arrays import Vector
from clearing.local.conic import Conic, Solution
from clearing.matrix import Matrix

SIGMA = 1e-3
DELTA = 1e-3

_MAX_GUESSES = 35
_BOLD_GUESSES = 2  # full steps are quick but can cycle; after these, a line search ensures progress
_MAX_STEPS = 60
_SLACK = 1e30  # on the diagonal of a slack row, this holds its multiplier at zero


class ActiveSet:
    def __init__(self, conic: Conic) -> None:
        size = self._size = conic.cost.size
        self._row, self._column, self._value, _ = conic.A
        self._low = np.concatenate([conic.lower, np.where(conic.equal, conic.b, -np.inf)])
        self._high = np.concatenate([conic.upper, conic.b])
        self._equal = self._low == self._high
        self._kkt = _upper_kkt(conic.A)
        self._diagonal = self._kkt.indptr[1:] - 1
        self._factors = qdldl.Solver(self._kkt, upper=True)
        self._z, self._y, self._Mz = np.zeros(size), np.zeros(self._low.size), np.zeros(self._low.size)

    def start_at(self, solution: Solution) -> None:
        self._z, self._y = solution.z, np.concatenate([solution.bound_duals, solution.row_duals])
        self._Mz = self._times_M(self._z)

    def step(self, curvature: Vector, cost: Vector) -> Vector | None:
        """Return the `z` of (1) and (2), or None if no guess verifies."""
        size, H, pull, shift = self._size, curvature + SIGMA, SIGMA * self._z - cost, DELTA * self._y
        z, v = self._z, self._Mz + shift
        nearest = self._clip(v)
        for guess in range(_MAX_GUESSES):
            tight = (nearest != v) | self._equal
            # A tight bound needs no row: its multiplier (z - target) / DELTA goes into (1).
            target, stiffness = nearest - shift, tight[:size] / DELTA
            self._kkt.data[self._diagonal] = np.concatenate(
                [H + stiffness, np.where(tight[size:], -DELTA, -_SLACK)]
            )
            self._factors.update(self._kkt, upper=True)
            target[:size] = pull + stiffness * target[:size]
            solved: Vector = self._factors.solve(target)  # (1)
            new_z = solved[:size]
            Mz = self._times_M(new_z)
            new_v = Mz + shift
            new_nearest = self._clip(new_v)
            y = np.concatenate([stiffness * (new_v[:size] - nearest[:size]), solved[size:]])
            if np.abs(new_v - new_nearest - DELTA * y).max() < 1e-10:  # (2)
                self._z, self._y, self._Mz = new_z, y, Mz
                return new_z
            if guess < _BOLD_GUESSES:
                z, v, nearest = new_z, new_v, new_nearest
            else:
                dz, dv = new_z - z, new_v - v
                slope, bend = float((H * z - pull) @ dz), float((H * dz) @ dz)
                length = self._line_search(slope, bend, v, dv, v - nearest, new_v - new_nearest)
                z, v = z + length * dz, v + length * dv
                nearest = self._clip(v)
        return None

    def solve(self, curvature: Vector, cost: Vector) -> Vector | None:
        """Step until nothing moves: then (1) and (2) are the program's own optimality conditions."""
        for _ in range(_MAX_STEPS):
            z0, y0 = self._z, self._y
            z = self.step(curvature, cost)
            if z is None or max(SIGMA * np.abs(z - z0).max(), DELTA * np.abs(self._y - y0).max()) < 1e-10:
                return z
        return None

    def _clip(self, v: Vector) -> Vector:
        nearest: Vector = np.minimum(np.maximum(v, self._low), self._high)
        return nearest

    def _times_M(self, z: Vector) -> Vector:
        rows = np.bincount(self._row, self._value * z[self._column], self._low.size - self._size)
        return np.concatenate([z, rows])

    def _line_search(
        self, slope: float, bend: float, v: Vector, dv: Vector, before: Vector, after: Vector
    ) -> float:
        """Return the root in (0, 1] of the rising, piecewise linear derivative along a step:

            slope + bend * t + dv . (w - clip(w)) / DELTA,   w = v + t * dv

        `before` and `after` are `w - clip(w)` at the two ends.
        """
        turning = np.flatnonzero((np.sign(before) != np.sign(after)) > self._equal)
        # Rows that cross no limit add a straight line.
        steady = dv / DELTA
        steady[turning] = 0.0
        at_start = float(steady @ before)
        slope, bend = slope + at_start, bend + float(steady @ after) - at_start
        v, dv, low, high = v[turning], dv[turning], self._low[turning], self._high[turning]
        kinks = np.concatenate([(low - v) / dv, (high - v) / dv])
        t = np.sort(np.concatenate([(0.0, 1.0), kinks[(kinks > 0) & (kinks < 1)]]))
        w = v + t[:, None] * dv
        derivative = slope + bend * t + (w - np.minimum(np.maximum(w, low), high)) @ dv / DELTA
        return float(np.interp(0.0, derivative, t))


def _upper_kkt(A: Matrix) -> sp.csc_array:
    """Return the upper triangle of [[I, A'], [A, -I]], with each column's diagonal as its last entry."""
    size, diagonal = A.shape[1], np.arange(sum(A.shape))
    rows, columns, values, shape = Matrix(
        np.append(A.columns, diagonal),
        np.append(A.rows + size, diagonal),
        np.append(A.values, np.where(diagonal < size, 1.0, -1.0)),
        (diagonal.size, diagonal.size),
    ).by_columns()
    return sp.csc_array((values, rows, columns.searchsorted(np.arange(diagonal.size + 1))), shape=shape)
