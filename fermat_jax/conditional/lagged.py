"""The evidence in a series: each variable's candidates, and all correlations given its own past.

From there on the model is that of independent rows. A candidate enters in the form that explains
more: a dose acts by its level, and a price by its change.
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
from .evidence import evidence_of, mean_fit, shape_of
from .features import Blocks
from .local import Local
from .model import Model
from .past import Past
from .prior import Population, log_factor_outside
from .undirected import regress
from .views import Listed, Views, weighed

# Of a feature of length 1, this much variance may be rounding.
_ROUNDING = 1e-6
# A parent with this weight is held fixed as firmly as the nugget lets it be.
_FIRM = 1e6


class Gist(NamedTuple):
    """By variable and candidate."""

    cross: np.ndarray  # [feature, feature], given the variable's own past.
    #: Of the variance of their products, by changes of spread: for the first features, and for all.
    inflation: np.ndarray
    is_level: np.ndarray


def lagged_views(
    past: Past,
    blocks: Blocks,
    ranks: Ranks,
    by_variable: AllowedArcs,
    inflation_per_row: float,
    limit: int,
    seed: int,
    model: Model,
) -> tuple[Views, AllowedArcs, int] | None:
    """With the table of allowed arcs by node, and the number of links that it allows."""
    d, count = past.d, past.stack.shape[1]
    arcs, partners, tests = _screened(past, by_variable, model)
    if not len(pairs := Candidates(partners)):
        return None
    own = np.arange(d)[:, None]
    forms = [past.places(form, partners[:d]) for form in (0, 1)]
    # In a spare slot stands the own past, of which nothing is left once that is held fixed.
    forms = [np.where(pairs.real[:d], places, past.places(2, own)) for places in forms]
    groups = np.hstack([past.places(1, own), *forms, past.places(2, own + d * np.arange(count))])
    columns = (past.stack.reshape(-1, *past.stack.shape[3:]),)
    static = {"held": count, "model": model}
    local = Local(given_own_past, columns, groups, ranks.names, limit, model, **static)

    # Within a row each end has its own figures. Those of the end with the stronger ones stand.
    gist = Gist(*(part[pairs.real[:d]] for part in local.gist))
    slots, effect = pairs.slots[pairs.real], pairs.nodes[pairs.real]
    cause = partners[pairs.real] % d
    slow = gist.is_level * past.predictable[effect] * past.predictable[cause]
    rows = (past.free[effect] / (1 + model.drift * slow))[:, None] / gist.inflation
    is_whole = shape_of(gist.cross, rows.max(1), model)[0] | blocks.is_category[effect]
    rows = np.where(is_whole | blocks.is_category[cause], rows[:, 1], rows[:, 0])
    order = np.argsort((gist.cross**2).sum((1, 2)), kind="stable")
    best = np.empty(len(pairs), int)
    best[slots[order]] = order

    of_nodes = Blocks(
        past.stack[1, 0, :d, :, : past.n], *(np.tile(part, count) for part in blocks[1:])
    )
    evidence = evidence_of(
        pairs, ranks, local, of_nodes, inflation_per_row, gist.cross[best], rows[best], model
    )
    is_twice = np.bincount(slots) == 2
    fits = np.where(effect == pairs.j[slots], 1, -1) * mean_fit(gist.cross, model)
    evidence = evidence._replace(
        asymmetry=is_twice * evidence.rows * np.bincount(slots, fits),
        rivals=2 * d * pairs.i + pairs.j % d + d * (pairs.j >= d),
    )
    population = Population(pairs, np.tile(past.free > 0, count), tests, d)
    # A stratum's rows would not be independent, and a variable's lags share its degree.
    of_series = replace(
        model,
        mediators=0,
        expected_degree=model.expected_degree / count,
        outsider_log_factor=log_factor_outside(len(pairs) / max(tests, 1), model),
    )
    undirected, directed = weighed(evidence, population, arcs, seed, of_series)
    # Twice that of a z-score, for the choice between two forms.
    p_values = np.minimum(4 * ndtr(-np.abs(evidence.marginal)), 1)
    information = evidence.strength
    listed = Listed(pairs.i, pairs.j, information, information, p_values, undirected.z)
    return Views(listed, np.arange(len(pairs)), evidence, undirected, directed), arcs, tests


def _screened(past: Past, arcs: AllowedArcs, model: Model) -> tuple[AllowedArcs, np.ndarray, int]:
    """Each variable's candidates, by how they go with its innovation. The past has none."""
    (_, count, width, size, rows), d = past.stack.shape, past.d
    nodes = np.arange(count * d)
    lag, variable = np.divmod(nodes, d)
    partners, tests = np.repeat(nodes[:, None], model.candidates, 1), 0.0
    required, least_lag = arcs.required.copy(), 1 if arcs.cycle() else 0
    everything, is_live = past.stack[:2].reshape(-1, rows), np.any(past.stack[1, 0, :d], (1, 2))
    varies = np.any(past.stack[0, 0, :d, 0], 1)[variable]
    for part in batches(d, 2 * count * width * size**2):
        own = np.arange(d)[part, None]
        cross = past.stack[1, 0, :d][part].reshape(-1, rows) @ everything.T
        cross = cross.reshape(len(own), size, 2, count, width, size)[:, :, :, :, :d]
        screening = explained(np.moveaxis(cross, 1, -2), past.n, model).max(1).reshape(len(own), -1)
        for k in np.flatnonzero(np.isin(required[:, 1], own)):  # It takes its best lag.
            by_lag = screening[required[k, 1] - own[0, 0], required[k, 0] :: d]
            required[k, 0] += d * (least_lag + by_lag[least_lag:].argmax())
        is_open = arcs.by_rule(variable, own) | (lag == 0) & arcs.by_rule(own, variable)
        is_open &= (variable != own) & is_live[own] & varies
        tests += is_open[:, d:].sum() + is_open[:, :d].sum() / 2
        # A shared market would fill every list, so the row itself and the past take turns.
        screening = np.where(is_open, screening, -1)
        turns = [
            (-screening[:, side]).argsort(1, "stable").argsort(1) for side in (lag == 0, lag > 0)
        ]
        turn = np.hstack([(turns[0] + 0.5) * model.lagged_per_present, turns[1]])
        best = np.argsort(np.where(is_open, turn, np.inf), 1, "stable")[:, : model.candidates]
        chosen = np.where(np.take_along_axis(is_open, best, 1), best, own)
        partners[own[:, 0], : chosen.shape[1]] = chosen
    forbidden = np.vstack([arcs.forbidden + [k * d, 0] for k in range(count)])
    by_node = AllowedArcs(
        arcs.is_cause[variable], arcs.is_effect[variable] & (lag == 0), arcs.tier[variable],
        forbidden, required,
    )  # fmt: skip
    # A required parent that finds no room in its child's list is still a link.
    return by_node, with_parents(partners, required)[:, : model.candidates], round(tests)


