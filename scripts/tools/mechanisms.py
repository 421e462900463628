"""Ways of drawing n rows from a graph, given as the upper triangle of its adjacency matrix."""

import numpy as np
from numpy.random import Generator
from scipy.special import expit

_LINKS = (
    np.square,
    np.abs,
    lambda x: np.sin(2 * x),
    lambda x: np.cos(2 * x),
    lambda x: np.tanh(2 * x),
    lambda x: np.logaddexp(0, 4 * x),
    lambda x: np.exp(-(x**2)),
)


def markov_field(random: Generator, upper: np.ndarray, n: int, model: str) -> np.ndarray:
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


def linear_equations(random: Generator, upper: np.ndarray, n: int) -> np.ndarray:
    x, largest = random.normal(size=(n, len(upper))), np.exp(random.uniform(-1, 1))
    for child, parents in enumerate(map(np.flatnonzero, upper.T)):
        slopes = random.choice([-1, 1], len(parents)) * random.uniform(0.1, 1, len(parents))
        x[:, child] += largest * x[:, parents] @ slopes
        x[:, child] /= x[:, child].std()
    return x


def equilibria(random: Generator, upper: np.ndarray, n: int) -> np.ndarray:
    """Linear equations whose arrows point either way, and so form loops."""
    forward = random.random(upper.shape) < 0.5
    arrows = (upper & forward) | (upper & ~forward).T
    signs = np.where(random.random(upper.shape) < random.choice([0, 0.5]), -1, 1)
    slopes = arrows * signs * random.uniform(0.2, 0.8, upper.shape)
    slopes *= min(1, random.uniform(0.6, 0.95) / max(np.abs(np.linalg.eigvals(slopes)).max(), 1e-9))
    return random.normal(size=(n, len(upper))) @ np.linalg.inv(np.eye(len(upper)) - slopes)


def nonlinear_equations(random: Generator, upper: np.ndarray, n: int) -> np.ndarray:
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


def steady_states(random: Generator, upper: np.ndarray, n: int) -> np.ndarray:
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


def trajectories(random: Generator, upper: np.ndarray, n: int) -> np.ndarray:
    """Cells that leave one state under noisy switch-like kinetics, each seen at its own time."""
    d, backward = len(upper), random.random(upper.shape) < random.choice([0, 0.3])
    arrows = (upper & ~backward) | (upper & backward).T
    effects = arrows * random.choice([-1, 1, 1], upper.shape) * random.uniform(0.3, 1, upper.shape)
    effects *= random.uniform(4, 14) / np.sqrt(np.maximum(arrows.sum(0), 1))
    noise, basal = random.uniform(0.05, 0.35), random.normal(size=d)
    kinds = random.choice([1, 1, 3, 8])  # Cell types differ in the genes that nothing regulates.
    basal = basal + (2 * random.normal(size=(kinds, d)) * ~arrows.any(0))[random.choice(kinds, n)]
    x, step, steps = np.tile(random.random(d), (n, 1)), 0.25, random.choice([12, 24, 48])
    seen_at = random.integers(2, steps, (n, 1))
    for moment in range(steps):
        drift = expit((x - 0.5) @ effects + basal) - x
        moved = x + step * drift + noise * np.sqrt(step * (x + 0.02)) * random.normal(size=x.shape)
        x = np.where(moment < seen_at, np.abs(moved), x)
    x *= random.lognormal(0, random.choice([0, 0.1, 0.3]), x.shape)
    return x * (x > np.quantile(x, random.choice([0, 0, 0.5]), axis=0) * random.random(x.shape) * 2)


