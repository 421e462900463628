"""Gaussian elimination of many small symmetric matrices at once, as one loop on the device.

Conditioning on a variable turns each entry a into a - b c / d. The host lists those steps once, by
the places of their operands, and the device runs down the list for all its matrices together. That
compiles many times as fast as a program with an array operation for each variable.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._runtime.aliases import AnyArray


class Plan:
    """It works on places, as [row, column, ...], where the device will have values.

    So many steps as ``chunk`` run at once, and none of those needs the result of another.
    """

    def __init__(self, inputs: int, chunk: int) -> None:
        self._steps: list[np.ndarray] = []
        self._size, self._chunk = inputs, chunk

    def eliminated(self, places: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """What is left given the first ``count`` variables, and their pivots."""
        pivots = []
        for _ in range(count):
            pivots.append(places[0, 0])
            i, j = np.triu_indices(len(places) - 1)
            operands = places[i + 1, j + 1], places[0, i + 1], places[0, j + 1], places[0, 0 * i]
            steps = np.reshape(operands, (4, -1)).T
            self._steps.append(np.pad(steps, ((0, -len(steps) % self._chunk), (0, 0))))
            new = self._size + np.arange(len(steps), dtype=np.int32).reshape(operands[0].shape)
            places, self._size = np.empty_like(places[1:, 1:]), self._size + len(self._steps[-1])
            places[i, j] = places[j, i] = new
        return places, np.stack(pivots)

    def steps(self) -> Int[np.ndarray, "chunk operand step"]:
        return np.ascontiguousarray(np.vstack(self._steps).reshape(-1, self._chunk, 4).mT, np.int32)


def run_plan(
    steps: Int[Array, "chunk operand step"], inputs: Float[Array, "place g"]
) -> Float[Array, "more g"]:
    """The value at every place."""
    chunk = steps.shape[2]

    def run(k: Array, values: Array) -> Array:
        a, b, c, d = jax.lax.optimization_barrier(take(values, steps[k]))  # Copies whole rows.
        return jax.lax.dynamic_update_slice_in_dim(
            values, a - b * c / d, len(inputs) + k * chunk, 0
        )

    return jax.lax.fori_loop(0, len(steps), run, jnp.pad(inputs, ((0, len(steps) * chunk), (0, 0))))


def take(table: AnyArray, rows: AnyArray) -> Array:
    """``table[rows]``, without the checks of bounds that would take as long."""
    return table.at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)
