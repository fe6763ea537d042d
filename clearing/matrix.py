"""A sparse matrix as the list of its entries.

A home's matrices are so small that SciPy's checks take longer than all that is done with them.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from clearing.arrays import Indices, Vector

_NOWHERE, _NOTHING = np.zeros(0, dtype=np.intp), np.zeros(0)


class Matrix(NamedTuple):
    """Entries come in any order, and add up where they meet."""

    rows: Indices
    columns: Indices
    values: Vector
    shape: tuple[int, int]

    @classmethod
    def of(cls, matrix: Any) -> Self:
        """From an array, or one of SciPy's sparse ones."""
        if isinstance(matrix, np.ndarray):
            rows, columns = matrix.nonzero()
            return cls(rows, columns, matrix[rows, columns].astype(float), matrix.shape)
        coo = matrix.tocoo()
        return cls(coo.row.astype(np.intp), coo.col.astype(np.intp), coo.data.astype(float), coo.shape)

    @classmethod
    def zeros(cls, height: int, width: int) -> Self:
        return cls(_NOWHERE, _NOWHERE, _NOTHING, (height, width))

    def __matmul__(self, vector: Vector) -> Vector:
        product = np.bincount(self.rows, self.values * vector[self.columns], self.shape[0])
        return product.astype(float, copy=False)

    def by_columns(self) -> "Matrix":
        """Return it with one entry at most in each place, sorted by column and then by row."""
        places = self.columns * self.shape[0] + self.rows
        order = places.argsort(kind="stable")
        places, values = places[order], self.values[order]
        if (repeated := places[1:] == places[:-1]).any():
            firsts = np.flatnonzero(np.append(True, ~repeated))
            order, values = order[firsts], np.add.reduceat(values, firsts)
        return Matrix(self.rows[order], self.columns[order], values, self.shape)

    def above(self, other: "Matrix") -> "Matrix":
        return Matrix(
            np.concatenate([self.rows, other.rows + self.shape[0]]),
            np.concatenate([self.columns, other.columns]),
            np.concatenate([self.values, other.values]),
            (self.shape[0] + other.shape[0], self.shape[1]),
        )

    def to_scipy(self) -> Any:
        import scipy.sparse as sp

        return sp.csr_array((self.values, (self.rows, self.columns)), shape=self.shape)


def block_diagonal(blocks: Sequence[Matrix]) -> Matrix:
    rows, columns, height, width = [], [], 0, 0
    for block in blocks:
        if block.values.size:
            rows.append(block.rows + height)
            columns.append(block.columns + width)
        height, width = height + block.shape[0], width + block.shape[1]
    values = np.concatenate([block.values for block in blocks])
    return Matrix(
        np.concatenate([_NOWHERE, *rows]), np.concatenate([_NOWHERE, *columns]), values, (height, width)
    )
