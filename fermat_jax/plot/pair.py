"""A picture of one pair's copula density."""

# mypy cannot count the arguments that are unpacked into scatter.
# mypy: disable-error-code="misc"

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from .._runtime.aliases import ColumnChoice, PathLike, TableLike
from .._runtime.checks import silenced
from ..formats.reader import read_if_path
from ..ranks.intervals import MISSING
from ..ranks.record import Ranks, rank
from ..significance.eigenvalues import weighted_features
from ..tables import Table
from ..tables.convert import side_by_side
from ..tables.levels import with_two_valued_as_categories
from ..tables.roles import Roles, select
from .figures import new_axes, plain, save

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID = 100
_MOST_POINTS = 1500
_MOST_NAMED_LEVELS = 30


def density(
    x: TableLike,
    a: Hashable = 0,
    b: Hashable = 1,
    *,
    bandwidth: float | None = None,
    kernel: str = "epanechnikov",
    categorical: ColumnChoice | None = None,
    ax: Axes | None = None,
    path: PathLike | None = None,
) -> Axes:
    """Draw the copula density of the columns ``a`` and ``b``, with the samples' ranks on top.

    A category's axis has a band for each level, as wide as its share of the rows.

    Args:
        x: Samples in rows, as for :func:`~fermat_jax.mutual_information`.
        a, b: The columns on the horizontal and the vertical axis, by name or position.
        bandwidth: A number in (0, 1]. The default follows from the number of rows.
        kernel, categorical: As for :func:`~fermat_jax.mutual_information`.
        ax: The Axes to draw on. The default is a new figure.
        path: Also save the figure here, in the format of the suffix, such as .png, .pdf or .svg.

    Returns:
        The Axes.
    """
    from ..metrics.copula import Copula
    from ..metrics.registry import make_metric
    from ..pipeline.matrices import mutual_information

    x = read_if_path(x)
    table = side_by_side(*(select(x, Roles([name], categorical)).table for name in (a, b)))
    table = with_two_valued_as_categories(table)
    ranks = rank(table)
    weights = cast(Copula, make_metric(ranks, table.values, "copula", bandwidth, kernel)).weights
    with silenced():
        mi = np.asarray(mutual_information(table, bandwidth=bandwidth, kernel=kernel))[0, 1]
    shared = ~np.isnan(table.block(np.arange(2))).any(0)
    first, second = axes = [_axis(table, ranks, k, weights[k]) for k in range(2)]
    count, left, right = max(shared.sum(), 1), *(axis.features[:, shared] for axis in axes)
    covariance = left @ right.T / count - np.outer(left.sum(1), right.sum(1)) / count**2
    ax = new_axes(ax, 5.6, 4.6)
    values = np.maximum(1 + first.on_grid @ covariance @ second.on_grid.T, 0)
    image = ax.imshow(
        values.T,
        origin="lower",
        extent=(0, 1, 0, 1),
        cmap="Blues",
        vmin=0,
        vmax=max(values.max(), 2),  # Independence then looks pale.
        interpolation="nearest",
    )
    points = (axis.places[shared][:: -(-table.n // _MOST_POINTS)] for axis in axes)
    ax.scatter(*points, s=4, color="#222222", alpha=0.5, linewidths=0)
    for axis, drawn, turn in zip(axes, (ax.xaxis, ax.yaxis), (30, 0), strict=True):
        drawn.set_label_text(axis.title)
        if axis.ticks:
            drawn.set_ticks(list(axis.ticks), list(axis.ticks.values()), rotation=turn, ha="right")
    ax.set(title=f"MI = {mi:.3f} nats")
    ax.figure.colorbar(image, ax=ax, shrink=0.8, label="copula density")
    save(ax.figure, path)
    return ax


class _Axis(NamedTuple):
    features: np.ndarray  # [feature, row]
    on_grid: np.ndarray  # [point, feature]
    places: np.ndarray  # Where each row is drawn.
    title: str
    ticks: dict[float, str]


def _axis(table: Table, ranks: Ranks, k: int, weights: np.ndarray) -> _Axis:
    from ..copula.quadrature import basis

    column, name = table.block(np.array([k])), plain(table.names[k])
    (midpoint,), (width,) = ranks.intervals(np.array([k]))
    if k not in table.unordered:
        on_grid = basis(range(1, len(weights) + 1), _GRID, float)
        features = weighted_features(midpoint, width, weights)
        return _Axis(features, on_grid, midpoint, f"rank of {name}", {})
    values, rows, counts = np.unique(column[0], return_index=True, return_counts=True)
    values, rows, counts = (part[midpoint[rows] != MISSING] for part in (values, rows, counts))
    shares = counts / counts.sum()
    bands = np.searchsorted(shares.cumsum(), (np.arange(_GRID) + 0.5) / _GRID)
    labels = (
        table.levels[k][values.astype(int)] if k in table.levels else [f"{v:g}" for v in values]
    )
    named = np.argsort(-counts, kind="stable")[:_MOST_NAMED_LEVELS]
    places = midpoint + width * np.random.default_rng(k).uniform(-0.4, 0.4, table.n)
    ticks = {float(midpoint[rows[level]]): plain(labels[level]) for level in named}
    features = (column == values[:, None]) / shares[:, None]
    return _Axis(features, bands[:, None] == np.arange(len(values)), places, name, ticks)
