"""What the user knows of causes and effects, and the table of allowed arcs that it makes."""

import graphlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._runtime.checks import is_whole, listed
from .selection import as_list, find_columns

#: Pairs of (cause, effect), or a frame with the columns ``source`` and ``target``.
Arcs: TypeAlias = Iterable[Sequence[Hashable]] | pd.DataFrame


class Knowledge(NamedTuple):
    """What the user knows, as the arguments of :class:`ConditionalKITE` with these names."""

    tiers: Any = None  # Lists of columns. No arc runs to an earlier list.
    roots: Any = None  # The columns that nothing causes.
    forbidden: Any = None  # The arcs that the graph may not have,
    required: Any = None  # and those that it must have.

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Knowledge":
        """Pick the knowledge out of an estimator's arguments."""
        return cls(**{name: arguments.get(name) for name in cls._fields})

    @property
    def is_given(self) -> bool:
        return any(part is not None for part in self)

    def named(self, names: Sequence[Hashable], chosen: np.ndarray) -> "Knowledge":
        """Return it as plain lists of these names, and refuse what is not among them.

        A whole number may be a position, which counts the ``chosen`` columns.
        """
        known = {str(name): name for name in names}
        by_position = not any(map(is_whole, names))

        def as_names(choice: object, role: str) -> list[Hashable]:
            items = [
                names[chosen[k]] if by_position and is_whole(k) and 0 <= k < len(chosen) else k
                for k in as_list(choice)
            ]
            if lost := [str(item) for item in items if str(item) not in known]:
                find_columns(names, list(dict.fromkeys(lost)), role)  # It names near matches.
            return [known[str(item)] for item in items]

        def as_arcs(arcs: Arcs, role: str) -> list[tuple[Hashable, Hashable]]:
            ends = as_names(_ends_of(arcs, role), f"columns in {role}")
            return list(dict.fromkeys(zip(ends[::2], ends[1::2], strict=True)))

        if isinstance(self.tiers, str | Mapping | set) or is_whole(self.tiers):
            raise ValueError("tiers takes a list of lists of columns, from the earliest on.")
        tiers, roots, forbidden, required = self
        return Knowledge(
            tiers=None if tiers is None else [as_names(one, "columns in tiers") for one in tiers],
            roots=None if roots is None else as_names(roots, "roots"),
            forbidden=None if forbidden is None else as_arcs(forbidden, "forbidden"),
            required=None if required is None else as_arcs(required, "required"),
        )

    def among(self, variables: Sequence[Hashable]) -> "Knowledge":
        """Leave out the columns that are no variables. It must be :meth:`named` already."""
        kept = set(variables)
        if lost := [name for arc in self.required or () for name in arc if name not in kept]:
            raise ValueError(
                f"A required arc names {listed(dict.fromkeys(lost))}, which is not among the "
                "variables. Remove the arc, or choose that column and make it no covariate."
            )
        tiers, roots, forbidden, required = self
        return Knowledge(
            tiers=tiers and [[name for name in tier if name in kept] for tier in tiers],
            roots=roots and [name for name in roots if name in kept],
            forbidden=forbidden and [arc for arc in forbidden if kept.issuperset(arc)],
            required=required,
        )


def _ends_of(arcs: Arcs, role: str) -> list:
    """Return the causes and effects in one flat list, and refuse anything but pairs."""
    if isinstance(arcs, pd.DataFrame):
        has_ends = {"source", "target"} <= set(arcs.columns)
        arcs = (arcs[["source", "target"]] if has_ends else arcs).to_numpy(object).tolist()
    pairs = list(map(as_list, as_list(arcs)))
    for pair in pairs:
        if len(pair) != 2:
            raise ValueError(
                f"{role} takes a list of (cause, effect), such as [('a', 'b')]; got {listed(pair)}."
            )
    return [end for pair in pairs for end in pair]


