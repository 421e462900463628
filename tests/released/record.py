"""Record what a release offers and writes, for the compatibility tests to hold later code to.

Run it once per release, in the oldest supported environment, so that all newer ones can read the
pickles:

    PYTHONPATH=tests .venv-colab/bin/python -m released.record

It adds the release's folder, and replaces the one snapshot of the interface.
"""

import contextlib
import functools
import inspect
import json
import pickle
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from released import graph_files
from scipy import sparse

import fermat_jax as fj
from fermat_jax.cli.parser import build_parser

# The sentences of an explanation may be reworded. These fields are what they rest on.
EXPLAINED = ("in_graph", "explained_by", "weight", "p_value", "partial", "probability", "lag")
SWEEP = {
    "pattern": ["hub", "band"],
    "n": 100,
    "d": 12,
    "method": ["kite", "glasso", {"name": "strict", "estimator": "kite", "alpha": 0.001}],
    "seeds": 2,
}


def tables():
    """A chain on five variables as numbers, as numbers with ties and gaps, and as text."""
    noise = np.random.RandomState(0).normal(size=(80, 5))  # This generator's stream is frozen.
    numbers = pd.DataFrame(noise.cumsum(1), columns=list("abcde"))
    gappy = numbers.round().mask(noise[::-1] > 1.3)
    levels = np.digitize(numbers, [-0.7, 0.7])
    text = pd.DataFrame(np.array(["low", "mid", "top"])[levels], columns=list("abcde"))
    return numbers, gappy, text


@functools.cache  # Every release is held against the same objects.
def fitted():
    """Every estimator with each kind of state that it can hold, and every kind of result."""
    numbers, gappy, text = tables()
    mixed = numbers.assign(e=text.e)
    distance = fj.distance_matrix(numbers)
    with warnings.catch_warnings(action="ignore"):
        return {
            "kite": fj.KITE().fit(numbers),
            "kite on an array": fj.KITE(columns=[0, 1, 2]).fit(numbers.to_numpy()),
            "kite with gaps": fj.KITE().fit(gappy),
            "kite with regulators": fj.KITE(regulators=["b", "d"]).fit(numbers),
            "kite streamed": fj.KITE(dense=False).fit(numbers),
            "kite tuned": fj.KITE(bandwidth="cv").fit(numbers),
            "kite holdout": fj.KITE(prune="holdout").fit(numbers),
            "kite paper": fj.KITE(prune="paper").fit(numbers / 50),
            **{name: fj.KITE(name, prune=3).fit(numbers) for name in ("kde", "knn", "rkhs")},
            "gaussian": fj.KITE("gaussian", metric_params={"ranks": True}).fit(numbers),
            **{name: fj.KITE(name).fit(text) for name in ("discrete", "information")},
            "precomputed": fj.KITE("precomputed", prune=3).fit(distance),
            "matrix and samples": fj.KITE(distance, prune=3).fit(numbers),
            "conditional": fj.ConditionalKITE().fit(numbers),
            "conditional with regulators": fj.ConditionalKITE(regulators=["c"]).fit(numbers),
            "conditional with fdr": fj.ConditionalKITE(fdr=0.1).fit(numbers),
            "kite with a category": fj.KITE().fit(mixed),
            "kite with a covariate": fj.KITE(covariates=["a"]).fit(numbers),
            "fde": fj.FDE().fit(numbers),
            "glasso": fj.GLasso(4).fit(numbers),
            "refit glasso": fj.GLasso(4, refit=True).fit(numbers),
            "unfitted": fj.KITE(alpha=0.01),
            "graph": fj.mtg(distance),
            "filtration": fj.Filtration(distance),
            "stability": fj.edge_stability(fj.KITE(), numbers, subsamples=3),
            "comparison": fj.compare(numbers, by=np.arange(80) % 2),
            "scores": fj.edge_scores(fj.mtg(distance), [[0, 1]]),
            "gap": fj.crucial_gap(distance),
            "sweep": fj.sweep(n=50, d=6, seeds=2),
            "dataset": jax.device_get(fj.simulate.dataset(jax.random.key(0), "hub", 5, 4)),
            "tuned": jax.device_get(fj.tune_bandwidth(numbers, steps=3)),
            **with_causes(),
        }


