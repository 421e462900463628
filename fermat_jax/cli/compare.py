"""``fermat-jax compare``."""

from argparse import Namespace
from collections import Counter

import numpy as np

from .._runtime.checks import check_count
from .._runtime.devices import running_on
from ..estimators.description import described_comparison
from ..estimators.differences.comparison import comparison
from ..estimators.inputs import read_groups
from ..graphs.export import NO_CHANGE
from . import common, outputs
from .method import method_of, record_for, settings_of


def run(options: Namespace) -> None:
    outputs.check(options)
    settings, seed = settings_of(options), check_count("--seed", options.seed, 0)
    selection, grouping = read_groups(
        common.read_samples(options.file, options),
        options.by,
        common.read_names(options.levels),
        common.roles(options) | settings,
    )
    groups = outputs.node_groups(options, selection.names)

    with running_on():
        graph = comparison(
            selection.table,
            grouping,
            method_of(options, settings | {"factors": 0}),
            metric=settings.get("metric"),
            factors=settings.get("factors"),
            rate=options.rate,
            permutations=options.permutations,
            seed=seed,
            progress=settings["progress"],
        )

    record = record_for(options, settings, selection)
    graph = described_comparison(graph, record, grouping, options.rate, options.permutations, seed)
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
