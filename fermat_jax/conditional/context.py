"""What the calibration sees of a pair: its own evidence, its surroundings and the whole table.

Nothing here changes when columns are reordered or reversed.
"""

import math

import numpy as np
from scipy.special import expit, ndtri

from .bends import Bends, rescore
from .candidates import Candidates, MarginalEvidence, look_up
from .linear import LinearFit

# Paths are followed through this many of each node's likeliest neighbours.
_NEIGHBOURS = 5

Named = dict[str, np.ndarray]


def describe(pairwise: MarginalEvidence, fit: LinearFit, bends: Bends) -> Named:
    """One value per pair under each name. ``log_odds`` is the estimate to be corrected."""
    log_odds = rescore(pairwise, bends, fit.log_odds)
    belief = expit(log_odds)
    table = _of_table(pairwise, fit, bends, belief)
    return (
        {"log_odds": log_odds}
        | _of_regression(pairwise, fit)
        | _of_features(pairwise, bends)
        | _of_ends(pairwise, fit, belief)
        | _of_paths(pairwise.pairs, belief, np.sign(fit.z))
        | {name: np.full(len(belief), value) for name, value in table.items()}
    )


def _of_regression(pairwise: MarginalEvidence, fit: LinearFit) -> Named:
    z, marginal = np.abs(fit.z), pairwise.marginal * np.sign(fit.z)
    return {
        "linear_log_odds": np.arcsinh(fit.log_odds / 8),
        "z": np.minimum(z, 7),
        "z_spread": np.arcsinh(2 * fit.z_spread),
        "partial_correlation": np.arcsinh(5 * z / np.sqrt(pairwise.rows + 1)),
        "marginal": np.arcsinh(marginal / 3),
        "indirect": np.arcsinh(2 * (marginal - z)),
    }


def _of_features(pairwise: MarginalEvidence, bends: Bends) -> Named:
    by_mi = -ndtri(np.clip(pairwise.p_values, 1e-30, 1) / 2)
    return {
        "mi_excess": np.arcsinh(by_mi - np.minimum(np.abs(pairwise.marginal), 11.5)),
        "feature_strength": np.arcsinh(5 * bends.strength),
        "bend": np.arcsinh(10 * bends.bend),
        "bent_ends": bends.bent_ends.astype(float),
        "in_forest": bends.in_forest.astype(float),
        "detour": np.arcsinh(5 * bends.reach),
        "broad": np.arcsinh(bends.broad / 10),
        "straight": np.arcsinh(bends.straight / 5),
    }


def _of_ends(pairwise: MarginalEvidence, fit: LinearFit, belief: np.ndarray) -> Named:
    """Each end's other edges: the two ends' mean, and the busier end's lead over the other."""
    ends = np.stack([pairwise.pairs.i, pairwise.pairs.j])

    def others(values: np.ndarray) -> np.ndarray:
        return np.maximum(pairwise.pairs.by_node(values)[ends] - values, 0)

    r2 = -np.expm1(-(pairwise.marginal**2) / (pairwise.rows + 1))
    by_end = {
        "degree": np.log(others(belief) + 0.5),
        "sure_degree": np.log(others(belief**4) + 0.5),
        "strength": np.log(others(belief * r2) + 0.02),
        "reach": np.log(others(r2) + 0.05),
        "explained": np.log(0.05 - np.log(fit.noise.clip(1e-3, 1)))[ends],
    }
    # The busier end is chosen softly, so that rounding cannot swap two equal ones.
    lean = np.tanh(4 * (by_end["degree"][0] - by_end["degree"][1]))
    found: Named = {}
    for name, (a, b) in by_end.items():
        found |= {f"{name}_mean": (a + b) / 2, f"{name}_lead": lean * (a - b)}
    return found


def _of_paths(pairs: Candidates, belief: np.ndarray, sign: np.ndarray) -> Named:
    """Expected numbers of other paths of two and three edges, and how their signs agree."""
    best = pairs.leading(belief, _NEIGHBOURS)
    near, signed = np.take_along_axis(pairs.partners, best, 1), belief * sign
    steps = look_up(signed, np.take_along_axis(pairs.slots, best, 1))
    i, j, left, right = pairs.i[:, None], pairs.j[:, None], near[pairs.i], near[pairs.j]
    first, last = steps[pairs.i] * (left != j), steps[pairs.j] * (right != i)

    def step(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return look_up(signed, pairs.find(a, b))

    two = np.hstack([first * step(left, j), last * step(right, i)]) / 2
    three = first[:, :, None] * step(left[:, :, None], right[:, None, :]) * last[:, None, :]
    found = {}
    for name, paths in (("two_steps", two), ("three_steps", three.reshape(len(belief), -1))):
        found[name] = np.arcsinh(2 * np.abs(paths).sum(1))
        found[f"{name}_agree"] = np.arcsinh(2 * paths.sum(1) * sign)
    return found


def _of_table(
    pairwise: MarginalEvidence, fit: LinearFit, bends: Bends, belief: np.ndarray
) -> dict[str, float]:
    pairs = pairwise.pairs
    degrees, total = pairs.by_node(belief)[pairwise.usable], belief.sum() + 1

    def mean(values: np.ndarray) -> float:
        """Over the likely edges, drawn towards 0 if there are few."""
        return float(belief @ values / total)

    size = np.log(np.abs(fit.z).clip(1, 40) / 4)
    return {
        "pairs_per_node": np.log(pairwise.tests / len(degrees)),
        "measured_share": np.log(pairwise.tests / math.comb(pairs.d, 2)),
        "rows": np.log(pairwise.rows.mean() + 1),
        "edges_per_node": np.log(total / len(degrees)),
        "certainty": mean(belief),
        "mean_z": mean(size),
        "spread_of_z": np.sqrt(mean((size - mean(size)) ** 2)),
        "agreement": mean(np.tanh(pairwise.marginal * np.sign(fit.z) - np.abs(fit.z))),
        "bent_share": np.sqrt(mean(bends.bent)),
        "spread_of_degrees": np.log((degrees.var() + 0.1) / (degrees.mean() + 0.1)),
        "isolated": np.exp(-2 * degrees**2).mean(),
        **{f"prior_slope_{k}": slope for k, slope in enumerate(fit.prior.slopes[1:])},
        **{f"prior_weight_{k}": weight for k, weight in enumerate(fit.prior.weights[:3])},
    }
