"""The options of each entry point, and a table that calls for any of them."""

import zlib
from collections import ChainMap
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

N, D = 240, 12
LINKS = {("x0", "x1"), ("x2", "x3"), ("x4", "x5")}
NAMES = [f"x{k}" for k in range(D)]


class Option(NamedTuple):
    """One option, or one trait of the table, that a case may have."""

    arguments: dict
    tags: str = ""  # What kind of option it is, as words.
    #: For each tag that it is documented not to work with, the pattern of the error's message.
    refuses: dict = {}


# The patterns match the command's spelling of an option too.
def _metric_refusals(name):
    return {
        "adjusts": f"metric '{name}' cannot adjust for covariates",
        "unordered": f"{name} metric needs values with an order, but 'x[35]' holds unordered",
        "tunes": r"bandwidth\W+cv\W+works only with \W*metric\W+copula",
    }


def _density_refusals(rule):
    return {"adjusts": rf"prune\W+{rule}\W+scores a density, which cannot adjust for covariates"}


_NO_SMOOTHING = {"smooths": "metric 'gaussian' does not take '(bandwidth|kernel)'"}
_NO_GAPS = {"gaps": "forest density cannot handle the missing values"}
_NO_STREAMING = dict.fromkeys(["tunes", "scores"], "dense=False needs a fixed bandwidth, and prune")

# Those without arguments are traits of the table.
OF_TABLES = {
    "batch": Option({"covariates": ["batch"]}, "adjusts"),
    "age": Option({"covariates": ["age"]}, "adjusts"),
    "day": Option({"covariates": ["day"]}, "adjusts"),
    "library_size": Option({"library_size": True}, "adjusts"),
    "factors": Option({"factors": 1}, "adjusts"),
    "categorical": Option({"categorical": ["x3"]}, "unordered"),
    "text": Option({}, "unordered"),
    "missing": Option({}, "gaps"),
    "limits": Option({}),
    "copies": Option({}),
    "codes": Option({}, "gaps"),
    "independent_rows": Option({"independent_rows": True}),
    "most_variable": Option({"most_variable": 9}),
    "bandwidth": Option({"bandwidth": 0.4}, "smooths"),
    "kernel": Option({"kernel": "biweight"}, "smooths"),
    "tile": Option({"tile": 8, "memory_limit": "64MB"}),
}
OF_METRICS = {
    "gaussian": Option(
        {"metric": "gaussian"}, refuses=_metric_refusals("gaussian") | _NO_SMOOTHING
    ),
    "kde": Option({"metric": "kde"}, refuses=_metric_refusals("kde")),
}
OF_GRAPHS = {
    "columns": Option({"columns": NAMES[:-1]}),
    "regulators": Option({"regulators": ["x1", "x2", "x5"]}),
    "random_state": Option({"random_state": 3}),
}
OF_KITE = {
    "cv": Option({"bandwidth": "cv"}, "tunes"),
    "alpha": Option({"alpha": 0.01}),
    "three": Option({"prune": 3}),
    "holdout": Option({"prune": "holdout"}, "scores", _density_refusals("holdout") | _NO_GAPS),
    "paper": Option({"prune": "paper"}, "scores", _density_refusals("paper")),
    "streamed": Option({"dense": False}, refuses=_NO_STREAMING),
}
OF_CONDITIONAL = {
    "sparsity": Option({"sparsity": 2.0}),
    "fdr": Option({"fdr": 0.05}),
    "directed": Option({"directed": True}),
    "roots": Option({"roots": ["x1", "x2"]}),
}
KITE = OF_TABLES | OF_METRICS | OF_GRAPHS | OF_KITE
CONDITIONAL = OF_TABLES | OF_GRAPHS | OF_CONDITIONAL
EITHER = KITE | {"conditional": Option({"method": "conditional"})}
OPTIONS = {
    "kite": KITE,
    "conditional": CONDITIONAL,
    "mi": OF_TABLES | OF_METRICS | {"y": Option({"y": NAMES[1:6:2]})},
    "compare": EITHER | {"levels": Option({"levels": ["treated", "control"]})},
    "stability": EITHER | {"fraction": Option({"fraction": 0.5})},
}


class Case(NamedTuple):
    """One call to be tried."""

    entry: str  # The entry point, as a key of OPTIONS.
    chosen: tuple[str, ...]  # The names of its options.

    def __str__(self):
        return "-".join([self.entry, *self.chosen])

    @property
    def options(self):
        return [OPTIONS[self.entry][name] for name in self.chosen]

    @property
    def arguments(self):
        each = [option.arguments for option in self.options]
        covariates = [name for one in each for name in one.get("covariates", [])]
        return dict(ChainMap(*each)) | ({"covariates": covariates} if covariates else {})

    @property
    def refusal(self):
        """The pattern of the error that this case must raise, or None if it must work."""
        for option, other in permutations(self.options, 2):
            for tag in option.refuses.keys() & other.tags.split():
                return option.refuses[tag]
        return None

    @property
    def is_refused(self):
        return self.refusal is not None

    def random(self, seed):
        return np.random.default_rng([seed, zlib.crc32(str(self).encode())])


