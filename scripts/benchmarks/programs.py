"""Every device program, on small arguments, for the tests and for the accelerators' compilers."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import fermat_jax as fj
from fermat_jax import simulate
from fermat_jax.conditional import directed, lagged, local, orders, regressions
from fermat_jax.conditional.model import Model
from fermat_jax.copula.intervals import Intervals
from fermat_jax.estimators.density import draw, log_kernel_density
from fermat_jax.estimators.differences.testing import between_groups
from fermat_jax.pairs import stacks, strips
from fermat_jax.pairs.metrics.adjusted_moments import feature_moments
from fermat_jax.pairs.metrics.registry import METRICS, make_metric
from fermat_jax.pairs.significance.null_correction import null_correction
from fermat_jax.pairs.strengths import ScoringMetric
from fermat_jax.simulate.datasets import WITH_ARROWS
from fermat_jax.tables import as_table
from fermat_jax.tables.adjust import conditional_ranks
from fermat_jax.tables.adjust.conditional_ranks import adjusted
from fermat_jax.tables.ranks import rank

X = np.random.default_rng(0).random((128, 4), np.float32)
# With rows enough for a staircase, and for directions of their own where they are tied.
TALL = np.random.default_rng(1).random((512, 4), np.float32)
H, PAIRS, KEY = np.float32(0.3), np.array([[0, 1]], np.int32), jax.random.PRNGKey(0)
BLOCKS, STRATA = np.stack([X.T] * 3, 1), (16 * X.T).astype(np.int32)
PLACE, NUMBERS = np.int32(0), np.arange(128, dtype=np.int32)
NEAREST = strips.Nearest(X[:48].T, NUMBERS[:48] + np.zeros((4, 1), np.int32))
CELLS, REGRESSION = Intervals(X.T, X.T), conditional_ranks.Regression(X.T, X[:16].reshape(4, 4, 4))
LOCAL = np.eye(33, dtype=X.dtype)[None]
FAMILIES = orders.Families(NUMBERS[:8].reshape(4, 2) % 4, X[:4])

#: A function, and then its arguments.
Program = tuple


def tile(
    name: str,
    has_missing: bool = False,
    mixed: bool = False,
    refines: bool = False,
    tied: bool = True,
    rows: int = len(TALL),
    **options: Any,
) -> Program:
    """Measure one tile of four columns with the named metric.

    ``mixed`` adds a category and a covariate, and ``refines`` takes the pass after screening.
    """
    x = TALL[:rows]
    values = (4 * x).round() if tied else x
    table = as_table(np.where(has_missing & (x < 0.1), np.nan, values))
    ranks = rank(replace(table, unordered=frozenset({0})) if mixed else table)
    ranks = adjusted(ranks, as_table(x[:, :1])) if mixed else ranks
    metric = make_metric(ranks, table.values, name, **options)
    if mixed:
        metric = ScoringMetric(metric, null_correction(ranks, metric.null_spectrum(), True, None))
    block, settings = metric.encode(np.arange(4)), metric.refinement if refines else metric.settings
    arguments = block, block, np.ones((4, 4), bool), *metric.shared
    return lambda *data: metric.tile(settings, *data), *arguments


def family_scores() -> Program:
    """Score the sets of one node's eight candidate parents."""
    terms, slots = X[:4].reshape(1, 2, 8), NUMBERS[None, :8]
    parents = directed.ParentTerms(
        slots=slots, is_nonlinear=slots > 4, rows=terms, offsets=terms, nugget=X[0, :1]
    )
    return directed.family_sums, LOCAL, parents, *directed.family_elimination(8, 3)


def order_steps() -> Program:
    """Run two steps of order MCMC, with two rows in each."""
    nodes, children = NUMBERS[:4].reshape(2, 2), NUMBERS[:32].reshape(2, 2, 8) % 3
    state = orders.ChainState(positions=X[:8].T, waiting=PLACE, pending=X[:16].reshape(8, 8))
    schedule = orders.Schedule(node=nodes, is_last=nodes > 0, children=children, bits=children)
    draws = X[:64].reshape(4, 8, 8)
    return orders.move_nodes, state, FAMILIES, schedule, draws, draws[:, 0], H


def stack_of_tables(refines: bool) -> Program:
    """Measure whole tables as a sweep does, in two steps of two tables."""
    table = as_table(TALL)
    metric = make_metric(rank(table), table.values, "copula", screen=True)
    stack = jax.tree.map(lambda leaf: leaf[:2], stacks.stacked([stacks.as_block(metric)], 2))
    screen, refine = (partial(stacks.whole_tables, metric.tile, one) for one in metric.passes)
    shapes = jax.eval_shape(screen, stack, stack, None) if refines else None
    return (
        refine if refines else screen,
        stack,
        stack,
        jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes),
    )


