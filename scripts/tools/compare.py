"""Whether the working tree gives the same results as a git revision.

The seeded cases cover every estimator, metric and pruning rule, with what each fit says of itself,
and comparisons, stability, sweeps and commands. The models that the revision fits are also pickled
there and opened here, where they must give the same tables.
"""

import argparse
import contextlib
import io
import pickle
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
from scipy import sparse

import fermat_jax as fj
from fermat_jax.cli import main as run_command
from scripts.measuring import checkout

Case = tuple[Any, Any]  # An estimator and its table.
COMMANDS = (
    "fit --regulators x3,x1 --covariates arm",
    "fit --method fde --columns x1,x3,x4",
    "fit --lags 2 --runs arm",
    "fit --roots x3 --difference",
    "fit --stability 3",
    "compare --by arm --permutations 200",
    "mi --categorical arm",
)
RULES = ("fdr", "holdout", "paper", 7, None)


def cases() -> Iterator[Case]:
    random = np.random.default_rng(0)
    mixing = np.eye(24) + random.normal(size=(24, 24)) * (random.random((24, 24)) < 0.08)
    x = pd.DataFrame(random.normal(size=(240, 24)) @ mixing / 20).add_prefix("v")
    levels, distance = (20 * x).round().clip(-1, 1), -x.corr().abs()
    incomplete = x.round(2).mask(random.random(x.shape) < 0.1).assign(copy=x.v3.round(2), flat=1)
    for metric in ("copula", "kde", "gaussian", "knn", "rkhs", "discrete", "information"):
        table = levels if metric in ("discrete", "information") else x
        yield from ((fj.KITE(metric, prune=rule), table) for rule in RULES)
        yield from ((fj.KITE(metric, prune=rule, dense=False), table) for rule in ("fdr", 7))
    for metric in (distance, lambda a, b: -abs((a * b).mean())):
        yield from ((fj.KITE(metric, prune=rule), x) for rule in RULES)
    yield fj.KITE("precomputed", prune=9, regulators=["v5", "v2"]), distance
    yield from ((fj.FDE(prune=rule), x) for rule in RULES)
    yield from ((fj.GLasso(4, refit=refit), x) for refit in (False, True))
    for table in (x, incomplete, x.assign(twin=-x.v1).to_numpy()):
        for regulators in (None, [9, 2, 15]):
            yield fj.ConditionalKITE(regulators=regulators), table
            for options in ({}, {"dense": False}, {"bandwidth": "cv"}):
                yield fj.KITE(regulators=regulators, **options), table
    yield from cases_with_a_null_correction(x, random)
    yield fj.GLasso(4, criterion="ebic"), x
    yield fj.ConditionalKITE(directed=True, fdr=0.1), x
    yield fj.ConditionalKITE(roots="v1", forbidden=[("v2", "v3")], required=[("v4", "v9")]), x
    for options in ({}, {"regulators": ["x0", "x2"]}, {"covariates": "x5"}):
        yield fj.ConditionalKITE(lags=2, **options), series()


def series() -> pd.DataFrame:
    """Each column follows the one before it by a step, and the first two drive each other."""
    x = np.random.default_rng(2).normal(size=(300, 6))
    for t in range(1, len(x)):
        x[t, 1:] += 0.6 * x[t - 1, :-1]
        x[t, 0] -= 0.4 * x[t - 1, 1]
    x[:, 4] += x[:, 3]
    return pd.DataFrame(x).add_prefix("x")


def cases_with_a_null_correction(x: pd.DataFrame, random: np.random.Generator) -> Iterator[Case]:
    """With sparse and adjusted tables, which are ranked in their own ways."""
    half_empty = x.mask(random.random(x.shape) < np.linspace(0, 0.6, 24))
    mixed = half_empty.assign(v0=pd.qcut(x.v0, 5).astype(str), v7=x.v7 > 0)
    batched = mixed.assign(batch=random.choice(list("abc"), len(x)))
    for table, options in (
        (mixed, {}),
        (batched, {"covariates": "batch"}),
        (sparse.csr_array(x.clip(lower=0)), {}),
    ):
        yield fj.ConditionalKITE(**options), table
        yield from ((fj.KITE(dense=dense, **options), table) for dense in (True, False))
    for dense in (True, False):
        yield fj.KITE("information", dense=dense), (20 * half_empty).round().clip(-1, 2)
        yield fj.KITE(lambda x: -pd.DataFrame(x).corr().abs().to_numpy(), dense=dense), half_empty


