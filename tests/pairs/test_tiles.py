import jax
import literal
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from steps import metric_of

import fermat_jax as fj
from fermat_jax.pairs import tiles


@pytest.mark.parametrize(
    ("screen", "has_missing"),
    [(False, False), (True, False), pytest.param(True, True, marks=pytest.mark.slow)],
)
def test_tile_size_changes_nothing(rng, screen, has_missing):
    x = rng.normal(size=(200, 90))
    x[:, :30] += 2 * x[:, :1]
    x[:, 80] = x[:, 50] ** 2
    x[(rng.random(x.shape) < 0.1) & has_missing] = np.nan
    whole = fj.mutual_information(x, screen=screen, debias=False)
    assert (whole == whole.T).all() and (whole >= 0).all() and not whole.diagonal().any()
    np.testing.assert_allclose(
        fj.mutual_information(x, screen=screen, tile=8, debias=False), whole, atol=2e-6
    )
    np.testing.assert_allclose(whole, fj.copula.mi_matrix(x), atol=1e-3, rtol=5e-3)


def test_block_between_two_tables(chain):
    frame = pd.DataFrame(chain, columns=list("abcdef"))
    whole = fj.mutual_information(frame)
    block = fj.mutual_information(frame[["a", "b"]], frame[["c", "e", "f"]])
    pd.testing.assert_frame_equal(block, whole.loc[["a", "b"], ["c", "e", "f"]], atol=1e-6)
    assert fj.mutual_information(chain, chain[:, 0]).argmax() == 0
    pd.testing.assert_frame_equal(fj.distance_matrix(frame), -whole)
    with pytest.raises(ValueError, match="same rows"):
        fj.mutual_information(chain, chain[1:])


def test_few_shapes_are_compiled(rng, compilations):
    fj.mutual_information(rng.normal(size=(610, 70)))
    with compilations() as seen:
        for n, d, h in ((600, 65, None), (620, 131, 0.3), (630, 200, 0.9)):
            fj.mutual_information(rng.normal(size=(n, d)), bandwidth=h)
    assert not seen


@pytest.mark.parametrize(
    "name", ["copula", "screened", "kde", "gaussian", "knn", "discrete", "rkhs"]
)
@pytest.mark.parametrize("limit", [2**23, pytest.param(2**26, marks=pytest.mark.slow)])
def test_a_tile_stays_within_the_memory_limit(rng, name, limit):
    x = rng.integers(6, size=(1000, 600))
    metric = metric_of(x, screen=True) if name == "screened" else metric_of(x, name)
    size = tiles.tile_size(metric, tiles.Resources(limit), 600)
    block = metric.encode(np.arange(size))
    program = jax.jit(metric.tile, static_argnums=0)
    for settings in filter(None, (metric.settings, metric.refinement)):
        lowered = program.lower(settings, block, block, np.ones((size, size), bool), *metric.shared)
        used = lowered.compile().memory_analysis()
        held = used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes
        assert held <= limit / 2


@pytest.mark.slow
def test_sparse_input_is_made_dense_a_block_at_a_time(rng, monkeypatch):
    x = sparse.random(3000, 1500, 0.05, "csr", random_state=0)
    widths = []

    def watched(toarray):
        return lambda part: widths.append(part.shape[0] * part.shape[1] // 3000) or toarray(part)

    for kind in (sparse.csr_array, sparse.csc_array):
        monkeypatch.setattr(kind, "toarray", watched(kind.toarray))
    found = fj.mutual_information(x, metric="gaussian", memory_limit="20MB")
    assert max(widths) < 750
    expected = -0.5 * np.log(1 - np.corrcoef(x.toarray().T)[0, 1:] ** 2)
    np.testing.assert_allclose(found[0, 1:], expected, atol=1e-6)


@pytest.mark.slow
def test_many_rows_are_summed_accurately(rng):
    x = rng.normal(size=(70_000, 2)).cumsum(1).astype(np.float32)
    found = fj.mutual_information(x, debias=False)[0, 1]
    np.testing.assert_allclose(found, literal.copula_mi(*x.T), atol=1e-3)
    np.testing.assert_allclose(fj.copula.mi_matrix(x)[0, 1], found, atol=1e-5)


@pytest.mark.slow
def test_jobs_that_cannot_fit_are_refused(chain):
    wide = sparse.csc_array((np.ones(9), (range(9), range(9))), (20, 2_000_000))
    with (
        pytest.raises(MemoryError, match=r"needs about [\d,.]+ GiB.*regulators"),
        pytest.warns(fj.DataWarning, match="Constant columns"),
    ):
        fj.mutual_information(wide)
    with pytest.raises(MemoryError, match="Raise memory_limit"):
        fj.mutual_information(chain, memory_limit="10kB")
    with pytest.raises(ValueError, match="memory_limit must be"):
        fj.mutual_information(chain, memory_limit="plenty")


@pytest.mark.parametrize("kind", [fj.KITE, fj.ConditionalKITE])
def test_estimators_take_a_tile_size(chain, monkeypatch, kind):
    sizes, choose = [], tiles.tile_size
    monkeypatch.setattr(tiles, "tile_size", lambda *a: sizes.append(choose(*a)) or sizes[-1])
    small, usual = (kind(tile=tile).fit(chain).graph_.edges for tile in (3, None))
    assert sizes == [2, 16] and small.tolist() == usual.tolist()
    assert set(map(tuple, small.tolist())) >= literal.CHAIN
    with pytest.raises(ValueError, match="tile must be"):
        kind(tile=0).fit(chain)
