"""Checks for a matrix of the wrong kind: pairs for samples, or similarities for distances."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from .._runtime.aliases import TableLike
from .._runtime.checks import require_untraced, warn
from .._runtime.columns import default_names
from .._runtime.memory import require_memory
from .autocorrelation import unit_features
from .base import OF_PAIRS, Table
from .convert import check_unique
from .selection import is_reordering

#: The two halves of a matrix may differ by this share of an entry, and of a typical one.
ROUNDING = 1e-4
_STRIP = 128
# The copy, each node's ranking of its neighbours, and that ranking's transpose.
_BYTES_PER_ENTRY = 16
# Whether a matrix holds similarities is judged on this many of its nodes.
_JUDGED_NODES = 200
# A value is next to nothing at this share of the largest, in a matrix of so many nodes.
_NIL, _LEAST_JUDGED = 0.02, 6
# A pattern among the pairs is sure from so many standard errors on.
_CLEAR = 3.2
# No correlation is as large as this, nor the information of any table's pair.
_MOST_NATS = 20

# A corner this large settles it.
_MOST_COLUMNS = 100
# With fewer columns, chance could make whole numbers symmetric.
_LEAST_COLUMNS = 3


def check_distances(
    distance: TableLike, names: Sequence[Hashable] | None = None, may_be_similar: bool = True
) -> tuple[np.ndarray, list[Hashable]]:
    """Check a distance matrix, and return a copy with its nodes' names.

    The copy is exactly symmetric, is taken from the upper triangle, and has +∞ on the diagonal.
    Without ``may_be_similar``, the matrix is known not to hold similarities.
    """
    require_untraced(distance, "Use fj.soft_mtg, which can.")
    if sparse.issparse(distance):
        raise ValueError(
            "Expected a dense distance matrix: an absent sparse entry could mean 0 or no edge. "
            "Fill the pairs that may not be edges with inf."
        )
    if isinstance(distance, pd.DataFrame):
        if is_reordering(distance.index, distance.columns):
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

    require_memory(_BYTES_PER_ENTRY * d**2, f"The graph of {d:,} nodes", "Choose fewer variables.")
    matrix = matrix.astype(np.result_type(np.float32, matrix.dtype))
    if np.isnan(matrix).any():
        raise ValueError(
            f"The distance matrix holds NaN at {entry(*np.argwhere(np.isnan(matrix))[0])}. Use inf "
            "for a pair that may not be an edge."
        )
    corner = matrix[:_JUDGED_NODES, :_JUDGED_NODES].astype(float)
    np.fill_diagonal(matrix, np.inf)
    for start in range(0, d, _STRIP):
        upper, lower = (
            matrix[start : start + _STRIP, start:],
            matrix[start:, start : start + _STRIP].T,
        )
        if np.array_equal(upper, lower):
            continue
        scale = np.median(np.abs(upper[np.isfinite(upper)])) if np.isfinite(upper).any() else 0
        if not (close := np.isclose(upper, lower, ROUNDING, ROUNDING * scale)).all():
            i, j = np.argwhere(~close)[0] + start
            raise ValueError(
                f"The distance matrix is not symmetric: {entry(i, j)} is {matrix[i, j]} but "
                f"{entry(j, i)} is {matrix[j, i]}. Average it with its transpose if that is meant."
            )
        above = np.triu(np.ones(upper.shape, bool), 1)
        lower[above] = upper[above]
    if may_be_similar:
        _require_no_similarities(corner)
    return matrix, labels


def _require_no_similarities(corner: np.ndarray) -> None:
    """Refuse a matrix that surely holds similarities, and warn of one that only may."""
    is_likely, is_sure = _has_similar_pairs(corner)
    message = similarity_message("The matrix looks like similarities, such as correlations or MI")
    if is_sure or _has_a_similar_diagonal(corner):
        raise ValueError(
            f"{message} If they are distances, subtract the largest from all, which changes no "
            "graph."
        )
    if is_likely:
        warn(message)


def similarity_message(finding: str) -> str:
    """Say that distances were expected, after the ``finding`` that suggests similarities."""
    return (
        f"{finding}, but distances are expected: the graph joins the pairs with the smallest "
        "values. Negate it, as in -mi or -abs(correlation)."
    )


def _above_diagonal(matrix: np.ndarray) -> np.ndarray:
    return matrix[np.triu_indices(len(matrix), 1)]


def _has_a_similar_diagonal(matrix: np.ndarray) -> bool:
    """Return whether each node scores well above the others with itself, as in a covariance."""
    own, others = matrix.diagonal(), _above_diagonal(matrix)
    if not (len(others) and np.isfinite(matrix).all() and (own > 0).all()):
        return False
    if np.allclose(matrix, own[0]):
        return False
    eigenvalues = np.linalg.eigvalsh(matrix)
    # 1 - MI also has the largest values on its diagonal, but most of the rest come close.
    stands_out = (own >= matrix.max(1)).all() and np.median(others) < np.median(own) / 2
    return bool(stands_out or eigenvalues[0] > -1e-6 * eigenvalues[-1])


def _has_similar_pairs(matrix: np.ndarray) -> tuple[bool, bool]:
    """Return whether a matrix with a diagonal of 0 likely holds similarities, and whether surely.

    Three signs must agree. On real and simulated tables, their limits part MI and |r| from 1 - |r|,
    -log |r| and squared distances. Random distances may show them too, but only faintly.
    """
    values, nodes = _above_diagonal(matrix), np.arange(len(matrix))
    if len(nodes) < 4 or not ((values >= 0) & (values < np.inf)).all():
        return False, False
    # A few large values stand above a mass of small ones.
    skewed = values.mean() > 1.1 * np.median(values)
    # A node's largest value exceeds a detour by more than a squared distance can.
    matrix = np.where(nodes[:, None] == nodes, np.nan, matrix)
    order = np.argsort(matrix, axis=1)[:, :-1]
    largest = order[:, -1]
    detour = np.nanmin(matrix + matrix[largest], axis=1)
    no_metric = np.median(matrix[nodes, largest] - 2 * detour) > 0
    # The two partners with a node's largest values have a large one with each other, and that
    # holds about as well as the same for its smallest values.
    quantile = np.searchsorted(np.sort(values), matrix) / len(values)
    among_largest = quantile[order[:, -1], order[:, -2]].mean()
    among_smallest = quantile[order[:, 0], order[:, 1]].mean()
    is_likely = skewed and no_metric and among_largest > max(0.55, 0.9 - among_smallest)
    # A node and its largest partner rank the other nodes alike, by so many standard errors.
    own = np.where(nodes == largest[:, None], np.nan, np.where(np.isnan(matrix), np.nan, quantile))
    theirs = np.where(np.isnan(own), np.nan, quantile[largest])
    agreement = np.vecdot(unit_features(own), unit_features(theirs)).mean()
    is_clear = agreement * (len(nodes) * (len(nodes) - 3) / 2) ** 0.5 > _CLEAR
    # Most pairs of unrelated variables have next to no information, but few things are so near.
    is_mostly_nil = np.median(values) < _NIL * values.max() and len(nodes) >= _LEAST_JUDGED
    is_sure = (
        (is_likely and is_clear) or (no_metric and is_mostly_nil)
    ) and values.max() < _MOST_NATS
    return bool(is_likely), bool(is_sure)


def require_samples(table: Table) -> None:
    """Refuse a table that is a symmetric or triangular matrix of pairs.

    A triangle may lack its diagonal, and with it a row or a column.
    """
    if (
        abs(table.n - table.d) > 1
        or (size := min(table.n, table.d, _MOST_COLUMNS)) < _LEAST_COLUMNS
    ):
        return
    corner = table.block(np.arange(size))[:, :size].astype(float)
    i, j = np.triu_indices(size, 1)
    one, other = corner[i, j], corner[j, i]

    def is_triangle(filled: np.ndarray, empty: np.ndarray) -> bool:
        is_blank = np.isnan(empty).all() or (not empty.any() and filled.all())
        return bool(is_blank) and is_varied(filled)

    def is_varied(values: np.ndarray) -> bool:
        return len(np.unique(values[np.isfinite(values)])) >= size

    is_symmetric = table.n == table.d and np.allclose(one, other, 1e-5, 0, equal_nan=True)
    if (is_symmetric and is_varied(one)) or is_triangle(one, other) or is_triangle(other, one):
        shape = "symmetric" if is_symmetric else "a triangle"
        raise ValueError(f"The table is square and {shape}. {OF_PAIRS}")
