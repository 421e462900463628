"""From a pattern's name to samples in one call, without ever forming a d × d matrix."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import ndtr
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray

from .._runtime.checks import check_choice, check_count
from .._runtime.columns import default_names
from ..migrations import public
from . import blocks, causal, normal, observed, patterns, trees
from .memory import require_simulation_room, simulation_bytes

#: The distributions whose true graph has no arrows.
DISTRIBUTIONS = ("gaussian", "box_cox", "nonparanormal", "nonlinear", "mixed", "counts")
#: Those whose true graph has arrows.
WITH_ARROWS = ("directed", "series")
#: The patterns without cycles.
TREE_PATTERNS = ("tree", "hub", "chain", "scale_free")


@public
class Dataset(NamedTuple):
    """Simulated samples, with the true graph that they were drawn from.

    Args:
        x: The n × d samples.
        components: The adjacency matrices of the graph's diagonal blocks, as a stack whose last
            block is padded. With arrows, causes are in rows, and a series has each arc's lag.
    """

    x: Array
    components: Array

    @property
    def edges(self) -> np.ndarray:
        """The true edges as (k, 2) integers on the host: (cause, effect), or else with i < j."""
        if self.components.ndim > 3:
            raise ValueError(
                "The datasets of a vmap have different numbers of edges. Use adjacency, or take "
                "one dataset with jax.tree.map(lambda part: part[0], data)."
            )
        joined = np.asarray(self.components) > 0
        # An edge without an arrow stands in both triangles, and is taken from the upper one.
        block, i, j = np.nonzero(joined & ~np.triu(joined).mT)
        return np.column_stack([i, j]) + self.components.shape[-1] * block[:, None]

    @property
    def adjacency(self) -> Array:
        """The true graph as a dense matrix, after any axes that ``vmap`` has put in front."""
        to_dense = partial(blocks.to_dense, d=self.x.shape[-1])
        return jnp.vectorize(to_dense, signature="(count,size,size)->(d,d)")(self.components)


@public
class DescribedDataset(NamedTuple):
    """A :class:`Dataset`, with what an analyst would know beside the values.

    Args:
        x, components: As for :class:`Dataset`.
        levels: Each column's number of levels, or 0 for a numeric column.
        covariates: By name, one value per sample.
    """

    x: Array
    components: Array
    levels: Array
    covariates: dict[str, Array]

    @property
    def edges(self) -> np.ndarray:
        """The true edges as (k, 2) integers, on the host."""
        return Dataset(self.x, self.components).edges

    @property
    def adjacency(self) -> Array:
        """The true graph as a dense matrix."""
        return Dataset(self.x, self.components).adjacency

    def to_frame(self, covariates: Iterable[str] = ()) -> pd.DataFrame:
        """Return the samples as a table on the host.

        Args:
            covariates: The names of those to add as the last columns.

        Returns:
            A frame with the columns x0, x1 and so on, in which categories are text.
        """
        frame = pd.DataFrame(np.asarray(self.x), columns=default_names(self.x.shape[1]))
        for k in np.flatnonzero(np.asarray(self.levels)):
            frame.isetitem(k, _as_text(frame.iloc[:, k], "level"))
        for name in covariates:
            check_choice("A simulated covariate", name, self.covariates)
            values = np.asarray(self.covariates[name])
            frame[name] = _as_text(values, name) if values.dtype.kind == "i" else values
        return frame


def _as_text(codes: np.ndarray | pd.Series, word: str) -> pd.Categorical:
    """Return whole-number codes as the categories ``word_0``, ``word_1`` and so on."""
    return pd.Categorical(np.asarray(codes, int)).rename_categories(lambda code: f"{word}_{code}")


def dataset(
    key: PRNGKeyArray,
    pattern: str,
    n: int,
    d: int,
    *,
    distribution: str = "gaussian",
    weights: str | ArrayLike = "paper",
    size: int | None = None,
) -> Dataset:
    """Draw a graph, and samples from a model on it.

    Args:
        key: A JAX random key.
        pattern: As for :func:`graph`.
        n: The number of samples, at least 2.
        d: The number of variables.
        distribution: ``"gaussian"``, ``"box_cox"`` or ``"nonparanormal"``, which share one sample
            for a given key, or ``"nonlinear"`` (see :func:`nonlinear_tree`) for patterns without
            cycles. ``"mixed"`` and ``"counts"`` give the values of :func:`mixed_table` and
            :func:`count_table`, and ``"directed"`` and ``"series"`` are :func:`directed_table`
            and :func:`series`.
        weights: As for :func:`precision`. The nonlinear distribution and those with arrows have
            none.
        size: As for :func:`graph`.

    Returns:
        A :class:`Dataset` of the samples and the true graph.

    >>> data = dataset(jax.random.key(0), "hub", n=50, d=20)
    >>> data.x.shape, data.edges.shape
    ((50, 20), (18, 2))
    """
    pattern, distribution = check_model(pattern, distribution)
    if distribution == "directed":
        return directed_table(key, pattern, n, d, size=size)
    if distribution == "series":
        return series(key, pattern, n, d, size=size)
    if distribution in DESCRIBED:
        described = DESCRIBED[distribution](key, pattern, n, d, weights=weights, size=size)
        return Dataset(x=described.x, components=described.components)
    return _draw_undirected(key, pattern, n, d, distribution, weights, size)


def mixed_table(
    key: PRNGKeyArray,
    pattern: str,
    n: int,
    d: int,
    *,
    share: ArrayLike = 0.5,
    levels: int = 6,
    weights: str | ArrayLike = "paper",
    size: int | None = None,
) -> DescribedDataset:
    """Draw a Gaussian :func:`dataset` in which some columns are categories.

    A category cuts its variable into 3 to ``levels`` equally likely parts, labelled at random.

    Args:
        key, pattern, n, d, weights, size: As for :func:`dataset`.
        share: The probability that a column is a category.
        levels: The most levels of a category, up to 1,000. With 2, every category is binary.

    Returns:
        The fields of a :class:`Dataset`, with each column's ``levels`` (0 for a numeric one) and
        a ``to_frame`` method that writes the categories as text.

    >>> data = mixed_table(jax.random.key(0), "chain", n=300, d=4, share=1.0, levels=3)
    >>> data.levels.tolist(), data.to_frame().x0.cat.categories.tolist()
    ([3, 3, 3, 3], ['level_0', 'level_1', 'level_2'])
    """
    _check_range("share", share, 1)
    latent_key, own_key = jax.random.split(key)
    z, joined = _draw_undirected(latent_key, pattern, n, d, "standard", weights, size)
    x, counts = observed.as_mixed(own_key, z, check_count("levels", levels, 2, 1000), share)
    return DescribedDataset(x=x, components=joined, levels=counts, covariates={})


def count_table(
    key: PRNGKeyArray,
    pattern: str,
    n: int,
    d: int,
    *,
    mean: ArrayLike = 5.0,
    depth_spread: ArrayLike = 0.6,
    batches: int = 3,
    batch_spread: ArrayLike = 0.5,
    weights: str | ArrayLike = "paper",
    size: int | None = None,
) -> DescribedDataset:
    """Draw Poisson counts whose log rates are a Gaussian :func:`dataset`, plus depth and batch.

    Args:
        key, pattern, n, d, weights, size: As for :func:`dataset`.
        mean: A typical column's rate, at most 10,000.
        depth_spread: The standard deviation of the rows' log depths, at most 2.
        batches: The number of batches, at most ``n``. Each row joins one at random.
        batch_spread: The standard deviation of a batch's effect on a column's log rate, at most 2.

    Returns:
        As for :func:`mixed_table`, with each row's ``"depth"`` and ``"batch"`` in ``covariates``.
    """
    # Counts stay exact in float32.
    _check_range("mean", mean, 10**4)
    _check_range("depth_spread", depth_spread, 2)
    _check_range("batch_spread", batch_spread, 2)
    latent_key, own_key = jax.random.split(key)
    z, joined = _draw_undirected(latent_key, pattern, n, d, "standard", weights, size)
    batches = check_count("batches", batches, most=n)
    x, depth, batch = observed.as_counts(own_key, z, batches, mean, depth_spread, batch_spread)
    return DescribedDataset(
        x=x,
        components=joined,
        levels=jnp.zeros(d, jnp.int32),
        covariates={"depth": depth, "batch": batch},
    )


def directed_table(
    key: PRNGKeyArray,
    pattern: str,
    n: int,
    d: int,
    *,
    curved: ArrayLike = 0.5,
    size: int | None = None,
) -> Dataset:
    """Draw samples from an acyclic graph, whose arrows follow a random order of the nodes.

    A node is Σ w f(cause) plus standard normal noise, scaled to a variance of 1. Each w has a size
    from 0.5 to 1 and either sign, and each f is a line, or a standardised tanh 2x, abs(x) or
    sin 2x.

    Args:
        key, pattern, n, d, size: As for :func:`dataset`.
        curved: The probability that an arc is no line.

    Returns:
        A :class:`Dataset` whose ``edges`` are (cause, effect).

    >>> directed_table(jax.random.key(0), "chain", n=50, d=4).edges.shape
    (3, 2)
    """
    arcs, order, key = _draw_arcs(key, pattern, "directed", n, d, size, curved)
    x = causal.draw_rows(key, arcs, order, int(n), curved)
    return Dataset(x=x[:, :d], components=arcs)


def series(
    key: PRNGKeyArray,
    pattern: str,
    n: int,
    d: int,
    *,
    lags: int = 3,
    memory: ArrayLike = 0.5,
    curved: ArrayLike = 0.5,
    size: int | None = None,
) -> Dataset:
    """Draw a stationary series, in which each arc of a :func:`directed_table` has its own lag.

    x(t) = m x(t - 1) + √(1 - m²) (½ Σ w f(cause(t - lag)) / √causes + noise), with m the memory.

    Args:
        key, pattern, d, size: As for :func:`dataset`.
        n: The number of steps.
        lags: The longest lag. Each arc draws its own, from 1 on.
        memory: The correlation of a variable without causes with its last value, below 1.
        curved: As for :func:`directed_table`.

    Returns:
        A :class:`Dataset` whose ``edges`` are (cause, effect), and whose ``adjacency`` holds lags.

    >>> int(series(jax.random.key(0), "chain", n=50, d=4, lags=1).adjacency.sum())
    3
    """
    if isinstance(memory, int | float) and not abs(memory) < 1:
        raise ValueError(f"memory must lie between -1 and 1, and be neither; got {memory!r}.")
    lags = check_count("lags", lags)
    arcs, _, key = _draw_arcs(key, pattern, "series", n, d, size, curved, lags)
    x, lag = causal.draw_series(key, arcs, int(n), lags, memory, curved)
    return Dataset(x=x[:, :d], components=lag)


def _draw_arcs(
    key: Array,
    pattern: str,
    distribution: str,
    n: int,
    d: int,
    size: int | None,
    curved: ArrayLike,
    lags: int = 1,
) -> tuple[Array, Array, Array]:
    """Draw an acyclic graph, and return its arcs, its nodes' order and a key for the samples."""
    _check_range("curved", curved, 1)
    graph_key, order_key, data_key = jax.random.split(key, 3)
    joined = _draw_graph(graph_key, pattern, distribution, n, d, size, lags)
    arcs, order = causal.oriented(order_key, joined)
    return arcs, order, data_key


