"""From a pattern's name to samples in one call, without ever forming a d × d matrix."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, PRNGKeyArray

from .._checks import check_choice, check_count
from . import blocks, normal, patterns, trees
from .sizes import require_room, simulation_bytes

DISTRIBUTIONS = ("gaussian", "box_cox", "nonparanormal", "nonlinear")
TREE_PATTERNS = ("tree", "hub", "chain", "scale_free")


class Dataset(NamedTuple):
    """Samples, and the true graph as a stack of its components' adjacency matrices."""

    x: Array
    components: Array

    @property
    def edges(self) -> np.ndarray:
        """The true edges as (k, 2) integers with i < j, on the host."""
        block, i, j = np.nonzero(np.triu(np.asarray(self.components)))
        return np.column_stack([i, j]) + self.components.shape[-1] * block[:, None]

    @property
    def adjacency(self) -> Array:
        """The true graph as a dense matrix."""
        return blocks.join(self.components, self.x.shape[-1])


def dataset(
    key: PRNGKeyArray,
    pattern: str,
    n: int,
    d: int,
    *,
    distribution: str = "gaussian",
    weights: Any = "paper",
    size: int | None = None,
) -> Dataset:
    """``n`` samples of ``d`` variables from a graph drawn as in :func:`graph`.

    ``distribution`` is ``"gaussian"``, ``"box_cox"`` or ``"nonparanormal"``, which share one
    sample for a given key, or ``"nonlinear"`` (see :func:`nonlinear_tree`) for patterns without
    cycles. ``weights`` is as in :func:`precision`.

    >>> data = dataset(jax.random.key(0), "hub", n=50, d=20)
    >>> data.x.shape, data.edges.shape
    ((50, 20), (18, 2))
    """
    pattern, distribution = check_model(pattern, distribution)
    n = check_count("n", n, 2)
    require_room(dataset_bytes(pattern, distribution, n, d, size))
    graph_key, weight_key, data_key = jax.random.split(key, 3)
    joined = patterns.components(graph_key, pattern, d, size)
    if distribution == "nonlinear":
        ids = blocks.node_ids(*joined.shape[:2])
        earlier = jnp.tril(joined)
        parents = jnp.where(earlier.any(2), ids[:, :1] + earlier.argmax(2).astype(ids.dtype), ids)
        return Dataset(trees.descend(data_key, parents.reshape(-1)[:d], n), joined)
    roots = normal.covariance_roots(normal.precision_blocks(weight_key, joined, weights))
    centred = normal.draw_blocks(data_key, roots, n, d)
    if distribution == "nonparanormal":
        return Dataset(ndtr(centred / normal.deviations(roots, d)[None, :]), joined)
    x = centred + normal.MEAN
    return Dataset(normal.box_cox(x) if distribution == "box_cox" else x, joined)


def dataset_bytes(pattern: str, distribution: str, n: int, d: int, size: int | None = None) -> int:
    entries = patterns.component_size(pattern, d, size) * int(d)
    return simulation_bytes(n * int(d), entries, 0 if distribution == "nonlinear" else entries)


def check_model(pattern: str, distribution: str) -> tuple[str, str]:
    """The two names in their standard spelling, if they go together."""
    pattern, distribution = (str(name).replace("-", "_") for name in (pattern, distribution))
    check_choice("pattern", pattern, patterns.PATTERNS)
    check_choice("distribution", distribution, DISTRIBUTIONS)
    if distribution == "nonlinear" and pattern not in TREE_PATTERNS:
        raise ValueError(
            f"The nonlinear distribution needs a pattern without cycles "
            f"({', '.join(TREE_PATTERNS)}); got {pattern!r}."
        )
    return pattern, distribution
