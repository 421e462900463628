"""The forest baseline, which differs from KITE in its metric and its last step."""

from typing import Any

from ..graphs.graph import Graph
from ..graphs.greedy import forest_edges
from .kite import KITE


class FDE(KITE):
    """The forest density estimator of Liu et al. (2011), the paper's baseline.

    It is the Chow-Liu forest of the kernel mutual information (4.10), cut where the held-out
    likelihood is best. Its density uses one bandwidth for all nodes. ``graph_`` is the forest.
    Arguments are as for :class:`KITE`.
    """

    _one_bandwidth = True

    def __init__(
        self,
        metric: Any = "kde",
        bandwidth: Any = None,
        prune: str | int | None = "holdout",
        alpha: float = 0.05,
        *,
        kernel: str = "epanechnikov",
        metric_params: dict[str, Any] | None = None,
        columns: Any = None,
        regulators: Any = None,
        holdout_fraction: float = 0.5,
        random_state: Any = 0,
        memory_limit: int | str | None = None,
        progress: bool | None = None,
        devices: Any = None,
    ) -> None:
        super().__init__(
            metric,
            bandwidth,
            prune,
            alpha,
            kernel=kernel,
            metric_params=metric_params,
            columns=columns,
            regulators=regulators,
            holdout_fraction=holdout_fraction,
            random_state=random_state,
            dense=True,
            memory_limit=memory_limit,
            progress=progress,
            devices=devices,
        )

    def _candidates(self, graph: Graph) -> Graph:
        return graph.select(forest_edges(graph))