def _draw_graph(
    key: Array, pattern: str, distribution: str, n: int, d: int, size: int | None, lags: int = 1
) -> Array:
    """Draw the blocks of a dataset's graph, once the whole dataset is known to fit in memory."""
    pattern, _ = check_model(pattern, "gaussian")  # It takes any pattern.
    needed = lags * dataset_bytes(pattern, distribution, check_count("n", n, 2), d, size)
    require_simulation_room(needed)
    return patterns.components(key, pattern, d, size)


#: The distributions that give a :class:`DescribedDataset` of their own.
DESCRIBED: dict[str, Callable[..., DescribedDataset]] = {
    "mixed": mixed_table,
    "counts": count_table,
}


def described_dataset(
    key: PRNGKeyArray, pattern: str, n: int, d: int, distribution: str, **options: Any
) -> DescribedDataset:
    """Draw a :func:`dataset` of any distribution, as a :class:`DescribedDataset`."""
    if distribution in DESCRIBED:
        return DESCRIBED[distribution](key, pattern, n, d, **options)
    plain = dataset(key, pattern, n, d, distribution=distribution, **options)
    return DescribedDataset(
        x=plain.x, components=plain.components, levels=jnp.zeros(d, jnp.int32), covariates={}
    )


def _check_range(name: str, value: object, most: int) -> None:
    """Refuse a plain number outside 0 to ``most``. An array may be traced, and is let through."""
    if isinstance(value, int | float) and not 0 <= value <= most:
        raise ValueError(f"{name} must lie between 0 and {most:,}; got {value!r}.")


