"""Random problems of many kinds, with known graphs, for fitting ConditionalKITE's odds.

They are written in NumPy, since almost every one has a shape of its own.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from scripts.tools import mechanisms

PATTERNS = (
    "hub",
    "band",
    "grid",
    "cluster",
    "random",
    "scale_free",
    "tree",
    "regulated",
    "few",
    "dense",
    "near",
    "star",
)
# The values of these three are relative frequencies.
MODELS = {
    "paper": 5,
    "equal": 4,
    "opposed": 1,
    "mixed": 1.5,
    "heavy": 1.5,
    "directed": 4,
    "feedback": 1.5,
    "nonlinear": 4,
    "kinetic": 5,
    "discrete": 6,
    "conditional gaussian": 2.5,
    "cut": 2,
    "tables": 4,
    "trajectories": 5,
    "descent": 2.5,
}
FLAWS = {
    "none": 11,
    "error": 2,
    "ties": 1,
    "missing values": 1,
    "batches": 1,
    "factors": 3,
    "related rows": 2,
    "series": 2.5,
}
_OF_CATEGORIES = ("discrete", "conditional gaussian", "tables", "descent")
_ROWS = {15: 0.5, 30: 1.5, 60: 1.5, 100: 3, 200: 6, 500: 5, 1000: 3, 5000: 2.5}
_COLUMNS = {12: 2, 30: 4, 60: 5, 100: 6, 250: 0.8}


class Problem(NamedTuple):
    pattern: str
    model: str
    x: np.ndarray
    truth: np.ndarray  # Only the edges that touch a regulator.
    regulators: np.ndarray  # Usually every column.
    categorical: np.ndarray
    flaw: str


def problem(seed: int, is_tiny: bool = False) -> Problem:
    random = np.random.default_rng(seed)
    n, d = _pick(random, _ROWS), _pick(random, _COLUMNS)
    model = _pick(random, MODELS)
    pattern = str(random.choice(PATTERNS))
    if model in ("kinetic", "trajectories") and random.random() < 0.6:
        pattern = str(random.choice(["regulated", "regulated", "regulated", "dense"]))
    if model == "descent":
        pattern, d = str(random.choice(["near", "near", "few", "random"])), min(d, 60)
    if model == "nonlinear" and random.random() < 0.35:
        pattern = "tree"
    if pattern == "dense":
        d = min(d, int(random.choice([12, 16, 30])))
    d = int(random.integers(2, 10)) if is_tiny else d
    if model == "conditional gaussian" and random.random() < 0.3:
        pattern = "star"
    upper = _graph(random, pattern, d)
    is_category = np.zeros(d, bool)
    if model in ("discrete", "conditional gaussian"):
        is_category = random.random(d) < (1 if model == "discrete" else random.uniform(0.1, 0.6))
        is_category[0] = True
        x = mechanisms.bayesian_network(random, upper, n, is_category)
    elif model in ("tables", "descent"):
        is_category[:] = True
        x = (mechanisms.probability_tables if model == "tables" else mechanisms.sequences)(
            random, upper, n
        )
    elif model == "trajectories":
        x = mechanisms.trajectories(random, upper, n)
    elif model == "cut":
        is_category = random.random(d) < random.choice([0.5, 1])
        x = mechanisms.markov_field(random, upper, n, random.choice(["equal", "mixed", "heavy"]))
    elif model == "kinetic":
        x = mechanisms.steady_states(random, upper, n)
    elif model == "nonlinear":
        x = mechanisms.nonlinear_equations(random, upper, n)
    elif model == "feedback":
        x = mechanisms.equilibria(random, upper, n)
    elif model == "directed":
        x = mechanisms.linear_equations(random, upper, n)
    else:
        x = mechanisms.markov_field(random, upper, n, model)
    flaw = "none" if model in _OF_CATEGORIES else _pick(random, FLAWS)
    x, regulators = _spoil(random, x, flaw), np.arange(d)
    if model == "cut":
        x[:, is_category] = _cut(random, x[:, is_category])
    if random.random() < 0.14:
        odds, count = upper.sum(1) + 0.3, int((0.6 * d) ** np.sqrt(random.random()))
        regulators = np.sort(random.choice(d, count, replace=False, p=odds / odds.sum()))
    leads = np.isin(range(d), regulators)
    # Users leave two-valued columns unmarked.
    is_category &= np.array([len(np.unique(column)) > 2 for column in x.T])
    truth = (upper | upper.T) & (leads | leads[:, None])
    return Problem(pattern, model, x, truth, regulators, np.flatnonzero(is_category), flaw)


def _pick(random: Generator, odds: dict) -> int | str:
    chances = np.array(list(odds.values()))
    return list(odds)[random.choice(len(odds), p=chances / chances.sum())]


def _graph(random: Generator, pattern: str, d: int) -> np.ndarray:
    """The strict upper triangle of an adjacency matrix."""
    (i, j), chance = np.indices((d, d)), random.random((d, d))
    size = random.choice([6, 10, 10, 10, 14, 20])
    together = i // size == j // size
    match pattern:
        case "hub":
            joined = together & (i % size == 0)
        case "band":
            joined = (j - i <= random.choice([1, 2, 2, 2, 3])) & (together | (chance[0, 0] < 0.4))
        case "grid":
            width = int(np.ceil(np.sqrt(d)))
            joined = ((j - i == 1) & (j % width > 0)) | (j - i == width)
        case "cluster":
            joined = together & (chance < random.uniform(0.12, 0.35))
        case "random":
            joined = chance < random.uniform(1, 5) / d
        case "dense":
            joined = chance < random.uniform(3, 8) / d
        case "near":
            places = random.random((d, random.choice([2, 3])))
            apart = np.linalg.norm(places[:, None] - places, axis=2)
            joined = apart < np.quantile(apart, min(random.uniform(4, 16) / d, 0.5))
        case "star":
            joined = (i == 0) & (chance < random.uniform(0.4, 1.3))
            joined |= chance < random.choice([0, 1.5]) / d
        case "few":
            joined = chance < random.uniform(0, 0.6) / d
        case _:
            joined = _grown(random, pattern, d)
    return joined & (i < j)


def _grown(random: Generator, pattern: str, d: int) -> np.ndarray:
    """Each node takes its parents among the earlier ones."""
    joined, appeal = np.zeros((d, d), bool), np.ones(d)
    extra = 0 if pattern == "tree" else random.uniform(0, 1.8)
    if pattern == "regulated":
        appeal = random.pareto(1.2, d).clip(0, 15) + 0.3
        appeal[max(2, int(d * random.uniform(0.15, 0.5))) :] = 0
    for child in range(1, d):
        odds = appeal[:child].copy()
        for _ in range(min(1 + random.poisson(extra), np.count_nonzero(odds))):
            parent = random.choice(child, p=odds / odds.sum())
            joined[parent, child], odds[parent] = True, 0
            appeal[parent] += pattern == "scale_free"
            if pattern == "regulated":  # Feed-forward loops are common in gene networks.
                odds *= np.where(joined[parent, :child] | joined[:child, parent], 4, 1)
    return joined


def _cut(random: Generator, x: np.ndarray) -> np.ndarray:
    cuts = random.normal(size=(random.choice([1, 2, 4, 12]), 1, x.shape[1]))
    return np.where(np.isnan(x), np.nan, (x > cuts).sum(0))


def _spoil(random: Generator, x: np.ndarray, flaw: str) -> np.ndarray:
    if flaw == "none":
        return x
    x, (n, d) = (x - x.mean(0)) / np.maximum(x.std(0), 1e-9), x.shape
    error = random.normal(size=x.shape) * random.uniform(0, 0.7, d)
    match flaw:
        case "error":
            return x + error
        case "ties":
            return np.maximum(np.round(random.uniform(0.7, 3) * x), random.choice([-9, 0]))
        case "missing values":
            return np.where(random.random(x.shape) < random.uniform(0, 0.25), np.nan, x)
        case "related rows":
            families = random.integers(10, 100)
            family = random.choice(families, n, p=random.dirichlet(np.ones(families)))
            return x + random.uniform(0.3, 1.2) * x[random.integers(n, size=families)][family]
        case "series":
            memory = random.uniform(0.3, 0.9)
            return lfilter([np.sqrt(1 - memory**2)], [1, -memory], x, axis=0) + error / 2
        case "batches":
            shifts = random.normal(size=(6, d)) * (random.random((6, d)) < 0.2)
            return x + random.uniform(0.3, 2) * shifts[random.integers(6, size=n)]
    count = random.integers(1, 6)
    loadings = random.normal(random.choice([0, 1]), 1, (count, d)) * random.lognormal(0, 0.4, d)
    loadings *= random.uniform(0.3, 1.2) / np.arange(1, count + 1)[:, None]
    return x + random.normal(size=(n, count)) @ loadings + error
