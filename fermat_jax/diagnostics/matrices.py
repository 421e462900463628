"""The sign that a table holds a value for each pair of variables, and no samples."""

import numpy as np

from ..tables.base import OF_PAIRS, Table

# A corner this large settles it.
_MOST_COLUMNS = 100
# With fewer columns, chance could make whole numbers symmetric.
_LEAST_COLUMNS = 3


def require_samples(table: Table) -> None:
    """A triangle may lack its diagonal, and with it a row or a column."""
    if (
        abs(table.n - table.d) > 1
        or (size := min(table.n, table.d, _MOST_COLUMNS)) < _LEAST_COLUMNS
    ):
        return
    corner = table.block(np.arange(size))[:, :size].astype(float)
    i, j = np.triu_indices(size, 1)
    one, other = corner[i, j], corner[j, i]

    def is_triangle(filled: np.ndarray, empty: np.ndarray) -> bool:
        is_blank = np.isnan(empty).all() or (not empty.any() and filled.all())
        return bool(is_blank) and is_varied(filled)

    def is_varied(values: np.ndarray) -> bool:
        return len(np.unique(values[np.isfinite(values)])) >= size

    is_symmetric = table.n == table.d and np.allclose(one, other, 1e-5, 0, equal_nan=True)
    if (is_symmetric and is_varied(one)) or is_triangle(one, other) or is_triangle(other, one):
        shape = "symmetric" if is_symmetric else "a triangle"
        raise ValueError(f"The table is square and {shape}. {OF_PAIRS}")
