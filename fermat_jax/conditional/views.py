"""The model's steps in order: from each node's strongest partners to three views of each pair."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..pairs.strengths import Strengths
from ..significance.copula_null import CopulaTest
from ..tables.knowledge import AllowedArcs
from .candidates import Candidates, strongest_partners, with_parents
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
    undirected = undirected_view(evidence, population, arcs.is_cause[pairs.partners], model)

    flat = population.log_odds(model.expected_degree)
    log_prior = flat + model.learned_prior * (undirected.prior_odds.clip(max=0) - flat)
    log_prior = np.where(
        undirected.ceiling > model.significant_z, log_prior + undirected.unseen**2 / 2, -np.inf
    )
    log_prior = pairs.by_slot(log_prior, -np.inf)
    log_prior[~arcs.in_model(pairs.partners, pairs.nodes)] = -np.inf
    is_required = arcs.requires(pairs.partners, pairs.nodes)
    log_prior[is_required] = np.maximum(log_prior[is_required], model.required_odds)
    given, merit = evidence._replace(rows=undirected.rows), pairs.by_slot(undirected.log_odds)
    return undirected, directed_view(given, log_prior, merit, is_required, seed, model)
