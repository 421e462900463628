"""The model's steps in order: from each node's strongest partners to three views of each pair.

Two are models: neighbourhood selection, and order MCMC. The third is a ridge partial correlation
given all other columns. With C the features' covariance, it is the norm of the pair's block of
(C + λI)⁻¹, scaled to a unit diagonal. A hidden cause of many columns adds little to any one pair's.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from .._runtime.columns import CACHED_CELLS, batches
from .._runtime.threads import map_on_cores
from ..pairs.significance.copula_null import CopulaTest
from ..pairs.strengths import Strengths
from ..tables.knowledge import AllowedArcs
from ..tables.ranks import Ranks
from .candidates import Candidates, strongest_partners, with_parents
from .directed import Directed, average_over_dags
from .evidence import Evidence, gather
from .features import Features, blocks_of, features_of
from .model import Model
from .prior import Population
from .undirected import Undirected, select_neighbourhoods


class Listed(NamedTuple):
    """By pair, for all that get a rank."""

    i: np.ndarray
    j: np.ndarray
    mi: np.ndarray
    corrected: np.ndarray  # The MI after the null correction.
    p_values: np.ndarray
    ridge: np.ndarray


class Views(NamedTuple):
    listed: Listed
    places: np.ndarray  # Of the candidates among the listed pairs.
    # The rest are of the candidates.
    evidence: Evidence
    undirected: Undirected
    directed: Directed


def views_of(
    mi: Strengths,
    measure: Callable[[np.ndarray, np.ndarray], np.ndarray],
    usable: np.ndarray,
    test: CopulaTest,
    arcs: AllowedArcs,
    limit: int,
    seed: int,
    model: Model,
) -> tuple[Features, Views] | None:
    """None if no two usable columns were measured.

    ``measure`` gives the MI of pairs that ``mi`` may lack, and ``limit`` is the device's memory.
    """
    ranks = test.ranks
    nearest = Candidates(with_parents(strongest_partners(mi, usable), arcs.required))
    if not len(nearest):
        return None
    features = features_of(ranks, model)
    i, j, information = nearest.i, nearest.j, mi.at(nearest.i, nearest.j)
    information[nearest.find(*arcs.required.T)] = measure(*arcs.required.T).clip(0)
    ridge = ridge_strengths(features, ranks, usable, i, j, model)
    corrected, p_values = mi.scores(i, j, information), test.p_values(i, j, information)
    listed = Listed(i, j, information, corrected, p_values, ridge)

    def guides(k: int) -> list[np.ndarray]:
        return [features.of(v) for v in nearest.partners[k, : model.contrast_guides] if v != k]

    pairs = Candidates(nearest.partners[:, : model.candidates])
    places = nearest.find(pairs.i, pairs.j)
    blocks = blocks_of(features, ranks.categories.levels, guides, model)
    evidence = gather(pairs, blocks, corrected[places], p_values[places], test, limit, model)
    both = weighed(evidence, Population(pairs, usable, mi.pairs.total), arcs, seed, model)
    return features, Views(listed, places, evidence, *both)


def weighed(
    evidence: Evidence, population: Population, arcs: AllowedArcs, seed: int, model: Model
) -> tuple[Undirected, Directed]:
    pairs = evidence.pairs
    undirected = select_neighbourhoods(evidence, population, arcs.is_cause[pairs.partners], model)

    flat = population.log_odds(model.expected_degree)
    log_prior = flat + model.learned_prior * (undirected.prior_odds.clip(max=0) - flat)
    log_prior = np.where(
        undirected.ceiling > model.significant_z, log_prior + undirected.residual**2 / 2, -np.inf
    )
    log_prior = pairs.by_slot(log_prior, -np.inf)
    log_prior[~arcs.in_model(pairs.partners, pairs.nodes)] = -np.inf
    is_required = arcs.requires(pairs.partners, pairs.nodes)
    log_prior[is_required] = np.maximum(log_prior[is_required], model.required_odds)
    given, screening = evidence._replace(rows=undirected.rows), pairs.by_slot(undirected.log_odds)
    return undirected, average_over_dags(given, log_prior, screening, is_required, seed, model)


def ridge_strengths(
    features: Features, ranks: Ranks, usable: np.ndarray, i: np.ndarray, j: np.ndarray, model: Model
) -> np.ndarray:
    """Of listed pairs of usable columns, in order of ``i``."""
    scales = usable.repeat(features.sizes).astype(np.float32)
    firsts = features.starts[:-1][ranks.categories.levels == 0]
    scales[firsts[:, None] + np.arange(1, model.number_features)] *= model.cosine_weight
    factor = _precision_factor(features.values * scales[:, None], model.ridge)
    return np.sqrt(_squared_norms(features._replace(values=factor), i, j))


def _precision_factor(x: np.ndarray, ridge: float) -> np.ndarray:
    """Y such that -Y Yᵀ is (x xᵀ + ridge I)⁻¹ off the diagonal, once that is scaled to 1.

    It has no more columns than x has rows or columns, so a wide table needs no square matrix.
    """
    if len(x) < x.shape[1]:
        ridge /= 2  # The other half keeps this factorisation from failing.
        x = cholesky(x @ x.T + ridge * np.eye(len(x), dtype=x.dtype), lower=True)
    root = cholesky(x.T @ x + ridge * np.eye(x.shape[1], dtype=x.dtype), lower=True)
    y = solve_triangular(root, x.T, lower=True, overwrite_b=True).T
    y /= np.sqrt(1 - np.einsum("fr,fr->f", y, y))[:, None]
    return np.ascontiguousarray(y)


def _squared_norms(factors: Features, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    sizes = factors.sizes[j]
    firsts = np.append(0, sizes.cumsum())
    rows = np.arange(firsts[-1]) + np.repeat(factors.starts[j] - firsts[:-1], sizes)
    ends = firsts[np.searchsorted(i, np.arange(len(factors.starts)))]
    squares = np.empty(len(rows))

    def enter(part: slice) -> None:
        for k in range(len(ends) - 1)[part]:
            own = slice(ends[k], ends[k + 1])
            products = factors.of(k) @ factors.values.take(rows[own], 0).T
            squares[own] = np.square(products).sum(0)

    map_on_cores(enter, batches(len(ends) - 1, factors.values.shape[1], CACHED_CELLS))
    return np.add.reduceat(squares, firsts[:-1])
