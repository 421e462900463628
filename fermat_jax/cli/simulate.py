"""``fermat-jax simulate``."""

from argparse import Namespace

import jax
import numpy as np
import pandas as pd

from .._runtime.columns import default_names
from .._runtime.devices import running_on
from ..graphs.convert import ENDS
from ..simulate.datasets import described_dataset
from . import common


@running_on()
def run(options: Namespace) -> None:
    common.check_outputs([options.output, options.truth], None)
    for path in (options.output, options.truth):
        common.separator_for(path)
    if not 0 <= options.seed < 2**32:
        raise ValueError(f"--seed must lie between 0 and 2**32 - 1; got {options.seed}.")
    settings = common.given(options, "distribution", "weights", "size")
    data = described_dataset(
        jax.random.key(options.seed), options.pattern, options.n, options.d, **settings
    )
    names = default_names(options.d)
    # An analyst knows the batches, but only estimates the depths.
    common.write_table(data.to_frame({"batch"} & set(data.covariates)), options.output)
    if options.truth:
        truth = pd.DataFrame(np.array(names)[data.edges], columns=ENDS)
        if options.distribution == "series":
            truth["lag"] = np.asarray(data.components)[np.nonzero(data.components)]
        common.write_table(truth, options.truth)