class AllowedArcs(NamedTuple):
    """The table of which variable may be a cause of which.

    Regulators, roots and tiers are *rules* by variable, and the rest are listed arcs. The methods
    take arrays of causes and of effects, which broadcast against each other.
    """

    is_cause: np.ndarray  # By variable: whether it is a regulator, as all are by default.
    is_effect: np.ndarray  # By variable: whether it is no root.
    tier: np.ndarray  # By variable: the number of its tier, or NaN if it is in none.
    forbidden: np.ndarray  # Rows of (cause, effect).
    required: np.ndarray  # Likewise.

    def by_rule(self, cause: np.ndarray, effect: np.ndarray) -> np.ndarray:
        """Return whether the regulators, roots and tiers permit each arc."""
        runs_backwards = self.tier[cause] > self.tier[effect]
        return self.is_cause[cause] & self.is_effect[effect] & ~runs_backwards

    def allows(self, cause: np.ndarray, effect: np.ndarray) -> np.ndarray:
        """Return whether each arc may be in the result. A required arc rules out its reverse."""
        is_out = self.forbids(cause, effect) | self.requires(effect, cause)
        return self.by_rule(cause, effect) & ~is_out

    def in_model(self, cause: np.ndarray, effect: np.ndarray) -> np.ndarray:
        """Return whether the model may use each arc, which is so for some forbidden ones too.

        A pair that is allowed neither way may be dependent all the same, and must then be held
        fixed. Else false edges would appear beside it.
        """
        is_hidden = self.by_rule(cause, effect) & ~self.allows(effect, cause)
        return self.allows(cause, effect) | is_hidden

    def forbids(self, cause: np.ndarray, effect: np.ndarray) -> np.ndarray:
        return self._is_among(self.forbidden, cause, effect)

    def requires(self, cause: np.ndarray, effect: np.ndarray) -> np.ndarray:
        return self._is_among(self.required, cause, effect)

    def _is_among(self, arcs: np.ndarray, cause: np.ndarray, effect: np.ndarray) -> np.ndarray:
        return np.isin(cause * len(self.tier) + effect, arcs @ [len(self.tier), 1])

    def cycle(self) -> list[int]:
        """Return the variables along one cycle of required arcs, or an empty list."""
        sorter: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
        for cause, effect in self.required.tolist():
            sorter.add(effect, cause)
        try:
            sorter.prepare()
        except graphlib.CycleError as error:
            return error.args[1]
        return []


def allowed_arcs(
    knowledge: Knowledge, names: Sequence[Hashable], regulators: np.ndarray, has_lags: bool = False
) -> AllowedArcs:
    """Make the table of allowed arcs, and refuse knowledge that contradicts itself.

    ``knowledge`` is among these names, and ``regulators`` are the positions of the possible causes.
    With lags, a cycle is feedback and no contradiction.
    """
    place = {name: k for k, name in enumerate(names)}
    nodes = np.arange(len(names))
    tier = np.full(len(names), np.nan)
    for number, members in enumerate(knowledge.tiers or ()):
        if twice := [name for name in members if tier[place[name]] < number]:
            raise ValueError(f"{listed(twice)} is in two tiers. Keep it in one of them.")
        tier[[place[name] for name in members]] = number

    def as_positions(arcs: list | None) -> np.ndarray:
        return np.array([[place[name] for name in arc] for arc in arcs or ()], int).reshape(-1, 2)

    is_root = np.isin(nodes, [place[name] for name in knowledge.roots or ()])
    arcs = AllowedArcs(
        is_cause=np.isin(nodes, regulators),
        is_effect=~is_root,
        tier=tier,
        forbidden=as_positions(knowledge.forbidden),
        required=as_positions(knowledge.required),
    )

    cause, effect = arcs.required.T
    faults = {
        "joins a column to itself": cause == effect,
        "is also forbidden": arcs.forbids(cause, effect),
        "enters a root": is_root[effect],
        "runs from a later tier to an earlier one": tier[cause] > tier[effect],
        "starts from a column that is not among the regulators": ~arcs.is_cause[cause],
    }
    for fault, has_it in faults.items():
        if has_it.any():
            shown = " → ".join(repr(names[k]) for k in arcs.required[has_it.argmax()])
            raise ValueError(f"The required arc {shown} {fault}. Drop one of the two statements.")
    if not has_lags and (cycle := arcs.cycle()):
        raise ValueError(
            f"The required arcs make a cycle: {' → '.join(repr(names[k]) for k in cycle)}. Drop "
            "one of them. Feedback needs a series, and lags=."
        )
    return arcs
