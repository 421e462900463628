"""Comparing groups of rows, step by step."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._runtime.checks import about, check_count, check_fraction
from ...graphs.export import NO_CHANGE
from ...graphs.graph import Graph
from ...pairs.listed import listed_strengths
from ...pairs.significance import fdr
from ...tables import Table
from ...tables.adjust.factors import hidden_factors
from ...tables.covariates import with_known_covariates
from ...tables.diagnostics.missing_codes import warn_of_coded_groups
from ...tables.grouping import Grouping, require_group_sizes
from ...tables.levels import with_two_valued_as_categories
from ...tables.order import in_canonical_order
from ...tables.ranks import rank, spearman
from ..inputs import count_of_factors, together, warn_of_rows_and_codes
from ..methods.problem import Result
from .correlations import Group, shared_codes
from .testing import Differences, differences

# The far tail is fitted to a tenth of the permutations, and needs twenty of them.
_LEAST_PERMUTATIONS = 200


def comparison(
    table: Table,
    grouping: Grouping,
    fit: Callable[[Table], Result],
    *,
    metric: object,
    factors: int | None,
    rate: float,
    permutations: int,
    seed: int,
    progress: bool | None,
) -> Graph:
    """The edges of all groups' graphs, the surest difference first.

    ``fit`` uses the ``metric``, and no factors of its own.
    """
    check_fraction("fdr", rate)
    check_count("permutations", permutations, _LEAST_PERMUTATIONS)
    parts, results = _each_group(table, grouping), []
    if not callable(metric):  # A user's function may read the order of the rows.
        parts = list(map(in_canonical_order, parts))
    for name, part in zip(grouping.names, _with_shared_factors(parts, factors), strict=True):
        with about(f"In the group {name!r}"):
            results.append(fit(part))
    edges = np.unique(np.concatenate([result.graph.edges for result in results]), axis=0)
    found = differences(_as_groups(table, results), edges, permutations, seed, progress)
    # The same rows chose the edges, so every pair counts as a test.
    adjusted = fdr.adjust(np.nan_to_num(found.p_value, nan=1), results[0].problem.pairs.total)
    adjusted[np.isnan(found.p_value)] = np.nan

    each = [_values_in(result, edges) for result in results]
    weights, signs = (np.array([one[name] for one in each]) for name in ("weight", "spearman"))
    strengths = weights if results[0].graph.is_information else -weights
    strongest = np.nan_to_num(strengths, nan=-np.inf).argmax(0), np.arange(len(edges))
    attributes = {
        "change": np.where(adjusted <= rate, _changes(found, grouping.names), NO_CHANGE),
        "difference": found.distance,
        "p_value": found.p_value,
        "p_adjusted": adjusted,
        "spearman": signs[strongest],
    }
    for column in each[0]:
        for name, values in zip(grouping.names, each, strict=True):
            attributes[f"{column}_{name}"] = values[column]
    graph = replace(
        results[0].graph,
        edges=edges,
        weights=weights[strongest],
        attributes=attributes,
        sources=None,
    )
    return graph.select(np.argsort(found.p_value, kind="stable"))


def _each_group(table: Table, grouping: Grouping) -> list[Table]:
    warn_of_coded_groups(grouping)
    parts = []
    for code, name in enumerate(grouping.names):
        with about(f"In the group {name!r}"):
            rows = np.flatnonzero(grouping.codes == code)
            parts.append(with_known_covariates(table.take_rows(rows)))
            warn_of_rows_and_codes(parts[-1])
    require_group_sizes(grouping.names, [part.n for part in parts])
    return parts


def _with_shared_factors(parts: list[Table], factors: int | None) -> list[Table]:
    """As covariates. Each group's own factors would differ by chance, and so would the rest."""
    if not (count := count_of_factors(factors)):
        return parts
    parts = list(map(with_two_valued_as_categories, parts))
    hidden = hidden_factors([(rank(part), part.covariates) for part in parts], count)
    return [
        replace(part, covariates=together(part.covariates, own))
        for part, own in zip(parts, hidden, strict=True)
    ]


def _as_groups(table: Table, results: list[Result]) -> list[Group]:
    """The test reads the ranks that each fit made, so it allows for the same covariates."""
    codes = {
        column: shared_codes([result.table.block(np.array([column]))[0] for result in results])
        for column in table.unordered
    }
    return [
        Group(result.problem.ranks, {column: by_group[k] for column, by_group in codes.items()})
        for k, result in enumerate(results)
    ]


def _values_in(result: Result, edges: np.ndarray) -> dict[str, np.ndarray]:
    """What one group's fit says of each edge, be it that group's or another's."""
    problem, own, (i, j) = result.problem, result.graph, edges.T
    if problem.is_streamed and problem.metric.on_host is None:
        strength = listed_strengths(problem.metric, problem.options.resources, i, j)
    else:
        strength = result.strengths.unclipped(i, j)
    weight = np.maximum(strength, 0) if own.is_information else -strength
    values = {"weight": weight.astype(float), "spearman": spearman(problem.ranks, i, j)}
    places = np.searchsorted(edges @ [own.n_nodes, 1], own.edges @ [own.n_nodes, 1])
    values["weight"][places] = own.weights
    for name in ("partial", "probability"):
        if name in own.attributes:
            values[name] = np.full(len(edges), np.nan)
            values[name][places] = own.attributes[name]
    return values | {"in_graph": np.isin(np.arange(len(edges)), places)}


def _changes(found: Differences, names: list[str]) -> np.ndarray:
    stronger = np.array([f"stronger in {name}" for name in names], object)
    kinds = [found.is_reversed, found.is_reshaped]
    return np.select(kinds, ["reversed", "new shape"], stronger[found.stronger])
