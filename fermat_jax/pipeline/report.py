"""What users see of a result: edge attributes, the matrix, and the ranking of pairs."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._runtime.checks import check_count
from .._runtime.memory import require_memory
from ..graphs.graph import Graph
from ..graphs.scores import shared_edges
from ..graphs.triangles import Pairs
from ..pairs.dense import StrengthMatrix, by_score
from ..pairs.sets import PairSet
from ..ranks.spearman import spearman
from ..significance import fdr
from ..significance.null_correction import NullCorrection
from ..tables import Table
from .kite import Result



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


def labelled(matrix: np.ndarray, table: Table, rows: list[Hashable], columns: list[Hashable]) -> np.ndarray | pd.DataFrame:
    if not table.labelled:
        return matrix
    return pd.DataFrame(matrix, axis_of(rows, table.titles), axis_of(columns, table.titles), copy=False)


def axis_of(names: list[Hashable], titles: Sequence[Hashable]) -> pd.Index:
    """Names that came from a MultiIndex become one again."""
    axis = pd.Index(names, tupleize_cols=all(isinstance(name, tuple) for name in names))
    return axis.set_names(titles) if axis.nlevels == len(titles) > 1 else axis




def ranking_table(ranked: Graph, top: int | None, ranks: Ranks | None, graph: Graph) -> pd.DataFrame:
    ranked = ranked.select(slice(None if top is None else check_count("top", top)))
    ranked = replace(with_signs(ranked, ranks), regulators=graph.regulators)
    return ranked.to_frame().assign(in_graph=shared_edges(ranked, graph))
