"""The metrics by name, and the function that binds one to a table."""

import inspect
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime.checks import check_choice, listed
from ..._runtime.columns import Matrix
from ...tables.ranks import Ranks
from ...tables.selection import by_column
from .base import Metric
from .contingency import Discrete, InformationDistance
from .copula import Copula
from .correlation import Gaussian
from .custom import Custom, Distances, Precomputed
from .kde import Kde
from .knn import Knn
from .mixed import Mixed
from .rkhs import Rkhs

METRICS: dict[str, type[Metric]] = {
    "copula": Copula,
    "kde": Kde,
    "gaussian": Gaussian,
    "knn": Knn,
    "discrete": Discrete,
    "information": InformationDistance,
    "rkhs": Rkhs,
}


#: A metric's name, a user's function, or a user's matrix.
MetricChoice: TypeAlias = str | Callable | Distances


def make_metric(
    ranks: Ranks,
    values: Matrix,
    metric: MetricChoice,
    /,
    bandwidth: ArrayLike | None = None,
    kernel: str = "epanechnikov",
    **options: Any,
) -> Metric:
    """Check the options for a metric, and bind it to a table's ranks and values."""
    if isinstance(metric, Distances):
        return Precomputed(ranks, values, metric)
    if bandwidth is not None:
        options["bandwidth"] = by_column(bandwidth, ranks.names)
    if kernel != "epanechnikov":
        options["kernel"] = kernel
    known: list[str] = []
    if not callable(metric):
        check_choice("metric", metric, METRICS)
        known = inspect.getfullargspec(METRICS[metric]).kwonlyargs
    if unknown := [name for name in options if name not in known]:
        way_out = f"Its options are {listed(known)}." if known else "It has no options."
        raise ValueError(f"The metric {metric!r} does not take {listed(unknown)}. {way_out}")
    if callable(metric):
        return Custom(ranks, values, metric)
    kind = Mixed if metric == "copula" and ranks.unordered else METRICS[metric]
    bound = kind(ranks, values, **options)
    bound.arguments = metric, {name: np.asarray(options[name]).tolist() for name in sorted(options)}
    return bound
