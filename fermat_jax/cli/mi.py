"""``fermat-jax mi``."""

from argparse import Namespace

import fermat_jax as fj

from ..tables.selection import choose
from . import common

_SETTINGS = "metric bandwidth kernel memory_limit tile ranks max_levels"


def run(options: Namespace) -> None:
    common.check_outputs([options.output], options.plot, [options.file, options.columns])
    common.separator_for(options.output)
    table = choose(common.read_samples(options.file, options), common.read_names(options.columns))[
        0
    ]
    settings = common.given(options, *_SETTINGS.split())
    mi = fj.mutual_information(table, progress=False if options.quiet else None, **settings)
    common.write_table(mi, options.output, index=True)
    if options.plot:
        fj.plot.heatmap(mi, path=options.plot)
