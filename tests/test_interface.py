"""What the public names promise beyond their results."""

import inspect
import re
import typing

import numpy as np
import pandas as pd
import pytest

import fermat_jax as fj


def public_callables():
    for module in (fj, fj.copula, fj.simulate, fj.plot):
        for name in module.__all__:
            thing = getattr(module, name)
            if callable(thing) and thing not in (fj.DataWarning, fj.DataNote):
                yield f"{module.__name__}.{name}", thing
            for member, method in inspect.getmembers(thing) if inspect.isclass(thing) else ():
                is_ours = (getattr(method, "__module__", None) or "").startswith("fermat_jax")
                if callable(method) and is_ours and not member.startswith("_"):
                    yield f"{name}.{member}", method


CALLABLES = dict(public_callables())


@pytest.mark.parametrize("name", CALLABLES)
def test_arguments_and_results_are_documented(name):
    text, signature = inspect.getdoc(CALLABLES[name]), inspect.signature(CALLABLES[name])
    sections = text.partition("Args:")[2] or text.partition("Attributes:")[2]
    described = set(re.findall(r"\w+", " ".join(re.findall(r"^ {4}([\w, *]+):", sections, re.M))))
    assert {name for name in signature.parameters if name[0] != "_"} - {"self"} <= described
    gives_nothing = signature.return_annotation in (None, "None")
    assert inspect.isclass(CALLABLES[name]) or gives_nothing or "Returns:" in text


@pytest.mark.parametrize("kind", [fj.KITE, fj.FDE, fj.ConditionalKITE, fj.GLasso, fj.Graph])
def test_the_fields_have_types_that_tools_can_read(kind):
    hints = typing.get_type_hints(kind)
    assert all(hints[name] is not typing.Any for name in inspect.signature(kind).parameters)


@pytest.mark.slow
def test_the_pure_functions_load_no_reader_for_arrays(run_python):
    code = (
        "import sys, numpy as np, fermat_jax as fj;"
        "fj.copula.pseudo_observations(np.eye(9));"
        "print([name for name in sys.modules if name.startswith(tuple(sys.argv[1:]))])"
    )
    assert run_python(code, "pandas", "fermat_jax.io", "fermat_jax.tables.base").strip() == "[]"


def test_they_still_take_frames_and_files(chain, tmp_path):
    frame, pairs = pd.DataFrame(chain, columns=list("abcdef")), [[0, 1]]
    frame.to_csv(tmp_path / "x.csv", index=False)
    for given in (frame, tmp_path / "x.csv", chain.tolist()):
        found = fj.copula.pseudo_observations(given)
        np.testing.assert_array_equal(found, fj.copula.pseudo_observations(chain))
    straight, turned = (
        fj.copula.selection_loss(frame, pairs, loss="holdout", holdout=held)
        for held in (chain, frame[list("cdefab")])
    )
    assert straight == turned
