"""A picture of the pairwise matrix."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .figures import new_axes, plain, save

_NAMED_TICKS = 80
_MOST_CLUSTERED = 5000
_MOST_PIXELS = 1000


def heatmap(
    mi: Any, *, cluster: bool = True, title: str | None = None, ax: Any = None, path: Any = None
) -> Any:
    """Draw a matrix of mutual information, or a fitted estimator's.

    With ``cluster``, dependent variables are put next to each other. Where several pairs share a
    pixel, it shows the strongest.
    """
    mi = getattr(mi, "mutual_information_", mi)
    if sparse.issparse(mi) or np.ndim(mi) != 2:
        raise ValueError("Expected a dense 2-D matrix, such as mutual_information(x) returns.")
    frame = pd.DataFrame(mi)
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
        norm=_stretched_scale(),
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


def _stretched_scale() -> Any:
    """Colours that tell weak pairs apart."""
    from matplotlib.colors import PowerNorm

    return PowerNorm(0.6, vmin=0)
