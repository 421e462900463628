"""From a pair's evidence to its probability of being an edge.

Empirical Bayes is right when the table follows a sparse graph. In a table with hidden causes,
errors or related rows, most pairs stay dependent whatever is given, and an edge is a pair that
stands out from the others. So the probability mixes two logistic regressions, by a third that says
how messy the table is:

    P = (1 - σ(gate)) σ(clean) + σ(gate) σ(messy)

``scripts/tools/calibrate.py`` fits all three on simulated problems, and writes ``odds.json``.
"""

import json
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from scipy.special import log_expit

from .evidence import Evidence

Inputs = dict[str, np.ndarray]

TERMS = {
    "clean": ("bayes", "background", "non_gaussian"),
    "messy": ("conditional", "above_cut", "background", "degrees", "nodes"),
    "gate": ("density", "faint", "certainty", "typical_pair", "kept", "nodes"),
}
# Beyond these log-odds, an error of the model is likelier than one of chance.
_SUREST = 10
# Inputs are held to their fitted ranges. This much of the empirical Bayes odds keeps pairs that are
# beyond them in order.
_TIE_BREAK = 1e-3
# In a table wider than any fitted one, the messy log-odds go on falling with the log of its width,
# at this share of their fitted slope.
_BEYOND_WIDEST = 0.5


def inputs_of(evidence: Evidence) -> Inputs:
    """Nothing here changes when columns are reordered or reversed."""
    fit, scores = evidence.fit, evidence.scores
    z, edges = fit.conditional, fit.inclusion.sum()
    share = fit.inclusion / (edges + 1)  # For means over the likely edges.
    found = {
        "bayes": fit.log_odds,
        "conditional": _squashed(z),
        "background": np.arcsinh(evidence.background),
        "above_cut": _side_of_cut(z),
        "degrees": np.log(scores.degrees),
        "nodes": np.log(evidence.nodes),
        "density": np.arcsinh(edges / evidence.nodes),
        "faint": evidence.prior.faint_share,
        "certainty": share @ fit.inclusion,
        "non_gaussian": share @ scores.is_non_gaussian,
        "kept": share @ np.minimum(_squashed(z) / (_squashed(fit.marginal) + 0.1), 1),
        "typical_pair": _squashed(np.median(z)),
    }
    return {name: np.broadcast_to(values, z.shape).astype(float) for name, values in found.items()}


def _squashed(z: np.ndarray) -> np.ndarray:
    """Linear for small z-scores and logarithmic for large ones."""
    return np.arcsinh(z / 2)


def _side_of_cut(z: np.ndarray) -> np.ndarray:
    """A smooth step at the table's own cut. A cut that noise could reach counts for nothing."""
    cut = np.log1p(otsu_cut(z))
    return np.tanh(4 * (np.log1p(z) - cut)) * np.clip(cut - 1, 0, 2)


def otsu_cut(values: np.ndarray) -> float:
    """The least of the upper group, of the two with the most variance between them."""
    ordered, above = -np.sort(-values), np.arange(1, len(values) + 1)
    excess = ordered.cumsum() - above * ordered.mean()
    return float(ordered[np.argmax(excess**2 / (above * np.maximum(len(values) - above, 1)))])


@cache
def shipped() -> dict[str, Any]:
    return json.loads(files(__package__).joinpath("odds.json").read_bytes())


def held(inputs: Inputs, ranges: dict[str, Any]) -> Inputs:
    found = {name: inputs[name].clip(*span) for name, span in ranges.items()}
    return found | {"bayes": inputs["bayes"].clip(-_SUREST, _SUREST)}


def mixed(clean: np.ndarray, messy: np.ndarray, gate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log P and log (1 - P)."""
    for_it, against = (
        np.logaddexp(
            log_expit(-gate) + log_expit(sign * clean), log_expit(gate) + log_expit(sign * messy)
        )
        for sign in (1, -1)
    )
    return for_it, against


def log_odds_of(inputs: Inputs, fitted: dict[str, Any] | None = None) -> np.ndarray:
    fitted = fitted or shipped()
    terms = held(inputs, fitted["ranges"]) | {"1": np.ones(len(inputs["bayes"]))}
    clean, messy, gate = (
        np.sum([slope * terms[name] for name, slope in fitted[part].items()], 0) for part in TERMS
    )
    too_wide = np.maximum(inputs["nodes"] - terms["nodes"], 0)
    messy -= _BEYOND_WIDEST * abs(fitted["messy"].get("nodes", 0)) * too_wide
    for_it, against = mixed(clean, messy, gate)
    return for_it - against + _TIE_BREAK * np.arcsinh(inputs["bayes"])
