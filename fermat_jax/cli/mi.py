"""``fermat-jax mi``."""

from argparse import Namespace

import fermat_jax as fj

from ..estimators.matrices import information_of_table
from . import common
from .method import settings_of
from .samples import read_samples


def run(options: Namespace) -> None:
    inputs = common.given(options, "file", "metadata", *common.LISTS_OF_COLUMNS)
    common.check_outputs([options.output], options.plot, list(inputs.values()))
    common.separator_for(options.output)
    samples = read_samples(options.file, options)
    mi = information_of_table(settings_of(options, samples), samples.table)
    common.write_table(mi, options.output, index=True)
    if options.plot:
        fj.plot.heatmap(mi, path=options.plot)
