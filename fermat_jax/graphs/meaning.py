"""What a graph's weights and arrows mean, how a file says so, and what to assume otherwise."""

from collections.abc import Container, Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
import pandas as pd

from .._runtime.checks import listed

#: The saved column that numbers the edges from the strongest, starting at 1.
EDGE_RANK = "edge_rank"
#: The saved value that says what the weights are, as a :attr:`Meaning.word`.
WEIGHTS_ARE = "weights_are"
#: The attributes that are smaller for a stronger edge.
SMALLER_IS_STRONGER = ("p_value", "p_adjusted")
#: The attribute that holds the probability that an edge runs from its source to its target.
DIRECTION = "direction"
#: From this probability on, an edge is drawn, exported and scored as an arrow.
SURE = 0.9

# Two edges are in one order or the other by chance.
_LEAST_EDGES = 3
# The weights' rank correlation with the p-values says which way they run if it is this strong, and
# so many standard errors from 0. Up to five edges must therefore agree in full.
_CLEAR_CORRELATION = 0.5
_STANDARD_ERRORS = 2


class Meaning(NamedTuple):
    """What a graph's weights are. If neither field holds, they are some other kind of strength.

    Args:
        is_information: Whether they are mutual information.
        is_distance: Whether a smaller weight is a stronger edge.
    """

    is_information: bool
    is_distance: bool

    @property
    def word(self) -> str:
        """The word that files use for it: "information", "distance" or "strength"."""
        return next(word for word, meaning in _BY_WORD.items() if meaning == self)


_BY_WORD = {
    "information": Meaning(is_information=True, is_distance=False),
    "distance": Meaning(is_information=False, is_distance=True),
    "strength": Meaning(is_information=False, is_distance=False),
}


def named_meaning(cells: Iterable[object]) -> Meaning | tuple[None, None]:
    """Return the meaning that the cells of ``weights_are`` name, or two Nones if all are blank."""
    words = {cell.strip().lower() for cell in cells if isinstance(cell, str)} - {""}
    if len(words) > 1 or not words <= _BY_WORD.keys():
        raise ValueError(
            f"{WEIGHTS_ARE} must be one of {listed(_BY_WORD)}, the same for all edges; found "
            f"{listed(sorted(words))}. If a later version wrote it, upgrade fermat-jax."
        )
    return _BY_WORD[words.pop()] if words else (None, None)


def is_comparison(columns: Container[Hashable]) -> bool:
    """Tell whether edges with these attributes come from :func:`compare`, or from its file."""
    return all(name in columns for name in ("change", "difference", "p_adjusted"))


def settled(
    is_information: bool | None,
    is_distance: bool | None,
    weights: np.ndarray,
    attributes: Mapping[Any, Any],
) -> Meaning:
    """Return what the weights are, inferring whichever of the two flags is None.

    That is needed for a graph that a user made, or that an earlier version saved.
    """
    if is_information:
        return _BY_WORD["information"]
    is_lasso = "partial_correlation" in attributes  # Its weights are the sizes of these.
    if is_distance is None:
        if is_lasso:
            is_distance = False
        elif is_information is not None:
            is_distance = True
        else:
            is_distance = _are_distances(weights, attributes)
        if is_distance is None:
            is_distance = is_distance_by_order_alone(weights, attributes)
    if is_distance:
        return _BY_WORD["distance"]
    return _BY_WORD["information" if is_information is None and not is_lasso else "strength"]


def is_distance_by_order_alone(weights: np.ndarray, attributes: Mapping[Any, Any]) -> bool:
    """Tell whether the weights rise down the list, and nothing else says if they are distances."""
    if is_comparison(attributes) or "partial_correlation" in attributes:
        return False
    rise = len(weights) > 1 and weights[0] < weights[-1] and (weights[:-1] <= weights[1:]).all()
    return bool(rise) and _are_distances(weights, attributes) is None


def _are_distances(weights: np.ndarray, attributes: Mapping[Any, Any]) -> bool | None:
    """Tell from the values, whatever their order, if the weights are distances. None is unknown."""
    if (weights < 0).any():
        return True
    if "probability" in attributes:  # Only ConditionalKITE gives it, beside information.
        return False
    # With these signs, each value's size is larger for a weaker edge.
    signs = {"p_value": 1, "spearman": -1}
    if is_comparison(attributes):
        del signs["p_value"]  # Its p-values are those of the differences.
    for name, sign in signs.items():
        if name in attributes:
            weakness = sign * abs(pd.to_numeric(np.asarray(attributes[name]), errors="coerce"))
            if correlation := _clear_correlation(weights, weakness):
                return correlation > 0
    return None


def _clear_correlation(weights: np.ndarray, weakness: np.ndarray) -> float:
    """Return their rank correlation, or 0 if it could be chance."""
    both = pd.DataFrame({"weight": weights, "weakness": weakness}).dropna()
    if len(both) < _LEAST_EDGES:
        return 0
    correlation = round(float(both.corr("spearman").iloc[0, 1]), 9)
    least = np.clip(_STANDARD_ERRORS / np.sqrt(len(both) - 1), _CLEAR_CORRELATION, 1)
    return correlation if abs(correlation) >= least else 0


def are_probabilities(values: np.ndarray) -> bool:
    """Tell whether all values are numbers from 0 to 1, or missing."""
    return values.dtype.kind in "iuf" and not ((values < 0) | (values > 1)).any()


def sources_of(
    sources: npt.ArrayLike | None, edges: npt.ArrayLike, attributes: Mapping[Any, np.ndarray]
) -> np.ndarray | None:
    """Return the node that each edge runs from, or None for a graph without arrows.

    Without ``sources``, a ``direction`` of at least a half on all ``edges`` says that each runs
    from its first end. So the edges must be as they were given, before their ends are sorted.
    """
    ends = np.reshape(np.asarray(edges, float), (-1, 2)).astype(np.int64)
    direction = attributes.get(DIRECTION)
    if sources is None:
        if direction is None or direction.dtype.kind != "f":
            return None
        return ends[:, 0] if ((direction >= 0.5) & (direction <= 1)).all() else None
    sources = np.asarray(sources)
    if sources.shape != (len(ends),) or not (ends == sources[:, None]).any(1).all():
        raise ValueError(
            f"sources must hold the number of one end of each of the {len(ends):,} edges. After "
            "changing the edges, give new sources, or None for a graph without arrows."
        )
    if direction is not None and direction.dtype.kind not in "biuf":
        raise ValueError(
            f"With sources, the attribute {DIRECTION!r} is each arrow's probability, so it must "
            "hold numbers. Rename it."
        )
    return sources.astype(np.int64)
