"""Whether the graph differs between groups of samples."""

from collections.abc import Hashable, Sequence
from typing import Any

from sklearn.base import clone

from .._runtime.aliases import TableLike
from .._runtime.checks import check_count
from ..graphs.graph import Graph
from .conditional import ConditionalKITE
from .differences.comparison import comparison
from .inputs import read_groups
from .kite import KITE


def compare(
    x: TableLike,
    by: Hashable | TableLike,
    estimator: KITE | ConditionalKITE | None = None,
    *,
    levels: Sequence[Hashable] | None = None,
    fdr: float = 0.1,
    permutations: int = 1000,
    random_state: int = 0,
    **options: Any,
) -> Graph:
    """Fit each group of rows, and test each edge for a difference in dependence between them.

    Columns are ranked within each group, so a shift or an increasing transform of a column in one
    group is no difference. The test is of the pair by itself, given any covariates.

    Args:
        x: Samples in rows, as for :meth:`KITE.fit`.
        by: The name of a column or of an AnnData's ``obs`` column, or one label for each row.
            A Series is matched to a frame by its index, and anything else by position.
        estimator: A :class:`KITE`, which is the default, or a :class:`ConditionalKITE`.
        levels: The groups to compare. The default is all. Each needs at least 20 rows.
        fdr: The false discovery rate up to which ``change`` describes an edge.
        permutations: The number of random permutations of the groups.
        random_state: The seed of those permutations.
        **options: Arguments of the estimator, such as ``covariates`` or ``regulators``.

    Returns:
        The edges of all groups' graphs, the surest difference first. Each has a ``change``, a
        ``difference``, and the test's ``p_value`` and ``p_adjusted``. For a group called A it has
        ``weight_A``, ``spearman_A`` and ``in_graph_A``, and from ConditionalKITE ``partial_A`` and
        ``probability_A``. Its ``weight`` and ``spearman`` are those of its strongest group.

    >>> import numpy as np
    >>> x = np.random.default_rng(0).normal(size=(400, 3)).cumsum(1)
    >>> x[200:, 2] = x[200:, 2][::-1]  # The last column is cut loose in the second half.
    >>> edges = compare(x, by=["a"] * 200 + ["b"] * 200).to_frame()
    >>> edges[["source", "target", "change"]].values.tolist()
    [['x1', 'x2', 'stronger in a'], ['x0', 'x1', 'none']]
    """
    model = KITE() if estimator is None else estimator
    if not isinstance(model, KITE | ConditionalKITE):
        raise ValueError(f"estimator must be a KITE() or a ConditionalKITE(); got {estimator!r}.")
    settings = clone(model).set_params(**options)._settings()
    if settings.metric_name == "precomputed":
        raise ValueError("A precomputed matrix has no rows to compare. Name a metric instead.")
    seed = check_count("random_state", random_state, 0)
    selection, grouping = read_groups(settings, x, by, levels)
    return comparison(settings, selection, grouping, rate=fdr, permutations=permutations, seed=seed)
