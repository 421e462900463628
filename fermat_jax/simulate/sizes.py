"""Refusing a simulation that cannot fit, before XLA aborts on it."""

from .._runtime.devices import require_device_memory
from .._runtime.numerics import working_dtype

# Copies alive at once: of a sample's cell (random bits, the draw, its transforms), and of an
# entry of a block that is factorised (weights, eigenvectors, LAPACK's workspace).
_PER_CELL = 5
_PER_FACTORISED_ENTRY = 12


def simulation_bytes(cells: int = 0, entries: int = 0, factorised: int = 0) -> int:
    """For this many cells of samples, entries of a graph, and entries of precision blocks."""
    floats = _PER_CELL * cells + _PER_FACTORISED_ENTRY * factorised
    return working_dtype().itemsize * floats + 2 * entries


def require_room(needed: int) -> None:
    way_out = "Lower n or d, or split the graph into components of a smaller size."
    require_device_memory(needed, "This simulation", way_out)
