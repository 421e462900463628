"""The method's first steps alone: any table in, a matrix out."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._runtime.aliases import ColumnChoice, Device, TableLike
from .._runtime.devices import running_on
from ..pairs.metrics.base import Metric
from ..pairs.metrics.registry import METRICS
from ..pairs.sets import PairSet
from ..pairs.tiles import strength_matrix
from ..tables import Table
from .inputs import ranked, read, read_two
from .result import labelled
from .settings import Settings


def mutual_information(
    x: TableLike,
    y: TableLike = None,
    *,
    metric: str = "copula",
    bandwidth: ArrayLike | None = None,
    kernel: str = "epanechnikov",
    categorical: ColumnChoice | None = None,
    covariates: ColumnChoice | None = None,
    library_size: bool | None = None,
    factors: int = 0,
    independent_rows: bool = False,
    layer: str | None = None,
    most_variable: int | None = None,
    memory_limit: int | str | None = None,
    tile: int | None = None,
    progress: bool | None = None,
    devices: Sequence[Device] | None = None,
    **options: Any,
) -> np.ndarray | pd.DataFrame:
    """Mutual information in nats between all pairs of columns.

    The matrix is symmetric, never negative, and has a zero diagonal. The default metric's values
    are debiased, so that they are right for a Gaussian copula. Those of sharp curves stay low, and
    ``metric="knn"`` does better there.

    Args:
        x: Samples in rows: an array, a sparse matrix, a frame, AnnData or a file's path. Named
            columns give a labelled pandas frame back, and others a NumPy array.
        y: A second table with the same rows, matched by label if both have labels. Only the
            x-by-y block is then computed.
        metric: ``"copula"``, ``"kde"``, ``"gaussian"``, ``"knn"`` or ``"discrete"``.
        bandwidth: In (0, 1]. The copula metric also takes one per column, and defaults to
            0.5 (log n / n)^(1/6).
        kernel: ``"epanechnikov"``, ``"biweight"`` or ``"triangular"``.
        categorical: The names or positions of numeric codes that have no order. Unordered text
            needs no mention. Ids, dates and free text are set aside, with a note.
        covariates: The names or positions of columns to adjust for, or names in AnnData's
            ``obs``. They get no row or column. Or their values, matched by label if both sides
            have labels, and otherwise by position.
        library_size: Whether to adjust for each row's depth, over the columns of ``x``. By default
            that is done for counts that have one.
        factors: Also adjust for this many hidden factors.
        independent_rows: Take the rows as they are. By default copies count once, an id or a
            season that groups the rows is adjusted for, and tests allow for a series.
        layer: For AnnData or an .h5ad file: the name of a layer, or ``"raw"``.
        most_variable: Keep only this many numeric columns, those with the largest variance. With
            ``library_size`` that is the variance of log(1 + count), after scaling to equal totals.
        memory_limit: Working memory per device, in bytes or as text such as ``"4GB"``, beside the
            input and the result. The default is 1 GiB, or half of an accelerator's free memory.
        tile: The largest number of columns on a tile's side. It is rounded down to a power of two.
            The default follows the kind of device.
        progress: Show progress always or never. By default only a slow job shows it.
        devices: Local JAX devices to use. The default is ``jax.default_device`` if one is set,
            and otherwise all devices of all processes.
        **options: The metric's own: ``debias``, ``floor``, ``ceiling``, ``screen`` and ``operand``
            for copula, ``ranks`` for gaussian, ``k`` for knn, and ``max_levels`` for discrete.
            ``debias=False`` gives the paper's smoothed estimate (4.9).

    Returns:
        The d × d matrix, or the x-by-y block.

    >>> x = np.random.default_rng(0).normal(size=(500, 3))
    >>> x[:, 1] = x[:, 0] ** 2
    >>> mi = mutual_information(x)
    >>> int(mi[0].argmax()), bool(mi[0, 2] < 0.01)
    (1, True)
    """
    if callable(metric) or (metric in METRICS and not METRICS[metric].is_information):
        raise ValueError(f"{metric!r} is a distance, not mutual information. Use distance_matrix.")
    return information_of_table(Settings.of("KITE", locals() | {"metric_params": options}), x, y)


def information_of_table(
    settings: Settings, x: TableLike, y: TableLike = None
) -> np.ndarray | pd.DataFrame:
    """Do the work of :func:`mutual_information`, for it and for the command."""
    if y is None:
        table = read(settings, x).table
        pairs = PairSet.among(table.d)
    else:
        table, rows = read_two(settings, x, y)
        pairs = PairSet.between(np.arange(rows), np.arange(rows, table.d))
    matrix = _values(_bound_metric(settings, table), pairs, settings)
    return _with_names(matrix, table, pairs)


def distance_matrix(
    x: TableLike,
    *,
    metric: str | Callable = "copula",
    bandwidth: ArrayLike | None = None,
    kernel: str = "epanechnikov",
    categorical: ColumnChoice | None = None,
    covariates: ColumnChoice | None = None,
    library_size: bool | None = None,
    factors: int = 0,
    independent_rows: bool = False,
    layer: str | None = None,
    most_variable: int | None = None,
    memory_limit: int | str | None = None,
    tile: int | None = None,
    progress: bool | None = None,
    devices: Sequence[Device] | None = None,
    **options: Any,
) -> np.ndarray | pd.DataFrame:
    """A Fermat metric between all pairs of columns, ready for :func:`mtg`.

    For the metrics of :func:`mutual_information` the distance is minus the information. There are
    also:

    - ``"information"``: the information distance (2.9) between categories.
    - ``"rkhs"``: the kernel pseudo-determinant (2.10), with the option ``rank``.
    - A function ``f(a, b)`` of two columns, or ``f(x)`` of the whole array, giving distances.

    Args:
        metric: One of those.
        x, bandwidth, kernel, categorical, covariates, library_size, factors: As for
            :func:`mutual_information`.
        independent_rows, layer, most_variable: Likewise.
        memory_limit, tile, progress, devices, options: Likewise.

    Returns:
        The symmetric d × d matrix, with a zero diagonal. A pair that can be no edge has +∞, or 0
        if the metric is information.
    """
    settings = Settings.of("KITE", locals() | {"metric_params": options})
    table = read(settings, x).table
    bound, pairs = _bound_metric(settings, table), PairSet.among(table.d)
    matrix = _values(bound, pairs, settings)
    np.fill_diagonal(matrix, 0)
    return _with_names(np.subtract(0, matrix, out=matrix), table, pairs)


def _bound_metric(settings: Settings, table: Table) -> Metric:
    """Rank the table, and bind the metric to it."""
    with running_on(settings.devices):
        # No pair is tested, so none needs its effective sample size.
        table, ranks = ranked(settings, replace(table, is_serial=False))
        metric = settings.metric_on(ranks, table.values, settings.bandwidth)
    ranks.warn_of_uninformative(ranks.is_adjusted)
    return metric


def _values(metric: Metric, pairs: PairSet, settings: Settings) -> np.ndarray:
    """Measure the pairs. Information is never negative, and is debiased if the metric asks."""
    matrix = strength_matrix(metric, pairs, settings.resources)
    if metric.is_information:
        np.maximum(matrix, 0, out=matrix)
    if (debiasing := metric.debiasing()) is not None:
        debiasing.in_place(matrix, pairs.leaders, pairs.order[pairs.start :])
    return matrix


def _with_names(matrix: np.ndarray, table: Table, pairs: PairSet) -> np.ndarray | pd.DataFrame:
    if not table.labelled:
        return matrix
    return labelled(matrix, table.names[: pairs.rows], table.names[pairs.start :], table.titles)
