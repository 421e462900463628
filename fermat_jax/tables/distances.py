"""A user's distance matrix, checked."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .convert import check_unique
from .table import default_names

_STRIP = 128


def check_distances(
    distance: Any, names: Sequence[Hashable] | None = None
) -> tuple[np.ndarray, list[Hashable]]:
    """An exactly symmetric copy, taken from the upper triangle, with +∞ on the diagonal."""
    if sparse.issparse(distance):
        raise ValueError(
            "Expected a dense distance matrix: an absent sparse entry could mean 0 or no edge. "
            "Fill the pairs that may not be edges with inf."
        )
    if isinstance(distance, pd.DataFrame):
        if set(distance.index) == set(distance.columns) and distance.index.is_unique:
            distance = distance.loc[distance.columns]
        names = list(distance.columns) if names is None else names
    matrix = np.asarray(distance)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(
            f"A distance matrix must be square; got shape {matrix.shape}. For a table of samples, "
            "call distance_matrix(x) first."
        )
    if matrix.dtype.kind not in "biuf":
        raise ValueError(f"A distance matrix must hold real numbers; got {matrix.dtype}.")
    d = len(matrix)
    labels = default_names(d) if names is None else list(names)
    if len(labels) != d:
        raise ValueError(f"Expected {d} names, one for each row of the matrix; got {len(labels)}.")
    check_unique(labels)

    def entry(i: int, j: int) -> str:
        return f"[{i}, {j}]" + ("" if names is None else f" ({labels[i]}, {labels[j]})")

    matrix = matrix.astype(np.result_type(np.float32, matrix.dtype))
    if np.isnan(matrix).any():
        raise ValueError(
            f"The distance matrix holds NaN at {entry(*np.argwhere(np.isnan(matrix))[0])}. Use inf "
            "for a pair that may not be an edge."
        )
    np.fill_diagonal(matrix, np.inf)
    for start in range(0, d, _STRIP):
        upper, lower = (
            matrix[start : start + _STRIP, start:],
            matrix[start:, start : start + _STRIP].T,
        )
        if np.array_equal(upper, lower):
            continue
        scale = np.median(np.abs(upper[np.isfinite(upper)])) if np.isfinite(upper).any() else 0
        if not (close := np.isclose(upper, lower, rtol=1e-4, atol=1e-4 * scale)).all():
            i, j = np.argwhere(~close)[0] + start
            raise ValueError(
                f"The distance matrix is not symmetric: {entry(i, j)} is {matrix[i, j]} but "
                f"{entry(j, i)} is {matrix[j, i]}. Average it with its transpose if that is meant."
            )
        above = np.triu(np.ones(upper.shape, bool), 1)
        lower[above] = upper[above]
    return matrix, labels
