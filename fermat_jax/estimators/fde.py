"""The forest baseline, which differs from KITE in its metric and its last step."""

from collections.abc import Callable
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from ..migrations import public
from .kite import KITE


@public
@dataclass(eq=False, repr=False)
class FDE(KITE):
    """The forest density estimator of Liu et al. (2011), the paper's baseline.

    It is the Chow-Liu forest of the kernel mutual information (4.10), cut where the held-out
    likelihood is best. Its density uses one bandwidth for all nodes. ``graph_`` is the forest.

    Args:
        metric, bandwidth, prune, alpha, kernel, metric_params, columns, regulators: As for
            :class:`KITE`.
        categorical, covariates, library_size, factors, layer, most_variable: Likewise.
        independent_rows, holdout_fraction, random_state: Likewise.
        memory_limit, tile, progress, devices: Likewise.
    """

    _method = "FDE"
    metric: str | Callable | ArrayLike = "kde"
    prune: str | int | None = "holdout"
    dense: bool | None = field(default=True, init=False)
