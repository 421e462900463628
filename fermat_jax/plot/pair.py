"""A picture of one pair's copula density."""

# mypy cannot count the arguments that are unpacked into scatter.
# mypy: disable-error-code="misc"

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from .._runtime.aliases import ColumnChoice, PathLike, TableLike
from .._runtime.checks import joined, silenced
from ..copula.intervals import MISSING
from ..io.reader import read_if_path
from ..pairs.significance.eigenvalues import weighted_features
from ..tables import Table
from ..tables.convert import side_by_side
from ..tables.levels import with_two_valued_as_categories
from ..tables.ranks import Ranks, rank
from ..tables.roles import Roles, select
from ..tables.selection import find_column
from .figures import new_axes, plain, pyplot, save, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

    # What needs JAX is imported where it is used, so that drawing a graph does not load it.
    from ..estimators.record import Record
    from ..estimators.result import Fit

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

    A category's axis has a band for each level, as wide as its share of the rows. Of a fitted
    model it shows the ranks that the model used, after any adjusting. A second panel then has
    what is left given the variables that :meth:`~fermat_jax.KITE.explain` holds fixed.

    Args:
        x: Samples in rows, as for :func:`~fermat_jax.mutual_information`, or a fitted
            :class:`~fermat_jax.KITE` or :class:`~fermat_jax.ConditionalKITE`.
        a, b: The columns on the horizontal and the vertical axis, by name or position.
        bandwidth: A number in (0, 1]. The default follows from the number of rows.
        kernel, categorical: As for :func:`~fermat_jax.mutual_information`.
        ax: The Axes to draw on. The default is a new figure.
        path: Also save the figure here, in the format of the suffix, such as .png, .pdf or .svg.

    Returns:
        The Axes, or the first of two panels.
    """
    from ..estimators.matrices import mutual_information

    if hasattr(x, "fit"):
        if not hasattr(x, "_fitted") or not hasattr(x, "graph_"):
            raise ValueError("Expected samples, or a KITE or ConditionalKITE that has been fitted.")
        ax = _of_model(x._fitted(), a, b, bandwidth, kernel, ax)
    else:
        x = read_if_path(x)
        table = side_by_side(*(select(x, Roles([name], categorical)).table for name in (a, b)))
        ax, table = new_axes(ax, 5.6, 4.6), with_two_valued_as_categories(table)
        with silenced():
            mi = np.asarray(mutual_information(table, bandwidth=bandwidth, kernel=kernel))[0, 1]
        image = _panel(ax, table, bandwidth, kernel)
        ax.set(title=f"MI = {mi:.3f} nats")
        ax.figure.colorbar(image, ax=ax, shrink=0.8, label="copula density")
    save(ax.figure, path)
    return ax


def _of_model(
    fit: Fit,
    a: Hashable,
    b: Hashable,
    bandwidth: float | None,
    kernel: str,
    ax: Axes | None,
) -> Axes:
    """Draw a fitted pair alone, and beside it what is left given the variables held fixed."""
    from ..estimators.interpret.pairs import explain, setting_of

    found, scores, held = explain(fit, a, b)
    if not scores:
        lacking = "The model was fitted to a matrix alone, and has no rows to draw."
        raise ValueError(lacking if fit.ranks is None else found.reason)
    ends = [fit.graph.names.index(name) for name in (found.a, found.b)]
    names: list[Hashable] = [f"{found.a} at lag {found.lag}" if found.lag else found.a, found.b]
    tables = [Table(part.T.astype(float), names) for part in scores[: 1 + bool(held)]]
    if fit.series is None and fit.ranks is not None:
        tables[0].values[:] = fit.ranks.midranks(np.array(ends)).T
        tables = [_with_categories(table, fit.ranks, fit.record, ends) for table in tables]
    if held:
        left = [
            name if k in tables[1].unordered else f"{name}, residual"
            for k, name in enumerate(names)
        ]
        tables[1] = replace(tables[1], names=left)
    if find_column(fit.graph.names, a) != ends[0]:  # An explanation puts the cause first.
        tables = [table.take_columns(np.array([1, 0])) for table in tables]
    figure = "partial correlation" if found.has_sign else "size of the dependence"
    titles = [
        f"{setting_of(fit, found)}\nMI = {found.weight:.2g} nats".removesuffix("\nMI = nan nats"),
        f"{wrapped(f'Given {joined(held, 2)}', 3, 9)}\n{figure} = {found.partial:.2f}",
    ]
    if ax is None:
        size = 0.9 + 3.1 * len(tables), 3.5
        axes = pyplot().figure(figsize=size, layout="constrained").subplots(1, len(tables))
    elif held:
        ax.set_axis_off()
        axes = [ax.inset_axes((left, 0, 0.42, 1)) for left in (0, 0.58)]
    axes = list(np.ravel(axes)) if ax is None or held else [ax]
    images = [_panel(*pair, bandwidth, kernel) for pair in zip(axes, tables, strict=True)]
    for panel, image, title in zip(axes, images, titles, strict=False):
        image.set_clim(0, max(other.get_clim()[1] for other in images))
        panel.set_title(title, fontsize=9)
        panel.tick_params(labelsize=8)
        for axis in (panel.xaxis, panel.yaxis):
            axis.label.set_fontsize(9)
    bar = axes[0].figure.colorbar(images[0], ax=ax or axes, shrink=0.7, label="copula density")
    bar.ax.tick_params(labelsize=8)
    bar.ax.yaxis.label.set_fontsize(9)
    return axes[0]


def _with_categories(table: Table, ranks: Ranks, record: Record, ends: list[int]) -> Table:
    """Give a category its levels in both panels, since what is left of it has no order."""
    levels = {}
    for place, k in enumerate(ends):
        if count := ranks.categories.levels[k]:
            labels = np.array(record.labels.get(k) or list(map(str, range(count))))
            codes, order = ranks.categories.codes_of(np.array(k)), np.argsort(labels)
            table.values[:, place] = np.where(codes < 0, np.nan, np.argsort(order)[codes])
            levels[place] = labels[order]
    return replace(table, levels=levels, unordered=frozenset(levels))


def _panel(ax: Axes, table: Table, bandwidth: float | None, kernel: str) -> AxesImage:
    """Draw the copula density of a table's two columns, with its rows on top."""
    from ..pairs.metrics.copula import Copula
    from ..pairs.metrics.registry import make_metric

    ranks = rank(table)
    weights = cast(Copula, make_metric(ranks, table.values, "copula", bandwidth, kernel)).weights
    shared = ~np.isnan(table.block(np.arange(2))).any(0)
    first, second = axes = [_axis(table, ranks, k, weights[k]) for k in range(2)]
    count, left, right = max(shared.sum(), 1), *(axis.features[:, shared] for axis in axes)
    covariance = left @ right.T / count - np.outer(left.sum(1), right.sum(1)) / count**2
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
    return image


