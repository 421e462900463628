"""A table that comes with facts about its samples, as AnnData and some files have them."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._checks import listed, warn


@dataclass(frozen=True)
class Annotated:
    """Both frames have the same rows. An annotation is no variable, but can be a covariate."""

    frame: pd.DataFrame
    annotations: pd.DataFrame

    def joined(self, wanted: Iterable[Hashable]) -> pd.DataFrame:
        """The frame, with these annotations after its own columns."""
        wanted = list(dict.fromkeys(wanted))
        if lost := [name for name in wanted if name not in self.annotations]:
            raise ValueError(
                f"{listed(lost)} is neither a column nor an annotation of the samples. The "
                f"annotations are: {listed(self.annotations, 20) or 'none'}."
            )
        if taken := [name for name in wanted if name in self.frame]:
            raise ValueError(f"{listed(taken)} names both a column and an annotation. Rename one.")
        if not wanted:
            return self.frame
        return pd.concat([self.frame, self.annotations[wanted].set_axis(self.frame.index)], axis=1)


def without_annotations(x: Any) -> Any:
    return x.frame if isinstance(x, Annotated) else x


def made_distinct(names: Iterable[Any]) -> list[Any]:
    """Several rows of an assay can carry one gene's symbol. Later ones get -1, -2 and so on."""
    names = list(names)
    taken, last, repeated = set(names), {}, []
    for place, name in enumerate(names):
        if name not in last:
            last[name] = 0
            continue
        while names[place] in taken:
            last[name] += 1
            names[place] = f"{name}-{last[name]}"
        taken.add(names[place])
        repeated.append(name)
    if repeated:
        warn(
            f"Repeated names of variables were made distinct with -1, -2 and so on: "
            f"{listed(dict.fromkeys(repeated))}."
        )
    return names
