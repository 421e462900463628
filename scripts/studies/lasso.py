"""The graphical lasso's rules for its penalty, beside the EBIC of R's huge."""

import warnings
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd

import fermat_jax as fj
from scripts.measuring import has_r_package, markdown, run_r

N, D, SEEDS = 1000, 40, 4


class AsInHuge(fj.GLasso):
    """huge also penalises the diagonal, which is to add the penalty to each variance."""

    def _solve(self, correlation: np.ndarray, penalty: float) -> np.ndarray:
        return super()._solve(correlation + penalty * np.eye(len(correlation)), penalty)


def rows() -> Iterator[dict[str, Any]]:
    has_huge = has_r_package("huge")
    for pattern, distribution, weights in [
        *((pattern, "gaussian", "paper") for pattern in ("hub", "constellation", "band")),
        ("hub", "box_cox", "equal"),
    ]:
        for seed in range(SEEDS):
            key = jax.random.key(seed)
            data = fj.simulate.dataset(
                key, pattern, N, D, distribution=distribution, weights=weights
            )
            x, ranks = np.asarray(data.x, float), distribution != "gaussian"
            found = {
                name: fj.GLasso(ranks=ranks, **options).fit(x).graph_
                for name, options in {
                    "Held-out rows": {},
                    "EBIC": {"criterion": "ebic"},
                    "EBIC, refit": {"criterion": "ebic", "refit": True},
                }.items()
            }
            if has_huge:
                chosen = run_r("huge_ebic", x, 1)["ranks" if ranks else "values"].chosen
                found["huge's EBIC"] = fj.Graph.from_adjacency(chosen)
            row = {name: fj.edge_scores(graph, data.edges).f1 for name, graph in found.items()}
            if has_huge:
                alike = AsInHuge(criterion="ebic", ranks=ranks).fit(x).graph_
                row["Agreement with huge"] = fj.edge_scores(alike, found["huge's EBIC"]).f1
            yield {"Graph": pattern + ", distorted, by ranks" * ranks} | row


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    print(markdown(pd.DataFrame(rows()).groupby("Graph", sort=False).mean().reset_index()))
