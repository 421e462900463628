"""The file of ``--knowledge``: one statement in each row."""

from ..formats.reader import read_rows
from ..tables.knowledge import Knowledge

_CELLS = {"required": 2, "forbidden": 2, "root": 1, "tier": 2}
_HEADER, _SYNONYMS = ("kind", "source", "target"), {"cause": "source", "effect": "target"}
_FORMS = "required,CAUSE,EFFECT; forbidden,CAUSE,EFFECT; root,NAME; or tier,NAME,NUMBER"


def read_knowledge(path: str | None, roots: list[str] | None) -> Knowledge:
    """A header names the columns, which are otherwise kind, source and target in that order."""
    rows = [[cell.strip() for cell in cells] for cells in read_rows(path)] if path else []
    found: dict[str, list] = {kind: [] for kind in _CELLS}
    header = [_SYNONYMS.get(cell.lower(), cell.lower()) for cell in rows[0]] if rows else []
    if set(_HEADER) <= set(header):
        by_name = (dict(zip(header, cells, strict=False)) for cells in rows[1:])
        rows = [[cells.get(name, "") for name in _HEADER] for cells in by_name]
    for cells in rows:
        kind, rest = cells[0].lower().removesuffix("s"), [cell for cell in cells[1:] if cell]
        if len(rest) != _CELLS.get(kind) or (kind == "tier" and not rest[1].isdecimal()):
            raise ValueError(
                f"{path}: cannot read {','.join(cells)!r}. Each row is one of {_FORMS}. A header "
                "is kind,source,target."
            )
        found[kind].append(rest)
    numbers = sorted({int(number) for _, number in found["tier"]})
    tiers = [[name for name, number in found["tier"] if int(number) == k] for k in numbers]
    roots = [*(roots or ()), *(name for (name,) in found["root"])]
    return Knowledge(tiers, roots, found["forbidden"], found["required"])
