"""One ranking of all the pairs that were looked at, and the log-odds that an edge needs."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri

from . import odds
from .copies import Copies
from .evidence import Evidence

# A table is taken for noise unless some pair is dependent at this level, over all its pairs.
_NOISE_LEVEL = 0.025
# Its likeliest pair then gets at most these log-odds.
_MOST_IN_NOISE = -1.0
# The fewest rows that the odds were fitted on. Each row less lowers the log-odds by this much.
_FEWEST_ROWS, _DOUBT_PER_ROW = 15, 0.5
# A pair that is no candidate ranks with the weak candidates, and never has log-odds above this.
_MOST_FOR_OTHERS = -5.0
# A copy is joined to its original with this much more than the best log-odds, and than even ones.
_CERTAIN = 20.0


class Ranking(NamedTuple):
    i: np.ndarray
    j: np.ndarray
    mi: np.ndarray
    p_values: np.ndarray
    log_odds: np.ndarray


def ranking_of(evidence: Evidence | None, copies: Copies) -> tuple[Ranking, float]:
    """With the log-odds that an edge needs for the best F1."""
    parts, threshold = [], 0.0
    if evidence is not None:
        pairs, others, test = evidence.pairs, evidence.others, evidence.scores.test
        log_odds = candidate_log_odds(evidence)
        significant = (expit(evidence.fit.log_odds) ** 2).sum()
        threshold = threshold_for_f1(log_odds, evidence.tests - len(pairs), significant)
        threshold = max(threshold, 0) if is_noise(evidence) else threshold
        highest = min(np.quantile(log_odds, OUTSIDER_QUANTILE), _MOST_FOR_OTHERS)
        p_values = test.p_values(others.i, others.j, others.mi)
        parts = [
            Ranking(pairs.i, pairs.j, evidence.mi, evidence.scores.p_values, log_odds),
            Ranking(others.i, others.j, others.mi, p_values, highest - expit(-others.background)),
        ]
    best = max([0, *(part.log_odds.max() for part in parts[:1])])
    parts.append(Ranking(*copies, np.full(len(copies.copy), best + _CERTAIN)))
    return Ranking(*map(np.concatenate, zip(*parts, strict=True))), threshold


def candidate_log_odds(evidence: Evidence) -> np.ndarray:
    log_odds = odds.log_odds_of(odds.inputs_of(evidence))
    # Standing out counts for nothing in a pair whose common cause has been found.
    np.minimum(log_odds, evidence.fit.log_odds, out=log_odds, where=evidence.fit.is_separated)
    log_odds -= _DOUBT_PER_ROW * np.maximum(_FEWEST_ROWS - evidence.scores.rows, 0)
    return log_odds - is_noise(evidence) * max(log_odds.max() - _MOST_IN_NOISE, 0)


def is_noise(evidence: Evidence) -> bool:
    level, scores = _NOISE_LEVEL / evidence.tests, evidence.scores
    straight = (
        evidence.fit.marginal.max(initial=0, where=~scores.has_many_degrees) / scores.tempering
    )
    return bool(scores.p_values.min() > level and straight < -ndtri(level / 2))


# However poor the evidence, an edge is at least this likely.
_LOWEST_THRESHOLD = 0.05
# With about this few likely edges there is no network to complete, and the threshold rises to that.
_FEW, _THRESHOLD_FOR_FEW = 3, 0.7
#: A pair that is no candidate is as likely an edge as a candidate at this quantile.
OUTSIDER_QUANTILE = 0.25
# Where the expected F1 is poor, more edges are faint than the odds allow for. The threshold is
# lowered by these log-odds times what the F1 lacks. On simulations, anything from 0.3 to 1 does as
# well.
_LENIENCE = 0.7


def threshold_for_f1(log_odds: np.ndarray, outsiders: int, significant: float = 0) -> float:
    """Expected F1 is highest when the threshold on the probability is half that F1.

    ``significant`` counts the pairs that are surely dependent given their neighbours.
    """
    chances = -np.sort(-expit(log_odds))
    real = chances.sum() + outsiders * np.quantile(chances, OUTSIDER_QUANTILE)
    f1 = 2 * (chances.cumsum() / (np.arange(1, len(chances) + 1) + real)).max()
    threshold = max(expit(logit(f1 / 2) - _LENIENCE * (1 - f1)), _LOWEST_THRESHOLD)
    likely = max((chances**2).sum(), significant)
    threshold += (_THRESHOLD_FOR_FEW - threshold) / (1 + (likely / _FEW) ** 4)
    return float(logit(threshold))


def threshold_for_fdr(log_odds: np.ndarray, fdr: float) -> float:
    """That of the best pair left out, when the rest have an expected false share of ``fdr``."""
    ordered = -np.sort(-log_odds)
    kept = np.count_nonzero(expit(-ordered).cumsum() <= fdr * np.arange(1, len(ordered) + 1))
    return float(ordered[kept] if kept < len(ordered) else min(ordered[-1] - 1, 0))
