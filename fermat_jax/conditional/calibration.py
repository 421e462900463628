"""From a pair's evidence to its odds of being an edge, and the odds that an edge needs.

Empirical Bayes treats doubtful edges as independent, which leaves it too sure of some pairs and
not sure enough of others. The mean of a few small networks corrects its log-odds.
``scripts/tools/calibrate.py`` fits them on simulated problems and writes ``calibration.json``;
run it again after any change to the evidence.
"""

import json
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from scipy.special import expit, logit

_LOWEST_BAR = 0.05
_BAR_FOR_FEW = 0.7
_FEW = 3


def network(layers: Any, x: Any, xp: Any = np) -> Any:
    """The output for each row of ``x``. It is bounded, so overwhelming evidence always prevails."""
    for weights, biases in layers[:-1]:
        x = xp.tanh(x @ weights + biases)
    return (x @ layers[-1][0] + layers[-1][1])[:, 0]


@cache
def _fitted() -> dict[str, Any]:
    return json.loads(files(__package__).joinpath("calibration.json").read_bytes())


def correct(context: dict[str, np.ndarray], fitted: dict[str, Any] | None = None) -> np.ndarray:
    """The corrected log-odds. Each input is held to the range that the networks were fitted on."""
    fitted = fitted or _fitted()
    x = np.column_stack([context[name].clip(*span) for name, span in fitted["inputs"].items()])
    return context["log_odds"] + np.mean([network(one, x) for one in fitted["networks"]], 0)


def threshold(log_odds: np.ndarray, outsiders: int) -> float:
    """The log-odds that an edge needs, given that ``outsiders`` pairs were no candidates.

    Expected F1 is highest when the bar on the probability is half that F1. With only a handful of
    likely edges there is no network to complete, and the bar rises.
    """
    chances = -np.sort(-expit(log_odds))
    # An outsider is about as likely an edge as one of the weaker candidates.
    real = chances.sum() + outsiders * np.quantile(chances, 1 / 3)
    bar = max((chances.cumsum() / (np.arange(1, len(chances) + 1) + real)).max(), _LOWEST_BAR)
    bar += (_BAR_FOR_FEW - bar) / (1 + ((chances**2).sum() / _FEW) ** 4)
    return float(logit(bar))
