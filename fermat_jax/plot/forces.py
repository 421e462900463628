"""A force-directed layout of a large connected graph, in time that is linear in its size.

Edges pull and all nodes push, so dense parts of the graph draw apart from each other. The pushes
come from one convolution on a grid (the particle-mesh method), and not from all pairs of nodes.
Points and forces in the plane are complex numbers.
"""

import numpy as np
from scipy import fft
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

# So many nodes' path lengths give the first positions.
_PIVOTS = 30
_STEPS = 250
# The cells along a side of the grid. It is padded to twice that, so that no push wraps around.
_GRID = 96
# The share of a step that carries over to the next, which straightens long branches sooner.
_MOMENTUM = 0.7


def by_forces(adjacency: csr_array) -> np.ndarray:
    """Return (nodes, 2) coordinates for a symmetric matrix of ones, about one to a unit square."""
    size = adjacency.shape[0]
    side = size**0.5
    i, j = adjacency.nonzero()
    degrees = adjacency.sum(1)
    kernel = _repulsion_kernel()
    points = _pivot_scaling(adjacency)
    velocity = np.zeros(size, complex)
    for longest_step in np.geomspace(0.05, 0.002, _STEPS) * side:
        along = points[j] - points[i]
        pull = _sum_by_node(i, along / np.sqrt(abs(along) + 1), size) / degrees
        push = _repulsion(points, degrees / degrees.mean(), kernel) / side / 2
        inward = (points.mean() - points) / side / 2
        velocity = _MOMENTUM * velocity + (pull + push + inward) / 2
        velocity *= longest_step / np.maximum(abs(velocity), longest_step)
        points += velocity
    points *= side / 2 / np.sqrt(points.var())
    return np.column_stack([points.real, points.imag])


def _pivot_scaling(adjacency: csr_array) -> np.ndarray:
    """Return first positions, by classical scaling of the path lengths to a few random nodes."""
    size = adjacency.shape[0]
    random = np.random.default_rng(0)
    pivots = random.choice(size, _PIVOTS, replace=False)
    squares = shortest_path(adjacency, unweighted=True, indices=pivots) ** 2
    squares -= squares.mean(0)
    squares -= squares.mean(1, keepdims=True)
    axes = np.linalg.svd(squares, full_matrices=False)[2][:2]
    x, y = size / 3 * axes + random.normal(0, 0.1, axes.shape)
    return x + 1j * y


def _sum_by_node(nodes: np.ndarray, forces: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(nodes, forces.real, size) + 1j * np.bincount(nodes, forces.imag, size)


def _repulsion_kernel() -> np.ndarray:
    """Return the Fourier transform of one unit mass's push, which falls as 1 / distance."""
    offsets = fft.fftfreq(2 * _GRID, 1 / (2 * _GRID))
    apart = offsets[:, None] + 1j * offsets[None]
    return fft.fft2(apart / (abs(apart) ** 2 + 0.5))


def _repulsion(points: np.ndarray, masses: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Return the push on each node: Σ mass / distance, away from each other node.

    A node's mass is shared among the four corners of its cell, and its push is read from them.
    """
    xy = np.stack([points.real - points.real.min(), points.imag - points.imag.min()])
    cell_width = xy.max() / (_GRID - 2)
    cell, within = np.divmod(xy / cell_width, 1)
    to_corner = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[:, :, None]
    rows, columns = (cell.astype(int) + to_corner).swapaxes(0, 1)
    corners = rows * 2 * _GRID + columns  # (4, nodes), in the flattened grid.
    shares = np.where(to_corner, within, 1 - within).prod(1)
    density = np.bincount(corners.ravel(), (shares * masses).ravel(), kernel.size)
    field = fft.ifft2(fft.fft2(density.reshape(kernel.shape)) * kernel)
    return (field.ravel()[corners] * shares).sum(0) / cell_width
