"""How accurate the MI values, the p-values and the tuned bandwidths are."""

import argparse
import math
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from sklearn.feature_selection import mutual_info_regression

import fermat_jax as fj
from scripts.measuring import markdown


def values(seeds: int, n: int = 2000) -> pd.DataFrame:
    """Root mean square error in nats on four problems with known mutual information."""
    random = np.random.default_rng(0)
    a, b, c = random.normal(size=(3, seeds, n))
    u, v = random.random((2, seeds, n))
    known = {
        "Gaussian": (a, 0.75 * a + np.sqrt(1 - 0.75**2) * b, 0.4133),
        "uniform, 0.1": (u, u + 0.1 * (2 * v - 1), 1.7094),
        "uniform, 0.75": (u, u + 0.75 * (2 * v - 1), 0.3333),
        "Student t": (a / np.abs(c), b / np.abs(c), 0.2242),
    }
    errors: dict[str, dict[str, float]] = {}
    for problem, (xs, ys, truth) in known.items():
        tables = np.stack([xs, ys], axis=2)
        estimates = {
            metric: [fj.mutual_information(x, metric=metric)[0, 1] for x in tables]
            for metric in ("knn", "copula", "kde", "gaussian")
        }
        estimates["gaussian, ranks"] = [
            fj.mutual_information(x, metric="gaussian", ranks=True)[0, 1] for x in tables
        ]
        estimates["scikit-learn"] = [
            mutual_info_regression(x[:, :1], x[:, 1], random_state=0)[0] for x in tables
        ]
        errors[problem] = {
            name: np.sqrt(np.mean((np.array(e) - truth) ** 2)) for name, e in estimates.items()
        }
    table = pd.DataFrame(errors)
    return table.assign(mean=table.mean(axis=1)).reset_index(names="RMSE")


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
    print(markdown(values(options.seeds), 3))
    print(markdown(tuning(options.seeds)))
    print(markdown(noise(options.seeds)))
    print(markdown(recovery(options.seeds, options.data)))
