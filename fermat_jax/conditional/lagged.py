"""The evidence in a series: each variable's candidates, and all correlations given its own past.

From there on the model is that of independent rows. A candidate enters in the form that explains
more: a dose acts by its level, and a price by its change. ``past.py`` defines those forms, and
numbers the nodes. Only the first d nodes, which are the variables at lag 0, have candidates.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.special import ndtr

from .._runtime.aliases import AnyArray
from .._runtime.columns import batches
from .._runtime.numerics import einsum
from ..copula.moments import sum_over_rows
from ..tables.knowledge import AllowedArcs
from ..tables.ranks import Ranks
from .candidates import Candidates, with_parents
from .evidence import Evidence, marginal_tests, mean_fit, nuggets, shape_of
from .features import FeatureBlocks
from .local import LocalCorrelations
from .model import Model
from .orthonormal import ROUNDING, whitening_in_order
from .partial import is_beyond_noise
from .past import INNOVATION, LEVEL, OWN_PAST, Past
from .prior import Population, outsider_log_factor
from .regressions import regress
from .views import ListedPairs, Views, fit_both_models

# A parent with this weight is held fixed as firmly as the nugget lets it be.
_FIRM = 1e6


class LinkSummary(NamedTuple):
    """How a variable's innovation goes with each candidate, given its own past. It is by slot."""

    cross: AnyArray  # Their correlations, as [its feature, the candidate's].
    #: Two factors by which changes of spread widen the variance of those correlations: one for the
    #: first features, and one for all.
    inflation: AnyArray
    is_level: AnyArray  # Whether the candidate enters by its level, and not by its innovation.


def lagged_views(
    past: Past,
    blocks: FeatureBlocks,
    ranks: Ranks,
    by_variable: AllowedArcs,
    inflation_per_row: float,
    limit: int,
    seed: int,
    model: Model,
) -> tuple[Views, AllowedArcs, int] | None:
    """Fit the model to a series, within ``limit`` bytes on the device.

    Return its views, the allowed arcs by node instead of ``by_variable``, and the number of links
    that were measured. Return None if there is no candidate.
    """
    nodes_per_variable = past.stack.shape[1]
    partners, required, measured = _screen(past, by_variable, model)
    pairs = Candidates(partners)
    if not len(pairs):
        return None
    arcs = _arcs_by_node(by_variable, required, nodes_per_variable)
    evidence = _lagged_evidence(past, pairs, blocks, ranks, inflation_per_row, limit, model)
    usable = np.tile(past.free > 0, nodes_per_variable)
    population = Population(pairs=pairs, usable=usable, size=measured, present=past.d)
    # A stratum's rows would not be independent, and a variable's lags share its degree.
    for_series = replace(
        model,
        mediators=0,
        expected_degree=model.expected_degree / nodes_per_variable,
        outsider_log_factor=outsider_log_factor(len(pairs) / max(measured, 1), model),
    )
    undirected, directed = fit_both_models(evidence, population, arcs, seed, for_series)
    listed = ListedPairs(
        i=pairs.i,
        j=pairs.j,
        mi=evidence.strength,
        corrected=evidence.strength,
        # The two-sided p-value is doubled, for the choice between two forms.
        p_values=np.minimum(4 * ndtr(-np.abs(evidence.marginal)), 1),
        ridge=undirected.z,
    )
    views = Views(
        listed=listed,
        places=np.arange(len(pairs)),
        evidence=evidence,
        undirected=undirected,
        directed=directed,
    )
    return views, arcs, measured


def _screen(past: Past, arcs: AllowedArcs, model: Model) -> tuple[np.ndarray, np.ndarray, int]:
    """Choose each variable's candidates, by how much of its innovation they explain.

    Return every node's list, the required arcs with each cause at its best lag, and the number of
    links that were measured.
    """
    d = past.d
    _, count, width, size, rows = past.stack.shape
    nodes = np.arange(count * d)
    lag, variable = np.divmod(nodes, d)
    innovations = past.stack[INNOVATION, 0, :d]
    both_forms = past.stack[:OWN_PAST].reshape(-1, rows)
    has_innovation = np.any(innovations, (1, 2))
    varies = np.any(past.stack[LEVEL, 0, :d, 0], 1)[variable]
    least_lag = 1 if arcs.cycle() else 0  # Required arcs that make a cycle are feedback.

    partners = np.repeat(nodes[:, None], model.candidates, 1)
    required = arcs.required.copy()
    measured = 0.0
    for part in batches(d, 2 * count * width * size**2):
        effects = np.arange(d)[part, None]
        cross = innovations[part].reshape(-1, rows) @ both_forms.T
        cross = cross.reshape(len(effects), size, 2, count, width, size)[:, :, :, :, :d]
        by_form = explained(np.moveaxis(cross, 1, -2), past.n, model)
        shares = by_form.max(1).reshape(len(effects), -1)  # [effect, node]
        for k in np.flatnonzero(np.isin(required[:, 1], effects)):
            cause, effect = required[k]
            by_lag = shares[effect - part.start, cause::d]
            required[k, 0] += d * (least_lag + by_lag[least_lag:].argmax())

        is_open = arcs.by_rule(variable, effects) | ((lag == 0) & arcs.by_rule(effects, variable))
        is_open &= (variable != effects) & has_innovation[effects] & varies
        measured += is_open[:, d:].sum() + is_open[:, :d].sum() / 2  # Both ends count those.

        # A shared market would fill every list, so the row itself and the past take turns.
        weakness = -np.where(is_open, shares, -1)
        rank_in_row = weakness[:, :d].argsort(1, "stable").argsort(1)
        rank_in_past = weakness[:, d:].argsort(1, "stable").argsort(1)
        turn = np.hstack([(rank_in_row + 0.5) * model.lagged_per_present, rank_in_past])
        best = np.argsort(np.where(is_open, turn, np.inf), 1, "stable")[:, : model.candidates]
        chosen = np.where(np.take_along_axis(is_open, best, 1), best, effects)
        partners[effects[:, 0], : chosen.shape[1]] = chosen
    # Required parents lead their child's list, which keeps its length.
    return with_parents(partners, required)[:, : model.candidates], required, round(measured)


