"""The edge tables and GraphML that a release writes, and what each should hold when it is read.

This uses only what the release has, so that it also runs with the code of an early one.
"""

import contextlib
import io
import json
import warnings

import numpy as np
import pandas as pd

import fermat_jax as fj
from fermat_jax.cli import main as command

AWKWARD_NAMES = ["=SUM(A1)", 'a,"b"', "NA", "inf", "Größe <x> & y", "007"]


def samples():
    """A collider c = a + b, its child d, and a column e that is tied to nothing."""
    a, b, *noise = np.random.RandomState(1).normal(size=(5, 300))  # The stream is frozen.
    c = a + b + 0.5 * noise[0]
    return pd.DataFrame({"a": a, "b": b, "c": c, "d": c + noise[1], "e": noise[2]})


def series():
    """a drives b after two steps, b and c drive each other, and d follows c within a step."""
    x = np.random.RandomState(2).normal(size=(400, 4))
    for t in range(2, len(x)):
        x[t, 1] += 0.7 * x[t - 2, 0] + 0.4 * x[t - 1, 2]
        x[t, 2] -= 0.5 * x[t - 1, 1]
        x[t, 3] += 0.8 * x[t, 2]
    return pd.DataFrame(x, columns=list("abcd"))


def graphs():
    x = samples()
    walk = np.random.RandomState(3).normal(size=(200, len(AWKWARD_NAMES))).cumsum(1)
    found = {
        "kite": fj.KITE().fit(x).graph_,
        "names": fj.KITE().fit(pd.DataFrame(walk, columns=AWKWARD_NAMES)).graph_,
        "regulators": fj.KITE(regulators=["c"]).fit(x).graph_,
        "conditional": fj.ConditionalKITE().fit(x).graph_,
        "distance": fj.mtg(1 - x.corr().abs()),
        "lasso": fj.GLasso(4).fit(x).graph_,
        "stability": fj.edge_stability(fj.KITE(), x, subsamples=3).consensus(),
    }
    if hasattr(fj, "compare"):
        found["comparison"] = fj.compare(x, by=np.arange(len(x)) % 2)
    if "directed" in fj.ConditionalKITE().get_params():
        found["arrows"] = fj.ConditionalKITE(directed=True).fit(x).graph_
        found["lags"] = fj.ConditionalKITE(lags=2).fit(series()).graph_
    return found


def contents(graph):
    edges = {name: column.tolist() for name, column in graph.to_frame().items()}
    return {
        "names": list(map(str, graph.names)),
        "edges": edges,
        "description": getattr(graph, "description", ""),
    }


def write(folder):
    """Each graph in each format that can be read back, and what the graph held."""
    folder.mkdir()
    with warnings.catch_warnings(action="ignore"):
        every = graphs()
    for name, graph in every.items():
        for suffix in ("csv", "graphml"):
            graph.save(folder / f"{name}.{suffix}")
    every["kite"].save(folder / "kite.tsv")
    every["regulators"].save(folder / "regulators.aracne", "aracne")
    if hasattr(fj.Graph, "to_regulon"):
        every["regulators"].save(folder / "regulators.regulon", "regulon")
    if "lags" in every:  # The command's table has every link, where a graph has one for each pair.
        series().to_csv(table := folder / "series.csv", index=False)
        with contextlib.redirect_stderr(io.StringIO()):
            command(["fit", str(table), "--lags", "2", "-o", str(folder / "lags.links.csv")])
        table.unlink()
    lines = [f"{json.dumps(name)}: {json.dumps(contents(graph))}" for name, graph in every.items()]
    (folder / "contents.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
