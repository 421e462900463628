"""Fit ConditionalKITE's odds on simulated problems, check them, and ablate each stage."""

import argparse
import itertools
import json
import warnings
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import threadpool_limits

import fermat_jax as fj
from fermat_jax.conditional import neighbourhoods, odds, prior, ranking, separation, z_scores
from fermat_jax.conditional.ranking import is_noise
from fermat_jax.pairs.tiles import Resources
from fermat_jax.pipeline.conditional import gather_evidence
from fermat_jax.pipeline.inputs import read
from fermat_jax.pipeline.problem import Options
from scripts.measuring import ROOT, markdown
from scripts.studies.field import SET_ASIDE, Known, field_tables
from scripts.tools import families

# One problem in this many is kept out of the fit, and one in that many has under 10 columns.
_HELD_OUT, _TINY = 4, 8
# Plain Gaussian fields are where the odds can be sharpest, and they count for this much more.
_PLAIN_WEIGHT = 8
# Just enough to keep a slope finite when its input decides nothing.
_PENALTY = 1e-5
# Stages of the evidence, and how each is switched off.
STAGES = {
    "strata of a third column": (separation, "_LEAST_REACH", np.inf),
    "features beyond the normal score": (z_scores, "_LEAST_DEPARTURE", np.inf),
    "the prior's paths and degrees": (prior, "_PENALTY", np.r_[0.01, [1e6] * 6]),
    "a subset of the neighbours": (neighbourhoods, "_SLACK", 1e9),
    "the allowance for leaks": (neighbourhoods, "_LEAK", 0),
    "rounds after the first": (neighbourhoods, "_ROUNDS", 1),
}
# Groups of the odds' inputs, without which they are fitted again.
GROUPS = {
    "the ends' background": ("background",),
    "the table's cut": ("above_cut",),
    "the gate's summaries": ("density", "faint", "certainty", "typical_pair", "kept"),
}
# Rows, children, and a child of the parent z with noise e.
_CHILDREN = (
    (500, 19, lambda z, e: z + 0.1 * e),
    (2000, 19, lambda z, e: np.exp(z / 2) * e),
    (500, 2, lambda z, e: z**2 + 0.3 * e),
    (500, 2, lambda z, e: np.sin(4 * z) + 0.2 * e),
)


class Case(NamedTuple):
    about: dict[str, Any]
    inputs: odds.Inputs
    real: np.ndarray  # By candidate.
    edges: float  # In the truth, less those of copies.
    outsiders: int
    is_noise: bool


def case_of(
    about: dict, x: Any, truth: np.ndarray, regulators: Any, categorical: Any
) -> Case | None:
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1, "blas"):
        table = read(x, {"categorical": categorical}).table
        options = Options(regulators=regulators, resources=Resources(progress=False))
        problem, _, _, copies, evidence = gather_evidence(table, options)
    if evidence is None:
        return None
    leads, pairs = np.isin(np.arange(table.d), problem.pairs.leaders), evidence.pairs
    edges = (truth & (leads | leads[:, None])).sum() / 2 - truth[copies.original, copies.copy].sum()
    inputs = {name: values.astype(np.float32) for name, values in odds.inputs_of(evidence).items()}
    real, outsiders = truth[pairs.i, pairs.j], evidence.tests - len(pairs)
    return Case(about | {"n": table.n}, inputs, real, edges, outsiders, is_noise(evidence))


def switched_off(stage: str | None) -> Any:
    return nullcontext() if stage is None else mock.patch.object(*STAGES[stage])


def public_case(known: Known, without: str | None = None) -> Case | None:
    with switched_off(without):
        return case_of({"table": known.name}, *known[1:], None)


