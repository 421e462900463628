"""What ``explain`` returns, and the sentences that it prints as."""

import textwrap
from collections.abc import Hashable
from dataclasses import dataclass, field
from html import escape
from math import isnan, nan

from ..._runtime.checks import counted, joined
from ...migrations import public
from .variables import CHANCE

# A sentence names so many of the variables that were held fixed. The field has them all.
_MOST_NAMED = 6
_SHAPES = {
    "linear": "{rising}",
    "monotone": "{rising}, along a curve",
    "non-monotone": "depend on each other in a way that is not monotone, such as a U",
    "categorical": "depend on each other",
    "none": "show no clear dependence",
}


@public
@dataclass(frozen=True, repr=False)
class Explanation:
    """Why two variables are joined or not. It prints as a few sentences. NaN is what is unknown.

    Args:
        a, b: The variables. With arrows or lags, ``a`` is the likelier cause.
        in_graph: Whether they are joined by an edge.
        reason: The sentences that say why.
        weight, spearman, p_value: Of the pair alone, as in a table of edges.
        shape: Of the pair alone: ``"linear"`` in normal scores, ``"monotone"``,
            ``"non-monotone"``, ``"categorical"`` or ``"none"``. Without samples it is empty.
        explained_by: For a pair that is no edge, the variables that its dependence runs through,
            the main one first. For KITE it is the mediator, and empty if the test decided.
        held_fixed: Those, or for an edge the neighbours that its ``partial`` is given.
        partial: The correlation that is left, given those. For a category or a shape that is not
            monotone it is √(1 - Λ), from Wilks' lambda of their features, and has no sign.
        partial_low, partial_high: Its 95% interval, which takes ``held_fixed`` as settled.
        has_sign: Whether ``partial`` is a correlation with a sign.
        probability: From ConditionalKITE, the chance that the link is direct.
        lag: With lags, the steps by which ``a`` leads. All figures are then given the past of
            ``b``.
    """

    a: Hashable
    b: Hashable
    in_graph: bool
    reason: str
    weight: float = nan
    spearman: float = nan
    p_value: float = nan
    shape: str = ""
    explained_by: list[Hashable] = field(default_factory=list)
    held_fixed: list[Hashable] = field(default_factory=list)
    partial: float = nan
    partial_low: float = nan
    partial_high: float = nan
    has_sign: bool = True
    probability: float = nan
    lag: int | None = None
    _text: str = ""

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return textwrap.fill(self._text, 100, break_long_words=False, break_on_hyphens=False)

    def _repr_html_(self) -> str:
        return f'<p class="tex2jax_ignore mathjax_ignore">{escape(self._text)}</p>'


def sentence_on_pair(found: Explanation, setting: str, is_information: bool, rises: bool) -> str:
    """Describe the pair alone. ``setting`` says what even that is given."""
    figures = []
    if not isnan(found.weight):
        form = "mutual information {:.2g} nats" if is_information else "distance {:.3g}"
        figures.append(form.format(found.weight))
    if not isnan(found.spearman):
        figures.append(f"Spearman {found.spearman:.2f}")
    if not isnan(found.p_value):
        figures.append(shown_p("p", found.p_value))
    rising = "rise together" if rises else "move in opposite directions"
    shape = _SHAPES.get(found.shape, "were given as a distance").format(rising=rising)
    lead = f" ({counted(found.lag, 'step')} earlier)" if found.lag else ""
    numbers = f" ({', '.join(figures)})" if figures else ""
    return f"{setting}, {found.a}{lead} and {found.b} {shape}{numbers}."


def sentence_on_rest(found: Explanation, held: list[str], is_chance: bool, is_less: bool) -> str:
    """Describe the dependence that is left given the ``held`` variables.

    ``is_chance`` says that it is within noise, and ``is_less`` that it is weaker than before.
    """
    interval = f"{1 - CHANCE:.0%} interval {found.partial_low:.2f} to {found.partial_high:.2f}"
    kind = "partial correlation" if held else "correlation in normal scores"
    if not found.has_sign:
        kind = "dependence, as the size of a correlation,"
    figure = f"{kind} is {found.partial:.2f} ({interval})"
    if not held:
        return f"Their {figure}."
    names = joined(held, _MOST_NAMED)
    if found.in_graph or not is_less or found.shape == "none":
        noise = ", which is within noise" if is_chance else ""
        return f"With {names} held fixed, their {figure}{noise}."
    verb, them = ("explains", "it") if len(held) == 1 else ("explain", "them")
    how_much = "that away" if is_chance else "part of that"
    return f"{names} {verb} {how_much}: with {them} held fixed, their {figure}."


def shown_p(name: str, p: float) -> str:
    return f"{name} < 1e-30" if p < 1e-30 else f"{name} = {p:.2g}"


def shown_probability(p: float) -> str:
    return "above 0.99" if p > 0.99 else "below 0.01" if p < 0.01 else f"of {p:.2f}"
