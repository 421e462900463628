"""The model's steps in order: from each node's strongest partners to three views of each pair."""

from typing import NamedTuple

import numpy as np

from ..pairs.strengths import Strengths
from ..significance.copula_null import CopulaTest
from .candidates import Candidates, listed_pairs
from .directed import Directed, directed_view
from .evidence import Evidence, gather
from .features import Features, blocks_of, features_of
from .model import Model
from .prior import Population
from .ridge import ridge_strengths
from .undirected import Undirected, undirected_view


class Listed(NamedTuple):
    """By pair, for all that get a rank."""

    i: np.ndarray
    j: np.ndarray
    mi: np.ndarray
    corrected: np.ndarray  # The MI after the null correction.
    p_values: np.ndarray
    ridge: np.ndarray


class Views(NamedTuple):
    features: Features
    listed: Listed
    places: np.ndarray  # Of the candidates among the listed pairs.
    # The rest are of the candidates.
    evidence: Evidence
    undirected: Undirected
    directed: Directed


def views_of(
    mi: Strengths, usable: np.ndarray, test: CopulaTest, limit: int, seed: int, model: Model
) -> Views | None:
    """None if no two usable columns were measured. ``limit`` is the device's memory."""
    ranks, nearest = test.ranks, listed_pairs(mi, usable)
    if not len(nearest):
        return None
    features = features_of(ranks, model)
    i, j, information = nearest.i, nearest.j, mi.at(nearest.i, nearest.j)
    ridge = ridge_strengths(features, ranks, usable, i, j, model)
    corrected, p_values = mi.scores(i, j, information), test.p_values(i, j, information)
    listed = Listed(i, j, information, corrected, p_values, ridge)

    pairs = Candidates(nearest.partners[:, : model.candidates])
    places = nearest.find(pairs.i, pairs.j)
    blocks = blocks_of(features, ranks.categories.levels, nearest.partners, model)
    evidence = gather(pairs, blocks, corrected[places], p_values[places], test, limit, model)
    population = Population(pairs, usable, mi.pairs.total)
    is_cause = np.isin(pairs.partners, mi.pairs.leaders)
    undirected = undirected_view(evidence, population, is_cause, model)

    flat = population.log_odds(model.expected_degree)
    log_prior = flat + model.learned_prior * (undirected.prior_odds.clip(max=0) - flat)
    log_prior = np.where(
        undirected.ceiling > model.significant_z, log_prior + undirected.unseen**2 / 2, -np.inf
    )
    # The table of allowed arcs. If there are regulators, only they are parents.
    log_prior = pairs.by_slot(log_prior, -np.inf)
    log_prior[~is_cause] = -np.inf
    given, merit = evidence._replace(rows=undirected.rows), pairs.by_slot(undirected.log_odds)
    directed = directed_view(given, log_prior, merit, seed, model)
    return Views(features, listed, places, evidence, undirected, directed)