def training_loss(h: jax.Array, keys: jax.Array) -> jax.Array:
    """Simulate tables, and return the mean overlap of their soft graphs with the true ones."""

    def overlap(key: jax.Array) -> jax.Array:
        data = simulate.dataset(key, "tree", 64, 8, distribution="nonlinear")
        soft = fj.soft_mtg(-jnp.log(fj.copula.mi_matrix(data.x, h) + 1e-6), 0.1)
        return jnp.where(data.adjacency, soft, 0).sum()

    return jax.vmap(overlap)(keys).mean()


DIFFERENTIABLE = {
    "mi": lambda x, h: fj.copula.mi_matrix(x, h).sum(),
    "soft mi": lambda x, h: fj.copula.mi_matrix(x, h, softness=0.1).sum(),
    "soft graph": lambda x, h: fj.soft_mtg(x[:4] + x[:4].T, h).sum(),
    "pairs": lambda x, h: fj.copula.mi_pairs(x, PAIRS, h).sum(),
    "density": lambda x, h: fj.copula.density(x, h).sum(),
    "loo": lambda x, h: fj.copula.selection_loss(x, PAIRS, h),
    "lscv": lambda x, h: fj.copula.selection_loss(x, PAIRS, h, loss="lscv"),
    "forest": lambda x, h: log_kernel_density(x.T, x.T, PAIRS, h, NUMBERS[:4]).sum(),
}
PROGRAMS = {
    **{name: lambda f=f: (f, X, H) for name, f in DIFFERENTIABLE.items()},
    **{
        f"grad {name}": lambda f=f: (jax.grad(f, (0, 1)), X, H)
        for name, f in DIFFERENTIABLE.items()
    },
    **{f"tile {name}": lambda name=name: tile(name) for name in METRICS},
    "screened": lambda: tile("copula", tied=False, screen=True),
    "screened with ties": lambda: tile("copula", screen=True),
    "screened and folded": lambda: tile("copula", tied=False, rows=100, screen=True),
    "refined": lambda: tile("copula", refines=True, screen=True),
    "screened stack": lambda: stack_of_tables(False),
    "refined stack": lambda: stack_of_tables(True),
    "training": lambda: (jax.grad(training_loss), H, jax.random.split(KEY)),
    "conditional ranks": lambda: (
        conditional_ranks.conditional_ranks,
        CELLS,
        X[:10].T,
        REGRESSION,
        H,
    ),
    "their transform": lambda: (conditional_ranks.ramp_products, X.T, REGRESSION),
    "their moments": lambda: (feature_moments, CELLS, X[:6].T, X.T, H),
    "screened with missing values": lambda: tile("copula", True, screen=True),
    "mixed, adjusted": lambda: tile("copula", True, mixed=True),
    "gaussian with missing values": lambda: tile("gaussian", True),
    "absorb": lambda: (strips.absorb, X[:4], PLACE, PLACE, NEAREST, NEAREST),
    "sift": lambda: (strips.sift, X, PLACE, PLACE, NEAREST, NUMBERS, (X, X)),
    "refute": lambda: (strips.is_refuted, X, PLACE, NUMBERS, NUMBERS, NUMBERS, X[:, 0]),
    "tuning": lambda: (lambda x: tuple(fj.tune_bandwidth(x)), X),
    "sampling": lambda: (lambda key: draw(key, X.T, PAIRS, X[0], NUMBERS[:4], 9), KEY),
    "correlations": lambda: (partial(local.correlations, overlap=0.4), BLOCKS, X.T > 0.1, PAIRS),
    "regression": lambda: (
        partial(regressions.partial_regressions, active=4),
        LOCAL,
        X[None, :10, :3],
        X[0, :1],
    ),
    "given the own past": lambda: (
        partial(lagged.given_own_past, held=1, model=Model()),
        BLOCKS,
        NUMBERS[None, :4],
    ),
    "family scores": family_scores,
    "order MCMC": order_steps,
    "arcs": lambda: (orders.add_arcs, X[:16].reshape(4, 2, 8), X[:8].T, FAMILIES),
    **{
        name: lambda name=name: (
            lambda key: simulate.dataset(key, "scale_free", 9, 8, distribution=name).x,
            KEY,
        )
        for name in ("box_cox", "nonparanormal", "nonlinear", "mixed", "counts", *WITH_ARROWS)
    },
    "simulator's gradient": lambda: (
        jax.grad(lambda w: simulate.dataset(KEY, "band", 9, 30, weights=w).x.sum()),
        H,
    ),
    "permutations": lambda: (
        lambda *x: between_groups(*x, 3),
        BLOCKS,
        X.T,
        STRATA.astype(np.uint8),
    ),
    "ising": lambda: (lambda key: simulate.ising(key, X[:4], 9), KEY),
    "discrete tree": lambda: (lambda key: simulate.discrete_tree(key, 9, 5), KEY),
}
