"""A graph with named nodes, whose edges may have arrows."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import numpy.typing as npt
import pandas as pd
from scipy import sparse

from .. import migrations
from .._runtime.aliases import ColumnChoice, Index, PathLike
from .._runtime.checks import check_count, counted, listed
from ..tables.convert import check_unique
from ..tables.selection import as_list, find_column, find_columns
from . import export, validation
from .meaning import DIRECTION, SURE, WEIGHTS_ARE, Meaning, is_comparison, settled, sources_of
from .modules import LARGEST_SEED, modules

if TYPE_CHECKING:
    import networkx as nx

    from ..plot.colours import Groups
    from ..plot.page import Page

#: A square matrix: dense, sparse, or a frame that names the nodes.
MatrixLike: TypeAlias = "npt.ArrayLike | pd.DataFrame | sparse.sparray | sparse.spmatrix"
#: All that ``convert.as_graph`` takes. An array or a frame may also list the edges.
GraphLike: TypeAlias = "Graph | nx.Graph | MatrixLike"

#: A graph's attributes that are text, which networkx and GraphML hold under the same names.
TEXTS = ("description", "caption")
# A notebook lists so many edges, and so many hubs.
_SHOWN = 8


@migrations.public
@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """A graph of all the variables, isolated ones included, with its strongest edges first.

    Each argument is checked, and kept as the attribute of its name.

    Args:
        edges: (k, 2) node numbers, with no loop and no pair twice. The smaller is put first.
        weights: One per edge: mutual information from an estimator that has it, and otherwise the
            distance.
        names: One per node.
        attributes: More values per edge, such as ``p_value``.
        regulators: The nodes that go first in tables, if a list of regulators was given.
        is_information: Whether the weights are mutual information.
        is_distance: For other weights, whether a smaller one is a stronger edge. If either is
            None it is settled here, once, from the weights' signs, p-values and order.
        sources: For a graph with arrows, the end that each edge runs from. The attribute
            ``direction`` is the probability of that, and from 0.9 on an arrow is *sure*. If that
            attribute is given, the default is the end that was given first.
        description: How the graph was found, as :meth:`KITE.describe` gives it.
        caption: Which part or kind of a result this is. Pictures and pages show it.
    """

    edges: np.ndarray
    weights: np.ndarray
    names: list[Hashable]
    attributes: dict[str, np.ndarray] = field(default_factory=dict)
    regulators: np.ndarray | None = None
    is_information: bool | None = None
    is_distance: bool | None = None
    sources: np.ndarray | None = None
    description: str = ""
    caption: str = ""

    def __post_init__(self) -> None:
        names = list(self.names)
        check_unique(names, "node")
        edges = validation.node_pairs(self.edges, len(names))
        validation.require_simple(edges, names)
        attributes = validation.attributes_of(self.attributes, len(edges))
        vars(self).update(
            sources=sources_of(self.sources, self.edges, attributes),
            edges=edges,
            weights=validation.weights_of(self.weights, len(edges)),
            names=names,
            attributes=attributes,
            regulators=validation.regulators_of(self.regulators, len(names)),
        )
        self._settle_meaning()

    def _settle_meaning(self) -> None:
        meaning = settled(self.is_information, self.is_distance, self.weights, self.attributes)
        vars(self).update(meaning._asdict())

    @classmethod
    def from_adjacency(
        cls, adjacency: MatrixLike, names: Sequence[Hashable] | None = None
    ) -> "Graph":
        """Make the graph of a matrix's non-zero entries, in either direction.

        Args:
            adjacency: A square array, sparse matrix or frame. Its diagonal is ignored.
            names: One per node. The default is a frame's columns, or else x0, x1 and so on.

        Returns:
            A graph whose weights are all 1.
        """
        return cls.from_edges(*validation.entries_of(adjacency, names))

    @classmethod
    def from_edges(cls, edges: npt.ArrayLike, names: Sequence[Hashable]) -> "Graph":
        """Make the graph of a list of edges, without loops and repeats.

        Args:
            edges: (k, 2) node numbers, with either end first.
            names: One per node.

        Returns:
            A graph whose weights are all 1, with its edges sorted by node number.
        """
        pairs = validation.node_pairs(edges, len(names))
        pairs = np.unique(pairs[pairs[:, 0] < pairs[:, 1]], axis=0)
        return cls(pairs, np.ones(len(pairs)), list(names), is_information=False)

    @property
    def n_nodes(self) -> int:
        """The number of nodes, isolated ones included."""
        return len(self.names)

    @property
    def n_edges(self) -> int:
        """The number of edges."""
        return len(self.edges)

    @property
    def degrees(self) -> np.ndarray:
        """Each node's number of edges, in the order of ``names``."""
        return np.bincount(self.edges.ravel(), minlength=self.n_nodes)

    def select(self, which: Index | list[int]) -> "Graph":
        """Keep some of the edges.

        Args:
            which: A slice, a mask or positions in the list of edges.

        Returns:
            A graph on the same nodes, whose edges keep their weights and attributes.
        """
        which = validation.edge_choice(which)
        return replace(
            self,
            edges=self.edges[which],
            weights=self.weights[which],
            attributes={name: values[which] for name, values in self.attributes.items()},
            sources=None if self.sources is None else self.sources[which],
        )

    def around(self, name: ColumnChoice, steps: int = 1) -> "Graph":
        """Return the neighbourhood of a node, or of several.

        Args:
            name: A node's name, or a list of names.
            steps: How many edges away a node may be, whichever way they point.

        Returns:
            A graph of only those nodes, with all the edges among them.

        >>> Graph.from_edges([[0, 1], [1, 2], [2, 3]], "abcd").around("b").names
        ['a', 'b', 'c']
        """
        wanted = [name] if type(name) is tuple and name in self.names else as_list(name)
        if not (centres := [find_column(self.names, one) for one in wanted]):
            raise ValueError("around needs at least one node's name; got none.")
        limit = check_count("steps", steps, 0)
        hops = sparse.csgraph.dijkstra(
            self.adjacency(), indices=centres, limit=limit, min_only=True
        )
        is_near = hops <= limit
        part = self.select(is_near[self.edges].all(1))
        new_number = is_near.cumsum() - 1
        regulators = self.regulators
        if regulators is not None:
            regulators = new_number[regulators[is_near[regulators]]]
        shown = listed((self.names[k] for k in centres), 5)
        caption = f"Only the nodes within {counted(limit, 'step')} of {shown}."
        return replace(
            part,
            edges=new_number[part.edges],
            names=[self.names[k] for k in np.flatnonzero(is_near)],
            regulators=regulators,
            sources=None if part.sources is None else new_number[part.sources],
            caption=f"{self.caption} {caption}".lstrip(),
        )

    def adjacency(self, *, weighted: bool = False) -> sparse.csr_array:
        """Return the adjacency matrix.

        Args:
            weighted: Hold each edge's weight in place of 1.

        Returns:
            A symmetric sparse matrix, in the order of ``names``.
        """
        values = self.weights if weighted else np.ones(self.n_edges, np.int32)
        ends = np.concatenate([self.edges, self.edges[:, ::-1]]).astype(np.int32)
        return sparse.csr_array((np.tile(values, 2), tuple(ends.T)), (self.n_nodes,) * 2)

    def to_frame(self) -> pd.DataFrame:
        """Return the edges as a table.

        Returns:
            One row per edge, with ``source``, ``target``, ``weight`` and the attributes.
        """
        ends = sources_first(self)
        names = pd.Index(self.names, tupleize_cols=False)
        columns = {"source": names[ends[:, 0]], "target": names[ends[:, 1]], "weight": self.weights}
        return pd.DataFrame(columns | self.attributes)

    def nodes(self, *, random_state: int = 0, weight: str = "weight") -> pd.DataFrame:
        """Return the nodes as a table, for finding hubs and modules.

        Args:
            random_state: The seed of the search for modules, which is the Leiden algorithm.
            weight: The value whose sizes add up to ``strength``. ``"partial"`` measures centrality
                by direct links; an edge that has no such value counts as 0. Modules do not change.

        Returns:
            One row per node, indexed by name. ``degree`` is its number of edges, and ``strength``
            the sum of their weights; where weights are distances, each counts as 1. ``module``
            is 0 for the largest module, 1 for the next and so on, or -1 for a node with no edge.

        >>> graph = Graph.from_edges([[0, 1], [1, 2], [3, 4]], "abcdef")
        >>> graph.nodes().module.tolist()
        [0, 0, 0, 1, 1, -1]
        """
        weights = np.ones(self.n_edges) if self.is_distance else self.weights
        sizes = weights if weight == "weight" else np.nan_to_num(abs(values_of(self, weight)))
        seed = check_count("random_state", random_state, 0, LARGEST_SEED)
        columns = {
            "degree": self.degrees,
            "strength": np.bincount(self.edges.ravel(), sizes.repeat(2), self.n_nodes),
            "module": modules(self.edges, weights, self.n_nodes, seed),
        }
        return pd.DataFrame(columns, pd.Index(self.names, name="name", tupleize_cols=False))

    def to_regulon(
        self, tool: str = "pyviper", *, regulators: ColumnChoice | None = None
    ) -> pd.DataFrame:
        """Return the edges as a regulon, for tools that infer the activity of regulators.

        Args:
            tool: ``"pyviper"`` gives ``regulator``, ``target``, ``mor`` and ``likelihood``. The
                mode of regulation is the partial correlation if there is one, or else Spearman's.
                The likelihood is the edge's probability or frequency, or else its weight over the
                largest one; 1 for a distance.
                ``"decoupler"`` gives ``source``, ``target`` and ``weight``, the signed likelihood.
                It shrinks to 0 where a line holds little of an edge's dependence.
            regulators: Their names. The default is those of the fit, or else every node.

        Returns:
            One row for each regulator and target. An edge between two regulators gives two,
            unless it has a sure arrow.
        """
        graph = self
        if regulators is not None:
            graph = replace(self, regulators=find_columns(self.names, regulators, "regulators"))
        return export.regulon_table(regulator_table(graph), meaning_of(graph), tool)

    def explore(
        self, *, groups: "Groups | None" = None, title: str = "Dependency graph", height: int = 600
    ) -> "Page":
        """Make a page on which to zoom, search for a node, see its edges and move a threshold.

        Args:
            groups: Colours for the nodes: a mapping or Series from name to group, or one per node.
                The default is the modules of :meth:`nodes`, and False gives one colour.
            title: The page's heading.
            height: In a notebook, in pixels.

        Returns:
            The page, which a notebook shows inline and whose ``save`` writes it to a file.
        """
        from ..plot.page import Page, page_html

        return Page(html=page_html(self, groups, str(title)), height=check_count("height", height))

    def to_networkx(self) -> "nx.Graph":
        """Convert to networkx.

        Returns:
            A graph of all the nodes, whose edges have the weight and the attributes. Its own
            attribute ``weights_are`` is "information", "distance" or "strength". With arrows it
            is a ``DiGraph``, in which an edge without a sure arrow runs both ways.
        """
        network = network_without_edges(self, self.names)
        rows = arc_table(self).to_dict("records")
        network.add_edges_from((row.pop("source"), row.pop("target"), row) for row in rows)
        return network

    def save(self, path: PathLike, format: str | None = None) -> None:
        """Write the graph to a file.

        Args:
            path: The file to write.
            format: ``"csv"``, ``"tsv"``, ``"graphml"``, ``"aracne"``, ``"html"`` (see
                :meth:`explore`) or ``"regulon"`` (see :meth:`to_regulon`). By default the suffix
                of ``path`` decides.
        """
        from ..io.graph_writing import save_graph

        save_graph(self, path, format)

    def __getstate__(self) -> dict[str, Any]:
        return migrations.stamped(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(migrations.upgraded(state))
        self._settle_meaning()  # Formats before 4 may leave it open.

    def __repr__(self) -> str:
        return f"Graph({self.n_nodes} nodes, {self.n_edges} edges)"

    def _repr_html_(self) -> str:
        return html_summary(self, "Graph")


def meaning_of(graph: Graph) -> Meaning:
    """Return what the graph's weights are."""
    return Meaning(is_information=bool(graph.is_information), is_distance=bool(graph.is_distance))


def values_of(graph: Graph, name: str) -> np.ndarray:
    """Return the weights or a numeric attribute, as floats. "partial" also finds the lasso's."""
    values = {"weight": graph.weights} | graph.attributes
    values = {key: column for key, column in values.items() if column.dtype.kind in "biuf"}
    if name == "partial" and "partial_correlation" in values:
        name = "partial_correlation"
    if not isinstance(name, str) or name not in values:
        hint = " ConditionalKITE gives partial correlations." if name == "partial" else ""
        raise ValueError(f"This graph's edges have no {name!r}. Use {listed(values, 20)}.{hint}")
    return values[name].astype(float)


def sources_first(graph: Graph) -> np.ndarray:
    """Return the (k, 2) edges, each from the end that its arrow leaves, or from a regulator."""
    if graph.sources is not None:
        first_leads = graph.edges[:, 0] == graph.sources
    else:
        first_leads = _is_regulator(graph)[graph.edges[:, 0]]
    return np.where(first_leads[:, None], graph.edges, graph.edges[:, ::-1])


def are_sure(graph: Graph) -> np.ndarray:
    """Tell for each edge whether it has a sure arrow. Arrows without a probability are all sure."""
    if graph.sources is not None and DIRECTION in graph.attributes:
        return graph.attributes[DIRECTION] >= SURE
    return np.full(graph.n_edges, graph.sources is not None)


def with_direction(graph: Graph) -> Graph:
    """Return the same arrows in the form that a table can hold, which has no ``sources``.

    Each edge runs from its likelier source, and has a ``direction`` of at least a half.
    """
    if graph.sources is None:
        return graph
    direction = graph.attributes.get(DIRECTION, np.ones(graph.n_edges))
    direction = np.nan_to_num(direction, nan=0.5)
    ends = sources_first(graph)
    return replace(
        graph,
        sources=np.where(direction < 0.5, ends[:, 1], ends[:, 0]),
        attributes=graph.attributes | {DIRECTION: np.maximum(direction, 1 - direction)},
    )


def regulator_table(graph: Graph) -> pd.DataFrame:
    """Return the edge table with a row from each regulating end, but none against a sure arrow."""
    rows = graph.to_frame()
    source_regulates, target_regulates = _is_regulator(graph)[sources_first(graph)].T
    backward = rows[target_regulates & ~are_sure(graph)]
    backward = backward.rename(columns={"source": "target", "target": "source"})
    if graph.sources is not None and DIRECTION in backward:
        backward[DIRECTION] = 1 - backward[DIRECTION]
    both = pd.concat([rows[source_regulates], backward])
    return both.sort_index(kind="stable", ignore_index=True)


def arc_table(graph: Graph) -> pd.DataFrame:
    """Return the edge table, where in a graph with arrows an unsure edge has a row each way."""
    if graph.sources is None:
        return graph.to_frame()
    return regulator_table(replace(graph, regulators=None))


def network_without_edges(graph: Graph, nodes: Sequence[Hashable]) -> "nx.Graph":
    """Return a networkx graph of these nodes, with the graph's texts and what its weights are."""
    import networkx as nx

    network = nx.Graph() if graph.sources is None else nx.DiGraph()
    network.graph[WEIGHTS_ARE] = meaning_of(graph).word
    network.graph.update({name: text for name in TEXTS if (text := getattr(graph, name))})
    network.add_nodes_from(nodes)
    return network


def _is_regulator(graph: Graph) -> np.ndarray:
    """Tell for each node whether it is a regulator. Without a list of them, every node is one."""
    if graph.regulators is None:
        return np.ones(graph.n_nodes, bool)
    return np.isin(np.arange(graph.n_nodes), graph.regulators)


def text_summary(graph: Graph) -> str:
    """Return one line with the numbers of nodes, edges, components and isolated nodes."""
    isolated = int((graph.degrees == 0).sum())
    components = sparse.csgraph.connected_components(graph.adjacency())[0] - isolated
    sure = "" if graph.sources is None else f" ({are_sure(graph).sum():,} with a sure arrow)"
    return (
        f"{graph.n_nodes:,} nodes, {graph.n_edges:,} edges{sure}, "
        f"{counted(components, 'connected component')}, {isolated:,} isolated"
    )


def html_summary(graph: Graph, title: str) -> str:
    """Return what a notebook shows: the :func:`text_summary`, the strongest edges and the hubs."""
    head = f"<p><b>{escape(title)}</b>: {text_summary(graph)}</p>"
    if not graph.n_edges:
        return head
    nodes = pd.DataFrame({"node": graph.names, "degree": graph.degrees})
    first = "Surest differences" if is_comparison(graph.attributes) else "Strongest edges"
    tables = {
        first: graph.select(slice(_SHOWN)).to_frame(),
        "Hubs": nodes[nodes.degree > 0].nlargest(_SHOWN, "degree"),
    }
    cells = "".join(
        f"<div><b>{caption}</b>{frame.to_html(index=False, float_format='{:.3g}'.format)}</div>"
        for caption, frame in tables.items()
    )
    # The classes keep MathJax from typesetting a name such as $x$.
    style = "display:flex;flex-wrap:wrap;gap:2em"
    return f'{head}<div class="tex2jax_ignore mathjax_ignore" style="{style}">{cells}</div>'
