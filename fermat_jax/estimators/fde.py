"""The forest baseline, which differs from KITE in its metric and its last step."""

from dataclasses import dataclass, field
from typing import Any

from .kite import KITE


@dataclass(eq=False, repr=False)
class FDE(KITE):
    """The forest density estimator of Liu et al. (2011), the paper's baseline.

    It is the Chow-Liu forest of the kernel mutual information (4.10), cut where the held-out
    likelihood is best. Its density uses one bandwidth for all nodes. ``graph_`` is the forest.
    Arguments are as for :class:`KITE`.
    """

    _forest_only = True
    metric: Any = "kde"
    prune: str | int | None = "holdout"
    dense: bool | None = field(default=True, init=False)
