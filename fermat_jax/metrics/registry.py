"""Metrics by name."""

import inspect
from typing import Any

import numpy as np

from .._runtime.checks import check_choice, listed
from ..tables import Table
from ..tables.selection import by_column
from .base import Metric
from .contingency import Discrete
from .copula import Copula
from .correlation import Gaussian
from .custom import Custom
from .information_distance import Information
from .kde import Kde
from .knn import Knn
from .mixed import Mixed
from .rkhs import Rkhs

METRICS: dict[str, Any] = {
    "copula": Copula,
    "kde": Kde,
    "gaussian": Gaussian,
    "knn": Knn,
    "discrete": Discrete,
    "information": Information,
    "rkhs": Rkhs,
}


def make_metric(
    table: Table, metric: Any, bandwidth: Any = None, kernel: str = "epanechnikov", **options: Any
) -> Metric:
    """Check the table and the options for a metric, and bind it to the table."""
    table.require_rows()
    if bandwidth is not None:
        options["bandwidth"] = by_column(bandwidth, table.names)
    if kernel != "epanechnikov":
        options["kernel"] = kernel
    known: list[str] = []
    if not callable(metric):
        check_choice("metric", metric, METRICS)
        known = list(inspect.signature(METRICS[metric]).parameters)[1:]
    if unknown := [name for name in options if name not in known]:
        raise ValueError(
            f"The metric {metric!r} does not take {listed(unknown)}. "
            + (f"Its options are {listed(known)}." if known else "It has no options.")
        )
    if callable(metric):
        return Custom(table, metric)
    bound = (Mixed if metric == "copula" and table.unordered else METRICS[metric])(table, **options)
    bound.arguments = metric, {name: np.asarray(options[name]).tolist() for name in sorted(options)}
    return bound
