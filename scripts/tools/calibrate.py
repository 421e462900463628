"""Fit ConditionalKITE's calibration on simulated problems, and check it on others."""

import argparse
import json
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from scipy.special import expit
from sklearn.utils.parallel import Parallel, delayed

from fermat_jax.conditional import calibration
from fermat_jax.pairs.tiles import Resources
from fermat_jax.pipeline.conditional import gather_evidence
from fermat_jax.pipeline.problem import Options
from fermat_jax.tables import as_table
from scripts.measuring import markdown
from scripts.tools import families

# Networks fitted from different starts disagree on unusual tables, so their mean is used.
NETWORKS = 3
HIDDEN = (64, 32)
BATCH = 1024
WEIGHT_DECAY = 0.05
# One problem in this many is kept back for the check.
HELD_OUT = 8


class Example(NamedTuple):
    """A sample of one problem's candidate pairs, each of which stands for ``counts`` of them."""

    context: dict[str, np.ndarray]
    real: np.ndarray
    counts: np.ndarray
    edges: int


def example(seed: int) -> Example | None:
    """None for a table that is taken for noise, since its graph is empty whatever the odds."""
    x, truth, regulators = families.problem(seed)[2:]
    options = Options(regulators=regulators, resources=Resources(progress=False))
    evidence = gather_evidence(as_table(x), options)[1]
    pairwise = evidence.pairwise()
    if not len(pairs := pairwise.pairs) or evidence.is_noise(pairwise):
        return None
    context, real = evidence.context(pairwise), truth[pairs.i, pairs.j]
    # Most pairs are plain cases, and few of those are kept.
    log_odds = context["log_odds"].clip(-12, 12)
    doubt = np.exp((log_odds + 3) / 1.5).clip(0.04, 1) + 0.3 * (context["feature_strength"] > 0)
    chance = np.where(real, np.where(log_odds < 12, 1, 0.2), np.minimum(doubt, 1))
    chance *= min(1, 100 / len(truth))
    kept = np.random.default_rng(seed).random(len(real)) < chance
    sample = {name: values[kept].astype(np.float32) for name, values in context.items()}
    sample["log_odds"] = log_odds[kept].astype(np.float32)
    return Example(sample, real[kept], 1 / chance[kept], int(truth.sum()) // 2)


def fit(examples: list[Example], steps: int) -> dict[str, Any]:
    """Logistic loss, in which each problem counts about equally, whatever its size."""
    names = list(examples[0].context)
    x = np.vstack([np.column_stack(list(e.context.values())) for e in examples])
    start, real = x[:, names.index("log_odds")], np.concatenate([e.real for e in examples])
    weights = np.concatenate([e.counts / (e.edges + 30) for e in examples])
    spans = np.quantile(x, [0.001, 0.999], axis=0).astype(float).round(4)
    x = x.clip(*spans)
    mean, deviation = x.mean(0), x.std(0) + 1e-6
    data = (x - mean) / deviation, start, real, weights / weights.mean()
    networks = []
    for seed in range(NETWORKS):
        layers = descend([np.asarray(part, np.float32) for part in data], steps, seed)
        first = layers[0][0] / deviation[:, None]
        layers[0] = first, layers[0][1] - mean @ first
        networks.append([[part.astype(float).round(4).tolist() for part in one] for one in layers])
    return {"inputs": dict(zip(names, spans.T.tolist(), strict=True)), "networks": networks}


def descend(data: list[np.ndarray], steps: int, seed: int) -> list:
    random, sizes = np.random.default_rng(seed), (data[0].shape[1], *HIDDEN, 1)
    layers = [
        (random.normal(0, 0.5 / np.sqrt(a), (a, b)).astype(np.float32), np.zeros(b, np.float32))
        for a, b in zip(sizes, sizes[1:], strict=False)
    ]
    optimiser = optax.adamw(optax.cosine_decay_schedule(0.01, steps), weight_decay=WEIGHT_DECAY)

    def loss(layers: list, x: Any, start: Any, real: Any, weights: Any) -> Any:
        log_odds = start + calibration.network(layers, x, jnp)
        return (weights * optax.sigmoid_binary_cross_entropy(log_odds, real)).mean()

    @jax.jit
    def run(layers: list, data: list) -> list:
        def step(state: tuple, key: Any) -> tuple[tuple, None]:
            rows = jax.random.randint(key, (BATCH,), 0, len(data[0]))
            gradient = jax.grad(loss)(state[0], *(part[rows] for part in data))
            updates, moments = optimiser.update(gradient, state[1], state[0])
            return (optax.apply_updates(state[0], updates), moments), None

        keys = jax.random.split(jax.random.key(seed), steps)
        return jax.lax.scan(step, (layers, optimiser.init(layers)), keys)[0][0]

    return jax.device_get(run(layers, data))


def reliability(examples: list[Example], fitted: dict[str, Any]) -> pd.DataFrame:
    """The share of real edges among the pairs given each range of probability."""
    real = np.concatenate([e.real for e in examples])
    counts = np.concatenate([e.counts for e in examples])
    estimates = {
        "before": [e.context["log_odds"] for e in examples],
        "after": [calibration.correct(e.context, fitted) for e in examples],
    }
    cuts, rows = np.array([0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1]), {}
    for name, log_odds in estimates.items():
        bins = np.digitize(expit(np.concatenate(log_odds)), cuts[1:-1])
        hits, total = (np.bincount(bins, w, len(cuts) - 1) for w in (counts * real, counts))
        rows[name] = hits / np.maximum(total, 1)
    labels = [f"{low:g}–{high:g}" for low, high in zip(cuts, cuts[1:], strict=False)]
    return pd.DataFrame(rows, labels).T.reset_index(names="probability")


def finish(examples: list[Example | None], steps: int, output: Path) -> None:
    fitting = [e for seed, e in enumerate(examples) if e and seed % HELD_OUT]
    held = [e for e in examples[::HELD_OUT] if e]
    fitted = fit(fitting, steps)
    output.write_text(json.dumps(fitted, separators=(",", ":")).replace("],", "],\n") + "\n")
    print(
        f"Fitted on {len(fitting):,} problems. The share of real edges in {len(held):,} others:\n"
    )
    print(markdown(reliability(held, fitted), 3))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=8000)
    parser.add_argument("--steps", type=int, default=80_000)
    shipped = Path(calibration.__file__).with_suffix(".json")
    parser.add_argument("-o", "--output", type=Path, default=shipped, help="default: the package's")
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: one per core)")
    options = parser.parse_args()
    work = (delayed(example)(seed) for seed in range(options.problems))
    finish(Parallel(n_jobs=options.jobs, verbose=1)(work), options.steps, options.output)
