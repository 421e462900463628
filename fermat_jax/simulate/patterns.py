"""The patterns of the simulated graphs, each of which is repeated on the diagonal blocks."""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from .._runtime.checks import check_choice, check_count
from . import blocks
from .memory import require_simulation_room, simulation_bytes

# The paper's four patterns come in small components; the others span the whole graph.
PAPER_PATTERNS = ("hub", "constellation", "band", "cluster")
PATTERNS = (*PAPER_PATTERNS, "grid", "scale_free", "random", "tree", "chain")


def graph(
    key: PRNGKeyArray,
    pattern: str,
    d: int,
    *,
    size: int | None = None,
    probability: float | None = None,
) -> Bool[Array, "d d"]:
    """Draw a graph that repeats one of these patterns on runs of ``size`` consecutive nodes.

    - ``"hub"``: a star around the first node.
    - ``"constellation"``: a cycle of length 4 or more with trees attached.
    - ``"band"``: nodes at most two places apart are joined.
    - ``"cluster"``: each pair is joined with ``probability``, by default 0.2.
    - ``"grid"``: a square lattice, filled row by row.
    - ``"scale_free"``: a tree grown by preferential attachment.
    - ``"random"``: as ``"cluster"``, but by default with a mean degree of 3.
    - ``"tree"``: each node joins a uniformly chosen earlier one.
    - ``"chain"``: each node joins the one before it.

    Args:
        key: A JAX random key.
        pattern: One of the names above.
        d: The number of nodes.
        size: The nodes in each run: by default 10 for the first four patterns, and ``d`` for the
            rest. The last run takes the nodes that remain.
        probability: That of each edge, for ``"cluster"`` and ``"random"``.

    Returns:
        The symmetric d × d adjacency matrix.

    >>> int(graph(jax.random.key(0), "hub", 20).sum()) // 2
    18
    """
    require_simulation_room(simulation_bytes(entries=check_count("d", d) ** 2))
    return blocks.to_dense(components(key, pattern, d, size, probability), d)


def components(
    key: PRNGKeyArray, pattern: str, d: int, size: int | None, probability: float | None = None
) -> Bool[Array, "count size size"]:
    """Draw the diagonal blocks of :func:`graph`, without forming its dense matrix."""
    pattern = pattern.replace("-", "_") if isinstance(pattern, str) else pattern
    check_choice("pattern", pattern, PATTERNS)
    size = component_size(pattern, d, size)
    if probability is None:
        probability = 0.2 if pattern == "cluster" else min(1.0, 3 / max(size - 1, 1))
    elif isinstance(probability, int | float) and not 0 <= probability <= 1:
        raise ValueError(f"probability must lie in [0, 1]; got {probability!r}.")
    return _components(key, pattern, int(d), size, probability)


def component_size(pattern: str, d: int, size: int | None) -> int:
    """Return the number of nodes in a block: ``size`` or the pattern's default, and at most d."""
    d = check_count("d", d)
    if size is None:
        size = 10 if pattern in PAPER_PATTERNS else d
    return min(check_count("size", size), d)


@partial(jax.jit, static_argnums=(1, 2, 3))
def _components(key: Array, pattern: str, d: int, size: int, probability: ArrayLike) -> Array:
    """Draw all blocks of a checked pattern, each with a key of its own."""
    nodes = jnp.arange(size, dtype=jnp.int32)
    i, j = nodes[:, None], nodes[None, :]

    def component(key: Array, used: Array) -> Array:
        """Draw one block, whose first ``used`` nodes are real. A case need only hold for i < j."""
        match pattern:
            case "hub":
                joined = i == 0
            case "band":
                joined = j - i <= 2
            case "chain":
                joined = j - i == 1
            case "grid":
                width = math.ceil(math.sqrt(size))
                joined = ((j - i == 1) & (j % width != 0)) | (j - i == width)
            case "cluster" | "random":
                joined = jax.random.uniform(key, (size, size), jnp.float32) < probability
            case "tree":
                joined = i == random_parents(key, size)[None, :]
            case "scale_free":
                joined = i == _preferential_parents(key, size)[None, :]
            case _:  # A constellation's first nodes form its cycle.
                length_key, tree_key = jax.random.split(key)
                length = jax.random.randint(length_key, (), 4, used + 1, jnp.int32)
                parents = jnp.where(nodes < length, nodes - 1, random_parents(tree_key, size))
                joined = (i == parents[None, :]) | ((i == 0) & (j == length - 1))
        upper = joined & (i < j) & (j < used)
        return upper | upper.T

    starts = jnp.arange(0, d, size, dtype=jnp.int32)
    return jax.vmap(component)(jax.random.split(key, len(starts)), jnp.minimum(size, d - starts))


def random_parents(key: PRNGKeyArray, size: int) -> Int[Array, " size"]:
    """Draw a uniformly chosen earlier node as each node's parent. The root is its own parent."""
    nodes = jnp.arange(size, dtype=jnp.int32)
    return jax.random.randint(key, (size,), 0, jnp.maximum(nodes, 1), jnp.int32)


def _preferential_parents(key: Array, size: int) -> Array:
    """Draw each node's parent by preferential attachment, as in the Barabási-Albert model.

    Picking either end of a uniformly chosen edge picks a node in proportion to its degree.
    """
    edge_key, end_key = jax.random.split(key)
    nodes = jnp.arange(size, dtype=jnp.int32)
    child = jax.random.randint(edge_key, (size,), 1, jnp.maximum(nodes, 2), jnp.int32)
    far_end = jax.random.uniform(end_key, (size,), jnp.float32) < 0.5

    def attach(node: Array, parents: Array) -> Array:
        return parents.at[node].set(jnp.where(far_end[node], parents[child[node]], child[node]))

    return jax.lax.fori_loop(2, size, attach, jnp.zeros(size, jnp.int32))