def with_causes():
    """Arrows, knowledge, lags, an explanation of each kind, and the lasso with the EBIC."""
    samples, series = graph_files.samples(), graph_files.series()
    knowledge = {"tiers": [["a", "b"], ["c", "d"]], "roots": ["a"]}
    knowledge |= {"forbidden": [("c", "d")], "required": [("e", "d")]}
    runs = series.assign(run=np.arange(len(series)) // 200, trend=np.arange(len(series)) ** 0.5)
    lagged = fj.ConditionalKITE(lags=2).fit(series)
    return {
        "arrows": fj.ConditionalKITE(directed=True).fit(samples),
        "knowledge": fj.ConditionalKITE(**knowledge).fit(samples),
        "lags": lagged,
        "lags with runs": fj.ConditionalKITE(lags=2, runs="run", covariates="trend").fit(runs),
        "covariates as values": fj.KITE(covariates=samples[["e"]]).fit(samples[list("abcd")]),
        "explanation": fj.KITE().fit(samples).explain("a", "d"),
        "explanation with lags": lagged.explain("a", "b"),
        "ebic glasso": fj.GLasso(4, criterion="ebic").fit(samples),
        "rank glasso": fj.GLasso(4, criterion="ebic", ranks=True).fit(samples),
        "page": lagged.graph_.explore(),
    }


def plain(value):
    """A value as JSON holds it."""
    if isinstance(value, fj.Graph):
        return {"names": value.names, "edges": plain(value.to_frame())}
    if isinstance(value, pd.DataFrame):
        return {str(name): plain(column.to_numpy()) for name, column in value.items()}
    if isinstance(value, tuple):
        return [plain(part) for part in value]
    return (value.toarray() if sparse.issparse(value) else np.asarray(value)).tolist()


def observed(thing):
    """All that a user can get from a saved object."""
    if isinstance(thing, fj.Filtration):
        return {"graph": plain(thing.graph(4)), "forest": plain(thing.forest())}
    if hasattr(thing, "consensus"):
        return {"all": plain(thing.to_frame()), "consensus": plain(thing.consensus())}
    if hasattr(thing, "summary"):
        return {"frame": plain(thing.frame), "summary": plain(thing.summary())}
    if hasattr(thing, "explained_by"):
        return {"text": str(thing), **{name: getattr(thing, name) for name in members(thing)}}
    if hasattr(thing, "html"):
        return {"length": len(thing.html), "height": thing.height}
    if not hasattr(thing, "fit"):
        return {"value": plain(thing)}
    seen = {name: plain(getattr(thing, name)) for name in members(thing) if name.endswith("_")}
    seen["settings"] = {name: plain(value) for name, value in thing.get_params().items()}
    if not hasattr(thing, "graph_"):
        return seen
    numbers, _, text = tables()
    is_of_text = str(getattr(thing, "metric", "")) in ("discrete", "information")
    rows = (text if is_of_text else numbers)[:4]
    uses = {"ranking": (), "score_samples": (rows,), "score_path": (rows,), "sample": (0, 3)}
    for name, arguments in uses.items():
        if hasattr(thing, name):
            try:
                seen[name] = plain(getattr(thing, name)(*arguments))
            except ValueError:  # There is no density without samples, or with gaps.
                seen[name] = "refused"
    return seen


def interpreted(model):
    """What a fitted estimator says of itself, and of each pair with its first variable."""
    if not hasattr(model, "graph_"):
        return {}
    seen = {"describe": model.describe()}
    if hasattr(model, "explain"):
        first, *others = model.graph_.names
        explanations = [model.explain(first, other) for other in others]
        seen["explain"] = [{name: getattr(one, name) for name in EXPLAINED} for one in explanations]
        with contextlib.suppress(ValueError):  # A matrix alone has no rows to predict.
            seen["predictability"] = plain(model.predictability())
    return seen


def members(thing):
    return [name for name in dir(thing) if not name.startswith("_") and hasattr(thing, name)]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return [[one.name, one.kind.name, repr(one.default)] for one in parameters]


def signatures(objects):
    """Of every exported function and class, and of the methods of all that they return."""
    found = {}
    for module in (fj, fj.copula, fj.simulate, fj.plot):
        for name in module.__all__:
            value = getattr(module, name)
            has_signature = callable(value) and value not in (fj.DataWarning, fj.DataNote)
            found[f"{module.__name__}.{name}"] = signature(value) if has_signature else []
    for label, thing in objects.items():
        for name in members(thing):
            value = getattr(thing, name)
            # What scikit-learn and tuples provide is theirs to change.
            if not callable(value):
                found[f"{label}: {name}"] = []
            elif (getattr(value, "__module__", None) or "").startswith("fermat_jax"):
                found[f"{type(thing).__name__}.{name}"] = signature(value)
    return found


def flags():
    """Each command's arguments, with their defaults and choices."""
    parser = build_parser()
    commands = next(action for action in parser._actions if action.dest == "command").choices
    return {
        f"{command} {flag}": {"default": action.default, "choices": list(action.choices or [])}
        for command, subparser in {"": parser, **commands}.items()
        for action in subparser._actions
        for flag in action.option_strings or [action.dest]
    }


@functools.cache
def simulated():
    """A few values from every simulator."""
    key, simulate = jax.random.key(7), fj.simulate
    patterns = ("hub", "constellation", "band", "cluster", "grid", "scale_free", "random", "tree")
    adjacency = simulate.graph(key, "constellation", 12)
    precision = simulate.precision(key, adjacency)
    x = simulate.gaussian(key, precision, 3)
    found = {
        **{pattern: np.argwhere(simulate.graph(key, pattern, 12)) for pattern in patterns},
        "precision": precision,
        "gaussian": x,
        "box_cox": simulate.box_cox(x),
        "nonparanormal": simulate.nonparanormal(x, precision),
        "ising": simulate.ising(key, 0.3 * np.asarray(adjacency), 3, sweeps=5),
        "discrete_tree": simulate.discrete_tree(key, 3, 6),
        "nonlinear_tree": simulate.nonlinear_tree(key, 5, 6),
        "equal weights": simulate.dataset(key, "band", 3, 12, weights="equal").x,
    }
    for name in ("gaussian", "box_cox", "nonparanormal", "nonlinear"):
        found[f"dataset {name}"] = simulate.dataset(key, "chain", 5, 6, distribution=name).x
    return {name: plain(value) for name, value in found.items()}


def write_half_a_sweep(folder):
    """As a killed sweep leaves it: some rows, then part of a line."""
    fj.sweep(SWEEP, folder=folder)
    lines = (folder / "results.jsonl").read_text().splitlines(keepends=True)
    (folder / "results.jsonl").write_text("".join(lines[:5]) + lines[5][:40])


def write_json(path, entries):
    """One entry to a line."""
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    folder = Path(__file__).parent / fj.__version__
    folder.mkdir()
    objects = fitted()
    pickles = {name: pickle.dumps(thing) for name, thing in objects.items()}
    (folder / "objects.pickle").write_bytes(pickle.dumps(pickles))
    seen = {name: observed(one) | interpreted(one) for name, one in objects.items()}
    write_json(folder / "objects.json", seen)
    write_json(folder.parent / "signatures.json", signatures(objects))
    write_json(folder.parent / "flags.json", flags())
    graph_files.write(folder / "graphs")
    write_json(folder / "simulated.json", simulated())
    write_half_a_sweep(folder / "sweep")


if __name__ == "__main__":
    main()
