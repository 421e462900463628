"""Sorting each row of an array, quickly and stably, and dealing draws by sorted order."""

import numpy as np


def sort_rows(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flat positions that sort each row, ties in order and NaN last, and the sorted rows.

    A radix sort of the values in float32, 16 bits at a time, is several times quicker than
    ``argsort``, which is left for values that differ only beyond float32.
    """
    with np.errstate(over="ignore"):
        bits = (block.astype(np.float32) + 0).view(np.int32)  # Adding 0 makes -0 into 0.
    # Flipping the sign bit, and all bits of a negative number, puts the bit patterns in order.
    keys = bits ^ (bits >> 31 | np.iinfo(np.int32).min)
    keys[np.isnan(block)] = -1
    positions = np.lexsort((keys.astype(np.uint16), (keys >> 16).astype(np.uint16)))
    positions += block.shape[1] * np.arange(len(block))[:, None]
    ordered = block.ravel()[positions]
    if (unsorted := (ordered[:, 1:] < ordered[:, :-1]).any(1)).any():
        # These rows are nearly in order, which is the best case of a stable sort.
        again = np.argsort(ordered[unsorted], axis=1, kind="stable")
        positions[unsorted] = np.take_along_axis(positions[unsorted], again, 1)
        ordered = block.ravel()[positions]
    return positions, ordered


def noise_in_order(keys: np.ndarray, count: int) -> np.ndarray:
    """``count`` rows of fixed normal draws, dealt to the samples in the order of their keys.

    A sample so gets the same draws wherever it stands in the table. The last key decides first.
    """
    noise = np.empty((count, keys.shape[1]))
    # Keys that differ only by the rounding of a sum are equal in float32.
    noise[:, np.lexsort(keys.astype(np.float32))] = np.random.default_rng(0).normal(
        size=noise.shape
    )
    return noise
