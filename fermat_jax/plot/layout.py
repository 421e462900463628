"""Where the nodes go: each component is laid out on its own, and then all are packed in rows.

An edge is about 1 long. The same graph always gets the same positions.
"""

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..graphs.graph import Graph

# The space between two components.
_MARGIN = 1.1
# Stress keeps path lengths, which suits a small component. It takes memory for all pairs of nodes.
_MOST_BY_STRESS = 200
# A graph with this mean degree is drawn with even edges, and no edge gets more times as long.
_SPARSE_DEGREE = 2.5
_MOST_STRETCH = 3
# So many neighbours fit around a node at the usual length of an edge.
_ROOMY_DEGREE = 7
# The room that a node keeps from others' edges, if there are at most so many such pairs to check.
_CLEARANCE = 0.18
_MOST_CLEARED = 40_000
# A step that moves no node by more than this share of an edge changes nothing that can be seen.
_SETTLED = 2e-3


def positions(graph: Graph, is_shown: np.ndarray | None = None) -> np.ndarray:
    """Return (nodes, 2) coordinates, which are NaN for the isolated nodes that are not shown."""
    # An edge's weakness goes by rank, from 1 for the strongest edge to nearly 2 for the weakest.
    distances = graph.weights if graph.is_distance else -graph.weights
    weakness = 1 + np.searchsorted(np.sort(distances), distances) / max(graph.n_edges, 1)
    both_ways = np.concatenate([graph.edges, graph.edges[:, ::-1]]).astype(np.int32)
    adjacency = csr_array((np.tile(weakness, 2), tuple(both_ways.T)), (graph.n_nodes,) * 2)

    shown = np.arange(graph.n_nodes) if is_shown is None else np.flatnonzero(is_shown)
    components = _components(adjacency, shown)
    drawings = [_drawing(adjacency, nodes) for nodes in components]
    xy = np.full((graph.n_nodes, 2), np.nan)
    for nodes, drawing in zip(components, _packed(drawings), strict=True):
        xy[nodes] = drawing
    return xy


def _components(adjacency: csr_array, nodes: np.ndarray) -> list[np.ndarray]:
    """Split these nodes by their connected components, the largest first."""
    component_of = connected_components(adjacency)[1]
    nodes = nodes[np.argsort(component_of[nodes], kind="stable")]
    parts = np.split(nodes, np.flatnonzero(np.diff(component_of[nodes])) + 1)
    return sorted((part for part in parts if len(part)), key=len, reverse=True)


def _packed(drawings: list[np.ndarray]) -> list[np.ndarray]:
    """Move drawings that start at the origin into rows, to fill a box that is wider than high."""
    boxes = np.array([drawing.max(0) + _MARGIN for drawing in drawings]).reshape(-1, 2)
    row_width = 1.05 * max(boxes[:, 0].max(initial=0), 1.25 * np.sqrt(boxes.prod(1).sum()))
    left = top = row_height = 0.0
    moved = []
    for drawing, (width, height) in zip(drawings, boxes, strict=True):
        is_lone_node_in_high_row = len(drawing) == 1 and row_height > 3 * _MARGIN
        if left + width > row_width or is_lone_node_in_high_row:
            top += row_height
            left = row_height = 0.0
        moved.append((drawing + (left, top)) * (1, -1))
        left += width
        row_height = max(row_height, height)
    return moved


def _drawing(whole: csr_array, nodes: np.ndarray) -> np.ndarray:
    """Return one component's coordinates, from the origin on and with its long axis level."""
    size = len(nodes)
    if size < 3:
        return np.array([[0.0, 0.0], [0.0, 1.0]])[:size]
    adjacency = whole[nodes][:, nodes]
    if size <= _MOST_BY_STRESS:
        points = _by_stress(adjacency)
    else:
        from .forces import by_forces  # Only it needs SciPy's Fourier transforms.

        points = by_forces(adjacency.sign())
    points = _separated(points, 0.7 if size < 150 else 0.5, np.column_stack(adjacency.nonzero()))
    points -= points.mean(0)
    principal_axes = np.linalg.svd(points, full_matrices=False)[2]
    points = points @ principal_axes.T
    return points - points.min(0)