def simulated_case(seed: int, without: str | None = None) -> Case | None:
    drawn = families.problem(seed, seed // _HELD_OUT % _TINY == 0)
    about = {"seed": seed, "model": drawn.model, "flaw": drawn.flaw}
    with switched_off(without):
        return case_of(about, drawn.x, drawn.truth, drawn.regulators, drawn.categorical)


def fit(cases: list[Case], without: tuple[str, ...] = ()) -> dict[str, Any]:
    """Maximum likelihood, in which a problem counts about as much whatever its number of edges."""
    names, random, parts = list(cases[0].inputs), np.random.default_rng(0), []
    for case in cases:
        # Most candidates are plainly no edges, and a few of those stand for them all.
        chance = np.where(case.real | (case.inputs["bayes"] > -3), 0.5, 0.05)
        kept = random.random(len(chance)) < chance
        is_plain = case.about["flaw"] == "none" and case.about["model"] in ("paper", "equal")
        weight = (_PLAIN_WEIGHT if is_plain else 1) / (case.edges + 8) / chance
        parts.append(np.stack([*case.inputs.values(), case.real, weight])[:, kept])
    *columns, real, weight = np.hstack(parts)
    ranges = dict(
        zip(names, np.quantile(columns, [0.0005, 0.9995], 1).T.round(3).tolist(), strict=True)
    )
    x = np.stack(list(odds.held(dict(zip(names, columns, strict=True)), ranges).values()))
    weight /= weight.sum()
    centre, spread = x.mean(1), np.maximum(x.std(1), 1e-9)
    used = [[names.index(k) for k in terms if k not in without] for terms in odds.TERMS.values()]
    designs = [np.vstack([(x[k] - centre[k, None]) / spread[k, None], 0 * real + 1]) for k in used]
    cuts = np.cumsum([len(design) for design in designs])[:-1]

    def loss(slopes: np.ndarray) -> tuple[float, np.ndarray]:
        clean, messy, gate = map(np.matmul, np.split(slopes, cuts), designs)
        likelihood = np.exp(np.where(real, *odds.mixed(clean, messy, gate)))
        c, m, g = expit(clean), expit(messy), expit(gate)
        error = weight * (1 - 2 * real) / likelihood
        pulls = (1 - g) * c * (1 - c), g * m * (1 - m), g * (1 - g) * (m - c)
        gradient = np.concatenate(
            [d @ (error * pull) for d, pull in zip(designs, pulls, strict=True)]
        )
        value = _PENALTY * slopes @ slopes - weight @ np.log(likelihood)
        return value, gradient + 2 * _PENALTY * slopes

    start = np.zeros(sum(map(len, designs)))
    start[[0, *cuts]] = 2, 0.5, 1  # So that the two formulas take the roles of their names.
    best = minimize(loss, start, jac=True, method="L-BFGS-B", options={"gtol": 1e-6}).x
    fitted = {"ranges": ranges}
    for part, k, slopes in zip(odds.TERMS, used, np.split(best, cuts), strict=True):
        raw = slopes[:-1] / spread[k]
        values = np.append(raw, slopes[-1] - raw @ centre[k]).round(3).tolist()
        fitted[part] = dict(zip([*(names[place] for place in k), "1"], values, strict=True))
    return fitted


def scores(case: Case, fitted: dict[str, Any] | None) -> dict[str, Any]:
    """Without fitted odds, those of empirical Bayes are used as they are."""
    bayes = case.inputs["bayes"].astype(float)
    significant = (expit(bayes) ** 2).sum()
    log_odds = bayes if fitted is None else odds.log_odds_of(case.inputs, fitted)
    found = case.real[np.argsort(-log_odds)]
    thresholds = (
        ranking.threshold_for_f1(log_odds, case.outsiders, significant),
        ranking.threshold_for_fdr(log_odds, 0.1),
    )
    by_f1, by_fdr = ((log_odds > threshold) & (not case.is_noise) for threshold in thresholds)
    return case.about | {
        "F1": 2 * case.real[by_f1].sum() / (by_f1.sum() + case.edges) if case.edges else np.nan,
        "AP": (found.cumsum() / np.arange(1, len(found) + 1))[found].sum() / (case.edges or np.nan),
        "false share": (~case.real[by_fdr]).sum() / max(by_fdr.sum(), 1),
    }


def scored(cases: list[Case], fitted: dict[str, Any] | None) -> pd.DataFrame:
    return pd.DataFrame([scores(case, fitted) for case in cases])


def joined_children(without: str | None) -> float:
    """The mean number of false edges in tables of one parent and its children."""
    false = []
    with switched_off(without):
        for seed, (n, count, child) in itertools.product(range(5), _CHILDREN):
            z, e = np.hsplit(np.random.default_rng(seed).normal(size=(n, 1 + count)), [1])
            graph = fj.ConditionalKITE(progress=False).fit(np.hstack([z, child(z, e)])).graph_
            false.append(np.count_nonzero(graph.edges[:, 0]))
    return float(np.mean(false))


def print_checks(held: list[Case], public: list[Case], fitted: dict[str, Any]) -> None:
    chances = np.concatenate([expit(odds.log_odds_of(case.inputs, fitted)) for case in held])
    bins = pd.cut(chances, [0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1])
    shares = pd.Series(np.concatenate([case.real for case in held])).groupby(bins, observed=True)
    print(markdown(shares.mean().rename("real").to_frame().T.rename(columns=str), 3))
    for cases, keys in ((held, ("model", "flaw", "n")), (public, ("table",))):
        for key in keys if cases else ():
            shares = scored(cases, fitted).groupby(key)["false share"].mean()
            print(f"False share at fdr=0.1, by {key}:", shares.round(2).to_dict())


def changes(before: dict[str, pd.DataFrame], after: dict[str, pd.DataFrame]) -> dict[str, float]:
    """Mean differences. Each frame is under the name of the column that tells its cases apart."""
    found = {}
    for key, kind in (("seed", "simulated"), ("table", "public")):
        if len(after[key]):
            new, old = (scores[key].set_index(key)[["F1", "AP"]] for scores in (after, before))
            found |= (new - old).mean().add_suffix(f", {kind}").to_dict()
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=1600)
    parser.add_argument("--ablated", type=int, default=100, help="problems for each stage")
    parser.add_argument("--data", type=Path, help="public tables, to report on and never to fit")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument(
        "-o", "--output", type=Path, default=ROOT / "fermat_jax/conditional/odds.json"
    )
    options = parser.parse_args()

    def draw(make: Callable, sources: Iterable, without: str | None = None) -> list[Case]:
        work = (delayed(make)(source, without) for source in sources)
        return list(filter(None, Parallel(options.jobs)(work)))

    cases = draw(simulated_case, range(options.problems))
    held = [case for case in cases if not case.about["seed"] % _HELD_OUT]
    rest = [case for case in cases if case.about["seed"] % _HELD_OUT]
    fitted = fit(rest)
    options.output.write_text(json.dumps(fitted, indent=1) + "\n")
    tables = list(field_tables(options.data)) if options.data else []
    public = draw(public_case, tables)
    print_checks(held, public, fitted)

    design = [case for case in public if case.about["table"] not in SET_ASIDE]
    whole = {"seed": scored(held, fitted), "table": scored(design, fitted)}
    changed = {"the fitted odds": None} | {name: fit(rest, group) for name, group in GROUPS.items()}
    rows = {
        name: changes(whole, {"seed": scored(held, other), "table": scored(design, other)})
        for name, other in changed.items()
    }
    for name in STAGES if options.ablated else ():
        simulated = draw(simulated_case, range(0, _HELD_OUT * options.ablated, _HELD_OUT), name)
        real = draw(public_case, [known for known in tables if known.name not in SET_ASIDE], name)
        rows[name] = changes(
            whole, {"seed": scored(simulated, fitted), "table": scored(real, fitted)}
        )
        rows[name]["joined children"] = joined_children(name) - joined_children(None)
    print(markdown(pd.DataFrame(rows).T.reset_index(names="Without").fillna(""), 3))


if __name__ == "__main__":
    main()
