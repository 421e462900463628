"""Public tables with a known network, and how a result on one is scored."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score

from fermat_jax.graphs.convert import as_graph


class Known(NamedTuple):
    name: str
    frame: pd.DataFrame
    truth: np.ndarray
    regulators: np.ndarray | None = None
    arcs: set[tuple[str, str]] | None = None  # As (cause, effect), if those are known.

    def scored_pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """With regulators, only the pairs that touch one."""
        leads = np.ones(len(self.truth), bool)
        if self.regulators is not None:
            leads = np.isin(np.arange(len(leads)), self.regulators)
        return np.nonzero(np.triu(leads | leads[:, None], 1))

    def f1(self, chosen: np.ndarray) -> float:
        pairs = self.scored_pairs()
        chosen, real = (chosen + chosen.T)[pairs] > 0, self.truth[pairs]
        return 2 * (chosen & real).sum() / max(chosen.sum() + real.sum(), 1)

    def average_precision(self, scores: np.ndarray) -> float:
        pairs = self.scored_pairs()
        return average_precision_score(self.truth[pairs], np.maximum(scores, scores.T)[pairs])


def field_tables(data: Path, folder: str = "field") -> Iterator[Known]:
    for about in sorted((data / folder).glob("*/about.json")):
        facts = json.loads(about.read_text())
        kind = "category" if facts["types"] == "discrete" else None
        options = {"keep_default_na": False, "na_values": [""]}
        frame = pd.read_csv(about.with_name("data.csv.gz"), dtype=kind, **options)
        edges, regulators = pd.read_csv(about.with_name("truth.csv"), dtype=str, **options), None
        if (listed := about.with_name("regulators.txt")).exists():
            named = set(listed.read_text().split()) & set(edges.source)
            regulators = np.flatnonzero(frame.columns.isin(named))
        truth = as_graph(edges, list(frame)).adjacency().toarray() > 0
        arcs = set(zip(edges.source, edges.target, strict=True)) if facts["directed"] else None
        yield Known(about.parent.name, frame, truth, regulators, arcs)
