"""Gradients stay finite, and a traced argument that no check can see gives NaN."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fermat_jax as fj


def loss(x, h, softness=None):
    return fj.soft_mtg(-jnp.log(fj.copula.mi_matrix(x, h, softness=softness)), 0.3)[:3, :3].sum()


@pytest.fixture
def x(chain):
    return chain[:60, :3].astype(np.float32)


@pytest.mark.parametrize("softness", [None, 0.1])
@pytest.mark.parametrize("value", [0.1, np.inf, np.nan])
@pytest.mark.slow
def test_a_column_without_information_changes_no_gradient(x, value, softness):
    slopes = jax.grad(lambda x, h: loss(x, h, softness), (0, 1))
    to_data, to_h = slopes(jnp.c_[x, np.full(60, value, np.float32)], 0.4)
    expected = slopes(jnp.asarray(x), 0.4)
    np.testing.assert_allclose(to_data, np.c_[expected[0], np.zeros(60)], atol=1e-4)
    np.testing.assert_allclose(to_h, expected[1], atol=1e-4)


@pytest.mark.parametrize("convert", [np.asarray, jnp.asarray])
def test_infinite_values_have_the_outermost_soft_ranks(x, convert):
    x[0, 0], x[1, 0], x[2:4, 1] = -np.inf, np.inf, -np.inf
    soft = fj.copula.pseudo_observations(convert(x), softness=1e-4)
    np.testing.assert_allclose(soft, fj.copula.pseudo_observations(x), atol=0.01)
    slopes = jax.grad(loss)(jnp.asarray(x), 0.4, 0.1)
    assert np.isfinite(slopes).all() and np.abs(slopes).max(0).all() and slopes[0, 0] == 0


def test_soft_ranks_ignore_units_whose_squares_overflow(x):
    large, plain = (
        fj.copula.pseudo_observations(jnp.asarray(x * s), softness=0.1) for s in (1e30, 1)
    )
    np.testing.assert_allclose(large, plain, atol=1e-5)


@pytest.mark.parametrize("bad", [0.0, -0.1])
def test_a_traced_value_that_is_not_positive_gives_nan(x, bad):
    for function in (
        lambda h: fj.copula.mi_matrix(x, h)[0, 1],
        lambda h: fj.copula.mi_pairs(x, [[0, 1]], h)[0],
        lambda h: fj.copula.selection_loss(x, [[0, 1]], h),
        lambda softness: fj.copula.mi_matrix(x, softness=softness)[0, 1],
    ):
        assert np.isnan(jax.jit(jax.value_and_grad(function))(bad)).all()


def test_host_functions_name_the_one_that_can_be_traced(x):
    for function, argument, name in (
        (fj.mutual_information, x, "fj.copula.mi_matrix"),
        (lambda h: fj.mutual_information(x, bandwidth=h), 0.3, "fj.copula.mi_matrix"),
        (fj.mtg, np.ones((3, 3)), "fj.soft_mtg"),
    ):
        with pytest.raises(ValueError, match=f"cannot run under jit.*{name}"):
            jax.jit(function)(argument)


def test_distances_that_are_not_symmetric():
    distance = jnp.array([[0.0, 1, 3], [1, 0, 2], [9, 2, 0]])
    with pytest.raises(ValueError, match=r"not symmetric: \[0, 2\]"):
        fj.soft_mtg(distance, 0.1)
    assert np.isnan(jax.jit(fj.soft_mtg)(distance, 0.1)).all()
