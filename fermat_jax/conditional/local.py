"""On the device: the correlations among the features of each node and of its candidates.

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
from .._runtime.devices import current_batching, current_device, padded_length
from .._runtime.numerics import einsum, power_above, power_below
from .._runtime.threads import map_on_cores, usable_cores
from ..copula.moments import sum_over_rows
from ..tables.ranks import Ranks
from .model import Model

# Nodes are padded to a power of two, and above the last of these to a multiple of it.
_FEWEST_NODES, _NODES_STEP = 16, 1024
# A batch with so many correlations stays in a CPU's cache.
_CORRELATIONS = 2**19
# At its peak, a program holds about this many copies of a node's largest array.
_COPIES = 8


class Local:
    """Half of ``limit`` is for batches at work. What stays on the device must fit the other half.

    Else it stays on the host, and each batch is sent when it is needed.
    """

    def __init__(
        self,
        program: Callable,
        columns: PyTree,
        groups: np.ndarray,
        names: Sequence[Hashable],
        limit: int,
        model: Model,
        /,
        **static: Hashable,
    ) -> None:
        """A jitted ``program`` of ``columns`` and ``groups`` gives the correlations and their gist.

        ``columns`` are padded, with the features first. ``groups`` lists those that each of the
        named nodes needs.
        """
        (_, self.size, rows), self.names, self.count = columns[0].shape, names, len(names)
        self.nodes, width = padded_nodes(self.count), self.size * (model.candidates + 1)
        largest = 4 * max(
            self.size * groups.shape[1] * rows, width**2, self.size**3 * 2**model.parents
        )
        room = limit / 2 / usable_cores() / (_COPIES * largest)
        quickest = _CORRELATIONS / width**2 * current_batching().widening
        self.batch = power_below(min(self.nodes, quickest, room))
        held = sum(part.nbytes for part in jax.tree.leaves(columns)) + 4 * self.nodes * width**2
        stays = held <= limit / 2
        columns = jax.device_put(columns) if stays else columns

        def correlate(_: int, groups: np.ndarray) -> tuple[AnyArray, PyTree]:
            sent = columns
            if not stays:
                sent = jax.tree.map(lambda part: part[groups.ravel()], columns)
                groups = np.arange(groups.size, dtype=np.int32).reshape(groups.shape)
            found, gist = program(*sent, groups, **static)
            return found if stays else np.array(found), jax.device_get(gist)

        self._held, gists = zip(*self._by_batch(correlate, groups.astype(np.int32)), strict=True)
        self.gist = jax.tree.map(lambda *parts: np.concatenate(parts)[: self.count], *gists)

    def map(
        self, program: Callable, by_node: tuple, shared: tuple = (), **static: object
    ) -> PyTree:
        """A jitted ``program`` of the correlations, arrays with a row for each node, and others.

        Nodes after the named ones have no candidates, and their results mean nothing.
        """
        shared, d = jax.device_put(shared), len(jax.tree.leaves(by_node)[0])

        def run(k: int, *parts: PyTree) -> PyTree:
            return jax.device_get(program(self._held[k], *parts, *shared, **static))

        return jax.tree.map(partial(self._joined, d), *self._by_batch(run, *by_node))

    def _by_batch(self, function: Callable, *by_node: PyTree) -> list:
        device = current_device()

        def filled(k: int, array: np.ndarray) -> np.ndarray:
            return np.resize(array[k * self.batch :][: self.batch], (self.batch, *array.shape[1:]))

        def run(k: int) -> PyTree:
            with jax.default_device(device):
                return function(k, *jax.tree.map(partial(filled, k), by_node))

        return map_on_cores(run, range(-(-self.count // self.batch)))

    def _joined(self, d: int, *batches: np.ndarray) -> np.ndarray:
        found = np.concatenate(batches)[: self.count]
        if len(failed := np.flatnonzero(~np.isfinite(found.reshape(len(found), -1)).all(1))):
            raise FloatingPointError(
                f"The regression of {listed([self.names[k] for k in failed.tolist()])} on the "
                "columns around gave NaN, so its edges are unknown. Leave out near copies, or "
                "use KITE."
            )
        return np.resize(found, (d, *found.shape[1:]))


def padded_nodes(d: int) -> int:
    return min(max(_FEWEST_NODES, power_above(d)), d + -d % _NODES_STEP)


def plain_local(
    blocks: np.ndarray, ranks: Ranks, partners: np.ndarray, limit: int, model: Model
) -> Local:
    """Its gist is each node's correlations with its candidates: [node, slot, feature, feature]."""
    d, _, n = blocks.shape
    # One more column, which is all 0, fills the spare slots.
    spares, rows, seen = padded_nodes(d) + 1 - d, padded_length(n), None
    if ranks.has_missing:
        seen = np.pad(np.unpackbits(ranks.seen, 1, rows).view(bool), ((0, spares), (0, 0)))
    columns, own = (
        (np.pad(blocks, ((0, spares), (0, 0), (0, rows - n))), seen),
        np.arange(d)[:, None],
    )
    groups = np.hstack([own, np.where(partners == own, d, partners)])
    overlap = model.least_overlap
    return Local(correlations, columns, groups, ranks.names, limit, model, overlap=overlap)


@partial(jax.jit, static_argnames="overlap")
def correlations(
    features: Float[Array, "d b n"],
    seen: Bool[Array, "d n"] | None,
    groups: Int[Array, "g k"],
    overlap: float,
) -> tuple[Float[Array, "g kb kb"], Float[Array, "g others b b"]]:
    """Among all the features of each group of columns, and of its first with each other one."""
    size = features.shape[1]

    def products(left: Array, right: Array) -> Array:
        return sum_over_rows(partial(einsum, "in,jn->ij"), left, right)

    def one(group: Array) -> Array:
        x = features[group].reshape(-1, features.shape[2])
        if seen is None:
            return products(x, x)
        # Each pair is centred and scaled on its shared rows. A strong correlation is then precise.
        present = seen[group].astype(x.dtype)
        shared = jnp.maximum(products(present, present), 1).repeat(size, 0).repeat(size, 1)
        sums, squares = (products(part, present).repeat(size, 1) for part in (x, x**2))
        spread = jnp.sqrt(jnp.maximum(squares - sums**2 / shared, 0))
        found = (products(x, x) - sums * sums.T / shared) / jnp.maximum(spread * spread.T, 1e-6)
        trust = jnp.sqrt(jnp.minimum(shared / (overlap * shared.max()), 1))
        found *= jnp.where(np.eye(len(x), dtype=bool), 1, trust)
        # Correlations taken on different rows need not be positive definite together. A negative
        # variance is noise, and the true one is as likely to be that far above 0.
        variances, vectors = linalg.eigh(found)
        return einsum("ik,jk->ij", vectors * jnp.abs(variances)[None], vectors)

    found = jax.vmap(one)(groups)
    return found, found[:, :size, size:].reshape(len(groups), size, -1, size).swapaxes(1, 2)
