"""Names for the kinds of argument that recur. None of them imports JAX or pandas."""

import os
from collections.abc import Hashable, Iterable
from typing import Any, TypeAlias

import numpy as np

#: Samples in rows: an array, a sparse matrix, any library's frame, AnnData or a file's path. The
#: list is open, so no closer type fits.
TableLike: TypeAlias = Any
#: A file to read or write.
PathLike: TypeAlias = str | os.PathLike[str]
#: Columns by name or position: one, or several.
ColumnChoice: TypeAlias = Hashable | Iterable[Hashable]
#: What picks entries of an array: a slice, a mask or positions.
Index: TypeAlias = slice | np.ndarray
#: A ``jax.Device``, which type checkers cannot read.
Device: TypeAlias = Any
#: For code that runs on NumPy and JAX arrays alike, some of which must not import JAX.
AnyArray: TypeAlias = Any
#: Nested tuples of arrays, as JAX's transformations take them.
PyTree: TypeAlias = Any
