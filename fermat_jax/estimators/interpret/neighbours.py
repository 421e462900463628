"""A series' links in the form that ``variables.variables_of_links`` takes."""

import numpy as np

from ..links import Links


def lagged_ends(links: Links) -> np.ndarray:
    """Return a row of (effect, cause, lag) for each link."""
    return np.c_[links.ends[:, ::-1], links.lags].astype(int)


def lagged_neighbours(links: Links) -> np.ndarray:
    """Return such rows for the kept links, with those within a row both ways round."""
    kept = lagged_ends(links.kept())
    return np.vstack([kept, kept[kept[:, 2] == 0][:, [1, 0, 2]]])
