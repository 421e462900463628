"""The model's steps in order: from each node's strongest partners to three views of each pair.

Two of the views are models, the undirected and the directed one. The third is a ridge partial
correlation given all other columns, which takes part only in the ranking.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..pairs.significance.copula_null import CopulaTest
from ..pairs.strengths import Strengths
from ..tables.knowledge import AllowedArcs
from .candidates import Candidates, strongest_partners, with_parents
from .directed import Directed, average_over_dags
from .evidence import Evidence, gather_evidence
from .features import Features, blocks_of, features_of
from .model import Model
from .prior import Population
from .ridge import ridge_strengths
from .undirected import Undirected, select_neighbourhoods


class ListedPairs(NamedTuple):
    """All the pairs that get a rank. The models look only at the candidates, which are fewer."""

    i: np.ndarray  # The ends, with i < j.
    j: np.ndarray
    mi: np.ndarray
    corrected: np.ndarray  # The MI after the null correction.
    p_values: np.ndarray  # The p-value of the MI.
    ridge: np.ndarray  # The ridge partial correlation. A series has the undirected z-score instead.


class Views(NamedTuple):
    """All that the model has found, from which the ranking, the arrows and the signs are made."""

    listed: ListedPairs
    places: np.ndarray  # The position of each candidate pair among the listed ones.
    # The rest are of the candidate pairs.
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
    """Fit the model to independent rows. Return None if no two ``usable`` columns were measured.

    ``measure(i, j)`` gives the MI of required pairs, which ``mi`` may lack. ``test`` is the MI's,
    and holds the ranks. ``limit`` is the device's memory in bytes.
    """
    ranks = test.ranks
    nearest = Candidates(with_parents(strongest_partners(mi, usable), arcs.required))
    if not len(nearest):
        return None
    features = features_of(ranks, model)
    i, j = nearest.i, nearest.j
    information = mi.at(i, j)
    information[nearest.find(*arcs.required.T)] = measure(*arcs.required.T).clip(0)
    listed = ListedPairs(
        i=i,
        j=j,
        mi=information,
        corrected=mi.scores(i, j, information),
        p_values=test.p_values(i, j, information),
        ridge=ridge_strengths(features, ranks, usable, i, j, model),
    )

    def guides(k: int) -> list[np.ndarray]:
        return [features.of(v) for v in nearest.partners[k, : model.contrast_guides] if v != k]

    blocks = blocks_of(features, ranks.categories.levels, guides, model)
    pairs = Candidates(nearest.partners[:, : model.candidates])
    places = nearest.find(pairs.i, pairs.j)
    evidence = gather_evidence(
        pairs, blocks, listed.corrected[places], listed.p_values[places], test, limit, model
    )
    population = Population(pairs=pairs, usable=usable, size=mi.pairs.total)
    undirected, directed = fit_both_models(evidence, population, arcs, seed, model)
    return features, Views(
        listed=listed, places=places, evidence=evidence, undirected=undirected, directed=directed
    )


def fit_both_models(
    evidence: Evidence, population: Population, arcs: AllowedArcs, seed: int, model: Model
) -> tuple[Undirected, Directed]:
    """Fit the undirected model, and then the directed one with a prior that has learned from it."""
    pairs = evidence.pairs
    undirected = select_neighbourhoods(evidence, population, arcs.is_cause[pairs.partners], model)

    flat = population.log_odds(model.expected_degree)
    by_pair = flat + model.learned_prior * (undirected.prior_odds.clip(max=0) - flat)
    # The directed model's regressions see neither what only the MI shows, nor what strata do.
    by_pair += undirected.residual**2 / 2
    by_pair = np.where(undirected.ceiling > model.significant_z, by_pair, -np.inf)

    log_prior = pairs.by_slot(by_pair, -np.inf)
    log_prior[~arcs.in_model(pairs.partners, pairs.nodes)] = -np.inf
    is_required = arcs.requires(pairs.partners, pairs.nodes)
    log_prior[is_required] = np.maximum(log_prior[is_required], model.required_odds)

    # With missing values, a pair has fewer effective rows once its neighbours are given.
    given_neighbours = evidence._replace(rows=undirected.rows)
    screening = pairs.by_slot(undirected.log_odds)
    directed = average_over_dags(given_neighbours, log_prior, screening, is_required, seed, model)
    return undirected, directed
