"""``fermat-jax demo``."""

from argparse import Namespace
from pathlib import Path

import jax
from sklearn.datasets import load_breast_cancer

import fermat_jax as fj

from ..graphs.graph import text_summary
from . import common


def run(options: Namespace) -> None:
    folder = Path(options.output)
    folder.mkdir(parents=True, exist_ok=True)
    simulated, real = str(folder / "simulated.png"), str(folder / "breast_cancer.png")
    for picture in (simulated, real):
        common.check_outputs([], picture)

    data = fj.simulate.dataset(
        jax.random.key(0), "constellation", n=1000, d=60, distribution="box_cox", weights="equal"
    )
    graph = fj.KITE().fit(data.x).graph_
    print("Simulated: 1,000 distorted Gaussian samples from a graph of six loops with branches")
    print("  precision {:.2f}, recall {:.2f}, F1 {:.2f}".format(*fj.edge_scores(graph, data.edges)))
    fj.plot.graph(
        graph,
        truth=data.edges,
        groups=False,
        labels=False,
        title="A simulated graph, recovered",
        path=simulated,
    )
    print(f"  saved {simulated}\n")

    table = load_breast_cancer(as_frame=True).data
    graph = fj.KITE().fit(table).graph_
    print("Real: cell nuclei in 569 breast biopsies (Wolberg, Street and Mangasarian)")
    print(f"  {text_summary(graph)}. The strongest:")
    for edge in graph.to_frame().head().itertuples():
        print(f"  {edge.source:>18} - {edge.target:<18} {edge.weight:.2f} nats")
    groups = [name.split()[-1 if name.endswith("error") else 0] for name in table.columns]
    fj.plot.graph(graph, groups=groups, title="Cell nuclei in breast biopsies", path=real)
    page = folder / "breast_cancer.html"
    graph.explore(groups=groups, title="Cell nuclei in breast biopsies").save(page)
    print(f"  saved {real}, and {page} to explore in a browser")
