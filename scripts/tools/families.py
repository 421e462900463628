"""Random problems of many kinds, with known graphs, for fitting ConditionalKITE's calibration.

They are written in NumPy, since almost every one has a shape of its own.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

PATTERNS = ("hub", "band", "grid", "cluster", "random", "scale_free", "tree", "regulated", "few")
# The values of these three are relative frequencies.
MODELS = {
    "paper": 5,
    "equal": 4,
    "opposed": 1,
    "mixed": 1.5,
    "heavy": 1.5,
    "directed": 2,
    "nonlinear": 5,
    "kinetic": 5,
}
_ROWS = {50: 1, 100: 5, 200: 7, 400: 3, 1000: 3, 4000: 1}
_COLUMNS = {10: 2, 25: 2, 50: 4, 100: 10, 200: 1.5, 600: 0.2}
_LINKS = (
    np.square,
    np.abs,
    lambda x: np.sin(2 * x),
    lambda x: np.cos(2 * x),
    lambda x: np.tanh(2 * x),
    lambda x: np.logaddexp(0, 4 * x),
    lambda x: np.exp(-(x**2)),
)


class Problem(NamedTuple):
    pattern: str
    model: str
    x: np.ndarray
    truth: np.ndarray  # Only the edges that touch a regulator.
    regulators: np.ndarray  # Usually every column.


def problem(seed: int) -> Problem:
    random = np.random.default_rng(seed)
    n, d = _pick(random, _ROWS), _pick(random, _COLUMNS)
    model = _pick(random, MODELS)
    pattern = str(random.choice(PATTERNS))
    if model == "kinetic" and random.random() < 0.7:
        pattern = "regulated"
    if model == "nonlinear" and random.random() < 0.35:
        pattern = "tree"
    upper = _graph(random, pattern, d)
    if model == "kinetic":
        x = _steady_states(random, upper, n)
    elif model == "nonlinear":
        x = _nonlinear_equations(random, upper, n)
    elif model == "directed":
        x = _linear_equations(random, upper, n)
    else:
        x = _markov_field(random, upper, n, model)
    x, regulators = _spoil(random, x), np.arange(d)
    if random.random() < 0.14:
        odds, count = upper.sum(1) + 0.3, int((0.6 * d) ** np.sqrt(random.random()))
        regulators = np.sort(random.choice(d, count, replace=False, p=odds / odds.sum()))
    leads = np.isin(range(d), regulators)
    return Problem(pattern, model, x, (upper | upper.T) & (leads | leads[:, None]), regulators)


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


def _markov_field(random: Generator, upper: np.ndarray, n: int, model: str) -> np.ndarray:
    signs, margin = random.choice([-1, 1], upper.shape), np.exp(random.uniform(-2, 0.4))
    match model:
        case "paper":
            weights, margin = random.uniform(-30, 10, upper.shape), 1
        case "equal":
            weights, margin = -1, random.choice([1, margin])
        case "opposed":
            weights = 1
        case "mixed":
            weights = signs * random.uniform(0.5, 1, upper.shape)
        case _:
            weights = signs * random.lognormal(0, 0.6, upper.shape)
    precision = upper * weights + (upper * weights).T + 0.0
    precision += (margin - np.linalg.eigvalsh(precision)[0]) * np.eye(len(upper))
    return random.normal(size=(n, len(upper))) @ np.linalg.inv(np.linalg.cholesky(precision))


def _linear_equations(random: Generator, upper: np.ndarray, n: int) -> np.ndarray:
    x, largest = random.normal(size=(n, len(upper))), np.exp(random.uniform(-1, 1))
    for child, parents in enumerate(map(np.flatnonzero, upper.T)):
        slopes = random.choice([-1, 1], len(parents)) * random.uniform(0.1, 1, len(parents))
        x[:, child] += largest * x[:, parents] @ slopes
        x[:, child] /= x[:, child].std()
    return x


def _nonlinear_equations(random: Generator, upper: np.ndarray, n: int) -> np.ndarray:
    x, noise = random.normal(size=(n, len(upper))), random.uniform(0.3, 1.2)
    straight, uneven = random.choice([0, 0, 0.5, 0.8]), random.choice([0, 0.5])
    for child, parents in enumerate(map(np.flatnonzero, upper.T)):
        x[:, child] *= noise
        for parent in parents:
            link = np.positive if random.random() < straight else random.choice(_LINKS)
            signal = link(x[:, parent] + uneven * random.normal())
            weight = random.choice([-1, 1]) * random.lognormal(0, uneven) / np.sqrt(len(parents))
            x[:, child] += weight * (signal - signal.mean()) / signal.std()
        x[:, child] /= x[:, child].std()
    return x


def _steady_states(random: Generator, upper: np.ndarray, n: int) -> np.ndarray:
    """Gene expression under Hill kinetics, with every basal rate perturbed, measured with error."""
    x, push = np.zeros((n, len(upper))), random.uniform(0.15, 0.35)
    # In some networks many links barely act in the conditions that were sampled.
    idle = random.uniform(0, 0.6)
    for gene, parents in enumerate(map(np.flatnonzero, upper.T)):
        count = len(parents)
        half, steepness = random.uniform(0.03, 1, count), random.normal(2, 2, count).clip(1, 8)
        effects = random.choice([-1, 1], count) * random.uniform(0.1, 1, count)
        effects *= np.where(random.random(count) < idle, 0.15, 1)
        bound = (x[:, parents] / half) ** steepness
        basal = np.clip(0.5 - 0.4 * effects.sum(), 0.1, 0.95) + push * random.normal(size=n)
        rate = basal.clip(0, 1) + bound / (1 + bound) @ effects / np.sqrt(max(count, 1))
        x[:, gene] = rate.clip(1e-4, 1)
    error = random.uniform(0.05, 0.55)
    return x * random.lognormal(0, error, x.shape) + random.normal(0, error / 5, x.shape)


def _spoil(random: Generator, x: np.ndarray) -> np.ndarray:
    """Some tables get measurement error, ties, gaps, or batches that shift a few columns."""
    x, kind = (x - x.mean(0)) / x.std(0), random.random()
    if kind < 0.1:
        return x + random.normal(size=x.shape) * random.uniform(0, 0.7, x.shape[1])
    if kind < 0.15:
        return np.maximum(np.round(random.uniform(0.7, 3) * x), random.choice([-9, 0]))
    if kind < 0.2:
        return np.where(random.random(x.shape) < random.uniform(0, 0.25), np.nan, x)
    if kind < 0.26:
        shifts = random.normal(size=(6, x.shape[1])) * (random.random((6, x.shape[1])) < 0.2)
        return x + random.uniform(0.3, 2) * shifts[random.integers(6, size=len(x))]
    return x