def probability_tables(random: Generator, upper: np.ndarray, n: int) -> np.ndarray:
    """Each combination of parents has its own distribution, often an almost certain one."""
    d, most = len(upper), random.choice([2, 3, 4, 6, 12])
    levels = np.round(2 * (most / 2) ** random.random(d)).astype(int)
    x, evenness = np.zeros((n, d), int), np.exp(random.uniform(-2, 0.5))
    for child, parents in enumerate(map(np.flatnonzero, upper.T)):
        rows = np.unique(x[:, parents], axis=0, return_inverse=True)[1].ravel()
        table = random.dirichlet(np.full(levels[child], evenness if len(parents) else 2), n)[rows]
        if len(parents) > 1:  # As in experts' tables, one parent usually matters most.
            leading = random.dirichlet(np.full(levels[child], evenness), most)
            table += random.exponential() * leading[x[:, random.choice(parents)]]
        x[:, child] = (np.log(table + 1e-9) + random.gumbel(size=table.shape)).argmax(1)
    return x.astype(float)


def sequences(random: Generator, upper: np.ndarray, n: int) -> np.ndarray:
    """A family of sequences that split and mutate, under couplings between their sites."""
    d, letters = len(upper), random.choice([4, 5, 20])
    preferences = random.normal(size=(d, letters)) * random.uniform(0.5, 2.5, (d, 1))
    couplings = random.normal(size=(d, d, letters, letters)) * upper[:, :, None, None]
    couplings *= random.lognormal(0, 0.7, (d, d, 1, 1)) * random.uniform(0.4, 1.5)
    couplings += couplings.transpose(1, 0, 3, 2)
    couplings /= np.sqrt(max(2 * upper.sum() / d, 1))
    x, rate = np.zeros((1, d), int), random.uniform(0.05, 0.4)
    for generation in range(40):
        if generation >= 10:
            count = int(n ** ((generation - 9) / 30) + 0.5)
            x = x[np.append(np.arange(len(x)), random.choice(len(x), count - len(x)))]
        for site, near in enumerate(map(np.flatnonzero, upper | upper.T)):
            rows = np.flatnonzero(random.random(len(x)) < (rate if generation >= 10 else 1))
            odds = preferences[site] + couplings[near, site, x[rows][:, near]].sum(1)
            x[rows, site] = (odds + random.gumbel(size=odds.shape)).argmax(1)
    return x.astype(float)


def bayesian_network(
    random: Generator, upper: np.ndarray, n: int, is_category: np.ndarray
) -> np.ndarray:
    """A category's odds add up its parents' effects and some of their interactions."""
    d, most = len(upper), random.choice([2, 3, 4, 6, 6, 20])
    levels = np.round(2 * (most / 2) ** random.random(d)).astype(int) * is_category
    sharpness, is_graded = np.exp(random.uniform(-0.3, 1.3)), random.random() < 0.5
    x, skew = np.zeros((n, d)), random.uniform(0, 1.5)
    for child, parents in enumerate(map(np.flatnonzero, upper.T)):
        width = 1 if is_graded and levels[child] > 2 else max(levels[child], 1)
        effects = [_effect(random, x[:, k], levels[k], width, is_graded) for k in parents]
        if len(effects) > 1:
            effects.append(random.uniform(0, 0.8) * effects[0] * effects[1])
        signal = sum(effects, np.zeros((n, width))) * sharpness / np.sqrt(max(len(parents), 1))
        if width > 1:
            odds = signal + skew * random.normal(size=width) + random.gumbel(size=(n, width))
            x[:, child] = odds.argmax(1)
            continue
        z = signal[:, 0] / 1.5 + random.normal(size=n)
        z = (z - z.mean()) / z.std()
        x[:, child] = (
            np.digitize(z, np.sort(random.normal(size=levels[child] - 1))) if levels[child] else z
        )
    return x


def _effect(
    random: Generator, parent: np.ndarray, levels: int, width: int, is_graded: bool
) -> np.ndarray:
    size = random.lognormal(-0.1, 0.5)
    if not levels:
        return size * parent[:, None] * random.choice([-1, 1], width)
    by_level = random.normal(size=(levels, width))
    by_level = np.sort(by_level, 0) * random.choice([-1, 1], width) if is_graded else by_level
    by_level = by_level - by_level.mean(0)
    return (size * by_level / np.sqrt(np.mean(by_level**2)))[parent.astype(int)]
