"""The dependence between two blocks as one z-score, on the same scale for any kind of pair.

Two numbers are judged by their normal scores alone, unless their link is nonlinear. Any other pair
has many degrees of freedom, and is judged by Wilks' Λ of its whole blocks.

``cross`` always stands for the correlations between two blocks, as [..., feature, feature].
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._runtime.memory import require_memory
from ..pairs.significance.copula_null import CopulaTest
from ..tables.ranks import Ranks
from ..tables.summary import ColumnSummary
from .candidates import Candidates
from .features import FeatureBlocks
from .local import LocalCorrelations, local_correlations
from .model import Model

# Smaller p-values are too near the end of the range of floats to be told apart.
_SMALLEST_P = 1e-290


class PairTests(NamedTuple):
    """How each pair is tested: by its line alone, or by its whole blocks. Arrays are by pair."""

    n: int  # The length of a feature.
    inflation_per_row: float  # The rows that make one degree of freedom, after adjusting.
    rows_per_sample: np.ndarray  # The rows that are worth one sample, if they are dependent.
    degrees: np.ndarray  # The degrees of freedom of the test of its whole blocks.
    has_category: np.ndarray  # Whether either end is a category.
    is_nonlinear: np.ndarray  # Whether it needs its whole blocks, as any with a category does.
    is_monotone: np.ndarray  # Whether a line holds enough of its dependence to give it a sign.

    def z_scores(
        self,
        which: np.ndarray,
        r: np.ndarray,
        wilks: np.ndarray,
        rows: np.ndarray,
        used: np.ndarray | float = 0,
    ) -> np.ndarray:
        """Return the z-scores of the pairs at ``which``, to which the other arguments correspond.

        A line with the correlation ``r`` has z² = -ν log(1 - r²). Whole blocks have χ² = -ν log Λ,
        where ``wilks`` is -log Λ. ν is n less the degrees of freedom that conditioning has
        ``used``, and z is then scaled down to the pair's effective number of ``rows``.
        """
        per_sample = self.rows_per_sample[which]
        free = np.maximum(self.n - (2 + used * self.inflation_per_row) * per_sample, 1)
        linear = np.sign(r) * np.sqrt(-free * np.log1p(-np.minimum(r**2, 0.9999)))
        chi2 = np.maximum(free - np.sqrt(self.degrees[which]) * per_sample, 1) * wilks
        # Dependent rows raise the mean of χ² too, so they are allowed for before it becomes a z.
        z = self.combined(which, linear / np.sqrt(per_sample), chi2 / per_sample)
        return z * np.sqrt(rows * per_sample / self.n)

    def combined(self, which: np.ndarray, linear: np.ndarray, chi2: np.ndarray) -> np.ndarray:
        """Choose between the z-scores of these pairs' lines, and the χ² of their whole blocks.

        A linear pair keeps its line's, with its sign. Two numbers that are nonlinear take the
        larger in size, and a pair with a category takes that of its blocks.
        """
        is_nonlinear = self.is_nonlinear[which]
        nonlinear = which[is_nonlinear]
        of_blocks = chi_square_as_z(chi2[is_nonlinear], self.degrees[nonlinear])
        of_line = np.abs(linear[is_nonlinear]) * ~self.has_category[nonlinear]
        z = linear.copy()
        z[is_nonlinear] = np.maximum(of_blocks, of_line)
        return z


class Evidence(NamedTuple):
    """All that the undirected and the directed model know of the table."""

    pairs: Candidates  # The pairs that may become edges.
    ranks: Ranks  # The table's ranks, after any adjusting.
    blocks: FeatureBlocks  # Each node's features.
    local: LocalCorrelations  # Their correlations with those of its candidates.
    nugget: np.ndarray  # By node: a variance that nothing explains.
    tests: PairTests  # How correlations become z-scores.

    # The rest are by pair.
    rows: np.ndarray  # Its effective sample size.
    marginal: np.ndarray  # Its z-score given nothing.
    residual: np.ndarray  # The z-score of the dependence that its MI sees and its features miss.
    strength: np.ndarray  # Its MI, after the null correction.
    asymmetry: np.ndarray  # The log-likelihood of i → j less that of j → i, for the pair alone.
    #: With missing values: the share of each end's rows that the other lacks.
    lacking: np.ndarray | None
    #: In a series: a key that one link's lags share. They stand in for each other, though no third
    #: pair shows it.
    rivals: np.ndarray | None

    def used_features(self) -> np.ndarray:
        """Return which of a candidate's features stand for it, as [node, slot, feature].

        That is only the first, unless the pair is nonlinear.
        """
        is_first = np.arange(self.local.size) == 0
        return is_first | self.pairs.by_slot(self.tests.is_nonlinear)[:, :, None]


def require_evidence_room(summary: ColumnSummary, model: Model) -> None:
    """Refuse a table whose features, two working copies and local correlations would not fit."""
    size = model.contrasts if summary.unordered else model.number_features
    per_column = 12 * (size + 1) * summary.n + 8 * (size * (model.candidates + 1)) ** 2
    require_memory(summary.d * per_column, "ConditionalKITE", "Choose fewer columns, or use KITE.")


def gather_evidence(
    pairs: Candidates,
    blocks: FeatureBlocks,
    strength: np.ndarray,
    p_values: np.ndarray,
    mi_test: CopulaTest,
    limit: int,
    model: Model,
) -> Evidence:
    """Gather the evidence in a table without lags, within ``limit`` bytes on the device.

    ``strength`` and ``p_values`` are the pairs' corrected MI, and its p-values by ``mi_test``.
    """
    ranks, i, j = mi_test.ranks, pairs.i, pairs.j
    local = local_correlations(blocks.values, ranks, pairs.partners, limit, model)
    cross_by_slot = local.summary
    shared = ranks.shared_rows(i, j)
    per_sample = ranks.rows_per_sample(i, j)
    rows = shared / mi_test.inflation(i, j) / per_sample
    cross = pairs.of_either_end(cross_by_slot)
    tests, marginal = marginal_tests(
        pairs, blocks, cross, rows, mi_test.inflation_per_row, model, per_sample
    )

    # A mean that follows a curve one way round follows none the other way (Hoyer et al. 2009).
    gain_as_effect = mean_fit(cross_by_slot, model) - mean_fit(cross_by_slot.mT, model)
    asymmetry = rows * pairs.mean(np.sign(pairs.nodes - pairs.partners) * gain_as_effect)

    # Discrete columns match by chance more often than χ² says, which their MI's p-value knows. So
    # such a pair's z-score is lowered to that of its MI, as if it had fewer rows.
    z_of_mi = -ndtri(np.maximum(p_values, _SMALLEST_P) / 2)
    discreteness = mi_test.spectra.discreteness[i] * mi_test.spectra.discreteness[j]
    is_capped = (tests.has_category | (discreteness > model.discrete)) & (p_values > _SMALLEST_P)
    ratio = np.maximum(z_of_mi, 1) / np.maximum(np.abs(marginal), 1)
    shrinkage = np.where(is_capped, ratio, 1).clip(0, 1)
    marginal = marginal * shrinkage
    unexplained = z_of_mi**2 - (np.abs(marginal) + model.significant_z) ** 2

    lacking = None
    if ranks.has_missing:
        lacking = 1 - shared / ((ranks.observed[i] + ranks.observed[j]) / 2)
    return Evidence(
        pairs=pairs,
        ranks=ranks,
        blocks=blocks,
        local=local,
        nugget=nuggets(pairs.d, ranks.n, model),
        tests=tests,
        rows=rows * shrinkage**2,
        marginal=marginal,
        residual=np.sqrt(np.maximum(unexplained, 0)),
        strength=strength,
        asymmetry=asymmetry,
        lacking=lacking,
        rivals=None,
    )


def marginal_tests(
    pairs: Candidates,
    blocks: FeatureBlocks,
    cross: np.ndarray,
    rows: np.ndarray,
    inflation_per_row: float,
    model: Model,
    rows_per_sample: np.ndarray | float = 1.0,
) -> tuple[PairTests, np.ndarray]:
    """Choose each pair's test from its ``cross``, and find its z-score given nothing."""
    _, size, n = blocks.values.shape
    cross = cross / (1 + model.nugget)
    has_category = blocks.is_category[pairs.i] | blocks.is_category[pairs.j]
    is_curved, is_monotone = shape_of(cross, rows, model)
    tests = PairTests(
        n=n,
        inflation_per_row=inflation_per_row,
        rows_per_sample=np.full(len(pairs), rows_per_sample, np.float32),
        degrees=np.maximum(blocks.degrees[pairs.i] * blocks.degrees[pairs.j], 1),
        has_category=has_category,
        is_nonlinear=is_curved | has_category,
        is_monotone=is_monotone,
    )
    # Orthonormal blocks have Λ = det(I - C Cᵀ). A linear pair does not need it.
    whole = cross[tests.is_nonlinear]
    wilks = np.zeros(len(pairs))
    wilks[tests.is_nonlinear] = -np.linalg.slogdet(np.eye(size) - whole @ whole.mT)[1]
    return tests, tests.z_scores(np.arange(len(pairs)), cross[:, 0, 0], wilks, rows)


