"""The dependence between two blocks as one z-score, on the same scale for any kind of pair.

Two numbers are judged by their normal scores alone, unless their link is nonlinear. Any other pair
has many degrees of freedom, and is judged by its whole blocks.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._runtime.memory import require_memory
from ..pairs.significance.copula_null import CopulaTest
from ..tables.ranks import Ranks
from ..tables.summary import ColumnSummary
from .candidates import Candidates
from .features import Blocks
from .local import Local, plain_local
from .model import Model

# Smaller p-values are too near the end of the range of floats to be told apart.
_SMALLEST_P = 1e-290


class Evidence(NamedTuple):
    """What the undirected and directed views start from."""

    pairs: Candidates
    ranks: Ranks
    local: Local
    blocks: Blocks
    inflation_per_row: float  # The rows that make one degree of freedom, after adjusting.
    nugget: np.ndarray  # By node: a variance that nothing explains.
    # The rest are by pair.
    rows: np.ndarray  # Its effective sample size.
    has_category: np.ndarray
    is_nonlinear: np.ndarray  # As is any pair with a category.
    is_monotone: np.ndarray  # Whether a line holds enough of its dependence to give it a sign.
    marginal: np.ndarray  # Its z-score given nothing.
    residual: np.ndarray  # The z-score of dependence outside the span of its features.
    strength: np.ndarray  # Its MI after the null correction.
    asymmetry: np.ndarray  # The log-likelihood of i → j less that of j → i, for the pair alone.
    lacking: np.ndarray | None = None  # The share of each end's rows that the other lacks.
    #: Equal for pairs that stand in for each other, though no third pair shows it: one link's lags.
    rivals: np.ndarray | None = None

    @property
    def n(self) -> int:
        return self.blocks.values.shape[2]

    def degrees(self, which: np.ndarray) -> np.ndarray:
        ends = self.blocks.degrees[self.pairs.i[which]], self.blocks.degrees[self.pairs.j[which]]
        return np.maximum(ends[0] * ends[1], 1)

    def combined(self, which: np.ndarray, linear: np.ndarray, chi2: np.ndarray) -> np.ndarray:
        """From the z-scores of these pairs' lines, and the χ² of their whole blocks."""
        z, k = linear.copy(), self.is_nonlinear[which]
        of_blocks = of_chi_square(chi2[k], self.degrees(which[k]))
        z[k] = np.maximum(of_blocks, np.abs(z[k]) * ~self.has_category[which[k]])
        return z

    def z_scores(
        self, which: np.ndarray, r: np.ndarray, wilks: np.ndarray, used: np.ndarray | float
    ) -> np.ndarray:
        """z² = -ν log(1 - r²), or from χ² = -ν log Λ, where ``wilks`` is -log Λ.

        ν is the rows less the ``used`` degrees of freedom. Only a linear pair has a sign.
        """
        free = np.maximum(self.n - 2 - used * self.inflation_per_row, 1)
        linear = np.sign(r) * np.sqrt(-free * np.log1p(-np.minimum(r**2, 0.9999)))
        chi2 = np.maximum(free - np.sqrt(self.degrees(which)), 1) * wilks
        return self.combined(which, linear, chi2) * np.sqrt(self.rows[which] / self.n)


