"""The correlations among the features of each node and of its candidates, kept on the device.

They are worked out once, in batches of nodes, and every regression reads them from there.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._runtime import linalg
from .._runtime.aliases import AnyArray, PyTree
from .._runtime.checks import listed
from .._runtime.devices import current_batching, in_batches, padded_length
from .._runtime.numerics import einsum, power_above, power_below
from .._runtime.threads import usable_cores
from ..copula.moments import sum_over_rows
from ..tables.ranks import Ranks
from .model import Model

# Nodes are padded to a power of two, and above the last of these to a multiple of it.
_FEWEST_NODES, _NODES_STEP = 16, 1024
# A batch with so many correlations stays in a CPU's cache.
_CORRELATIONS = 2**19
# At its peak, a program holds about this many copies of a node's largest array.
_COPIES = 8


class LocalCorrelations:
    """One matrix for each node: the correlations of its block and then its candidates' blocks.

    Half of the memory limit is for the batches at work. The matrices stay on the device if they fit
    in the other half. Otherwise they stay on the host, and each batch is sent when it is needed.
    """

    def __init__(
        self,
        correlate: Callable[..., tuple[Array, PyTree]],
        columns: tuple,
        groups: np.ndarray,
        names: Sequence[Hashable],
        limit: int,
        model: Model,
    ) -> None:
        """Work out the matrices of the named nodes, within ``limit`` bytes of the device's memory.

        ``columns`` holds padded arrays with one entry for each column, of which the first is the
        blocks. ``groups`` lists the columns that each node needs. The device program
        ``correlate(*columns, groups)`` returns a batch's matrices, and a summary for the host.
        """
        #: The nodes that have a matrix. In a series, those of the past come later and have none.
        self.names = names
        self.count = len(names)
        #: The number of features in a block.
        self.size, rows = columns[0].shape[1:]

        nodes = padded_nodes(self.count)
        width = self.size * (model.candidates + 1)
        # A node's largest array is its group's features, its matrix, or its table of parent sets.
        largest = 4 * max(
            self.size * groups.shape[1] * rows, width**2, self.size**3 * 2**model.parents
        )
        room = limit / 2 / usable_cores() / (_COPIES * largest)
        quickest = _CORRELATIONS / width**2 * current_batching().widening
        self._batch = power_below(min(nodes, quickest, room))

        held_bytes = sum(part.nbytes for part in jax.tree.leaves(columns)) + 4 * nodes * width**2
        stays_on_device = held_bytes <= limit / 2
        if stays_on_device:
            columns = jax.device_put(columns)
        self._matrices: dict[int, AnyArray] = {}  # Each batch's, under its first node.

        def correlate_batch(nodes: np.ndarray, groups: np.ndarray) -> PyTree:
            sent = columns
            if not stays_on_device:
                sent = jax.tree.map(lambda part: part[groups.ravel()], columns)
                groups = np.arange(groups.size, dtype=np.int32).reshape(groups.shape)
            matrices, summary = correlate(*sent, groups)
            self._matrices[nodes[0]] = matrices if stays_on_device else np.array(matrices)
            return summary

        #: What ``correlate`` returned beside the matrices, by node and on the host.
        self.summary = in_batches(
            correlate_batch, self._batch, np.arange(self.count), groups.astype(np.int32)
        )

    def map(
        self, program: Callable, by_node: tuple, shared: tuple = (), **static: object
    ) -> PyTree:
        """Run ``program(matrices, *by_node, *shared, **static)`` in batches, and join its results.

        The arrays in ``by_node`` have a row for each node, and so have the results. The rows of
        nodes that have no matrix mean nothing.
        """
        shared = jax.device_put(shared)
        arrays, structure = jax.tree.flatten(by_node)

        def run_batch(nodes: np.ndarray, *parts: np.ndarray) -> PyTree:
            own = jax.tree.unflatten(structure, parts)
            return program(self._matrices[nodes[0]], *own, *shared, **static)

        def for_all_nodes(result: np.ndarray) -> np.ndarray:
            self._require_finite(result)
            return np.resize(result, (len(arrays[0]), *result.shape[1:]))

        with_matrix = (array[: self.count] for array in arrays)
        results = in_batches(run_batch, self._batch, np.arange(self.count), *with_matrix)
        return jax.tree.map(for_all_nodes, results)

    def _require_finite(self, by_node: np.ndarray) -> None:
        failed = np.flatnonzero(~np.isfinite(by_node.reshape(len(by_node), -1)).all(1))
        if len(failed):
            raise FloatingPointError(
                f"The regression of {listed([self.names[k] for k in failed.tolist()])} on the "
                "columns around gave NaN, so its edges are unknown. Leave out near copies, or "
                "use KITE."
            )


def padded_nodes(d: int) -> int:
    """Round a number of nodes up, so that tables of about one width share compiled programs."""
    return min(max(_FEWEST_NODES, power_above(d)), d + -d % _NODES_STEP)


def local_correlations(
    blocks: np.ndarray, ranks: Ranks, partners: np.ndarray, limit: int, model: Model
) -> LocalCorrelations:
    """Correlate the blocks of a table whose rows are independent.

    The summary is each node's correlations with its candidates: [node, slot, its feature, theirs].
    """
    d, _, n = blocks.shape
    # There is at least one more column, which is all 0 and fills the spare slots.
    extra_columns = padded_nodes(d) + 1 - d
    rows = padded_length(n)
    padded = np.pad(blocks, ((0, extra_columns), (0, 0), (0, rows - n)))
    seen = None
    if ranks.has_missing:
        seen = np.pad(np.unpackbits(ranks.seen, 1, rows).view(bool), ((0, extra_columns), (0, 0)))
    nodes = np.arange(d)[:, None]
    groups = np.hstack([nodes, np.where(partners == nodes, d, partners)])
    correlate = partial(correlations, overlap=model.least_overlap)
    return LocalCorrelations(correlate, (padded, seen), groups, ranks.names, limit, model)


@partial(jax.jit, static_argnames="overlap")
def correlations(
    features: Float[Array, "d b n"],
    seen: Bool[Array, "d n"] | None,
    groups: Int[Array, "g k"],
    overlap: float,
) -> tuple[Float[Array, "g kb kb"], Float[Array, "g others b b"]]:
    """Return each group's correlation matrix, and its first column's blocks with the others.

    With missing values, a correlation on less than the share ``overlap`` of the rows is shrunk.
    """
    size = features.shape[1]

    def products(left: Array, right: Array) -> Array:
        return sum_over_rows(partial(einsum, "in,jn->ij"), left, right)

    def of_group(group: Array) -> Array:
        x = features[group].reshape(-1, features.shape[2])
        if seen is None:
            return products(x, x)
        # Each pair is centred and scaled on its shared rows. A strong correlation is then precise.
        present = seen[group].astype(x.dtype)
        shared = jnp.maximum(products(present, present), 1).repeat(size, 0).repeat(size, 1)
        sums = products(x, present).repeat(size, 1)
        squares = products(x**2, present).repeat(size, 1)
        spread = jnp.sqrt(jnp.maximum(squares - sums**2 / shared, 0))
        matrix = (products(x, x) - sums * sums.T / shared) / jnp.maximum(spread * spread.T, 1e-6)
        trust = jnp.sqrt(jnp.minimum(shared / (overlap * shared.max()), 1))
        matrix *= jnp.where(np.eye(len(x), dtype=bool), 1, trust)
        # Correlations taken on different rows need not be positive definite together. A negative
        # variance is noise, and the true one is as likely to be that far above 0.
        variances, vectors = linalg.eigh(matrix)
        return einsum("ik,jk->ij", vectors * jnp.abs(variances)[None], vectors)

    matrices = jax.vmap(of_group)(groups)
    with_others = matrices[:, :size, size:].reshape(len(groups), size, -1, size).swapaxes(1, 2)
    return matrices, with_others
