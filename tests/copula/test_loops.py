import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from steps import metric_of

import fermat_jax as fj
from fermat_jax.copula.loops import map_pairs, over_marked_blocks


@pytest.mark.parametrize("shape", [(1, 1), (7, 9), (16, 64)])
def test_exactly_the_wanted_pairs_are_measured(rng, shape):
    left, right = (rng.integers(1, 9, (side, 3)).astype(np.float32) for side in shape)
    measure = jax.jit(lambda wanted: map_pairs(jnp.dot, left, right, wanted, 8))
    for share in (0, 0.03, 0.5, 1):
        wanted = rng.random(shape) < share
        np.testing.assert_array_equal(measure(wanted), left @ right.T * wanted)


@pytest.mark.parametrize("shape", [(1, 1), (7, 9), (64, 64)])
def test_gathered_blocks_reach_every_marked_pair(rng, shape):
    left, right = (rng.integers(1, 9, (side, 3)).astype(np.float32) for side in shape)
    measure = jax.jit(
        lambda marked: over_marked_blocks(lambda a, b: a @ b.T, left, right, marked, (4, 8))
    )
    for marked in (np.eye(*shape, dtype=bool), *(rng.random(shape) < s for s in (0, 0.03, 0.5, 1))):
        np.testing.assert_array_equal(np.asarray(measure(marked))[marked], (left @ right.T)[marked])


def test_gathered_blocks_follow_the_number_of_marks(rng):
    """Marks in modules fill their blocks, wherever the modules' columns lie."""
    module, blocks = rng.permutation(256) // 16, []

    def measure(a, b):
        jax.debug.callback(lambda: blocks.append(1))
        return a @ b.T

    x, counts = np.ones((256, 1), np.float32), []
    run = jax.jit(lambda marked: over_marked_blocks(measure, x, x, marked, (4, 16)))
    for modules in (0, 1, 5, 16):
        run((module[:, None] == module[None]) & (module < modules)[None]).block_until_ready()
        jax.effects_barrier()
        counts.append(len(blocks) - sum(counts))
    assert counts == [0, 4, 20, 64]


BATCHED_LAPACK = r"custom_call @lapack.*: \(tensor<6x"


def determinant(a, b):
    """By Cholesky's method, since JAX takes a 2 × 2 determinant without calling LAPACK."""
    return 2 * jnp.log(jnp.linalg.cholesky(jnp.corrcoef(a, b))[1, 1])


def callback(a, b):
    def on_host(a, b):
        return np.log1p(-(np.corrcoef(a, b)[0, 1] ** 2)).astype(a.dtype)

    return jax.pure_callback(on_host, jax.ShapeDtypeStruct((), a.dtype), a, b)


@pytest.mark.parametrize("function", [determinant, callback])
def test_a_function_that_cannot_be_batched_safely_takes_turns(chain, function):
    expected = 2 * fj.distance_matrix(chain, metric="gaussian")
    np.testing.assert_allclose(fj.distance_matrix(chain, metric=function), expected, atol=1e-5)
    batched = jax.vmap(metric_of(chain, function).settings.function)
    columns = chain.T.astype(np.float32)
    text = jax.jit(batched).lower(columns, columns).as_text()
    assert not re.search(BATCHED_LAPACK, text)


def test_a_plain_vmap_would_batch_the_factorisation(chain):
    columns = chain.T.astype(np.float32)
    text = jax.jit(jax.vmap(determinant)).lower(columns, columns).as_text()
    assert re.search(BATCHED_LAPACK, text)
