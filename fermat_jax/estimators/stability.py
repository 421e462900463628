"""How often each edge appears when the rows are subsampled."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._runtime.aliases import PathLike, TableLike
from .._runtime.checks import check_count
from ..graphs.graph import Graph, html_summary
from ..migrations import public
from ..tables.roles import Roles, Selection
from .inputs import read
from .settings import Settings
from .subsampling import FRACTION, refitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from sklearn.base import BaseEstimator


@public
@dataclass(frozen=True)
class Stability:
    """``graph`` has every edge that ever appeared, most frequent first.

    Its attribute ``frequency`` is the share of refits with the edge, and its weight and
    other attributes are means over those refits. Without covariates, ``spearman`` is of all rows.
    Arrows point the way that the refits favour, and ``lag`` is their commonest. If the estimator
    gives ``partial``, then ``partial_low`` and ``partial_high`` are its 95% interval.

    Args:
        graph: The edges, with those values.
        subsamples: The number of refits.
    """

    graph: Graph
    subsamples: int

    def to_frame(self) -> pd.DataFrame:
        """The edges as a table.

        Returns:
            One row for each edge that ever appeared, most frequent first.
        """
        return self.graph.to_frame()

    def consensus(self, threshold: float = 0.6) -> Graph:
        """The edges that most refits agree on.

        Args:
            threshold: The least share of the refits that an edge must be in.

        Returns:
            A graph, which may have triangles.
        """
        if not 0 <= threshold <= 1:
            raise ValueError(f"threshold must lie in [0, 1]; got {threshold!r}.")
        kept = self.graph.select(self.graph.attributes["frequency"] >= threshold)
        return replace(
            kept, caption=f"Edges in at least {threshold:.0%} of {self.subsamples} refits."
        )

    def plot(
        self,
        threshold: float = 0.6,
        *,
        top: int = 40,
        ax: "Axes | None" = None,
        path: PathLike | None = None,
    ) -> "Axes":
        """Draw each edge's ``partial`` with its 95% interval, from the largest to the smallest.

        Args:
            threshold: As for :meth:`consensus`.
            top: Draw only this many of the strongest edges. A caption says what is left out.
            ax, path: As for :func:`fermat_jax.plot.graph`.

        Returns:
            The Axes.
        """
        from ..plot.summaries import intervals

        return intervals(self.consensus(threshold), check_count("top", top), ax, path)

    def _repr_html_(self) -> str:
        return html_summary(self.consensus(), f"Consensus of {self.subsamples} refits")


def edge_stability(
    estimator: "BaseEstimator",
    x: TableLike,
    *,
    subsamples: int = 50,
    fraction: float = FRACTION,
    random_state: int = 0,
    progress: bool | None = None,
) -> Stability:
    """Refit an estimator on seeded subsamples of the rows.

    Rows are drawn without replacement, since a repeated row would look like dependence. From
    a series, blocks of time are drawn, and no lag reaches across a block that was left out.

    Args:
        estimator: Such as ``KITE()``. It is cloned, and need not be fitted.
        x: Samples in rows, as for :meth:`KITE.fit`.
        subsamples: The number of refits.
        fraction: The share of the rows in each.
        random_state: The seed of the draws.
        progress: Show progress always or never. By default only a slow job shows it.

    Returns:
        Every edge that appeared, with its ``frequency``. ``consensus`` keeps the frequent ones.
    """
    # The command makes a Stability too, and must not load scikit-learn.
    from sklearn.base import clone

    from .base import GraphEstimator
    from .lasso import GLasso

    arguments = estimator.get_params()
    if isinstance(estimator, GraphEstimator):
        settings = estimator._settings()
        seeding = {"random_state": settings.seed}
    else:  # It is read as ours are, by any arguments that have the same names.
        usual = "copula" if "covariates" in arguments else "gaussian"
        settings = Settings.of("KITE", {"metric": usual} | arguments)
        seeding = {}
    if settings.metric_name == "precomputed":
        raise ValueError("A precomputed matrix cannot be subsampled. Name a metric instead.")
    selection = read(settings, x)
    changes = _after_reading(selection) | seeding
    model = clone(estimator).set_params(**{k: v for k, v in changes.items() if k in arguments})
    graph = refitted(
        settings,
        selection,
        subsamples=subsamples,
        fraction=fraction,
        seed=random_state,
        progress=progress,
        refit=lambda table: model.fit(table).graph_,
        method=model._method_in_words() if isinstance(model, GLasso) else None,
    )
    if not isinstance(estimator, GraphEstimator):
        graph = replace(graph, description="")
    return Stability(graph, int(subsamples))


def _after_reading(selection: Selection) -> dict[str, Any]:
    """Return the arguments for a table whose columns already have their roles."""
    changes = Roles()._asdict() | {"layer": None, "regulators": selection.regulators}
    return changes | selection.knowledge._asdict()
