"""Gaussian elimination of many small symmetric matrices at once, as one loop on the device.

Conditioning on a variable turns each entry a into a - b c / d. The host lists those steps once, by
the *places* of their operands in one long array of values. The device then runs down the list for
all its matrices together. That compiles many times as fast as a program with an array operation for
each variable.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._runtime.aliases import AnyArray


class Elimination:
    """A list of elimination steps, which the host writes by working on places instead of values.

    The first ``inputs`` places hold the given entries, and each step's result takes the next one.
    The device runs ``chunk`` steps at once, so no step needs the result of another in its chunk.
    """

    def __init__(self, inputs: int, chunk: int) -> None:
        self._steps: list[np.ndarray] = []
        self._next_place = inputs
        self._chunk = chunk

    def eliminate(self, places: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Add the steps that condition matrices [row, column, ...] on their first variables.

        Return the places of what is left of the others (the Schur complement), and of the ``count``
        pivots. A pivot is a variable's variance given the ones before it.
        """
        pivots = []
        for _ in range(count):
            pivots.append(places[0, 0])
            i, j = np.triu_indices(len(places) - 1)
            a, b, c = places[i + 1, j + 1], places[0, i + 1], places[0, j + 1]
            d = np.broadcast_to(places[0, 0], a.shape)
            steps = np.reshape([a, b, c, d], (4, -1)).T
            whole_chunks = np.pad(steps, ((0, -len(steps) % self._chunk), (0, 0)))
            results = self._next_place + np.arange(len(steps), dtype=np.int32).reshape(a.shape)
            self._steps.append(whole_chunks)
            self._next_place += len(whole_chunks)
            places = np.empty_like(places[1:, 1:])
            places[i, j] = places[j, i] = results
        return places, np.stack(pivots)

    def steps(self) -> Int[np.ndarray, "chunk operand step"]:
        """Return the places of every step's a, b, c and d, for :func:`run_elimination`."""
        return np.ascontiguousarray(np.vstack(self._steps).reshape(-1, self._chunk, 4).mT, np.int32)


def run_elimination(
    steps: Int[Array, "chunk operand step"], inputs: Float[Array, "place g"]
) -> Float[Array, "more g"]:
    """Run the steps on g matrices at once, and return the value at every place."""
    chunk = steps.shape[2]

    def run_chunk(k: Array, values: Array) -> Array:
        # With the barrier, the operands are copied as whole rows.
        a, b, c, d = jax.lax.optimization_barrier(rows_at(values, steps[k]))
        results = a - b * c / d
        return jax.lax.dynamic_update_slice_in_dim(values, results, len(inputs) + k * chunk, 0)

    with_room = jnp.pad(inputs, ((0, len(steps) * chunk), (0, 0)))
    return jax.lax.fori_loop(0, len(steps), run_chunk, with_room)


def rows_at(table: AnyArray, rows: AnyArray) -> Array:
    """Return ``table[rows]``, without the checks of bounds that would take as long again."""
    return table.at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)
