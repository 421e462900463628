"""Node positions: each component on its own, then packed in rows. An edge is about 1 long."""

import numpy as np
from scipy import fft
from scipy.linalg import eigh
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

_MARGIN = 1.1
# Stress keeps path lengths, which suits a small component. It takes memory for all pairs of nodes.
_MOST_BY_STRESS = 200
# A graph with this mean degree is drawn with even edges, and no edge gets more times as long.
_SPARSE_DEGREE, _MOST_STRETCH = 2.5, 3
# A step that moves no node by more than this share of an edge changes nothing that can be seen.
_SETTLED = 2e-3

# The nodes whose path lengths give the first positions (Brandes and Pich's pivot scaling).
_PIVOTS = 30
_STEPS = 250
# Nodes repel each other through a grid of this side, on which that is one convolution.
_GRID = 96
# The share of a step that carries over to the next, which straightens long branches sooner.
_MOMENTUM = 0.7


def positions(
    edges: np.ndarray, shown: np.ndarray, strengths: np.ndarray | None = None
) -> np.ndarray:
    """Coordinates for the nodes marked in ``shown``, and NaN for the others."""
    strengths = np.ones(len(edges)) if strengths is None else strengths
    # From 1 for the strongest edge to nearly 2 for the weakest.
    weakness = 1 + np.searchsorted(np.sort(-strengths), -strengths) / max(len(edges), 1)
    ends = np.concatenate([edges, edges[:, ::-1]]).astype(np.int32)
    adjacency = csr_array((np.tile(weakness, 2), tuple(ends.T)), (len(shown),) * 2)
    labels, nodes = connected_components(adjacency)[1], np.flatnonzero(shown)
    nodes = nodes[np.argsort(labels[nodes], kind="stable")]
    parts = np.split(nodes, np.flatnonzero(np.diff(labels[nodes])) + 1)
    parts = sorted((part for part in parts if len(part)), key=len, reverse=True)
    shapes = [_component(adjacency, part) for part in parts]
    boxes = np.array([shape.max(0) + _MARGIN for shape in shapes]).reshape(-1, 2)
    width = max(boxes[:, 0].max(initial=0), 1.25 * np.sqrt(boxes.prod(1).sum()))
    result, x, top, depth = np.full((len(shown), 2), np.nan), 0.0, 0.0, 0.0
    for part, shape, box in zip(parts, shapes, boxes, strict=True):
        if x + box[0] > width * 1.05 or (len(part) == 1 and depth > 3 * _MARGIN):
            x, top, depth = 0.0, top + depth, 0.0
        result[part] = (shape + (x, top)) * (1, -1)
        x, depth = x + box[0], max(depth, box[1])
    return result


def _component(whole: csr_array, nodes: np.ndarray) -> np.ndarray:
    """With the long axis level."""
    if (size := len(nodes)) < 3:
        return np.array([[0.0, 0.0], [0.0, 1.0]])[:size]
    adjacency = whole[nodes][:, nodes]
    points = _by_stress(adjacency) if size <= _MOST_BY_STRESS else by_forces(adjacency.sign())
    points = _separate(points, 0.7 if size < 150 else 0.5, np.column_stack(adjacency.nonzero()))
    points -= points.mean(0)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    return points - points.min(0)


def _by_stress(adjacency: csr_array) -> np.ndarray:
    """Stress majorisation on path lengths, from classical scaling."""
    size = adjacency.shape[0]
    # Edges at a hub are longer, to give its neighbours room.
    degrees, lengths = adjacency.sign().sum(1), adjacency.tocoo().astype(float)
    # Where all is near all, weak edges are long, so that the strong ones show the groups.
    stretch = np.clip(degrees.mean() - _SPARSE_DEGREE, 0, _MOST_STRETCH)
    lengths.data = (1 + stretch * (lengths.data - lengths.data.min()) ** 2) * np.sqrt(
        np.maximum(1, np.maximum(degrees[lengths.row], degrees[lengths.col]) / 7)
    )
    target = shortest_path(lengths.tocsr())
    squares = target**2 - (target**2).mean(0)
    values, vectors = eigh(
        (squares.mean(1)[:, None] - squares) / 2, subset_by_index=[size - 2, size - 1]
    )
    points = vectors * np.sqrt(np.maximum(values, 0)) + np.random.default_rng(0).normal(
        0, 0.1, (size, 2)
    )
    weights = 1 / np.where(target > 0, target, np.inf) ** 2
    solve = np.linalg.inv(np.diag(weights.sum(1)) - weights + 1 / size)
    for _ in range(300):
        pull = weights * target / np.maximum(cdist(points, points), 1e-9)
        before, points = points, solve @ (pull.sum(1)[:, None] * points - pull @ points)
        if abs(points - before).max() < _SETTLED:
            break
    return points


def _separate(points: np.ndarray, least: float, edges: np.ndarray) -> np.ndarray:
    """Push nodes apart and, in a small component, off edges that are not theirs."""
    for _ in range(100):
        before = points.copy()
        if len(points) * len(edges) < 40_000:
            start, along = points[edges[:, 0]], points[edges[:, 1]] - points[edges[:, 0]]
            offset = points[:, None] - start
            share = (offset * along).sum(2) / (along**2).sum(1)
            away = offset - share[..., None] * along
            clearance = np.maximum(np.hypot(*away.T).T, 1e-9)
            close = (share > 0.05) & (share < 0.95) & (clearance < 0.18)
            points += 0.2 * (away * (close * (0.18 - clearance) / clearance)[..., None]).sum(1)
        i, j = KDTree(points).query_pairs(least, output_type="ndarray").T
        apart = points[i] - points[j]
        length = np.maximum(np.hypot(*apart.T), 1e-9)[:, None]
        push = 0.4 * apart / length * (least - length)
        np.add.at(points, i, push)
        np.subtract.at(points, j, push)
        if abs(points - before).max() < _SETTLED:
            break
    return points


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
