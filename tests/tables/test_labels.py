"""Two labelled inputs are matched by label, never by position in silence."""

import warnings

import numpy as np
import pandas as pd
import pytest

import fermat_jax as fj


@pytest.fixture
def frame(chain):
    return pd.DataFrame(chain, [f"s{k}" for k in range(400)], list("abcdef"))


def test_rows_in_another_order(frame):
    x, y = frame[["a"]], frame[["b", "c"]]
    shuffled = y.sample(frac=1, random_state=0)
    with warnings.catch_warnings(action="error"):
        expected = fj.mutual_information(x, y)
        assert fj.mutual_information(x, y.reset_index(drop=True)).equals(expected)
        assert fj.mutual_information(x, shuffled.to_numpy()).iloc[0, 0] < 0.02
    with pytest.warns(fj.DataWarning, match="matched by label"):
        assert fj.mutual_information(x, shuffled).equals(expected)
        assert fj.mutual_information(x, shuffled.b).iloc[0, 0] == pytest.approx(expected.b.a)
    with pytest.warns(fj.DataWarning, match="different row labels"):
        fj.mutual_information(x[1:], y[:-1])


def test_columns_in_another_order(frame):
    h = pd.Series(np.linspace(0.3, 0.8, 6), frame.columns)
    expected = fj.mutual_information(frame, bandwidth=h.to_numpy())
    assert fj.mutual_information(frame, bandwidth=h[::-1]).equals(expected)
    losses = [
        fj.copula.selection_loss(frame[:200], [[0, 1]], loss="holdout", holdout=held)
        for held in (frame[200:], frame[200:][list("cafdbe")])
    ]
    assert losses[0] == losses[1]
    adjacency = pd.DataFrame([[0, 1, 0], [1, 0, 0], [0, 0, 0]], list("abc"), list("abc"))
    assert fj.Graph.from_adjacency(adjacency[::-1]).edges.tolist() == [[0, 1]]