def _draw_undirected(
    key: Array,
    pattern: str,
    n: int,
    d: int,
    distribution: str,
    weights: str | ArrayLike,
    size: int | None,
) -> Dataset:
    """Draw a graph without arrows, and continuous samples from a model on it.

    The distribution ``"standard"`` is Gaussian with means of 0 and variances of 1.
    """
    graph_key, weight_key, data_key = jax.random.split(key, 3)
    joined = _draw_graph(graph_key, pattern, distribution, n, d, size)
    if distribution == "nonlinear":
        x = trees.draw_down_tree(data_key, _parents(joined)[:d], int(n))
        return Dataset(x=x, components=joined)
    roots = normal.covariance_roots(normal.precision_blocks(weight_key, joined, weights))
    centred = normal.draw_blocks(data_key, roots, int(n), d)
    if distribution in ("standard", "nonparanormal"):
        z = centred / normal.deviations(roots, d)[None, :]
        return Dataset(x=z if distribution == "standard" else ndtr(z), components=joined)
    x = centred + normal.MEAN
    return Dataset(x=normal.box_cox(x) if distribution == "box_cox" else x, components=joined)


def _parents(joined: Array) -> Array:
    """Return each node's one earlier neighbour in the blocks of a forest. A root gets itself."""
    ids = blocks.node_ids(*joined.shape[:2])
    earlier = jnp.tril(joined)
    parents = jnp.where(earlier.any(2), ids[:, :1] + earlier.argmax(2).astype(ids.dtype), ids)
    return parents.reshape(-1)


def dataset_bytes(pattern: str, distribution: str, n: int, d: int, size: int | None = None) -> int:
    """Return the peak memory of drawing one :func:`dataset`."""
    entries = patterns.component_size(pattern, d, size) * int(d)
    factorised = 0 if distribution == "nonlinear" else entries
    return simulation_bytes(cells=n * int(d), entries=entries, factorised=factorised)


def check_model(pattern: str, distribution: str) -> tuple[str, str]:
    """Return the two names in their standard spelling, if they are known and go together."""
    pattern, distribution = (str(name).replace("-", "_") for name in (pattern, distribution))
    check_choice("pattern", pattern, patterns.PATTERNS)
    check_choice("distribution", distribution, (*DISTRIBUTIONS, *WITH_ARROWS))
    if distribution == "nonlinear" and pattern not in TREE_PATTERNS:
        raise ValueError(
            f"The nonlinear distribution needs a pattern without cycles "
            f"({', '.join(TREE_PATTERNS)}); got {pattern!r}."
        )
    return pattern, distribution
