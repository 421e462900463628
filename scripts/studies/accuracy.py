"""How accurate the MI values, the p-values and the tuned bandwidths are."""

import argparse
import math
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy.stats import differential_entropy
from sklearn.feature_selection import mutual_info_regression

import fermat_jax as fj
from scripts.measuring import markdown


def known_pairs(seeds: int, n: int) -> dict[str, tuple[np.ndarray, np.ndarray, float]]:
    """Draw pairs as [seed, row], each kind with its true information in nats."""
    random = np.random.default_rng(0)
    a, b, c = random.normal(size=(3, seeds, n))
    u, v = random.random((2, seeds, n))
    known = {
        f"Gaussian, ρ = {r}": (a, r * a + np.sqrt(1 - r**2) * b, -np.log1p(-(r**2)) / 2)
        for r in (0, 0.3, 0.6, 0.9, 0.97)
    }
    # The entropy of y, less that of its noise, is worked out from a million draws.
    many, noise = random.normal(size=(2, 10**6))
    for name, curve in {"tanh z": np.tanh, "A parabola": np.square, "sin 5z": _wave}.items():
        spread = 0.5 * curve(many).std()
        entropy = differential_entropy(curve(many) + spread * noise)
        known[name] = a, curve(a) + spread * b, entropy - np.log(2 * np.pi * np.e * spread**2) / 2
    return known | {
        "Uniform, with noise of ±0.1": (u, u + 0.1 * (2 * v - 1), 1.7094),
        "Uniform, with noise of ±0.75": (u, u + 0.75 * (2 * v - 1), 0.3333),
        "Student t, one degree of freedom": (a / np.abs(c), b / np.abs(c), 0.2242),
        "Two coins that differ in 5%": (u < 0.5, (u < 0.5) ^ (v < 0.05), 0.4946),
    }


def _wave(z: np.ndarray) -> np.ndarray:
    return np.sin(5 * z)


def values(seeds: int, n: int = 1000) -> pd.DataFrame:
    """The mean of each estimate, and its root mean square error, where the truth is known."""
    estimators = {
        "default": {},
        "`debias=False`": {"debias": False},
        '`"knn"`': {"metric": "knn"},
        '`"kde"`': {"metric": "kde"},
        '`"gaussian"`': {"metric": "gaussian"},
    }
    rows = []
    for problem, (xs, ys, truth) in known_pairs(seeds, n).items():
        tables = np.stack([xs, ys], axis=2).astype(float)
        estimates = {
            name: np.array([fj.mutual_information(x, **options)[0, 1] for x in tables])
            for name, options in estimators.items()
        }
        estimates["scikit-learn"] = np.array(
            [mutual_info_regression(x[:, :1], x[:, 1], random_state=0)[0] for x in tables]
        )
        cells = {
            name: f"{found.mean():.2f} ({np.sqrt(np.mean((found - truth) ** 2)):.3f})"
            for name, found in estimates.items()
        }
        rows.append({"pair": problem, "true": abs(truth)} | cells)
    return pd.DataFrame(rows)


def tuning(seeds: int) -> pd.DataFrame:
    """Edge F1 of KITE at d = 100 with the default and the tuned bandwidth."""
    shared = {
        "n": [200, 1000],
        "bandwidth": ["default", "cv"],
        "seeds": max(2, seeds // 4),
        "progress": False,
    }
    summary = pd.concat(
        [
            fj.sweep(pattern=["hub", "constellation"], weights="paper", **shared).summary(),
            fj.sweep(pattern="tree", distribution="nonlinear", **shared).summary(),
        ]
    )
    summary["F1"] = [f"{row.f1:.3f} ± {row.f1_se:.3f}" for row in summary.itertuples()]
    return summary.pivot_table(
        "F1", ["pattern", "distribution", "n"], "bandwidth", "first", sort=False
    ).reset_index()


def noise(seeds: int) -> pd.DataFrame:
    """On independent columns: small p-values over their nominal number, and empty graphs."""
    random, rows = np.random.default_rng(0), []
    kinds = {
        "continuous": lambda shape: random.normal(size=shape),
        "90% zeros": lambda shape: random.exponential(size=shape) * (random.random(shape) < 0.1),
        "30% missing": lambda shape: np.where(
            random.random(shape) < 0.3, np.nan, random.normal(size=shape)
        ),
    }
    for name, draw in kinds.items():
        row: dict[str, object] = {"noise, n = 200": name}
        # The ranking leaves out pairs with no information, whose p-value is 1.
        p = fj.KITE(progress=False).fit(draw((200, 1500))).ranking().p_value
        for level in (1e-2, 1e-3, 1e-4):
            row[f"p < {level:g}"] = (p < level).sum() / (level * math.comb(1500, 2))
        for kind in (fj.KITE, fj.ConditionalKITE):
            empty = [kind().fit(draw((200, 50))).graph_.n_edges == 0 for _ in range(10 * seeds)]
            row[f"empty, {kind.__name__}"] = f"{np.mean(empty):.1%}"
        rows.append(row)
    return pd.DataFrame(rows)


def recovery(seeds: int, data: Path | None) -> pd.DataFrame:
    hubs = (
        fj.simulate.dataset(jax.random.key(s), "hub", 1000, 100, weights="equal")
        for s in range(seeds)
    )
    found = {
        "Hub, equal weights: F1": np.mean(
            [fj.edge_scores(fj.KITE().fit(h.x).graph_, h.edges).f1 for h in hubs]
        )
    }
    truth = 0.7 ** np.abs(np.subtract.outer(range(8), range(8)))
    x, held = np.random.default_rng(0).multivariate_normal(np.zeros(8), truth, (2, 2000))
    exact = (
        -(
            np.linalg.slogdet(2 * np.pi * truth)[1]
            + (held @ np.linalg.inv(truth) * held).sum(1).mean()
        )
        / 2
    )
    found["Gaussian chain: nats below the true log-density"] = exact - fj.KITE().fit(x).score(held)
    if data is not None:
        alarm = fj.KITE("discrete").fit(data / "alarm" / "data.csv").graph_
        found["alarm: F1"] = fj.edge_scores(alarm, pd.read_csv(data / "alarm" / "truth.csv")).f1
        returns = np.log(pd.read_csv(data / "sp500" / "prices.csv")).diff()[1:]
        for name, table in (("senate109", data / "senate109" / "data.csv"), ("sp500", returns)):
            group = pd.read_csv(data / name / "groups.csv", index_col=0)["group"]
            edges = fj.KITE(progress=False).fit(table).graph_.to_frame()
            found[f"{name}: edges within a group"] = (
                group[edges.source].array == group[edges.target].array
            ).mean()
    return pd.Series(found, name="result").reset_index()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    options = parser.parse_args()
    print(markdown(values(options.seeds)))
    print(markdown(tuning(options.seeds)))
    print(markdown(noise(options.seeds)))
    print(markdown(recovery(options.seeds, options.data)))
