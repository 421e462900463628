"""Comparing groups of rows, step by step."""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy import sparse

from ..._runtime.checks import about, check_count, check_fraction, joined
from ..._runtime.devices import running_on
from ...graphs.export import NO_CHANGE
from ...graphs.graph import Graph
from ...pairs.significance import fdr
from ...tables import Table
from ...tables.adjust.factors import hidden_factors
from ...tables.covariates import with_known_covariates
from ...tables.grouping import Grouping, require_group_sizes
from ...tables.levels import with_two_valued_as_categories
from ...tables.order import in_canonical_order
from ...tables.ranks import Ranks, rank, spearman
from ...tables.roles import Selection
from ..description import described, method_in_words
from ..fit import by_name, fit
from ..inputs import together
from ..record import record_of
from ..result import Fit
from ..settings import Settings
from .correlations import Group, shared_codes
from .testing import Differences, differences

# The far tail is fitted to a tenth of the permutations, and needs twenty of them.
_LEAST_PERMUTATIONS = 200


def comparison(
    settings: Settings,
    selection: Selection,
    grouping: Grouping,
    *,
    rate: float,
    permutations: int,
    seed: int,
) -> Graph:
    """Fit each group, and test every edge of their graphs for a difference. The surest is first.

    ``rate`` is the false discovery rate of the differences, and ``seed`` that of the permutations.
    """
    check_fraction("fdr", rate)
    check_count("permutations", permutations, _LEAST_PERMUTATIONS)
    with running_on(settings.devices):
        fits = _fit_each_group(settings, selection, grouping)
        own_graphs = [one.reported(one.links.kept()).to_graph() for one in fits]
        edges = np.unique(np.concatenate([graph.edges for graph in own_graphs]), axis=0)
        groups = _as_groups(selection.table, fits)
        tested = differences(groups, edges, permutations, seed, settings.progress)
        by_group = [_values_in(*group, edges) for group in zip(fits, own_graphs, strict=True)]
    # The same rows chose the edges, so every pair counts as a test.
    adjusted = fdr.adjust(np.nan_to_num(tested.p_value, nan=1), fits[0].measured.pairs.total)
    adjusted[np.isnan(tested.p_value)] = np.nan

    weights = np.array([values["weight"] for values in by_group])
    signs = np.array([values["spearman"] for values in by_group])
    strengths = weights if fits[0].links.is_information else -weights
    strongest = np.nan_to_num(strengths, nan=-np.inf).argmax(0), np.arange(len(edges))
    attributes = {
        "change": np.where(adjusted <= rate, _changes(tested, grouping.names), NO_CHANGE),
        "difference": tested.distance,
        "p_value": tested.p_value,
        "p_adjusted": adjusted,
        "spearman": signs[strongest],
    }
    for column in by_group[0]:
        for name, values in zip(grouping.names, by_group, strict=True):
            attributes[f"{column}_{name}"] = values[column]
    graph = replace(
        own_graphs[0],
        edges=edges,
        weights=weights[strongest],
        attributes=attributes,
        sources=None,
        caption=_caption(grouping),
    )
    graph = graph.select(np.argsort(tested.p_value, kind="stable"))
    outcome = (
        f"This was done in each group. {graph.caption} Each edge of any group was tested for a "
        f"difference with {permutations:,} permutations (seed {seed}), at a false discovery rate "
        f"of {rate:g} over all pairs."
    )
    method = method_in_words(by_name(settings, selection), graph)
    return described(graph, record_of(settings, selection), method, outcome)


def _fit_each_group(settings: Settings, selection: Selection, grouping: Grouping) -> list[Fit]:
    parts = _each_group(selection.table, grouping)
    if not callable(settings.metric):  # A user's function may read the order of the rows.
        parts = list(map(in_canonical_order, parts))
    if settings.factor_count:
        parts = _with_shared_factors(parts, settings.factor_count)
    fits = []
    for name, part in zip(grouping.names, parts, strict=True):
        with about(f"In the group {name!r}"):
            fits.append(fit(replace(settings, factors=0), selection.with_rows(part)))
    return fits


def _each_group(table: Table, grouping: Grouping) -> list[Table]:
    """Split the rows into their groups, and check each."""
    parts = []
    for code, name in enumerate(grouping.names):
        with about(f"In the group {name!r}"):
            rows = np.flatnonzero(grouping.codes == code)
            parts.append(with_known_covariates(table.take_rows(rows)))
    require_group_sizes(grouping.names, [part.n for part in parts])
    return parts


def _with_shared_factors(parts: list[Table], count: int) -> list[Table]:
    """Add the same hidden factors to each group's covariates.

    A group's own factors would differ by chance, and so would all that they leave.
    """
    parts = list(map(with_two_valued_as_categories, parts))
    hidden = hidden_factors([(rank(part), part.covariates) for part in parts], count)
    return [
        replace(part, covariates=together(part.covariates, own))
        for part, own in zip(parts, hidden, strict=True)
    ]


def _as_groups(table: Table, fits: list[Fit]) -> list[Group]:
    """Give the test the ranks that each fit made, so that it allows for the same covariates."""
    tables = [cast(Table, one.table) for one in fits]
    codes = {
        column: shared_codes([own.block(np.array([column]))[0] for own in tables])
        for column in table.unordered
    }
    return [
        Group(
            ranks=cast(Ranks, one.ranks),
            codes={column: by_group[k] for column, by_group in codes.items()},
            units=tables[k].units,
        )
        for k, one in enumerate(fits)
    ]


def _values_in(group: Fit, own: Graph, edges: np.ndarray) -> dict[str, np.ndarray]:
    """Return what a group's fit says of each edge, be it in its ``own`` graph or in another's."""
    i, j = edges.T
    strength = group.measure_again(i, j) if sparse.issparse(group.measured.values) else None
    if strength is None:
        strength = group.measured.unclipped(i, j)
    weight = group.debiased(i, j, np.maximum(strength, 0)) if own.is_information else -strength
    values = {"weight": weight.astype(float), "spearman": spearman(cast(Ranks, group.ranks), i, j)}
    places = np.searchsorted(edges @ [own.n_nodes, 1], own.edges @ [own.n_nodes, 1])
    values["weight"][places] = own.weights
    for name in ("partial", "probability"):
        if name in own.attributes:
            values[name] = np.full(len(edges), np.nan)
            values[name][places] = own.attributes[name]
    return values | {"in_graph": np.isin(np.arange(len(edges)), places)}


def _changes(tested: Differences, names: list[str]) -> np.ndarray:
    """Say in words how each edge differs."""
    stronger = np.array([f"stronger in {name}" for name in names], object)
    kinds = [tested.is_reversed, tested.is_reshaped]
    return np.select(kinds, ["reversed", "new shape"], stronger[tested.stronger])


def _caption(grouping: Grouping) -> str:
    sizes = zip(grouping.names, np.bincount(grouping.codes), strict=True)
    groups = joined(f"{name!r} ({size:,} rows)" for name, size in sizes)
    by = f" by {grouping.title!r}" if grouping.title else ""
    return f"Compared{by}: {groups}."
