"""The share of each variable that its neighbours explain, on rows left out."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._runtime.columns import batches
from ..._runtime.threads import map_on_cores
from ...conditional.partial import most_given, neighbour_features
from ..result import Fit
from .neighbours import lagged_neighbours
from .variables import MODEL, Variables, variables_of_columns, variables_of_links

# One regression serves a whole variable, so a hub can afford more features than each of its edges.
_MODEL = replace(MODEL, most_given=200)
# Beside features of length 1, it settles a category's one idle contrast, and copies.
_RIDGE = 1e-6


def predictability(fit: Fit) -> pd.Series:
    """Return each variable's leave-one-out R². With lags, it is of what its own past leaves."""
    graph, found = fit.graph, np.zeros(fit.graph.n_nodes)
    if fit.series is not None:
        if len(links := lagged_neighbours(fit.links)):
            effects, owners = np.unique(links[:, 0], return_inverse=True)
            pairs = np.c_[owners, len(effects) + np.arange(len(links))]
            found[effects] = _shares(variables_of_links(fit.series, links), pairs, len(effects))
    elif fit.ranks is None:
        raise ValueError(
            "A model fitted to a precomputed matrix alone has no rows to predict. Pass the matrix "
            "as metric= and the samples to fit."
        )
    elif graph.n_edges:
        columns, edges = np.unique(graph.edges, return_inverse=True)
        links = edges.reshape(-1, 2)[:, [0, 1, 1, 0]].reshape(-1, 2)
        found[columns] = _shares(variables_of_columns(fit.ranks, columns), links, len(columns))
    names = pd.Index(graph.names, name="name", tupleize_cols=False)
    return pd.Series(found, names, name="predictability")


def _shares(variables: Variables, links: np.ndarray, count: int) -> np.ndarray:
    """Predict the first ``count`` variables. ``links`` are (variable, neighbour), best first."""
    features, n, found = variables.features, variables.n, np.zeros(count)
    most = most_given(n, variables.used - 1, _MODEL)
    given = neighbour_features(features, links, variables.shapes(links)[0], most)[:count]
    sizes, is_category = (given >= 0).sum(1), variables.levels[:count] > 0
    widths = np.where(is_category, features.sizes[:count], 1)

    def predict(which: np.ndarray) -> None:
        size, width = sizes[which[0]], widths[which[0]]
        own = features.values[features.starts[which, None] + np.arange(width)]
        seen = np.array([variables.seen(k) for k in which])
        # With each feature's range at 1, a category's are its levels' indicators again.
        own = own / np.maximum(np.ptp(own, axis=2, keepdims=True), _RIDGE)
        found[which] = left_out_share(own, features.values[given[which, :size]], seen)

    work = []
    for size, width in np.unique(np.c_[sizes, widths][sizes > 0], axis=0):
        alike = np.flatnonzero((sizes == size) & (widths == width))
        work += [alike[part] for part in batches(len(alike), 4 * (size + width) * n)]
    map_on_cores(predict, work)
    return found


def left_out_share(y: np.ndarray, x: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Return 1 - PRESS / PRESS₀, at least 0, from [variable, feature, row] and the seen rows.

    With H the hat matrix, a row that is left out of a regression has the error eᵢ / (1 - Hᵢᵢ)
    (Allen 1974). PRESS₀ is that of the mean alone. A prediction stays within the range of y.
    """
    seen = seen[:, None]
    n = np.maximum(seen.sum(2, keepdims=True), 2)
    y, x = ((v - (v * seen).sum(2, keepdims=True, dtype=float) / n) * seen for v in (y, x))
    solved = np.linalg.solve(x @ x.mT + _RIDGE * np.eye(x.shape[1]), x)
    leverage = 1 / n + (solved * x).sum(1, keepdims=True)
    errors = (y - y @ solved.mT @ x) / np.maximum(1 - leverage, _RIDGE)
    predicted = np.clip(y - errors, y.min(2, keepdims=True), y.max(2, keepdims=True))
    press, of_mean = ((y - predicted) ** 2 * seen).sum((1, 2)), ((y * n / (n - 1)) ** 2).sum((1, 2))
    return np.maximum(of_mean - press, 0) / np.maximum(of_mean, _RIDGE)
