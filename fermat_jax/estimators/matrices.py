"""The method's first steps alone: any table in, a matrix out."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._runtime.aliases import ColumnChoice, Device, TableLike
from .._runtime.devices import running_on
from ..pairs.metrics.base import Metric
from ..pairs.metrics.registry import METRICS, make_metric
from ..pairs.sets import PairSet
from ..pairs.tiles import Resources, strength_matrix
from ..tables import Table
from ..tables.roles import Roles
from .inputs import ranked, read, read_two, warn_of_rows_and_codes
from .methods.report import labelled


def mutual_information(
    x: TableLike,
    y: TableLike = None,
    *,
    metric: str = "copula",
    bandwidth: ArrayLike | None = None,
    kernel: str = "epanechnikov",
    categorical: ColumnChoice | None = None,
    covariates: ColumnChoice | None = None,
    library_size: bool = False,
    factors: int = 0,
    layer: str | None = None,
    most_variable: int | None = None,
    memory_limit: int | str | None = None,
    tile: int | None = None,
    progress: bool | None = None,
    devices: Sequence[Device] | None = None,
    **options: Any,
) -> np.ndarray | pd.DataFrame:
    """Mutual information in nats between all pairs of columns.

    The matrix is symmetric, never negative, and has a zero diagonal. The default metric ranks
    pairs well, but its smoothing pulls the values low: use ``metric="knn"`` for the values.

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
            needs no mention. Ids, dates and free text are set aside, with a warning.
        covariates: The names or positions of columns to adjust for, or names in AnnData's
            ``obs``. They get no row or column. Or their values, matched by label if both sides
            have labels, and otherwise by position.
        library_size: For counts: also adjust for each row's total, over the columns of ``x``.
        factors: Also adjust for this many hidden factors.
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
        **options: The metric's own: ``floor``, ``ceiling``, ``screen`` and ``operand`` for copula,
            ``ranks`` for gaussian, ``k`` for knn, and ``max_levels`` for discrete.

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
    arguments = _table_arguments(locals())
    if y is None:
        table = read(x, arguments).table
        pairs = PairSet.among(table.d)
    else:
        table, rows = read_two(x, y, arguments)
        pairs = PairSet.between(np.arange(rows), np.arange(rows, table.d))
    resources = Resources(memory_limit, tile, progress, devices)
    measure = _bound_metric(table, arguments, resources, bandwidth, kernel, **options)
    matrix = strength_matrix(measure, pairs, resources)
    np.maximum(matrix, 0, out=matrix)
    return labelled(matrix, table, table.names[: pairs.rows], table.names[pairs.start :])


def distance_matrix(
    x: TableLike,
    *,
    metric: str | Callable = "copula",
    bandwidth: ArrayLike | None = None,
    kernel: str = "epanechnikov",
    categorical: ColumnChoice | None = None,
    covariates: ColumnChoice | None = None,
    library_size: bool = False,
    factors: int = 0,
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
        layer, most_variable, memory_limit, tile, progress, devices, options: Likewise.

    Returns:
        The symmetric d × d matrix, with a zero diagonal. A pair that can be no edge has +∞, or 0
        if the metric is information.
    """
    arguments = _table_arguments(locals())
    table, resources = read(x, arguments).table, Resources(memory_limit, tile, progress, devices)
    measure = _bound_metric(table, arguments, resources, bandwidth, kernel, **options)
    matrix = strength_matrix(measure, PairSet.among(table.d), resources)
    if measure.is_information:
        np.maximum(matrix, 0, out=matrix)
    np.fill_diagonal(matrix, 0)
    return labelled(np.subtract(0, matrix, out=matrix), table, table.names, table.names)


def _table_arguments(given: dict[str, Any]) -> dict[str, Any]:
    """Of a function's arguments, those that decide which table is measured."""
    names = (*Roles._fields, "layer", "metric", "factors")
    return {name: given[name] for name in names if name in given}


def _bound_metric(
    table: Table, arguments: dict[str, Any], resources: Resources, *shape: Any, **options: Any
) -> Metric:
    """``shape`` is the bandwidth and the kernel."""
    warn_of_rows_and_codes(table)
    with running_on(resources.devices):
        measured, ranks = ranked(table, arguments["metric"], arguments["factors"])
        metric = make_metric(ranks, measured.values, arguments["metric"], *shape, **options)
    ranks.warn_of_uninformative(ranks.is_adjusted)
    return metric
