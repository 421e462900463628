"""What an explanation reads of a fit, whether an estimator or a command made it."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..._runtime.columns import Matrix
from ...graphs.graph import Graph
from ...pairs.listed import listed_strengths
from ...pairs.metrics.registry import MetricChoice, make_metric
from ...pairs.significance.base import IndependenceTest
from ...pairs.strengths import Strengths
from ...pairs.tiles import Resources
from ...tables.ranks import Ranks
from ...tables.selection import find_column
from ..description import Record
from ..methods.series import Series

#: A pair's row in a table of edges or candidates. It is empty for a pair that has none.
Row: TypeAlias = Mapping[str, Any]


class Measure(NamedTuple):
    """What makes the fit's metric again, for pairs that it did not keep."""

    metric: MetricChoice
    values: Matrix
    bandwidth: np.ndarray | None
    resources: Resources


class Fit(NamedTuple):
    """Of independent rows."""

    graph: Graph
    record: Record
    ranks: Ranks | None
    strengths: Strengths
    test: IndependenceTest | None
    candidates: Graph | None  # Of ConditionalKITE.
    measure: Measure

    def strengths_of(self, k: int, others: np.ndarray) -> np.ndarray:
        """With -inf for a pair that can be no edge, and NaN for one that cannot be measured."""
        own, settings = np.full(len(others), k), self.record["settings"]
        found = self.strengths.unclipped(own, others).astype(float)
        lacking, (name, values, bandwidth, resources) = np.isneginf(found), self.measure
        if lacking.any() and self.ranks is not None and settings.get("metric") != "precomputed":
            # Screening pays only for many pairs.
            options = settings["metric_params"] | ({"screen": False} if name == "copula" else {})
            kernel = settings.get("kernel", "epanechnikov")
            metric = make_metric(self.ranks, values, name, bandwidth, kernel, **options)
            found[lacking] = np.nan
            if metric.on_host is None:
                found[lacking] = listed_strengths(metric, resources, own[lacking], others[lacking])
        return np.where(found <= 0, -np.inf, found) if self.graph.is_information else found

    def scores_of(self, k: int, others: np.ndarray, strengths: np.ndarray) -> np.ndarray:
        """The order in which KITE visits these pairs, from the highest."""
        found = np.where(np.isnan(strengths), -np.inf, strengths)
        return self.strengths.scores(np.minimum(k, others), np.maximum(k, others), found)


class LaggedFit(NamedTuple):
    graph: Graph
    record: Record
    series: Series
    links: pd.DataFrame  # As ``ranking`` gives them.

    @property
    def is_kept(self) -> np.ndarray:
        return self.links["in_graph"].to_numpy(bool)

    def ends(self) -> np.ndarray:
        """By link: (effect, cause, lag)."""
        names = pd.Index(self.graph.names, tupleize_cols=False)
        ends = [names.get_indexer(self.links[end]) for end in ("target", "source")]
        return np.c_[*ends, self.links["lag"]].astype(int)

    def neighbours(self) -> np.ndarray:
        """The :meth:`ends` of the graph's links, with those within a row both ways round."""
        kept = self.ends()[self.is_kept]
        return np.vstack([kept, kept[kept[:, 2] == 0][:, [1, 0, 2]]])


def find_pair(names: list[Hashable], record: Record, a: Hashable, b: Hashable) -> tuple[int, int]:
    for name in (a, b):
        if why := record["others"].get(str(name)):
            raise ValueError(f"{name!r} {why}, so it has no edges. Name one of the variables.")
    i, j = find_column(names, a), find_column(names, b)
    if i == j:
        raise ValueError(f"A pair is two different variables; got {names[i]!r} twice.")
    return i, j


def row_of(graph: Graph | None, i: int, j: int) -> Row:
    if graph is None:
        return {}
    rows = graph.select((graph.edges == sorted((i, j))).all(1)).to_frame().to_dict("records")
    return rows[0] if rows else {}