class _Axis(NamedTuple):
    """One column as an axis of the picture."""

    features: np.ndarray  # [feature, row]
    on_grid: np.ndarray  # [point, feature]
    places: np.ndarray  # Where each row is drawn.
    title: str
    ticks: dict[float, str]  # A category's levels, by the middle of their bands.


def _axis(table: Table, ranks: Ranks, k: int, weights: np.ndarray) -> _Axis:
    """Lay out column k: by its ranks, or for a category in a band for each level."""
    from ..copula.quadrature import basis

    column, name = table.block(np.array([k])), plain(table.names[k], 40)
    (midpoint,), (width,) = ranks.intervals(np.array([k]))
    places = midpoint + width * np.random.default_rng(k).uniform(-0.4, 0.4, table.n)  # Ties spread.
    if k not in table.unordered:
        on_grid = basis(range(1, len(weights) + 1), _GRID, float)
        features = weighted_features(midpoint, width, weights)
        return _Axis(features, on_grid, places, f"rank of {name}", {})
    values, rows, counts = np.unique(column[0], return_index=True, return_counts=True)
    values, rows, counts = (part[midpoint[rows] != MISSING] for part in (values, rows, counts))
    shares = counts / counts.sum()
    bands = np.searchsorted(shares.cumsum(), (np.arange(_GRID) + 0.5) / _GRID)
    labels = (
        table.levels[k][values.astype(int)] if k in table.levels else [f"{v:g}" for v in values]
    )
    named = np.argsort(-counts, kind="stable")[:_MOST_NAMED_LEVELS]
    ticks = {float(midpoint[rows[level]]): plain(labels[level], 18) for level in named}
    features = (column == values[:, None]) / shares[:, None]
    return _Axis(features, bands[:, None] == np.arange(len(values)), places, name, ticks)
