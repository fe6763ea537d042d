"""Quick re-solves of one quadratic program whose objective changes a little each round.

Between rounds few constraints change from slack to tight, so the last active set is a good guess,
and one sparse linear solve checks a guess. With `M = [A; I]` and limits `low <= M z <= high`, we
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

SIGMA = 1e-3
DELTA = 1e-3

_MAX_GUESSES = 25
_BOLD_GUESSES = 3  # full steps are quick but can cycle; after these, a line search ensures progress
_MAX_STEPS = 60
_SLACK = 1e30  # on the diagonal of a slack row, this holds its multiplier at zero


class ActiveSet:
    def __init__(self, conic: Conic) -> None:
        size = self._size = conic.cost.size
        self._M = sp.vstack([conic.A, sp.eye_array(size, format="csr")], format="csr")
        self._low = np.concatenate([np.where(conic.equal, conic.b, -np.inf), conic.lower])
        self._high = np.concatenate([conic.b, conic.upper])
        self._equal = self._low == self._high
        self._kkt = _upper_kkt(self._M)
        diagonal = self._kkt.indptr[1:] - 1
        self._H_at, self._D_at = diagonal[:size], diagonal[size:]
        self._factors = qdldl.Solver(self._kkt, upper=True)
        self._z, self._y, self._Mz = np.zeros(size), np.zeros(self._low.size), np.zeros(self._low.size)

    def start_at(self, solution: Solution) -> None:
        self._z, self._y = solution.z, np.concatenate([solution.row_duals, solution.bound_duals])
        self._Mz = self._M @ self._z

    def step(self, curvature: Vector, cost: Vector) -> Vector | None:
        """Return the `z` of (1) and (2), or None if no guess verifies."""
        H, pull, shift = curvature + SIGMA, SIGMA * self._z - cost, DELTA * self._y
        self._kkt.data[self._H_at] = H
        z, v = self._z, self._Mz + shift
        nearest = self._clip(v)
        for guess in range(_MAX_GUESSES):
            self._kkt.data[self._D_at] = np.where((nearest != v) | self._equal, -DELTA, -_SLACK)
            self._factors.update(self._kkt, upper=True)
            solved: Vector = self._factors.solve(np.concatenate([pull, nearest - shift]))  # (1)
            new_z, y = solved[: self._size], solved[self._size :]
            Mz = self._M @ new_z
            new_v = Mz + shift
            new_nearest = self._clip(new_v)
            if np.abs(new_v - new_nearest - DELTA * y).max() < 1e-10:  # (2)
                self._z, self._y, self._Mz = new_z, y, Mz
                return new_z
            if guess < _BOLD_GUESSES:
                z, v, nearest = new_z, new_v, new_nearest
            else:
                dz, dv = new_z - z, new_v - v
                length = self._line_search(float((H * z - pull) @ dz), float((H * dz) @ dz), v, dv)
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

    def _line_search(self, slope: float, bend: float, v: Vector, dv: Vector) -> float:
        """Return the root in (0, 1] of the rising, piecewise linear derivative along a step:

        slope + bend * t + dv . (w - clip(w)) / DELTA,   w = v + t * dv
        """
        end = v + dv
        turning = ((v < self._low) != (end < self._low)) | ((v > self._high) != (end > self._high))
        turning &= ~self._equal
        # Rows that cross no limit add a straight line.
        steady = np.where(turning, 0.0, dv) / DELTA
        at_start = float(steady @ (v - self._clip(v)))
        slope, bend = slope + at_start, bend + float(steady @ (end - self._clip(end))) - at_start
        v, dv, low, high = v[turning], dv[turning], self._low[turning], self._high[turning]
        kinks = np.concatenate([(low - v) / dv, (high - v) / dv])
        t = np.sort(np.concatenate([(0.0, 1.0), kinks[(kinks > 0) & (kinks < 1)]]))
        w = v + t[:, None] * dv
        derivative = slope + bend * t + (w - np.minimum(np.maximum(w, low), high)) @ dv / DELTA
        return float(np.interp(0.0, derivative, t))


def _upper_kkt(M: sp.csr_array) -> sp.csc_array:
    """Return the upper triangle of [[I, M'], [M, -I]], with each column's diagonal as its last entry."""
    rows, size = M.shape
    ends = M.indptr[1:]
    data = np.concatenate([np.ones(size), np.insert(M.data, ends, -1.0)])
    indices = np.concatenate([np.arange(size), np.insert(M.indices, ends, size + np.arange(rows))])
    starts = np.concatenate([np.arange(size), size + M.indptr + np.arange(rows + 1)])
    return sp.csc_array((data, indices, starts), shape=(size + rows, size + rows))