def nuggets(nodes: int, n: int, model: Model) -> np.ndarray:
    """Return each node's nugget: the model's own, and the blur of ranking n rows."""
    return np.full(nodes, model.nugget + model.rank_nugget / n, np.float32)


def chi_square_as_z(chi2: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Return about the z-score that is as unlikely as χ², by matching their tails' exponents."""
    ratio = np.maximum(chi2 / degrees, 1e-9)
    excess = degrees * (ratio - 1 - np.log(ratio))
    squared = np.where(ratio > 1, excess + 1 + np.log(excess + 1.5), 1.4 * ratio)
    return np.sqrt(np.minimum(squared, degrees * ratio))


def shape_of(cross: np.ndarray, rows: np.ndarray, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Return whether pairs of numbers are nonlinear, and whether they are monotone.

    Their departure from a line is the variance that they share beyond a Gaussian copula's, whose
    canonical correlations are r, r², r³ and so on.
    """
    linear = cross[..., 0, 0] ** 2
    gaussian = sum(linear ** (k + 1) for k in range(model.number_features))
    departure = (cross**2).sum((-2, -1)) - gaussian
    degrees = model.number_features**2
    chance = degrees + model.departure_z * np.sqrt(2 * degrees)
    is_nonlinear = rows * (departure - model.least_departure) > chance
    return is_nonlinear, ~is_nonlinear | (linear >= model.least_linear_share * departure)


def mean_fit(cross: np.ndarray, model: Model) -> np.ndarray:
    """Return -½ log(1 - R²) for the first block's normal score, regressed on the second block.

    That is the log-likelihood that the regression gains in each row.
    """
    r_squared = np.minimum((cross[..., 0, :] ** 2).sum(-1), 1)
    return -np.log1p(-r_squared / (1 + model.nugget)) / 2