def _arcs_by_node(arcs: AllowedArcs, required: np.ndarray, count: int) -> AllowedArcs:
    """Extend the variables' rules to their ``count`` nodes each. The past is no one's effect."""
    d = len(arcs.tier)
    lag, variable = np.divmod(np.arange(count * d), d)
    return AllowedArcs(
        is_cause=arcs.is_cause[variable],
        is_effect=arcs.is_effect[variable] & (lag == 0),
        tier=arcs.tier[variable],
        forbidden=np.vstack([arcs.forbidden + [k * d, 0] for k in range(count)]),
        required=required,
    )


def explained(cross: AnyArray, n: AnyArray | int, model: Model) -> AnyArray:
    """Return the share of variance that a line explains, plus what curves add beyond chance.

    ``cross`` holds the correlations of two blocks on n rows, as [..., feature, feature].
    """
    linear = cross[..., 0, 0] ** 2
    degrees = cross.shape[-1] ** 2
    chance = (degrees + model.significant_z * (2 * degrees) ** 0.5) / n
    return linear + ((cross**2).sum((-2, -1)) - linear - chance).clip(0)


def _lagged_evidence(
    past: Past,
    pairs: Candidates,
    blocks: FeatureBlocks,
    ranks: Ranks,
    inflation_per_row: float,
    limit: int,
    model: Model,
) -> Evidence:
    """Gather the evidence on each candidate link, given the own past of the end that lists it."""
    d, count = past.d, past.stack.shape[1]
    local = _local_correlations(past, pairs, ranks, limit, model)

    # These have one entry for each slot in use.
    links = LinkSummary._make(field[pairs.real[:d]] for field in local.summary)
    pair, effect = pairs.slots[pairs.real], pairs.nodes[pairs.real]
    cause = pairs.partners[pairs.real] % d
    both_slow = links.is_level * past.predictable[effect] * past.predictable[cause]
    free = past.free[effect] / (1 + model.drift * both_slow)
    rows_of_line, rows_of_blocks = (free[:, None] / links.inflation).T
    is_curved, _ = shape_of(links.cross, np.maximum(rows_of_line, rows_of_blocks), model)
    is_whole = is_curved | blocks.is_category[effect] | blocks.is_category[cause]
    rows_by_link = np.where(is_whole, rows_of_blocks, rows_of_line)

    # Within a row each end has its own figures. Those of the end with the stronger ones stand.
    weakest_first = np.argsort((links.cross**2).sum((1, 2)), kind="stable")
    stronger = np.empty(len(pairs), int)
    stronger[pair[weakest_first]] = weakest_first
    rows = rows_by_link[stronger]

    by_node = FeatureBlocks(
        values=past.stack[INNOVATION, 0, :d, :, : past.n],  # The past needs none.
        degrees=np.tile(blocks.degrees, count),
        is_category=np.tile(blocks.is_category, count),
    )
    cross = links.cross[stronger]
    tests, marginal = marginal_tests(pairs, by_node, cross, rows, inflation_per_row, model)
    # Only a pair that each end lists has been fitted both ways round.
    is_listed_twice = np.bincount(pair) == 2
    gain_forward = np.where(effect == pairs.j[pair], 1, -1) * mean_fit(links.cross, model)
    return Evidence(
        pairs=pairs,
        ranks=ranks,
        blocks=by_node,
        local=local,
        nugget=nuggets(pairs.d, ranks.n, model),
        tests=tests,
        rows=rows,
        marginal=marginal,
        residual=np.zeros(len(pairs)),  # No density is estimated, so the features are all there is.
        strength=marginal**2 / (2 * np.maximum(rows, 1)),
        asymmetry=is_listed_twice * rows * np.bincount(pair, gain_forward),
        lacking=None,
        # The links from one variable's past to one effect share a key, apart from that at lag 0.
        rivals=2 * d * pairs.i + pairs.j % d + d * (pairs.j >= d),
    )


