"""Ways to hand the same values to an entry point. Each gives the result as a frame."""

import contextlib
import io

import anndata
import numpy as np
import pandas as pd
import polars
import pyarrow
import xarray
from scipy import sparse

import fermat_jax as fj
from fermat_jax.cli import main

PERMUTATIONS, SUBSAMPLES = 200, 2


def call(case, x, covariates=None, by="arm", y=None, **more):
    """``covariates`` replaces their names with their values."""
    arguments = case.arguments | more
    if covariates is not None:
        arguments["covariates"] = covariates
    own = {name: arguments.pop(name) for name in ("levels", "fraction", "y") if name in arguments}
    if case.entry == "mi":
        return pd.DataFrame(fj.mutual_information(x, y, **arguments))
    is_conditional = arguments.pop("method", case.entry) == "conditional"
    model = (fj.ConditionalKITE if is_conditional else fj.KITE)(**arguments)
    own["random_state"] = model.random_state
    if case.entry == "compare":
        return fj.compare(x, by, model, permutations=PERMUTATIONS, **own).to_frame()
    if case.entry == "stability":
        return fj.edge_stability(model, x, subsamples=SUBSAMPLES, **own).to_frame()
    return model.fit(x).graph_.to_frame()


def parts(case, frame, facts):
    """The table, the second one if there is one, and the facts that the case uses."""
    second = case.arguments.get("y", [])
    used = [*case.arguments.get("covariates", []), *["arm"] * (case.entry == "compare")]
    return frame.drop(columns=second), frame[second] if second else None, facts[used]


def beside(case, x, y, facts, convert=lambda values: values):
    """With the facts as values."""
    covariates = facts.drop(columns="arm", errors="ignore")
    return call(
        case,
        x,
        convert(covariates) if covariates.shape[1] else None,
        convert(facts.arm) if "arm" in facts else None,
        None if y is None else convert(y),
    )


def plain(case, frame, facts):
    x, y, facts = parts(case, frame, facts)
    return call(case, x.join(facts), y=y)


def shuffled(table, rng):
    return None if table is None else table.iloc[rng.permutation(len(table))]


def each_shuffled(case, frame, facts, rng, _):
    return beside(case, *(shuffled(part, rng) for part in parts(case, frame, facts)))


def _as_polars(values):
    if isinstance(values, pd.DataFrame):
        return polars.from_pandas(_storable(values))
    return polars.from_pandas(values)


def _storable(table):
    """Typed formats hold no column of both numbers and words."""
    mixed = [name for name in table if pd.api.types.infer_dtype(table[name]).startswith("mixed")]
    return table.assign(**{name: table[name].map(str, na_action="ignore") for name in mixed})


def sorted_beside_unlabelled(case, frame, facts, rng, _):
    order = rng.permutation(len(frame))
    x, y, facts = parts(case, *(one.reset_index(drop=True).iloc[order] for one in (frame, facts)))
    return beside(case, x, y, facts, _as_polars)


def array_beside_labelled(case, frame, facts, rng, _):
    order = rng.permutation(len(frame))
    x, y, facts = parts(case, *(one.reset_index(drop=True).iloc[order] for one in (frame, facts)))
    if y is not None:  # An array would number the names afresh.
        return beside(case, _as_polars(x), y, facts)
    array = x.to_numpy()
    return beside(case, array if array.dtype == object else sparse.csr_array(array), y, facts)


def other_library(case, frame, facts, rng, _):
    x, y, facts = parts(case, frame, facts)
    x, kind = _storable(x), rng.integers(3)
    if kind == 0 and all(dtype.kind in "if" for dtype in x.dtypes):
        cells = anndata.AnnData(-x.astype(float), facts, layers={"own": x.to_numpy(float)})
        return call(case, cells, y=shuffled(y, rng), layer="own")
    if kind == 1:
        dataset = xarray.Dataset.from_dataframe(x.join(facts)).set_coords(list(facts))
        return call(case, dataset, y=shuffled(y, rng))
    return call(case, pyarrow.Table.from_pandas(x.join(facts)), y=shuffled(y, rng))


def saved(table, stem, rng, kinds=("csv", "tsv", "semicolons", "parquet", "dta", "xlsx")):
    kind = rng.choice(kinds)
    path = stem.with_suffix(f".{kind}")
    if kind == "parquet":
        _storable(table).to_parquet(path)
    elif kind == "dta":
        _storable(table).to_stata(path, version=118)
    elif kind == "xlsx":
        table.to_excel(path)
    elif kind == "semicolons":
        table.map(lambda v: str(v).replace(".", ","), na_action="ignore").to_csv(path, sep=";")
    else:
        table.to_csv(path, sep="," if kind == "csv" else "\t")
    return path


def file(case, frame, facts, rng, folder):
    x, y, facts = parts(case, frame, facts)
    y = None if y is None else saved(shuffled(y, rng), folder / "y", rng)
    return call(case, saved(shuffled(x.join(facts), rng), folder / "x", rng), y=y)


def command(case, frame, facts, rng, folder):
    """With the facts in a second file, and half of the time with the variables in rows."""
    x, _, used = parts(case, frame, facts)
    flags = {"mi": ["mi"], "compare": ["compare", "--by=arm", f"--permutations={PERMUTATIONS}"]}
    flags = flags.get(case.entry, ["fit"]) + ["--quiet", "-o", str(folder / "out.csv")]
    if case.entry == "stability":
        flags += [f"--stability={SUBSAMPLES}", "--consensus=0"]
    method = {"method": "conditional"} if case.entry == "conditional" else {}
    for name, value in (case.arguments | method).items():
        flag = "--seed" if name == "random_state" else "--" + name.replace("_", "-")
        flags += [flag] if value is True else [flag, ",".join(map(str, np.atleast_1d(value)))]
    if rng.integers(2):
        path = saved(shuffled(x, rng).T, folder / "x", rng, ("csv", "tsv", "semicolons"))
        flags += ["--variables-in-rows"]
    else:
        path = saved(shuffled(x, rng), folder / "x", rng)
    if used.shape[1]:
        flags += ["--metadata", str(saved(shuffled(facts, rng), folder / "about", rng))]
    with contextlib.redirect_stderr(io.StringIO()) as messages:
        if main([*flags, str(path)]):
            assert not (folder / "out.csv").exists()
            raise ValueError(messages.getvalue())
    found = pd.read_csv(folder / "out.csv", index_col=0 if case.entry == "mi" else None)
    return found.drop(columns=["edge_rank", "weights_are"], errors="ignore")


CONTAINERS = (sorted_beside_unlabelled, array_beside_labelled, other_library, file)
