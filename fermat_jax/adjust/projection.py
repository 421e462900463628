"""Least squares of many columns on one orthonormal basis, each on its own observed rows."""

import numpy as np

# It settles the directions in which a column has no observed row.
_RIDGE = 1e-4


class Projection:
    """``basis`` has a function in each row, and ``seen`` a column of the table in each row."""

    def __init__(self, basis: np.ndarray, seen: np.ndarray) -> None:
        self.basis, self.seen = basis, seen
        self.incomplete = np.flatnonzero(~seen.all(1))
        identity = np.eye(len(basis), dtype=basis.dtype)
        grams = [
            basis[:, seen[k]] @ basis[:, seen[k]].T + _RIDGE * identity for k in self.incomplete
        ]
        self.inverses = np.linalg.inv(np.reshape(grams, (-1, *identity.shape))).astype(basis.dtype)

    def all_inverses(self) -> np.ndarray:
        """For every column, the inverse of the basis's products over its observed rows."""
        found = np.tile(np.eye(len(self.basis), dtype=self.basis.dtype), (len(self.seen), 1, 1))
        found[self.incomplete] = self.inverses
        return found

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """For values as [..., column, row]."""
        if not len(self.incomplete):
            return values @ self.basis.T
        found = np.where(self.seen, values, 0) @ self.basis.T
        found[..., self.incomplete, :] = (self.inverses @ found[..., self.incomplete, :, None])[
            ..., 0
        ]
        return found

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The fitted values, which are 0 where values are missing."""
        fitted = self.coefficients(values) @ self.basis
        return fitted * self.seen if len(self.incomplete) else fitted


def residual_indicators(indicators: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """What the basis leaves of each level of one category, with NaN where that is missing."""
    return indicators - Projection(basis, ~np.isnan(indicators[:1]))(indicators[:, None])[:, 0]
