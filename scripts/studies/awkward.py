"""Tables that would give a false network, and sound ones that only look as if they would.

Each is a function of a generator and a shape. In the first kind no two columns are related.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.signal import lfilter

Maker = Callable[[Generator, int, int], Any]


def named(x: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(x).add_prefix("v")


def steps(n: int) -> np.ndarray:
    return np.arange(n)[:, None]


def series(rng: Generator, n: int, d: int, memory: float = 0.9) -> np.ndarray:
    """Return stationary AR(1) series with a variance of 1."""
    settled = lfilter([1], [1, -memory], rng.normal(size=(n + 200, d)), axis=0)[200:]
    return settled * (1 - memory**2) ** 0.5


def walks(rng: Generator, n: int, d: int) -> np.ndarray:
    return rng.normal(size=(n, d)).cumsum(0)


def stacked(rng: Generator, n: int, d: int, rows: int = 20) -> np.ndarray:
    """Return subjects of so many rows, each with its own levels."""
    return rng.normal(size=(n, d))[np.arange(n) // rows] + rng.normal(size=(n, d))


def labelled(name: str, label: Callable[[int], object]) -> Maker:
    """Make stacked subjects with a column that labels them, in a random order."""

    def make(rng: Generator, n: int, d: int) -> pd.DataFrame:
        labels = [label(k // 20) for k in range(n)]
        return named(stacked(rng, n, d)).assign(**{name: labels}).iloc[rng.permutation(n)]

    return make


def counts(rng: Generator, n: int, d: int, level: float = 2, dispersion: float = 0) -> np.ndarray:
    """Return Poisson or negative binomial counts, whose means are about e to the ``level``."""
    means = rng.lognormal(0, 0.5, (n, 1)) * rng.lognormal(level, 1, d)
    if dispersion:
        means *= rng.gamma(1 / dispersion, dispersion, (n, d))
    return rng.poisson(means).astype(float)


def shares(amounts: np.ndarray) -> np.ndarray:
    return amounts / amounts.sum(1, keepdims=True)


def dominated(rng: Generator, n: int, d: int, parts: int = 1) -> np.ndarray:
    amounts = rng.lognormal(0, 0.5, (n, d))
    amounts[:, :parts] = rng.lognormal(3.5, 0.8, (n, parts))
    return shares(amounts)


def centred_logs(amounts: np.ndarray) -> np.ndarray:
    logs = np.log(amounts + 0.5)
    return logs - logs.mean(1, keepdims=True)


def coded(rng: Generator, x: np.ndarray, code: float, columns: int | None = None) -> np.ndarray:
    """Put a number in the first so many columns of a tenth of the rows."""
    x = x.astype(float)
    x[rng.random(len(x)) < 0.1, :columns] = code
    return x


def in_pairs(x: np.ndarray, correlation: float = 0.75) -> np.ndarray:
    """Link each odd column to the one before it."""
    x = x.copy()
    x[:, 1::2] = correlation * x[:, ::2] + (1 - correlation**2) ** 0.5 * x[:, 1::2]
    return x


def one_factor(rng: Generator, n: int, d: int, noise: float = 0.7) -> np.ndarray:
    return rng.normal(size=(n, 1)) + noise * rng.normal(size=(n, d))


def by_first(x: np.ndarray) -> np.ndarray:
    return x[np.argsort(x[:, 0])]


def by_all(x: np.ndarray) -> np.ndarray:
    return x[np.lexsort(x.T[::-1])]


def classes(rng: Generator, n: int, d: int, count: int) -> pd.DataFrame:
    """Return rows that are listed by a class, which is the column ``maker``."""
    codes = np.sort(rng.integers(count, size=n))
    values = 2 * rng.normal(size=(count, d))[codes] + rng.normal(size=(n, d))
    return named(values).assign(maker=[f"m{k}" for k in codes])


def waves(rng: Generator, n: int, d: int) -> np.ndarray:
    x = rng.normal(size=(n, 1))
    return np.hstack([x, np.sin(x * rng.uniform(1, 4, d)) + 0.1 * rng.normal(size=(n, d))])


def ring(rng: Generator, n: int, _: int) -> np.ndarray:
    angle = np.linspace(0, 2 * np.pi, n)
    return np.c_[np.cos(angle), np.sin(angle)] + 0.1 * rng.normal(size=(n, 2))


def treatments(rng: Generator, n: int, d: int) -> np.ndarray:
    turn = np.arange(n) % 3
    return np.c_[turn, 2 * rng.normal(size=(3, d))[turn] + rng.normal(size=(n, d))]


#: The rows are alike in their order.
SERIAL: dict[str, Maker] = {
    "AR(0.9)": series,
    "AR(0.6)": lambda rng, n, d: series(rng, n, d, 0.6),
    "Random walks": walks,
    "Walks beside the time": lambda rng, n, d: np.c_[:n, walks(rng, n, d)],
    "Walks under noise": lambda rng, n, d: walks(rng, n, d) / 8 + rng.normal(size=(n, d)),
    "Six walks among noise": lambda rng, n, d: np.c_[rng.normal(size=(n, d - 6)), walks(rng, n, 6)],
    "Running totals": lambda rng, n, d: rng.poisson(2, (n, d)).cumsum(0),
    "Switches": lambda rng, n, d: series(rng, n, d) > 0,
    "A steady trend": lambda rng, n, d: 3 * steps(n) / n + rng.normal(size=(n, d)),
    "A shared volatility": lambda rng, n, d: (
        np.exp(0.7 * series(rng, n, 1, 0.97)) * rng.normal(size=(n, d))
    ),
    "A season": lambda rng, n, d: (
        1.5 * np.sin(steps(n) * np.pi / 6 + rng.uniform(0, 7, d)) + rng.normal(size=(n, d))
    ),
    "A season of 36.5 rows": lambda rng, n, d: (
        1.5 * np.sin(steps(n) * np.pi / 18.25) + rng.normal(size=(n, d))
    ),
    "A year and a half of days": lambda rng, n, d: (
        1.5 * np.sin(steps(n) * 3 * np.pi / n + rng.uniform(0, 7, d)) + rng.normal(size=(n, d))
    ),
    "Weekends": lambda rng, n, d: 2.0 * (steps(n) % 7 > 4) + rng.normal(size=(n, d)),
    "Stacked subjects": stacked,
    "Ten stacked subjects": lambda rng, n, d: stacked(rng, n, d, n // 10),
    "Subjects in turn": lambda rng, n, d: (
        rng.normal(size=(25, d))[np.arange(n) % 25] + rng.normal(size=(n, d))
    ),
}
#: Some rows are no samples of their own, or a label groups them.
GROUPED: dict[str, Maker] = {
    "Each row three times": lambda rng, n, d: rng.normal(size=(n // 3, d)).repeat(3, 0),
    "A bootstrap": lambda rng, n, d: rng.choice(rng.normal(size=(n, d)), n),
    "A bootstrap of ratings": lambda rng, n, d: rng.choice(rng.integers(5, size=(n, d)), n),
    "Weekend rows of zeros": lambda rng, n, d: rng.normal(size=(n, d)) * (steps(n) % 7 < 5),
    "A numeric subject_id": labelled("subject_id", lambda k: 100 + k),
    "A subject in text": labelled("subject", "s{}".format),
    "A date": labelled("date", lambda k: pd.Timestamp("2024-01-01") + pd.Timedelta(days=k)),
}
#: Each row has a depth or a total.
COUNTED: dict[str, Maker] = {
    "Counts": counts,
    "Small counts": lambda rng, n, d: counts(rng, n, d, 0),
    "Large, overdispersed counts": lambda rng, n, d: counts(rng, n, d, 5, 0.2),
    "Estimated counts": lambda rng, n, d: counts(rng, n, d, 3) * rng.uniform(0.9, 1.1, (n, d)),
    "Counts over their genes' lengths": lambda rng, n, d: (
        counts(rng, n, d, 3) / rng.uniform(0.5, 3, d)
    ),
    "Logs of counts": lambda rng, n, d: np.log1p(counts(rng, n, d)),
    "Logs of scaled counts": lambda rng, n, d: np.log1p(1e4 * shares(counts(rng, n, 5 * d, 0))),
    "Centred log-ratios": lambda rng, n, d: centred_logs(counts(rng, n, 5 * d, -1)),
    "A dominant part": dominated,
    "Two dominant parts": lambda rng, n, d: dominated(rng, n, d, 2),
}
#: A number stands for a missing value.
CODED: dict[str, Maker] = {
    "-9999 in shared rows": lambda rng, n, d: coded(rng, rng.normal(20, 3, (n, d)), -9999),
    "-99.9 among temperatures": lambda rng, n, d: coded(
        rng, rng.normal(5, 10, (n, d)).round(1), -99.9
    ),
    "-1 in four ages": lambda rng, n, d: coded(rng, rng.integers(0, 90, (n, d)), -1, 4),
    "9 in ratings": lambda rng, n, d: coded(rng, rng.integers(1, 6, (n, d)), 9, 8),
}
MISLEADING = SERIAL | GROUPED | COUNTED | CODED

SOUND: dict[str, Maker] = {
    "Noise": lambda rng, n, d: rng.normal(size=(n, d)),
    "Heavy tails": lambda rng, n, d: rng.standard_t(2, (n, d)),
    "Sorted": lambda rng, n, d: by_first(one_factor(rng, n, d)),
    "Sorted near copies": lambda rng, n, d: by_first(one_factor(rng, n, d, 0.03)),
    "Sorted by a dropped column": lambda rng, n, d: by_first(one_factor(rng, n, d + 1))[:, 1:],
    "Sorted waves": lambda rng, n, d: by_first(waves(rng, n, d)),
    "Sorted with ties": lambda rng, n, d: by_first((3 * one_factor(rng, n, d)).round()),
    "Sorted with gaps": lambda rng, n, d: np.where(
        rng.random((n, d)) < 0.3, np.nan, by_first(one_factor(rng, n, d))
    ),
    "Sorted flags": lambda rng, n, d: by_all(one_factor(rng, n, d) > 0),
    "Sorted ratings": lambda rng, n, d: by_all(one_factor(rng, n, d).round()),
    "Cars listed by maker": lambda rng, n, d: classes(rng, n, d, 10),
    "Three classes with no label": lambda rng, n, d: classes(rng, n, d, 3).drop(columns="maker"),
    "Treatments in turn": treatments,
    "A ring, in the order of its angle": ring,
    "Categories": lambda rng, n, d: rng.choice(list("abc"), (n, d)),
    "Rare counts": lambda rng, n, d: rng.poisson(0.03, (n, d)),
    "Counts with no depth": lambda rng, n, d: rng.poisson(rng.lognormal(0, 1, d), (n, d)),
    "Doses": lambda rng, n, d: rng.choice([0, 0.1, 1, 10, 100], (n, d)),
    "A timeout": lambda rng, n, d: coded(rng, rng.lognormal(5, 0.5, (n, d)).round(), 30_000, 3),
    "Ages up to 99": lambda rng, n, d: rng.normal(70, 15, (n, d)).round().clip(0, 99),
    "Signed ratings": lambda rng, n, d: one_factor(rng, n, d, 1).round().clip(-3, 3),
    "Machines that are mostly off": lambda rng, n, d: (
        rng.normal(230, 1, (n, d)) * (rng.random((n, d)) < 0.2)
    ),
    "Rain": lambda rng, n, d: rng.exponential(5, (n, d)) * (one_factor(rng, n, d, 0.4) > 0.5),
    "Body sizes": lambda rng, n, d: np.exp(0.1 * one_factor(rng, n, d)) * rng.uniform(20, 200, d),
    "Body sizes in whole millimetres": lambda rng, n, d: np.round(
        np.exp(0.15 * one_factor(rng, n, d)) * rng.uniform(200, 2000, d)
    ),
    "Test scores": lambda rng, n, d: (50 + 10 * one_factor(rng, n, d)).round(),
    "Items answered rightly": lambda rng, n, d: rng.binomial(
        30, 1 / (1 + np.exp(-one_factor(rng, n, d)))
    ),
}
