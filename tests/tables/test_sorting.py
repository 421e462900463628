import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from fermat_jax.ranks.intervals import sort_rows

NEAR = st.sampled_from([0.0, -0.0, 1e-300, 1e9, 1e9 + 1, 1e300, np.inf, -np.inf, np.nan, -np.nan])


@given(
    arrays.arrays(float, (3, 20), elements=NEAR | st.floats())
    | arrays.arrays(st.sampled_from([bool, np.int64, np.uint64, np.float32]), (3, 20))
)
def test_rows_are_sorted_as_by_a_stable_argsort(block):
    positions, ordered = sort_rows(block)
    np.testing.assert_array_equal(positions % 20, np.argsort(block, axis=1, kind="stable"))
    np.testing.assert_array_equal(ordered, np.sort(block, axis=1))