def explained(cross: AnyArray, n: AnyArray | int, model: Model) -> AnyArray:
    """From [..., feature, feature]: the line's share of variance, and what curves add to chance."""
    linear, degrees = cross[..., 0, 0] ** 2, cross.shape[-1] ** 2
    chance = (degrees + model.significant_z * (2 * degrees) ** 0.5) / n
    return linear + ((cross**2).sum((-2, -1)) - linear - chance).clip(0)


@partial(jax.jit, static_argnames=("held", "model"))
def given_own_past(
    stack: Float[Array, "blocks b n"], groups: Int[Array, "g members"], held: int, model: Model
) -> tuple[Float[Array, "g kb kb"], tuple[Array, ...]]:
    """The correlations of each variable and its candidates, and the fields of a :class:`Gist`.

    A group is the variable's innovation, its candidates in each form, and ``held`` blocks of its
    own past. All sums are over the rows in which it was seen.
    """

    def products(spec: str, left: Array, right: Array) -> Array:
        return sum_over_rows(partial(einsum, spec), left, right)

    def one(group: Array) -> tuple[Array, tuple[Array, ...]]:
        own, x, past = jnp.split(stack[group], [1, len(group) - held])
        seen = (own[0] != 0).any(0, keepdims=True).astype(x.dtype)
        n = jnp.maximum(seen.sum(), 1)
        past = jnp.vstack([past.reshape(-1, seen.size), seen / jnp.sqrt(n)])
        x = x * seen[None] - einsum("kbp,pn->kbn", products("kbn,pn->kbp", x, past), past)
        whitening = _whitening(products("kan,kbn->kab", x, x), model.collinearity_tolerance)
        cross = einsum("kac,kbc->kab", products("an,kbn->kab", own[0], x), whitening)

        as_level, as_innovation = jnp.split(explained(cross, n, model), 2)
        slots = np.arange(len(as_level), dtype=np.int32)
        chosen = jnp.where(as_innovation > as_level, len(as_level) + slots, slots)
        x = einsum("kab,kbn->kan", whitening[chosen], x[chosen])
        both = jnp.vstack([own, x]).reshape(-1, seen.size)
        # Var Σ ab = Σ a²b², however the spread of a and b varies (White 1980).
        squares = jnp.maximum(n * products("an,kbn->kab", own[0] ** 2, x**2), 1)
        shares = cross[chosen] ** 2 + _ROUNDING**2
        of_all = shares.sum((1, 2)) / (shares / squares).sum((1, 2))
        inflation = jnp.stack([squares[:, 0, 0], of_all], 1)
        return products("in,jn->ij", both, both), (cross[chosen], inflation, chosen < len(as_level))

    return jax.vmap(one)(groups)


def _whitening(gram: Float[Array, "k b b"], tolerance: float) -> Float[Array, "k b b"]:
    """Each row makes one orthonormal feature by Gram and Schmidt, or 0 if it adds too little."""
    rows: list[Array] = []
    for a, unit in enumerate(np.eye(gram.shape[1], dtype=np.float32)):
        row = unit[None] - sum(r * (r * gram[:, a]).sum(1, keepdims=True) for r in rows)
        left = (row[:, :, None] * gram * row[:, None]).sum((1, 2))
        is_new = left > tolerance * gram[:, a, a] + _ROUNDING
        rows.append(row / jnp.sqrt(jnp.where(is_new, left, jnp.inf))[:, None])
    return jnp.stack(rows, 1)


def lagged_partials(views: Views, ends: np.ndarray, model: Model) -> np.ndarray:
    """Of these links as (cause, effect): given the effect's own past and its other causes.

    NaN for a line within noise, a U-shape or a change of spread.
    """
    evidence, pairs = views.evidence, views.evidence.pairs
    is_slot = pairs.partners[ends[:, 1]] == ends[:, :1]
    link, slot = np.nonzero(is_slot)
    is_parent = np.zeros(pairs.partners.shape)
    is_parent[ends[link, 1], slot] = 1
    is_used = (np.arange(evidence.local.size) == 0) | pairs.by_slot(evidence.is_nonlinear)[
        ..., None
    ]
    by_slot = regress(evidence, _FIRM * is_used * is_parent[:, :, None], model).correlation
    places = pairs.find(*ends.T)
    r = pairs.mean(by_slot)[places]  # Of the cause's own list, if the effect's lacks it.
    r[link] = by_slot[ends[link, 1], slot]
    has_sign = evidence.rows[places] * r**2 > model.sign_z**2 * (1 - r**2)
    return np.where(has_sign & evidence.is_monotone[places], r, np.nan)
