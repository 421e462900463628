"""``fermat-jax mi``."""

from argparse import Namespace

import fermat_jax as fj

from ..estimators.inputs import read
from . import common

_SETTINGS = "metric bandwidth kernel factors memory_limit tile ranks max_levels"


def run(options: Namespace) -> None:
    inputs = [getattr(options, name) for name in ("file", "metadata", *common.LISTS_OF_COLUMNS)]
    common.check_outputs([options.output], options.plot, inputs)
    common.separator_for(options.output)
    settings = common.given(options, *_SETTINGS.split())
    table = read(common.read_samples(options.file, options), common.roles(options) | settings).table
    mi = fj.mutual_information(table, progress=common.progress(options), **settings)
    common.write_table(mi, options.output, index=True)
    if options.plot:
        fj.plot.heatmap(mi, path=options.plot)
