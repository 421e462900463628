"""``fermat-jax compare``."""

from argparse import Namespace
from collections import Counter

import numpy as np

from .._runtime.checks import check_count
from ..estimators.differences.comparison import comparison
from ..estimators.inputs import read_groups
from ..graphs.export import NO_CHANGE
from . import common, outputs
from .method import check_method, settings_of
from .samples import read_samples


def run(options: Namespace) -> None:
    """Compare the groups, write the edges, and say which differ."""
    outputs.check(options)
    check_method(options)
    seed = check_count("--seed", options.seed, 0)
    samples = read_samples(options.file, options)
    settings = settings_of(options, samples)
    levels = None if options.levels is None else samples.levels(options.levels, options.by)
    selection, grouping = read_groups(settings, samples.table, options.by, levels)
    del samples  # The file's own frame may be as large as the table.
    groups = outputs.node_groups(options, selection.names)

    graph = comparison(
        settings,
        selection,
        grouping,
        rate=options.rate,
        permutations=options.permutations,
        seed=seed,
    )

    outputs.write_edges(options, graph, selection.table)
    sizes = zip(grouping.names, np.bincount(grouping.codes), strict=True)
    common.say(
        options, "Groups: " + ", ".join(f"{name!r} ({size:,})" for name, size in sizes) + "."
    )
    changed = graph.select(graph.attributes["change"] != NO_CHANGE)
    kinds = Counter(changed.attributes["change"]).most_common()
    common.say(
        options,
        f"Edges that differ at a false discovery rate of {options.rate:g}: "
        f"{', '.join(f'{count:,} {kind}' for kind, count in kinds) or 'none'}.",
    )
    outputs.say_hubs(options, changed, "Most edges that differ")
    outputs.write_nodes_and_picture(options, graph, groups)
