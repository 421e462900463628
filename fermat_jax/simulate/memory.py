"""The memory that a simulation takes. Each simulator checks it once, before it draws anything."""

from .._runtime.devices import require_device_memory
from .._runtime.numerics import working_dtype

# The floats that are alive at once for a sample's cell: random bits, the draw and its transforms.
_FLOATS_PER_CELL = 5
# The same for an entry of a block that is factorised: weights, eigenvectors and LAPACK's workspace.
_FLOATS_PER_FACTORISED_ENTRY = 12
_BYTES_PER_GRAPH_ENTRY = 2


def simulation_bytes(*, cells: int = 0, entries: int = 0, factorised: int = 0) -> int:
    """Return the peak memory for cells of samples, entries of a graph and of precision blocks."""
    floats = _FLOATS_PER_CELL * cells + _FLOATS_PER_FACTORISED_ENTRY * factorised
    return working_dtype().itemsize * floats + _BYTES_PER_GRAPH_ENTRY * entries


def require_simulation_room(needed: int) -> None:
    """Refuse a simulation that needs more bytes than its device has free."""
    way_out = "Lower n or d, or split the graph into components of a smaller size."
    require_device_memory(needed, "This simulation", way_out)
