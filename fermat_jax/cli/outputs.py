"""What the commands that find a graph write: its edges, its nodes, a summary and a picture."""

from argparse import Namespace
from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import fermat_jax as fj

from .._runtime.checks import listed
from ..graphs.graph import Graph, text_summary
from ..io import graph_writing
from ..io.graph_writing import as_saved, write_graph
from ..io.writing import write_frame
from ..tables import Table
from . import common
from .side_files import read_groups

_INPUTS = ("file", "metadata", "holdout", "groups", "truth", "knowledge")
# As many as fit on one line.
_HUBS = 5


def check(options: Namespace) -> None:
    """Refuse, before any work, outputs that cannot be written and flags that do not agree."""
    inputs = list(common.given(options, *_INPUTS, *common.LISTS_OF_COLUMNS).values())
    tables = list(common.given(options, "ranking", "nodes").values())
    page, picture = (options.plot, None) if _is_page(options) else (None, options.plot)
    common.check_outputs([options.output, *tables, page], picture, inputs)
    graph_writing.choose_format(options.output or "", options.format)
    for path in tables:
        common.separator_for(path)
    if [options.output or "-", *tables].count("-") > 1 and options.nodes == "-":
        raise ValueError("Only one table can go to standard output. Give --nodes a file.")
    if options.groups and not options.plot:
        raise ValueError("--groups colours the picture, so it needs --plot.")
    if options.groups and not Path(options.groups).expanduser().exists():
        raise ValueError(
            f"{options.groups}: no such file. --groups takes a file with rows of: variable, group. "
            "For groups of samples, use --covariates to adjust for them, or the compare command."
        )


def _is_page(options: Namespace) -> bool:
    return graph_writing.is_page(options.plot or "")


def node_groups(options: Namespace, names: Sequence[Hashable]) -> dict[str, str] | None:
    return read_groups(options.groups, names) if options.groups else None


def write_edges(
    options: Namespace, graph: Graph, table: Table, links: pd.DataFrame | None = None
) -> None:
    """Write the graph and a summary. A plain table has all the ``links`` of a series."""
    path = options.output or ""
    format = graph_writing.choose_format(path, options.format)
    with common.open_output(options.output) as stream:
        if links is not None and format in ("csv", "tsv"):
            write_frame(as_saved(links, graph), stream, graph_writing.separator_of(path, format))
        else:
            write_graph(graph, stream, format, path)
    common.say(options, f"{table.n:,} samples; {text_summary(graph)}")
    if high := [f"{name} = {level}" for name, level in table.high_levels.items()]:
        common.say(options, f"In signs, the high levels are {listed(high)}.")


def say_hubs(options: Namespace, graph: Graph, title: str) -> None:
    degrees = graph.degrees
    hubs = [k for k in np.argsort(-degrees, kind="stable")[:_HUBS] if degrees[k] > 1]
    if hubs:
        shown = ", ".join(f"{str(graph.names[k])!r} ({degrees[k]:,})" for k in hubs)
        common.say(options, f"{title}: {shown}.")


def write_nodes_and_picture(
    options: Namespace,
    graph: Graph,
    groups: dict[str, str] | None,
    truth: pd.DataFrame | None = None,
) -> None:
    if options.nodes:
        common.write_table(graph.nodes().reset_index(), options.nodes)
    if _is_page(options):
        graph.explore(groups=groups, title=Path(options.file).name).save(options.plot)
    elif options.plot:
        fj.plot.graph(graph, groups=groups, truth=truth, path=options.plot)
