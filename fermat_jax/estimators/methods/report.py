"""What users see of a result: edge attributes, the matrix, and the ranking of pairs."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..._runtime.checks import check_count
from ..._runtime.columns import Matrix
from ..._runtime.memory import require_memory
from ...graphs.graph import Graph
from ...graphs.greedy import to_graph
from ...graphs.scores import shared_edges
from ...graphs.triangles import Pairs
from ...pairs.sets import PairSet
from ...pairs.significance import fdr
from ...pairs.significance.base import IndependenceTest
from ...pairs.significance.null_correction import NullCorrection
from ...pairs.strengths import Strengths
from ...tables import Table
from ...tables.ranks import Ranks, spearman
from .problem import Result, with_p_values

# Both ends, the strength and the order of a pair, with their working copies.
_BYTES_PER_LISTED = 64


def with_adjusted_p(graph: Graph, pairs: PairSet) -> Graph:
    if "p_value" not in graph.attributes:
        return graph
    adjusted = fdr.adjust(graph.attributes["p_value"], pairs.total)
    return replace(graph, attributes=graph.attributes | {"p_adjusted": adjusted})


def with_signs(graph: Graph, ranks: Ranks | None) -> Graph:
    if ranks is None:
        return graph
    signs = spearman(ranks, graph.edges[:, 0], graph.edges[:, 1])
    return replace(graph, attributes=graph.attributes | {"spearman": signs})


def shown_matrix(result: Result) -> Matrix | pd.DataFrame:
    """Mutual information, or else distances. It takes over the strengths' memory."""
    table, pairs, values = result.table, result.problem.pairs, result.strengths.values
    is_information = result.problem.metric.is_information
    if sparse.issparse(values):
        return values if is_information else -values
    values[np.arange(pairs.rows), pairs.leaders] = 0
    values = np.maximum(values, 0, out=values) if is_information else 0 - values
    return labelled(values, table, [table.names[k] for k in pairs.leaders], table.names)


def strengths_of(
    shown: Matrix | pd.DataFrame,
    pairs: PairSet,
    is_information: bool,
    correction: NullCorrection | None,
) -> Strengths:
    """Back from a :func:`shown_matrix`."""
    values = shown if sparse.issparse(shown) else np.asarray(shown)
    return Strengths(values if is_information else -values, pairs, correction)


def listed_pairs(strengths: Strengths) -> Pairs:
    """Each pair once, in the order in which a fit visits them."""
    needed = _BYTES_PER_LISTED * strengths.values.size
    require_memory(needed, "Ranking all pairs", "Choose fewer columns.")
    return strengths.listed()


def labelled(
    matrix: np.ndarray, table: Table, rows: list[Hashable], columns: list[Hashable]
) -> np.ndarray | pd.DataFrame:
    return labelled_frame(matrix, rows, columns, table.titles) if table.labelled else matrix


def labelled_frame(
    matrix: np.ndarray, rows: list[Hashable], columns: list[Hashable], titles: Sequence[Hashable]
) -> pd.DataFrame:
    """Names that came from a MultiIndex become one again, whose levels have these titles."""

    def axis_of(names: list[Hashable]) -> pd.Index:
        axis = pd.Index(names, tupleize_cols=all(isinstance(name, tuple) for name in names))
        return axis.set_names(titles) if axis.nlevels == len(titles) > 1 else axis

    return pd.DataFrame(matrix, axis_of(rows), axis_of(columns), copy=False)


def tested_pairs(
    listed: Pairs,
    names: list[Hashable],
    is_information: bool,
    pairs: PairSet,
    test: IndependenceTest | None,
) -> Graph:
    """The :func:`listed_pairs` of a fit, with their p-values."""
    ranked = to_graph(listed, names, is_information)
    return with_adjusted_p(with_p_values(ranked, test), pairs)


def ranking_table(
    ranked: Graph, top: int | None, ranks: Ranks | None, graph: Graph
) -> pd.DataFrame:
    ranked = ranked.select(slice(None if top is None else check_count("top", top)))
    ranked = replace(with_signs(ranked, ranks), regulators=graph.regulators)
    return ranked.to_frame().assign(in_graph=shared_edges(ranked, graph))
