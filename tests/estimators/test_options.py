"""Options that meet: each either works or is told."""

import jax
import numpy as np
import pytest

import fermat_jax as fj
from fermat_jax._runtime.devices import in_batches
from fermat_jax._runtime.numerics import with_x64


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (fj.ConditionalKITE(sparsity=0.1, fdr=0.05), "sparsity=0.1 moves the cut that fdr=0.05"),
        (fj.KITE(prune=3, alpha=0.01), "alpha=0.01 has no effect"),
    ],
)
def test_two_rules_for_the_size(chain, model, message):
    with pytest.warns(fj.DataWarning, match=message):
        model.fit(chain)


def test_only_kite_tunes_its_bandwidth(chain):
    with pytest.raises(ValueError, match='Only KITE takes bandwidth="cv".*tune_bandwidth'):
        fj.ConditionalKITE(bandwidth="cv").fit(chain)


def test_levels_are_a_list(chain):
    with pytest.raises(ValueError, match="No row is in the group '3'.*as a list"):
        fj.compare(chain, np.arange(400) % 2, levels=3)


def test_batches_run_with_the_callers_precision():
    for is_on, dtype in ((True, np.float64), (False, np.float32)):
        with with_x64(is_on):
            assert in_batches(jax.jit(lambda part: part + 1), 2, np.zeros(8)).dtype == dtype


@pytest.mark.slow
def test_a_streamed_fit_with_x64_for_one_block(rng):
    x = rng.normal(size=(100, 70)).cumsum(1)
    with with_x64(True):
        whole, streamed = (fj.KITE(dense=dense).fit(x).graph_ for dense in (True, False))
    assert streamed.edges.tolist() == whole.edges.tolist()
    np.testing.assert_allclose(streamed.weights, whole.weights, atol=1e-3, rtol=5e-3)


@pytest.mark.slow
def test_a_category_of_256_levels_needs_little_memory(run_with_peak):
    code = """if True:
        import numpy as np, fermat_jax as fj
        random = np.random.default_rng(0)
        x, site = random.normal(size=(4000, 8)), np.arange(4000) % 256
        x[:, 0], x[:, 2] = site, random.permutation(site)
        x[:, 1] += 2 * random.normal(size=256)[site]
        graph = fj.ConditionalKITE(categorical=[0, 2]).fit(x).graph_
        print(*graph.edges[0])
    """
    *edge, gib = map(float, run_with_peak(code).split())
    assert edge == [0, 1] and gib < 1.5
