"""The first steps of a fit, for tests of the later ones."""

from fermat_jax.pairs.metrics.registry import make_metric
from fermat_jax.tables import as_table
from fermat_jax.tables.ranks import rank


def ranks_of(x):
    return rank(as_table(x))


def metric_of(x, metric="copula", **options):
    table = as_table(x)
    return make_metric(rank(table), table.values, metric, **options)
