"""Which way a graph's edges point, and which of its arrows are sure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import numpy.typing as npt

#: The attribute that holds the probability that an edge runs from its source to its target.
DIRECTION = "direction"
#: From this probability on, an edge is drawn, exported and scored as an arrow.
SURE = 0.9


def sources_of(
    sources: npt.ArrayLike | None, edges: npt.ArrayLike, attributes: Mapping[Any, np.ndarray]
) -> np.ndarray | None:
    """``edges`` are as they were given. If they have a direction, each runs from its first end."""
    ends = np.reshape(np.asarray(edges, float), (-1, 2)).astype(np.int64)
    if sources is None:
        values = attributes.get(DIRECTION, np.array(""))
        has_arrows = values.dtype.kind == "f" and ((values >= 0.5) & (values <= 1)).all()
        return ends[:, 0] if has_arrows else None
    sources = np.asarray(sources)
    if sources.shape != (len(ends),) or not (ends == sources[:, None]).any(1).all():
        raise ValueError(
            f"sources must hold the number of one end of each of the {len(ends):,} edges. After "
            "changing the edges, give new sources, or None for a graph without arrows."
        )
    return sources.astype(np.int64)


def are_sure(sources: np.ndarray | None, attributes: Mapping[Any, Any], count: int) -> np.ndarray:
    """By edge. Arrows without a probability are all sure."""
    if sources is None or DIRECTION not in attributes:
        return np.full(count, sources is not None)
    return attributes[DIRECTION] >= SURE