def _local_correlations(
    past: Past, pairs: Candidates, ranks: Ranks, limit: int, model: Model
) -> LocalCorrelations:
    """Run :func:`given_own_past` for every variable. The summary is a :class:`LinkSummary`."""
    d, count = past.d, past.stack.shape[1]
    variables = np.arange(d)[:, None]
    # A spare slot takes a block of the own past, of which nothing is left once that is held fixed.
    spare = past.places(OWN_PAST, variables)
    candidates = [
        np.where(pairs.real[:d], past.places(form, pairs.partners[:d]), spare)
        for form in (LEVEL, INNOVATION)
    ]
    own_past = past.places(OWN_PAST, variables + d * np.arange(count))
    groups = np.hstack([past.places(INNOVATION, variables), *candidates, own_past])
    every_block = past.stack.reshape(-1, *past.stack.shape[3:])
    correlate = partial(given_own_past, held=count, model=model)
    return LocalCorrelations(correlate, (every_block,), groups, ranks.names, limit, model)


@partial(jax.jit, static_argnames=("held", "model"))
def given_own_past(
    stack: Float[Array, "blocks b n"], groups: Int[Array, "g members"], held: int, model: Model
) -> tuple[Float[Array, "g kb kb"], LinkSummary]:
    """Correlate each variable's innovation and its candidates, given its own past.

    A group lists the variable's innovation, its candidates in each form, and ``held`` blocks of its
    own past. All sums are over the rows in which it was seen.
    """

    def products(spec: str, left: Array, right: Array) -> Array:
        return sum_over_rows(partial(einsum, spec), left, right)

    def of_group(group: Array) -> tuple[Array, LinkSummary]:
        own, forms, past = jnp.split(stack[group], [1, len(group) - held])
        seen = (own[0] != 0).any(0, keepdims=True).astype(forms.dtype)
        n = jnp.maximum(seen.sum(), 1)
        past = jnp.vstack([past.reshape(-1, seen.size), seen / jnp.sqrt(n)])  # With the constant.
        fitted = einsum("kbp,pn->kbn", products("kbn,pn->kbp", forms, past), past)
        forms = forms * seen[None] - fitted
        whitening = whitening_in_order(products("kan,kbn->kab", forms, forms), model)
        cross = einsum("kac,kbc->kab", products("an,kbn->kab", own[0], forms), whitening)

        as_level, as_innovation = jnp.split(explained(cross, n, model), 2)
        slots = np.arange(len(as_level), dtype=np.int32)
        chosen = jnp.where(as_innovation > as_level, len(slots) + slots, slots)
        cross = cross[chosen]
        candidates = einsum("kab,kbn->kan", whitening[chosen], forms[chosen])

        # Var Σ ab = Σ a²b², however the spread of a and b varies (White 1980). The factor for all
        # features is their harmonic mean, weighted by their squared correlations.
        by_feature = jnp.maximum(n * products("an,kbn->kab", own[0] ** 2, candidates**2), 1)
        shares = cross**2 + ROUNDING**2
        of_all = shares.sum((1, 2)) / (shares / by_feature).sum((1, 2))
        summary = LinkSummary(
            cross=cross,
            inflation=jnp.stack([by_feature[:, 0, 0], of_all], 1),
            is_level=chosen < len(slots),
        )
        features = jnp.vstack([own, candidates]).reshape(-1, seen.size)
        return products("in,jn->ij", features, features), summary

    return jax.vmap(of_group)(groups)


def lagged_partials(views: Views, ends: np.ndarray, model: Model) -> np.ndarray:
    """Return each link's partial correlation, given its effect's own past and other causes.

    ``ends`` are all the graph's links, as nodes (cause, effect). The result is NaN for a line
    within noise, a U-shape or a change of spread.
    """
    evidence, pairs = views.evidence, views.evidence.pairs
    cause, effect = ends.T
    link, slot = np.nonzero(pairs.partners[effect] == cause[:, None])
    is_parent = np.zeros(pairs.partners.shape)
    is_parent[effect[link], slot] = 1
    weights = _FIRM * evidence.used_features() * is_parent[:, :, None]
    by_slot = regress(evidence, weights, model).correlation

    # A link that its effect does not list takes the figure from its cause's list.
    places = pairs.find(cause, effect)
    r = pairs.mean(by_slot)[places]
    r[link] = by_slot[effect[link], slot]
    has_sign = is_beyond_noise(r, evidence.rows[places], model) & evidence.tests.is_monotone[places]
    return np.where(has_sign, r, np.nan)
