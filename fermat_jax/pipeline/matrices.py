"""The method's first steps alone: any table in, a matrix out."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._devices import running_on
from ..formats.reader import read_if_path
from ..metrics.base import Metric
from ..metrics.registry import METRICS, make_metric
from ..pairs.matrix import strengths
from ..pairs.pair_set import PairSet
from ..pairs.tiles import Resources
from ..tables import as_table
from ..tables.convert import side_by_side
from ..tables.independence import warn_of_dependent_rows
from ..tables.labels import rows_like
from .report import labelled


def mutual_information(
    x: Any,
    y: Any = None,
    *,
    metric: str = "copula",
    bandwidth: Any = None,
    kernel: str = "epanechnikov",
    memory_limit: int | str | None = None,
    tile: int | None = None,
    progress: bool | None = None,
    devices: Sequence[Any] | None = None,
    **options: Any,
) -> Any:
    """Mutual information in nats between all pairs of columns.

    The matrix is symmetric, never negative, and has a zero diagonal. The default metric ranks
    pairs well, but its smoothing pulls the values low: use ``metric="knn"`` for the values.

    Args:
        x: Samples in rows: an array, a sparse matrix, a frame or a file's path. A frame gives a
            labelled pandas frame back, and anything else a NumPy array.
        y: A second table with the same rows, which frames match by label. Only the x-by-y
            block is then computed.
        metric: ``"copula"``, ``"kde"``, ``"gaussian"``, ``"knn"`` or ``"discrete"``.
        bandwidth: In (0, 1]. The copula metric also takes one per column, and defaults to
            0.5 (log n / n)^(1/6).
        kernel: ``"epanechnikov"``, ``"biweight"`` or ``"triangular"``.
        memory_limit: Working memory per device, in bytes or as text such as ``"4GB"``, beside the
            input and the result. The default is 1 GiB, or half of an accelerator's free memory.
        tile: The largest number of columns on a tile's side. It is rounded down to a power of two.
            The default follows the kind of device.
        progress: Show progress always or never. By default only a slow job shows it.
        devices: Local JAX devices to use. The default is ``jax.default_device`` if one is set,
            and otherwise all devices of all processes.
        **options: The metric's own: ``floor``, ``ceiling`` and ``screen`` for copula, ``ranks``
            for gaussian, ``k`` for knn, and ``max_levels`` for discrete.

    >>> x = np.random.default_rng(0).normal(size=(500, 3))
    >>> x[:, 1] = x[:, 0] ** 2
    >>> mi = mutual_information(x)
    >>> int(mi[0].argmax()), bool(mi[0, 2] < 0.01)
    (1, True)
    """
    if callable(metric) or (metric in METRICS and not METRICS[metric].is_information):
        raise ValueError(f"{metric!r} is a distance, not mutual information. Use distance_matrix.")
    table = first = as_table(x := read_if_path(x))
    pairs = PairSet.among(table.d)
    if y is not None:
        table = side_by_side(first, as_table(rows_like(read_if_path(y), x), allow_vector=True))
        pairs = PairSet.between(np.arange(first.d), np.arange(first.d, table.d))
    with running_on(devices):
        measure = make_metric(table, metric, bandwidth, kernel, **options)
    matrix = _compute(measure, pairs, Resources(memory_limit, tile, progress, devices))
    np.maximum(matrix, 0, out=matrix)
    return labelled(matrix, table, first.names, table.names[pairs.start :])


def distance_matrix(
    x: Any,
    *,
    metric: Any = "copula",
    bandwidth: Any = None,
    kernel: str = "epanechnikov",
    memory_limit: int | str | None = None,
    tile: int | None = None,
    progress: bool | None = None,
    devices: Sequence[Any] | None = None,
    **options: Any,
) -> Any:
    """A Fermat metric between all pairs of columns, ready for :func:`mtg`.

    For the metrics of :func:`mutual_information`, whose arguments this shares, the distance is
    minus the information. There are also:

    - ``"information"``: the information distance (2.9) between categories.
    - ``"rkhs"``: the kernel pseudo-determinant (2.10), with the option ``rank``.
    - A function ``f(a, b)`` of two columns, or ``f(x)`` of the whole array, giving distances.
    """
    table = as_table(read_if_path(x))
    with running_on(devices):
        measure = make_metric(table, metric, bandwidth, kernel, **options)
    resources = Resources(memory_limit, tile, progress, devices)
    matrix = _compute(measure, PairSet.among(table.d), resources)
    if measure.is_information:
        np.maximum(matrix, 0, out=matrix)
    np.fill_diagonal(matrix, 0)
    return labelled(np.subtract(0, matrix, out=matrix), table, table.names, table.names)


def _compute(metric: Metric, pairs: PairSet, resources: Resources) -> np.ndarray:
    metric.table.warn_of_dead_columns()
    warn_of_dependent_rows(metric.table)
    return strengths(metric, pairs, resources)
