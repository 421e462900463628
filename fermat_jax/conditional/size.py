"""How many edges to keep: the log-odds that an edge needs."""

import numpy as np
from scipy.special import expit, logit

# However poor the evidence, an edge is at least this likely.
_LOWEST_BAR = 0.05
# With about this few likely edges there is no network to complete, and the bar rises to that.
_FEW, _BAR_FOR_FEW = 3, 0.7
#: A pair that is no candidate is as likely an edge as a candidate at this quantile.
OUTSIDER_QUANTILE = 0.25
# Where the expected F1 is poor, more edges are faint than the odds allow for. The bar is lowered by
# these log-odds times what the F1 lacks. On simulations, anything from 0.3 to 1 does as well.
_LENIENCE = 0.7


def bar_for_f1(log_odds: np.ndarray, outsiders: int, significant: float = 0) -> float:
    """Expected F1 is highest when the bar on the probability is half that F1.

    ``significant`` counts the pairs that are surely dependent given their neighbours.
    """
    chances = -np.sort(-expit(log_odds))
    real = chances.sum() + outsiders * np.quantile(chances, OUTSIDER_QUANTILE)
    f1 = 2 * (chances.cumsum() / (np.arange(1, len(chances) + 1) + real)).max()
    bar = max(expit(logit(f1 / 2) - _LENIENCE * (1 - f1)), _LOWEST_BAR)
    likely = max((chances**2).sum(), significant)
    bar += (_BAR_FOR_FEW - bar) / (1 + (likely / _FEW) ** 4)
    return float(logit(bar))


def bar_for_fdr(log_odds: np.ndarray, fdr: float) -> float:
    """That of the best pair left out, when the rest have an expected false share of ``fdr``."""
    ordered = -np.sort(-log_odds)
    kept = np.count_nonzero(expit(-ordered).cumsum() <= fdr * np.arange(1, len(ordered) + 1))
    return float(ordered[kept] if kept < len(ordered) else min(ordered[-1] - 1, 0))
