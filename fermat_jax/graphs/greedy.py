"""The paper's two greedy graphs, and their nested sequence (Theorem 3.1)."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
import numpy.typing as npt
from scipy import sparse

from .. import migrations
from .._runtime.checks import check_count
from ..tables.matrices import check_distances
from .graph import Graph
from .triangles import Pairs, triangle_free


@migrations.public
class Filtration:
    """The graphs of Algorithms 1 and 2 after any number of steps, where a step visits one pair.

    At every step the forest lies within the triangle-free graph, and both only grow.

    Args:
        distance, names: As for :func:`mtg`.

    >>> path = Filtration([[0, 1, 3], [1, 0, 2], [3, 2, 0]])
    >>> [path.graph(step).n_edges for step in range(4)]
    [0, 1, 2, 2]
    """

    def __init__(self, distance: npt.ArrayLike, *, names: Sequence[Hashable] | None = None) -> None:
        self._distance, labels = check_distances(distance, names)
        self._graph = to_graph(triangle_free(self._distance), labels)

    @cached_property
    def steps(self) -> np.ndarray:
        """The step, counted from 1, at which each edge of the whole graph is added."""
        upper = np.triu(np.ones(self._distance.shape, bool), 1)
        # A pair goes by its place in the flattened matrix.
        visited = np.flatnonzero(upper)[np.argsort(self._distance[upper], kind="stable")]
        edges = self._graph.edges @ [len(upper), 1]
        return np.flatnonzero(np.isin(visited, edges)) + 1

    def graph(self, step: int | None = None) -> Graph:
        """Return the triangle-free graph (Algorithm 2) after some steps.

        Args:
            step: How many pairs have been visited. The default is all of them.

        Returns:
            The edges kept so far, shortest first, with the distances as weights.
        """
        if step is None:
            return self._graph
        return self._graph.select(self.steps <= check_count("step", step, 0))

    def forest(self, step: int | None = None) -> Graph:
        """Return the spanning forest (Algorithm 1) after some steps.

        Args:
            step: How many pairs have been visited. The default is all of them.

        Returns:
            The edges kept so far, shortest first, with the distances as weights.
        """
        return forest_of(self.graph(step))


def mtg(
    distance: npt.ArrayLike, *, names: Sequence[Hashable] | None = None, step: int | None = None
) -> Graph:
    """Return the minimum triangle-free graph (Algorithm 2) of a matrix of distances.

    A pair is kept unless a third node is closer to both its ends than they are to each other.
    Ties go to the smaller (i, j), and +∞ is never an edge.

    Args:
        distance: A dense symmetric array or frame. Its diagonal is ignored.
        names: One per node. The default is a frame's columns, or else x0, x1 and so on.
        step: Visit only this many pairs, the closest first.

    Returns:
        The graph, with its shortest edges first and the distances as weights.

    >>> mtg([[0, 1, 3], [1, 0, 2], [3, 2, 0]]).edges.tolist()
    [[0, 1], [1, 2]]
    """
    return Filtration(distance, names=names).graph(step)


def chow_liu(
    distance: npt.ArrayLike, *, names: Sequence[Hashable] | None = None, step: int | None = None
) -> Graph:
    """Return the minimum spanning forest (Algorithm 1), with the same rules as :func:`mtg`.

    Args:
        distance, names, step: As for :func:`mtg`.

    Returns:
        The forest, with its shortest edges first and the distances as weights.
    """
    return Filtration(distance, names=names).forest(step)


def to_graph(
    pairs: Pairs,
    names: list[Hashable],
    is_information: bool = False,
    regulators: np.ndarray | None = None,
) -> Graph:
    """Return the Graph of ordered pairs. If ``is_information``, their distances are minus MI."""
    distance = pairs.distance.astype(float)
    return Graph(
        edges=np.column_stack([pairs.i, pairs.j]),
        weights=-distance if is_information else distance,
        names=names,
        regulators=regulators,
        is_information=is_information,
    )


def forest_of(graph: Graph) -> Graph:
    """Return the spanning forest that has the graph's strongest edges."""
    return graph.select(forest_edges(graph))


def forest_edges(graph: Graph) -> np.ndarray:
    """Return the positions of the edges that Kruskal's algorithm keeps, taking them as listed."""
    # An edge's length is its position, counted from 1 since 0 would be no edge.
    order = np.arange(1.0, graph.n_edges + 1)
    matrix = sparse.csr_array((order, tuple(graph.edges.T.astype(np.int32))), (graph.n_nodes,) * 2)
    return np.sort(sparse.csgraph.minimum_spanning_tree(matrix).data).astype(int) - 1
