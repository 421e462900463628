"""Positions for a large connected graph, in time and memory that grow with its edges."""

import numpy as np
from scipy import fft
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

# The nodes whose path lengths give the first positions (Brandes and Pich's pivot scaling).
_PIVOTS = 30
_STEPS = 250
# Nodes repel each other through a grid of this side, on which that is one convolution.
_GRID = 96
# The share of a step that carries over to the next, which straightens long branches sooner.
_MOMENTUM = 0.7


def by_forces(adjacency: csr_array) -> np.ndarray:
    """Edges pull, and all nodes push. Dense parts of the graph so draw apart from each other."""
    size, (i, j) = adjacency.shape[0], adjacency.nonzero()
    degrees, points = adjacency.sum(1), _by_pivots(adjacency)
    offsets = fft.fftfreq(2 * _GRID, 1 / (2 * _GRID))
    apart = offsets[:, None] + 1j * offsets[None]
    kernel = fft.fft2(apart / (abs(apart) ** 2 + 0.5))
    velocity = np.zeros(size, complex)
    for longest in np.geomspace(0.05, 0.002, _STEPS) * size**0.5:
        along = points[j] - points[i]
        pull = _sums(i, along / np.sqrt(abs(along) + 1), size) / degrees
        push = _repulsion(points, degrees / degrees.mean(), kernel) / size**0.5 / 2
        inward = (points.mean() - points) / size**0.5 / 2
        velocity = _MOMENTUM * velocity + (pull + push + inward) / 2
        velocity *= longest / np.maximum(abs(velocity), longest)
        points += velocity
    # About one node to a unit square, which leaves room to push them apart.
    points *= size**0.5 / 2 / np.sqrt(points.var())
    return np.column_stack([points.real, points.imag])


def _by_pivots(adjacency: csr_array) -> np.ndarray:
    """As complex numbers."""
    size, random = adjacency.shape[0], np.random.default_rng(0)
    pivots = random.choice(size, _PIVOTS, replace=False)
    squares = shortest_path(adjacency, unweighted=True, indices=pivots) ** 2
    squares -= squares.mean(0)
    squares -= squares.mean(1, keepdims=True)
    axes = np.linalg.svd(squares, full_matrices=False)[2][:2]
    x, y = size / 3 * axes + random.normal(0, 0.1, axes.shape)
    return x + 1j * y


def _sums(places: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(places, values.real, size) + 1j * np.bincount(places, values.imag, size)


def _repulsion(points: np.ndarray, masses: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Σ mass / distance, away from each other node. A node is shared among its cell's corners."""
    xy = np.stack([points.real - points.real.min(), points.imag - points.imag.min()])
    cell = xy.max() / (_GRID - 2)
    corner, share = np.divmod(xy / cell, 1)
    steps = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[:, :, None]
    rows, columns = (corner.astype(int) + steps).swapaxes(0, 1)
    places, shares = rows * 2 * _GRID + columns, np.where(steps, share, 1 - share).prod(1)
    density = np.bincount(places.ravel(), (shares * masses).ravel(), kernel.size)
    field = fft.ifft2(fft.fft2(density.reshape(kernel.shape)) * kernel)
    return (field.ravel()[places] * shares).sum(0) / cell
