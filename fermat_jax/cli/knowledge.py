"""The file of ``--knowledge``: one statement in each row."""

from ..formats.reader import read_rows
from ..tables.knowledge import Knowledge

_CELLS = {"required": 2, "forbidden": 2, "root": 1, "tier": 2}
_FORMS = "required,CAUSE,EFFECT; forbidden,CAUSE,EFFECT; root,NAME; or tier,NAME,NUMBER"


def read_knowledge(path: str | None, roots: list[str] | None) -> Knowledge:
    """The first cell says what kind a row is, or the one under a header ``kind``."""
    rows = [[cell.strip() for cell in cells] for cells in read_rows(path)] if path else []
    found: dict[str, list] = {kind: [] for kind in _CELLS}
    header = [cell.lower() for cell in rows[0]] if rows else []
    place = header.index("kind") if "kind" in header else 0
    for cells in rows[1:] if "kind" in header else rows:
        kind = "".join(cells[place : place + 1]).lower().removesuffix("s")
        rest = [cell for k, cell in enumerate(cells) if cell and k != place]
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