def _by_stress(adjacency: csr_array) -> np.ndarray:
    """Return points whose distances are near the path lengths d, by stress majorisation.

    It minimises Σ (‖x_i - x_j‖ - d_ij)² / d_ij², starting from classical scaling.
    """
    size = adjacency.shape[0]
    target = shortest_path(_edge_lengths(adjacency))
    # The noise parts nodes that classical scaling puts in one place, such as a hub's leaves.
    points = _classical_scaling(target) + np.random.default_rng(0).normal(0, 0.1, (size, 2))
    weights = 1 / np.where(target > 0, target, np.inf) ** 2
    inverse_laplacian = np.linalg.inv(np.diag(weights.sum(1)) - weights + 1 / size)
    for _ in range(300):
        before = points
        pull = weights * target / np.maximum(cdist(points, points), 1e-9)
        points = inverse_laplacian @ (pull.sum(1)[:, None] * points - pull @ points)
        if abs(points - before).max() < _SETTLED:
            break
    return points


def _edge_lengths(weakness: csr_array) -> csr_array:
    """Return the length that each edge should have in the drawing."""
    degrees = weakness.sign().sum(1)
    lengths = weakness.tocoo().astype(float)
    # Where all is near all, weak edges are long, so that the strong ones show the groups.
    stretch = np.clip(degrees.mean() - _SPARSE_DEGREE, 0, _MOST_STRETCH)
    by_weakness = 1 + stretch * (lengths.data - lengths.data.min()) ** 2
    # Edges at a hub are longer, to give its neighbours room.
    crowding = np.maximum(degrees[lengths.row], degrees[lengths.col]) / _ROOMY_DEGREE
    lengths.data = by_weakness * np.sqrt(np.maximum(1, crowding))
    return lengths.tocsr()


def _classical_scaling(distances: np.ndarray) -> np.ndarray:
    """Return the two leading coordinates of classical multidimensional scaling."""
    size = len(distances)
    squares = distances**2 - (distances**2).mean(0)
    gram = (squares.mean(1)[:, None] - squares) / 2
    values, vectors = eigh(gram, subset_by_index=[size - 2, size - 1])
    return vectors * np.sqrt(np.maximum(values, 0))


def _separated(points: np.ndarray, least: float, edges: np.ndarray) -> np.ndarray:
    """Push nodes to ``least`` apart and, in a small component, off edges that are not theirs."""
    for _ in range(100):
        before = points.copy()
        if len(points) * len(edges) < _MOST_CLEARED:
            points += 0.2 * _way_off_edges(points, edges)
        i, j = KDTree(points).query_pairs(least, output_type="ndarray").T
        apart = points[i] - points[j]
        length = np.maximum(np.hypot(*apart.T), 1e-9)[:, None]
        push = 0.4 * apart / length * (least - length)
        np.add.at(points, i, push)
        np.subtract.at(points, j, push)
        if abs(points - before).max() < _SETTLED:
            break
    return points


def _way_off_edges(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return for each node the sum of the moves that would clear it of the edges it touches."""
    start = points[edges[:, 0]]
    along = points[edges[:, 1]] - start
    offset = points[:, None] - start  # (nodes, edges, 2)
    share_along = (offset * along).sum(2) / (along**2).sum(1)
    away = offset - share_along[..., None] * along
    distance = np.maximum(np.hypot(away[..., 0], away[..., 1]), 1e-9)
    touches = (share_along > 0.05) & (share_along < 0.95) & (distance < _CLEARANCE)
    return (away * (touches * (_CLEARANCE - distance) / distance)[..., None]).sum(1)
