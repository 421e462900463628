"""The model's steps in order: from each node's strongest partners to three views of each pair."""

from typing import NamedTuple

import numpy as np

from ..pairs.strengths import Strengths
from ..significance.copula_null import CopulaTest
from .candidates import Candidates, listed_pairs
from .directed import directed_view
from .evidence import Evidence, gather
from .features import Features, blocks_of, features_of
from .model import Model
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
    noise: float  # About the spread of MI between independent columns.


class Views(NamedTuple):
    features: Features
    listed: Listed
    places: np.ndarray  # Of the candidates among the listed pairs.
    # The rest are of the candidates.
    evidence: Evidence
    undirected: Undirected
    directed: np.ndarray  # The probability of an arc either way.


def views_of(mi: Strengths, usable: np.ndarray, test: CopulaTest, model: Model) -> Views | None:
    """None if no two usable columns were measured."""
    ranks, tests = test.ranks, mi.pairs.total
    nearest = listed_pairs(mi, usable)
    if not len(nearest):
        return None
    features = features_of(ranks, model)
    i, j, information = nearest.i, nearest.j, mi.at(nearest.i, nearest.j)
    ridge = ridge_strengths(features, ranks, usable, i, j, model)
    p_values = test.p_values(i, j, information)
    listed = Listed(i, j, information, mi.scores(i, j, information), p_values, ridge, 1 / ranks.n)

    pairs = Candidates(nearest.partners[:, : model.candidates])
    places = nearest.find(pairs.i, pairs.j)
    blocks = blocks_of(features, ranks.categories.levels, nearest.partners)
    evidence = gather(pairs, blocks, mi, p_values[places], test, model)
    undirected = undirected_view(evidence, usable, tests, model)

    merits = [undirected.log_odds, evidence.strength, ridge[places]]
    plain_prior = np.log(min(model.expected_degree / 2 * usable.sum() / tests, 0.5))
    # Half of the prior comes from what the undirected view has learned of the graph's shape.
    prior_odds = (plain_prior + np.minimum(undirected.prior_odds, 0)) / 2
    directed = directed_view(evidence, merits, prior_odds, undirected.checks, model)
    return Views(features, listed, places, evidence, undirected, directed)
