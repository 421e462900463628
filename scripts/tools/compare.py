"""Whether the working tree gives the same edges, weights and p-values as a git revision.

The seeded cases cover every estimator, metric and pruning rule.
"""

import argparse
import pickle
import subprocess
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import fermat_jax as fj
from scripts.measuring import checkout

RULES = ("fdr", "holdout", "paper", 7, None)


def cases() -> Iterator[tuple[Any, Any]]:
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


def results() -> dict[str, pd.DataFrame]:
    warnings.simplefilter("ignore")
    found = {}
    for number, (model, table) in enumerate(cases()):
        name = f"{number}: {' '.join(repr(model).split())[:80]}"
        found[f"{name} graph"] = model.fit(table).graph_.to_frame()
        if hasattr(model, "ranking"):
            found[f"{name} ranking"] = model.ranking()
            found[f"{name} forest"] = model.forest_.to_frame()
        if hasattr(model, "path_"):
            found[f"{name} path"] = pd.DataFrame(model.path_)
    methods = ["kite", "conditional", "fde"]
    found["sweep"] = fj.sweep(n=100, d=20, method=methods, seeds=3).frame.drop(columns="seconds")
    found["stability"] = fj.edge_stability(fj.KITE(), table, subsamples=4).to_frame()
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision")
    parser.add_argument("--rtol", type=float, default=1e-6)
    options = parser.parse_args()
    code = f"import pickle, sys, {__spec__.name} as m; pickle.dump(m.results(), sys.stdout.buffer)"
    with checkout(options.revision) as environment:
        printed = subprocess.check_output([sys.executable, "-P", "-c", code], env=environment)
    before, differing = pickle.loads(printed), 0
    for (name, now), then in zip(results().items(), before.values(), strict=True):
        try:
            pd.testing.assert_frame_equal(now, then, rtol=options.rtol, atol=0)
        except AssertionError as error:
            differing += 1
            print(f"{name}: {' '.join(str(error).split())[:160]}")
    print(f"{differing} of {len(before)} tables differ.")
    sys.exit(bool(differing))


if __name__ == "__main__":
    main()
