"""The table of links that every method gives, with lags or without."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._runtime.aliases import Index
from ..graphs.graph import Graph, sources_first
from ..graphs.meaning import DIRECTION

#: One link's values by column. It is empty for a pair that has no link.
LinkRow: TypeAlias = dict[str, Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class Links:
    """The links that a method weighed, of which it kept some. Each array has a row for each link.

    A link joins a source to a target that is ``lags`` steps later. Without a series every lag is
    0, and a pair has one link at most. The links have arrows if ``direction`` is an attribute.
    """

    ends: np.ndarray  # (k, 2): the source and the target, as places in ``names``.
    lags: np.ndarray
    weights: np.ndarray
    attributes: dict[str, np.ndarray]  # More values, such as ``p_value``.
    is_kept: np.ndarray
    names: list[Hashable]  # Of all the variables.
    regulators: np.ndarray | None  # Their places in ``names``, if a list was given.
    is_information: bool  # Whether the weights are mutual information, or else distances.
    longest_lag: int = 0  # The longest that was looked at.

    @classmethod
    def of(cls, graph: Graph, is_kept: np.ndarray) -> "Links":
        """Take a graph's edges as links within a row."""
        return cls(
            ends=sources_first(graph),
            lags=np.zeros(graph.n_edges, np.int8),
            weights=graph.weights,
            attributes=graph.attributes,
            is_kept=is_kept,
            names=graph.names,
            regulators=graph.regulators,
            is_information=bool(graph.is_information),
        )

    def select(self, which: Index) -> "Links":
        """Return the links that a slice, a mask or positions pick."""
        return replace(
            self,
            ends=self.ends[which],
            lags=self.lags[which],
            weights=self.weights[which],
            attributes={name: values[which] for name, values in self.attributes.items()},
            is_kept=self.is_kept[which],
        )

    def kept(self) -> "Links":
        return self.select(self.is_kept)

    def best_first(self) -> "Links":
        """Sort by ``score``, with the kept links first, and in each part those from the past."""
        return self.select(np.lexsort((-self.attributes["score"], self.lags == 0, ~self.is_kept)))

    def of_pair(self, i: int, j: int) -> "Links":
        """Return the links between two variables, whichever way they run."""
        return self.select((self.ends == (i, j)).all(1) | (self.ends == (j, i)).all(1))

    def first_row(self) -> LinkRow:
        return next(iter(self.select(slice(1)).to_frame().to_dict("records")), {})

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each link. It has a column ``lag`` only for a series."""
        names = pd.Index(self.names, tupleize_cols=False)
        columns = {"source": names[self.ends[:, 0]], "target": names[self.ends[:, 1]]}
        if self.longest_lag:
            columns["lag"] = self.lags
        return pd.DataFrame(columns | {"weight": self.weights} | self.attributes)

    def to_graph(self) -> Graph:
        """Return a graph with an edge for each pair, which has the values of its first link.

        The graph shares no array with the links.
        """
        links = self._one_for_each_pair() if self.longest_lag else self
        attributes = ({"lag": links.lags} if self.longest_lag else {}) | links.attributes
        return Graph(
            edges=links.ends,
            weights=links.weights.copy(),
            names=self.names,
            attributes={name: values.copy() for name, values in attributes.items()},
            regulators=None if self.regulators is None else self.regulators.copy(),
            is_information=self.is_information,
            sources=links.ends[:, 0] if DIRECTION in attributes else None,
        )

    def _one_for_each_pair(self) -> "Links":
        """Keep each pair's first link. A kept link from the past that runs back makes it unsure."""
        pair = pd.factorize(np.sort(self.ends, axis=1) @ [len(self.names), 1])[0]
        first = self.select(np.unique(pair, return_index=True)[1])
        is_feedback = (self.ends[:, 0] != first.ends[pair, 0]) & (self.lags > 0) & self.is_kept
        first.attributes[DIRECTION][pair[is_feedback]] = 0.5
        return first
