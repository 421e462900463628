"""The small files that say something about the variables: a true graph, groups, and knowledge."""

import difflib
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ..graphs.convert import ENDS
from ..io.reader import read_rows
from ..tables.knowledge import Knowledge
from ..tables.text import spelled_as

Rows = list[list[str]]

# For each kind of knowledge, the cells that follow that word.
_CELLS = {"required": 2, "forbidden": 2, "root": 1, "tier": 2}
_SYNONYMS = {"cause": "source", "effect": "target", "from": "source", "to": "target"}
_FORMS = "required,CAUSE,EFFECT; forbidden,CAUSE,EFFECT; root,NAME; or tier,NAME,NUMBER"
# A name that shares this much with a variable's is more likely a slip than a heading.
_NEAR_MISS = 0.8


def read_truth(path: str, variables: Sequence[Hashable]) -> pd.DataFrame:
    """Read a list of edges, or an adjacency matrix with causes in rows, as sources and targets."""
    rows, names = read_rows(path), list(map(str, variables))
    if (edges := _edges_of_matrix(rows, names)) is not None:
        return edges
    if (by_heading := _under_headings(rows, ENDS)) is not None:
        return pd.DataFrame(by_heading, columns=ENDS)
    pairs = _first_two_columns(rows, path)
    if pairs and not _may_name_variables(pairs[0], names):
        del pairs[0]
    return pd.DataFrame(pairs, columns=ENDS)


def read_groups(path: str, variables: Sequence[Hashable]) -> dict[str, str]:
    """Read rows of a variable and its group."""
    pairs = _first_two_columns(read_rows(path), path)
    if pairs and not _may_name_variables(pairs[0][:1], list(map(str, variables))):
        del pairs[0]
    return dict(pairs)


def read_knowledge(path: str | None, roots: list[str], columns: Sequence[Hashable]) -> Knowledge:
    """Read rows of knowledge, and add these roots.

    A header names the columns, which are otherwise kind, source and target in that order. A name
    may differ from that of its column in case or in the kind of space.
    """
    rows = read_rows(path) if path else []
    by_heading = _under_headings(rows, ["kind", *ENDS])
    found: dict[str, Rows] = {kind: [] for kind in _CELLS}
    for cells in rows if by_heading is None else by_heading:
        kind, rest = cells[0].lower().removesuffix("s"), [cell for cell in cells[1:] if cell]
        if len(rest) != _CELLS.get(kind) or (kind == "tier" and not rest[1].isdecimal()):
            raise ValueError(
                f"{path}: cannot read {','.join(cells)!r}. Each row is one of {_FORMS}. A header "
                "is kind,source,target."
            )
        found[kind].append(rest)
    if path and not any(found.values()):
        raise ValueError(f"{path} holds no knowledge. Each row is one of {_FORMS}.")
    named = list({name for rows in found.values() for cells in rows for name in cells})
    own = dict(zip(named, spelled_as(named, columns), strict=True))
    tiers: dict[int, list[str]] = {}
    for name, number in found["tier"]:
        tiers.setdefault(int(number), []).append(own[name])
    return Knowledge(
        tiers=[tiers[number] for number in sorted(tiers)],
        roots=[*roots, *(own[name] for (name,) in found["root"])],
        forbidden=[(own[cause], own[effect]) for cause, effect in found["forbidden"]],
        required=[(own[cause], own[effect]) for cause, effect in found["required"]],
    )


def _under_headings(rows: Rows, headings: list[str]) -> Rows | None:
    """Return the cells under these headings, or None if the first row does not have them all."""
    header = [_SYNONYMS.get(cell.lower(), cell.lower()) for cell in rows[0]] if rows else []
    if not set(headings) <= set(header):
        return None
    by_heading = (dict(zip(header, cells, strict=False)) for cells in rows[1:])
    return [[cells.get(heading, "") for heading in headings] for cells in by_heading]


def _first_two_columns(rows: Rows, path: str) -> list[tuple[str, str]]:
    if any(len(cells) < 2 for cells in rows):
        raise ValueError(f"{path}: expected two columns on every line.")
    return [(cells[0], cells[1]) for cells in rows]


def _may_name_variables(cells: Sequence[str], names: list[str]) -> bool:
    """Whether a first row is data, perhaps misspelt, and no header: a slip must not be dropped."""
    folded = [name.casefold() for name in names]
    is_near = (difflib.get_close_matches(cell.casefold(), folded, 1, _NEAR_MISS) for cell in cells)
    return any(cell.casefold() in folded for cell in cells) or all(is_near)


def _edges_of_matrix(rows: Rows, names: list[str]) -> pd.DataFrame | None:
    """Return the non-zero entries, or None unless the rows are a square matrix of numbers.

    The matrix has a header, and perhaps labels for its rows, or else a row for every variable.
    """
    if len(rows) == len(names) and all(len(cells) == len(names) for cells in rows):
        body, sources, targets = rows, names, names
    elif len(rows) > 2 and min(map(len, rows)) >= (size := len(rows) - 1):
        body, targets = [cells[-size:] for cells in rows[1:]], rows[0][-size:]
        sources = [cells[0] for cells in rows[1:]] if len(rows[1]) > size else targets
        # R numbers the rows that it has no names for, and pandas counts them from 0.
        if set(sources) != set(targets) and all(map(str.isdecimal, sources)):
            sources = targets
        if set(sources) != set(targets) or not set(targets) & set(names):
            return None
    else:
        return None
    words = {"": "0", "true": "1", "false": "0"}
    try:
        matrix = np.array([[words.get(cell.lower(), cell) for cell in row] for row in body], float)
    except ValueError:
        return None
    causes, effects = np.nonzero(np.nan_to_num(matrix))
    return pd.DataFrame({"source": np.array(sources)[causes], "target": np.array(targets)[effects]})
