"""A picture of the pairwise matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import numpy.typing as npt
import pandas as pd
from scipy import sparse

from .._runtime.aliases import PathLike
from .figures import new_axes, plain, save

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import PowerNorm

_NAMED_TICKS = 80
_MOST_CLUSTERED = 5000
_MOST_PIXELS = 1000


class _Fitted(Protocol):
    @property
    def mutual_information_(self) -> npt.ArrayLike: ...


def heatmap(
    mi: npt.ArrayLike | _Fitted,
    *,
    cluster: bool = True,
    title: str | None = None,
    ax: Axes | None = None,
    path: PathLike | None = None,
) -> Axes:
    """Draw a matrix of mutual information.

    Where several pairs share a pixel, it shows the strongest.

    Args:
        mi: A dense array or frame, or a fitted estimator that has ``mutual_information_``.
        cluster: Put dependent variables next to each other, if the rows and the columns are the
            same variables and there are at most 5,000.
        title: Shown above the picture.
        ax: The Axes to draw on. The default is a new figure.
        path: Also save the figure here, in the format of the suffix, such as .png, .pdf or .svg.

    Returns:
        The Axes.
    """
    matrix: Any = getattr(mi, "mutual_information_", mi)
    if sparse.issparse(matrix) or np.ndim(matrix) != 2:
        raise ValueError("Expected a dense 2-D matrix, such as mutual_information(x) returns.")
    frame = pd.DataFrame(matrix)
    if cluster and frame.index.equals(frame.columns) and 2 < len(frame) <= _MOST_CLUSTERED:
        from scipy.cluster.hierarchy import leaves_list, linkage

        upper = frame.to_numpy()[np.triu_indices(len(frame), 1)]
        order = leaves_list(linkage(upper.max() - upper, "average"))
        frame = frame.iloc[order, order]
    side = float(np.clip(2.5 + 0.14 * max(frame.shape), 5, 11))
    ax, values = new_axes(ax, side + 1, side), frame.to_numpy()
    for axis, size in enumerate(frame.shape):
        values = np.maximum.reduceat(values, np.arange(0, size, -(-size // _MOST_PIXELS)), axis)
    image = ax.imshow(
        values,
        cmap="magma_r",
        norm=_colour_scale(),
        extent=(-0.5, frame.shape[1] - 0.5, frame.shape[0] - 0.5, -0.5),
        aspect="equal" if frame.shape[0] == frame.shape[1] else "auto",
    )
    for ticks, names, turn in ((ax.set_xticks, frame.columns, 90), (ax.set_yticks, frame.index, 0)):
        names = names if len(names) <= _NAMED_TICKS else []
        ticks(range(len(names)), [plain(name) for name in names], rotation=turn, fontsize=8)
    ax.figure.colorbar(image, ax=ax, shrink=0.7, label="mutual information (nats)")
    ax.set_title(plain(title or "", 200))
    save(ax.figure, path)
    return ax


def _colour_scale() -> PowerNorm:
    """Colours that tell weak pairs apart."""
    from matplotlib.colors import PowerNorm

    return PowerNorm(0.6, vmin=0)