def of_chi_square(chi2: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """About the z-score that is as unlikely, by matching the exponents of their tails."""
    ratio = np.maximum(chi2 / degrees, 1e-9)
    excess = degrees * (ratio - 1 - np.log(ratio))
    squared = np.where(ratio > 1, excess + 1 + np.log(excess + 1.5), 1.4 * ratio)
    return np.sqrt(np.minimum(squared, degrees * ratio))


def shape_of(cross: np.ndarray, rows: np.ndarray, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Whether two numbers are nonlinear, and whether monotone, from [..., feature, feature].

    Their departure from a line is the variance that they share beyond a Gaussian copula's.
    """
    linear, degrees = cross[..., 0, 0] ** 2, model.number_features**2
    gaussian = sum(linear ** (k + 1) for k in range(model.number_features))
    departure = (cross**2).sum((-2, -1)) - gaussian
    chance = degrees + model.departure_z * np.sqrt(2 * degrees)
    is_nonlinear = rows * (departure - model.least_departure) > chance
    return is_nonlinear, ~is_nonlinear | (linear >= model.least_linear_share * departure)


def mean_fit(cross: np.ndarray, model: Model) -> np.ndarray:
    """The log-likelihood for each row that regressing one's normal score on the other gains."""
    return -np.log1p(-np.minimum((cross[..., 0, :] ** 2).sum(-1), 1) / (1 + model.nugget)) / 2


def require_evidence_room(summary: ColumnSummary, model: Model) -> None:
    """For each column's features, two working copies, and its candidates' correlations."""
    size = model.contrasts if summary.unordered else model.number_features
    each = 12 * (size + 1) * summary.n + 8 * (size * (model.candidates + 1)) ** 2
    require_memory(summary.d * each, "ConditionalKITE", "Choose fewer columns, or use KITE.")


def evidence_of(
    pairs: Candidates,
    ranks: Ranks,
    local: Local,
    blocks: Blocks,
    inflation_per_row: float,
    cross: np.ndarray,
    rows: np.ndarray,
    model: Model,
) -> Evidence:
    """All that the features show. ``cross`` has their correlations by pair."""
    cross = cross / (1 + model.nugget)
    has_category = blocks.is_category[pairs.i] | blocks.is_category[pairs.j]
    is_nonlinear, is_monotone = shape_of(cross, rows, model)
    is_nonlinear |= has_category
    wilks, wide = np.zeros(len(pairs)), cross[is_nonlinear]
    wilks[is_nonlinear] = -np.linalg.slogdet(np.eye(local.size) - wide @ wide.mT)[1]
    nugget = np.full(pairs.d, model.nugget + model.rank_nugget / ranks.n, np.float32)
    by_pair = rows, has_category, is_nonlinear, is_monotone, *np.zeros((4, len(pairs)))
    found = Evidence(pairs, ranks, local, blocks, inflation_per_row, nugget, *by_pair)
    marginal = found.z_scores(np.arange(len(pairs)), cross[:, 0, 0], wilks, 0)
    return found._replace(marginal=marginal, strength=marginal**2 / (2 * np.maximum(rows, 1)))


def gather(
    pairs: Candidates,
    blocks: Blocks,
    strength: np.ndarray,
    p_values: np.ndarray,
    test: CopulaTest,
    limit: int,
    model: Model,
) -> Evidence:
    """``strength`` and ``p_values`` are of the pairs' MI, and ``limit`` is the device's memory."""
    ranks, i, j = test.ranks, pairs.i, pairs.j
    local = plain_local(blocks.values, ranks, pairs.partners, limit, model)
    shared = ranks.shared_rows(i, j)
    rows, cross = shared / test.inflation(i, j), pairs.of_either_end(local.gist)
    found = evidence_of(pairs, ranks, local, blocks, test.inflation_per_row, cross, rows, model)
    marginal = found.marginal
    # A mean that follows a curve one way round follows none the other way (Hoyer et al. 2009).
    fits = mean_fit(local.gist, model) - mean_fit(local.gist.mT, model)
    found = found._replace(
        asymmetry=rows * pairs.mean(np.sign(pairs.nodes - pairs.partners) * fits)
    )
    if ranks.has_missing:
        found = found._replace(lacking=1 - shared / ((ranks.observed[i] + ranks.observed[j]) / 2))

    # Discrete columns match by chance more often than χ² says, which their MI's p-value knows.
    of_mi = -ndtri(np.maximum(p_values, _SMALLEST_P) / 2)
    discreteness = test.spectra.discreteness[i] * test.spectra.discreteness[j]
    is_held = (found.has_category | (discreteness > model.discrete)) & (p_values > _SMALLEST_P)
    share = np.where(is_held, np.maximum(of_mi, 1) / np.maximum(np.abs(marginal), 1), 1).clip(0, 1)
    marginal = marginal * share
    residual = np.sqrt(np.maximum(of_mi**2 - (np.abs(marginal) + model.significant_z) ** 2, 0))
    return found._replace(
        rows=rows * share**2, marginal=marginal, residual=residual, strength=strength
    )