def tables_of(model: Any, name: str) -> dict[str, pd.DataFrame]:
    found = {f"{name} graph": model.graph_.to_frame()}
    if hasattr(model, "ranking"):
        found[f"{name} ranking"] = model.ranking()
        found[f"{name} forest"] = model.forest_.to_frame()
        found[f"{name} words"] = pd.DataFrame([model.describe(), *explanations(model)])
    if hasattr(model, "candidates_"):
        found[f"{name} candidates"] = model.candidates_.to_frame()
    for attribute in ("path_", "lagged_edges_", "mutual_information_", "distance_"):
        if (value := getattr(model, attribute, None)) is not None:
            dense = value.toarray() if sparse.issparse(value) else value
            found[f"{name} {attribute}"] = pd.DataFrame(dense)
    return found


def explanations(model: Any) -> list[str]:
    """Explain the strongest edge, the best pair that is none, and the first two variables."""
    ranking = model.ranking()
    pairs = ranking.groupby("in_graph").head(1)[["source", "target"]].to_numpy().tolist()
    return [str(model.explain(*pair)) for pair in (*pairs, model.graph_.names[:2])]


def printed_by(command: str) -> pd.DataFrame:
    """Run a command on the series, and return its table with all that it said."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        series().assign(arm=np.arange(300) // 150).to_csv("x.csv", index=False)
        with contextlib.redirect_stderr(io.StringIO()) as said:
            status = run_command([*command.split(), "x.csv", "-o", "out.csv"])
        assert status == 0, said.getvalue()
        return pd.read_csv("out.csv").assign(said=said.getvalue())


def results() -> tuple[dict[str, pd.DataFrame], dict[str, bytes]]:
    """The tables, and each model's pickle."""
    warnings.simplefilter("ignore")
    found, saved = {}, {}
    for number, (model, table) in enumerate(cases()):
        name = f"{number}: {' '.join(repr(model).split())[:80]}"
        found |= tables_of(model.fit(table), name)
        saved[name] = cloudpickle.dumps(model)  # Some metrics are lambdas.
    methods = ["kite", "conditional", "fde"]
    found["sweep"] = fj.sweep(n=100, d=20, method=methods, seeds=3).frame.drop(columns="seconds")
    walks = np.random.default_rng(1).normal(size=(200, 12)).cumsum(1)
    found["stability"] = fj.edge_stability(fj.KITE(), walks, subsamples=4).to_frame()
    for name, model in (("kite", fj.KITE()), ("arrows", fj.ConditionalKITE(directed=True))):
        graph = fj.compare(walks, np.arange(200) % 2, model, permutations=200)
        found[f"comparison, {name}"] = graph.to_frame().assign(words=graph.description)
    graph = fj.edge_stability(fj.ConditionalKITE(lags=1), series(), subsamples=3).graph
    found["stability with lags"] = graph.to_frame().assign(words=graph.description)
    return found | {command: printed_by(command) for command in COMMANDS}, saved


def count_differing(now: dict[str, pd.DataFrame], then: Iterable[pd.DataFrame], rtol: float) -> int:
    differing = 0
    for (name, new), old in zip(now.items(), then, strict=True):
        try:
            pd.testing.assert_frame_equal(new, old, rtol=rtol, atol=0)
        except AssertionError as error:
            differing += 1
            print(f"{name}: {' '.join(str(error).split())[:160]}")
    return differing


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision")
    parser.add_argument("--rtol", type=float, default=1e-6)
    options = parser.parse_args()
    code = f"import pickle, sys, {__spec__.name} as m; pickle.dump(m.results(), sys.stdout.buffer)"
    with checkout(options.revision) as environment:
        printed = subprocess.check_output([sys.executable, "-P", "-c", code], env=environment)
    (before, saved), opened = pickle.loads(printed), {}
    differing = count_differing(results()[0], before.values(), options.rtol)
    print(f"{differing} of {len(before)} tables differ.")
    for name, content in saved.items():
        opened |= tables_of(pickle.loads(content), name)
    changed = count_differing(opened, map(before.get, opened), options.rtol)
    print(f"{changed} of {len(opened)} tables differ in the revision's pickles.")
    sys.exit(bool(differing or changed))


if __name__ == "__main__":
    main()