def _can_meet(entry, chosen):
    """Return whether one call can have both options."""
    first, second = (OPTIONS[entry][name].arguments for name in chosen)
    of_estimator = set(chosen) - {"conditional", "levels", "fraction"}
    if set(chosen) == {"copies", "independent_rows"}:  # That asks for false edges.
        return False
    if "conditional" in chosen and not of_estimator <= set(CONDITIONAL):
        return False
    return first.keys() & second.keys() <= {"covariates"}


def _covering(entry):
    """Cases of up to four options, in which every pair meets. A refused pair has its own."""
    pairs = [pair for pair in combinations(OPTIONS[entry], 2) if _can_meet(entry, pair)]
    yield from (Case(entry, pair) for pair in pairs if Case(entry, pair).is_refused)
    waiting = [pair for pair in pairs if not Case(entry, pair).is_refused]
    working = set(waiting)

    def met(chosen):
        return set(combinations([name for name in OPTIONS[entry] if name in chosen], 2))

    def can_join(chosen):
        adjusting = sum("adjusts" in option.tags for option in Case(entry, chosen).options)
        return met(chosen) <= working and adjusting <= 2  # More would use up a group's rows.

    while waiting:
        chosen, new = waiting[0], set(waiting)
        for _ in range(2):
            larger = [(*chosen, name) for name in OPTIONS[entry] if name not in chosen]
            chosen = max([chosen, *filter(can_join, larger)], key=lambda one: len(met(one) & new))
        yield Case(entry, chosen)
        waiting = [pair for pair in waiting if pair not in met(chosen)]


CASES = [case for entry in OPTIONS for case in _covering(entry)]


def sample(case, rng, is_linked=True):
    """The variables, and facts about their rows. Each cause that the case adjusts for is at work.

    The arms are a random split. Values have few digits, so that every format holds them exactly.
    """
    rows = pd.Index([f"s{k}" for k in range(N)], name="sample")
    arms = ["control", "treated", "other"] if "levels" in case.chosen else ["control", "treated"]
    batch, age, day = rng.integers(3, size=N), rng.uniform(20, 80, N).round(1), rng.permutation(N)
    facts = pd.DataFrame(
        {
            "batch": np.array(["north", "south", "west"])[batch],
            "age": age,
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(day, "D"),
            "arm": rng.permutation(np.resize(arms, N)),
        },
        rows,
    )
    x = rng.normal(size=(N, D))
    x[:, 1:6:2] = 0.85 * x[:, :6:2] + 0.53 * x[:, 1:6:2] if is_linked else x[:, 1:6:2]
    x[:, -3:] *= 0.5  # These vary least.
    causes = {
        "batch": batch - 1,
        "age": age / 25 - 2,
        "day": day / 100,
        "factors": rng.normal(size=N),
    }
    for name in causes.keys() & set(case.chosen):
        x += causes[name][:, None] * rng.uniform(0.8, 1.2, D) * np.resize([1, 1, -1, -1], D)
    if "paper" in case.chosen:  # That rule charges each node its entropy, which follows the units.
        x /= 5
    if "library_size" in case.chosen:
        x = rng.poisson(np.exp(5 + 0.2 * x + rng.normal(0, 0.3, (N, 1))))
    frame = pd.DataFrame(x.round(4), rows, NAMES)
    if "categorical" in case.chosen:
        frame["x3"] = np.array([7, 2, 5, 3])[pd.qcut(frame.x3, 4, labels=False)]
    if "text" in case.chosen:
        frame["x5"] = np.array(["mid", "apex", "Base", "base"])[pd.qcut(frame.x5, 4, labels=False)]
        frame["x6"] = np.where(frame.x6 > frame.x6.median(), "Agree", "Disagree")
    if "limits" in case.chosen:
        frame["x1"] = frame.x1.astype(object).mask(frame.x1 < frame.x1.quantile(0.3), "<LOD")
    if "missing" in case.chosen:
        frame = frame.mask(rng.random((N, D)) < 0.1)
        facts.loc[rng.choice(rows, 3), "age"] = np.nan
    if "codes" in case.chosen:
        frame.loc[rng.choice(rows, N // 10), ["x7", "x8"]] = -9999
    if "copies" in case.chosen:
        twice = pd.Index([*rows, *(f"again{k}" for k in range(N))], name="sample")
        frame, facts = (pd.concat([one, one]).set_axis(twice) for one in (frame, facts))
    return frame, facts
