"""What a graph's weights and arrows mean, how a file says so, and what to assume otherwise."""

from collections.abc import Container, Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
import pandas as pd

from .._runtime.checks import listed

#: The last two columns of a saved edge table. Format 1 has neither.
EDGE_RANK, WEIGHTS_ARE = "edge_rank", "weights_are"
SMALLER_IS_STRONGER = ("p_value", "p_adjusted")
# Two edges are in one order or the other by chance.
_LEAST_EDGES = 3
# The weights' rank correlation with the p-values says which way they run if it is this strong, and
# so many standard errors from 0. Up to five edges must therefore agree in full.
_CLEAR, _STANDARD_ERRORS = 0.5, 2

#: The attribute that holds the probability that an edge runs from its source to its target.
DIRECTION = "direction"
#: From this probability on, an edge is drawn, exported and scored as an arrow.
SURE = 0.9


class Meaning(NamedTuple):
    """If neither holds, a larger weight is a stronger edge, as for the size of a correlation."""

    is_information: bool
    is_distance: bool

    @property
    def word(self) -> str:
        return next(word for word, meaning in _BY_WORD.items() if meaning == self)


_BY_WORD = {
    "information": Meaning(True, False),
    "distance": Meaning(False, True),
    "strength": Meaning(False, False),
}


def named_meaning(words: Iterable[object]) -> Meaning | tuple[None, None]:
    """Rows that were added by hand may leave it blank."""
    found = {word.strip().lower() for word in words if isinstance(word, str)} - {""}
    if len(found) > 1 or not found <= _BY_WORD.keys():
        raise ValueError(
            f"{WEIGHTS_ARE} must be one of {listed(_BY_WORD)}, the same for all edges; found "
            f"{listed(sorted(found))}. If a later version wrote it, upgrade fermat-jax."
        )
    return _BY_WORD[found.pop()] if found else (None, None)


def is_comparison(columns: Container[Hashable]) -> bool:
    """Whether edges with these attributes come from :func:`compare`, perhaps by way of a file."""
    return all(name in columns for name in ("change", "difference", "p_adjusted"))


def settled(
    is_information: bool | None,
    is_distance: bool | None,
    weights: np.ndarray,
    attributes: Mapping[Any, Any],
) -> Meaning:
    """What is None is inferred: for a graph that a user made, or that an earlier version saved."""
    is_lasso = "partial_correlation" in attributes
    if is_information:
        return Meaning(True, False)
    if is_distance is None and (is_lasso or is_information is not None):
        is_distance = not is_lasso
    elif is_distance is None:
        known = _by_values(weights, attributes)
        is_distance = is_only_by_order(weights, attributes) if known is None else known
    return Meaning(is_information is None and not (is_distance or is_lasso), bool(is_distance))


def is_only_by_order(weights: np.ndarray, attributes: Mapping[Any, Any]) -> bool:
    """Whether the weights are distances if the strongest edge is first, and nothing else tells."""
    rise = len(weights) > 1 and weights[0] < weights[-1] and (weights[:-1] <= weights[1:]).all()
    is_told = is_comparison(attributes) or "partial_correlation" in attributes
    return bool(rise) and not is_told and _by_values(weights, attributes) is None


def _by_values(weights: np.ndarray, attributes: Mapping[Any, Any]) -> bool | None:
    """Whether they are distances, by what holds in any order of the edges, or None."""
    if (weights < 0).any():
        return True
    if "probability" in attributes:  # Only ConditionalKITE gives it, beside information.
        return False
    # The p-values of a comparison are of its differences.
    for name, sign in (("p_value", 1), ("spearman", -1))[is_comparison(attributes) :]:
        if name in attributes:
            weakness = sign * abs(pd.to_numeric(np.asarray(attributes[name]), errors="coerce"))
            if agreement := _clear_agreement(weights, weakness):
                return agreement > 0
    return None


def _clear_agreement(weights: np.ndarray, weakness: np.ndarray) -> float:
    """Their rank correlation, or 0 if it could be chance."""
    both = pd.DataFrame({"weight": weights, "weakness": weakness}).dropna()
    if len(both) < _LEAST_EDGES:
        return 0
    agreement = round(float(both.corr("spearman").iloc[0, 1]), 9)
    least = np.clip(_STANDARD_ERRORS / np.sqrt(len(both) - 1), _CLEAR, 1)
    return agreement if abs(agreement) >= least else 0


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
