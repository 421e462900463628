"""Why a pair is an edge or not."""

import pickle

import numpy as np
import pandas as pd
import pytest
from chance import assert_rate_at_least
from released import record
from scipy import stats

import fermat_jax as fj
from fermat_jax.cli import main

pytestmark = pytest.mark.filterwarnings(
    "ignore::fermat_jax.DataWarning", "ignore::fermat_jax.DataNote"
)
both = pytest.mark.parametrize("kind", [fj.KITE, fj.ConditionalKITE])
NAMES = list("abcdef")
PARENTS = [None, 0, 1, 1, 1, 4]
TWO_APART = ["abc", "abd", "abe", "cbd", "cbe", "dbe", "bef"]


def tree(rng, rho=0.65):
    x = rng.normal(size=(400, 6))
    for k, parent in enumerate(PARENTS[1:], 1):
        x[:, k] = rho * (-1) ** k * x[:, parent] + (1 - rho**2) ** 0.5 * x[:, k]
    return pd.DataFrame(x, columns=NAMES)


def literal_partial(frame, a, b, given):
    scores = stats.norm.ppf((frame[[a, b, *given]].rank() - 0.5) / len(frame))
    precision = np.linalg.inv(np.cov(scores.T))
    return -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])


@both
def test_the_mediator_is_named_and_the_interval_holds_zero(kind, rng):
    named, covers = [], []
    for _ in range(8):
        model = kind().fit(np.exp(tree(rng)))
        for a, mediator, b in TWO_APART:
            why = model.explain(a, b)
            named.append(why.explained_by == [mediator] and not why.in_graph)
            covers.append(why.partial_low < 0 < why.partial_high)
    assert_rate_at_least(named, 0.95)
    assert_rate_at_least(covers, 0.95)


@both
def test_the_figures_are_those_of_the_formulas_and_of_the_table(kind, rng):
    model = kind().fit(frame := tree(rng))
    for row in model.ranking().itertuples():
        why = model.explain(row.source, row.target)
        assert (why.in_graph, why.weight) == (row.in_graph, pytest.approx(row.weight))
        assert (why.p_value, why.spearman) == pytest.approx((row.p_value, row.spearman), 1e-3)
        if why.has_sign:
            literal = literal_partial(frame, why.a, why.b, why.held_fixed)
            assert why.partial == pytest.approx(literal, abs=1e-3)
            fisher = 2 * 1.96 / np.sqrt(400 - 3 - len(why.held_fixed))
            assert 0.99 < np.ptp(np.arctanh([why.partial_low, why.partial_high])) / fisher < 1.3
        assert ("They are joined" in str(why)) == why.in_graph
    assert {"a", "c", "d", "f"} <= set(model.explain("b", "e").held_fixed)
    assert "opposite" in str(model.explain("a", "b")) and "rise" in str(model.explain("b", "c"))


@both
def test_a_common_effect_explains_nothing(kind, rng):
    found = []
    for _ in range(6):
        x = rng.normal(size=(400, 6))
        x[:, 2] += x[:, 0] + x[:, 1]
        model = kind().fit(x)
        found += [not model.explain(*pair).explained_by for pair in ((0, 1), (3, 4))]
    assert_rate_at_least(found, 0.9)


@both
def test_curves_and_categories_get_a_size_without_a_sign(kind, rng):
    frame = tree(rng)
    frame["c"] = frame.b**2 + 0.5 * rng.normal(size=400)
    frame["d"] = np.array(list("xzy"))[np.digitize(frame.b + rng.normal(size=400) / 2, [-0.5, 0.5])]
    model = kind().fit(frame)
    for name, shape in (("c", "non-monotone"), ("d", "categorical")):
        direct, through = model.explain("b", name), model.explain("a", name)
        assert (direct.shape, direct.has_sign, direct.in_graph) == (shape, False, True)
        assert through.explained_by[0] == "b" and through.partial_low < 0.2 < direct.partial_low


@both
def test_a_copy_is_not_held_fixed_and_a_constant_has_no_edge(kind, rng):
    frame = tree(rng)
    model = kind().fit(frame.assign(d=-frame.b, f=1.0))
    other, joined = sorted((model.explain("a", end) for end in "bd"), key=lambda why: why.in_graph)
    assert other.b not in joined.held_fixed and abs(joined.partial) > 0.3
    assert other.explained_by == [joined.b]
    assert "f is constant" in str(model.explain("a", "f"))


def test_a_streamed_fit_explains_pairs_that_it_did_not_keep(rng):
    x = rng.normal(size=(200, 100)) + rng.normal(size=(200, 1))
    dense, streamed = (fj.KITE(dense=way).fit(x) for way in (True, False))
    lost = np.argwhere(np.triu(streamed.mutual_information_.toarray() == 0, 1))
    for pair in rng.choice(lost, 3).tolist():
        whole, part = dense.explain(*pair), streamed.explain(*pair)
        assert part.weight == pytest.approx(whole.weight, 1e-3) and part.weight > 0
        mi = dense.mutual_information_
        assert mi[pair, int(part.explained_by[0][1:])].min() > part.weight


def test_what_the_user_decided_is_the_reason(rng):
    frame = tree(rng)
    cases = {
        "neither is a regulator": fj.KITE(regulators=["c"]),
        "up to the strongest 0": fj.KITE(prune=0),
        "allow neither direction": fj.ConditionalKITE(forbidden=[("a", "b"), ("b", "a")]),
        "was required": fj.ConditionalKITE(required=[("b", "a")]),
    }
    for reason, model in cases.items():
        why = model.fit(frame).explain("a", "b")
        assert reason in why.reason and why.partial < -0.3 and why.weight > 0.05
    assert (why.a, why.b) == ("b", "a")


def test_unknown_names_are_told(rng):
    model = fj.KITE(covariates="f").fit(tree(rng).rename(columns={"a": "HLA-DRA"}))
    for pair, message in {
        ("hla-dr", "b"): "did you mean 'HLA-DRA'",
        ("b", "f"): "'f' is a covariate",
        ("b", 1): "got 'b' twice",
    }.items():
        with pytest.raises(ValueError, match=message):
            model.explain(*pair)
    with pytest.raises(ValueError, match="not fitted"):
        fj.KITE().explain(0, 1)


@pytest.mark.slow
def test_every_kind_of_fit_answers_the_same_after_pickling():
    for name, model in record.fitted().items():
        if hasattr(model, "explain") and hasattr(model, "graph_"):
            opened = pickle.loads(pickle.dumps(model))
            for pair in ((0, 1), (0, 2)):
                assert str(opened.explain(*pair)) == str(model.explain(*pair)) != "", name
                assert model.explain(*pair).in_graph == model.graph_.adjacency()[pair], name
            assert opened.describe() == model.describe()


def test_a_series_is_explained_by_the_step_between(rng):
    x = rng.normal(size=(1000, 4))
    for t in range(2, 1000):
        x[t] += 0.5 * x[t - 1] + [0, 0.7 * x[t - 1, 0], 0.7 * x[t - 1, 1], 0]
    model = pickle.loads(pickle.dumps(fj.ConditionalKITE(lags=2).fit(x)))
    direct, through = model.explain(1, 0), model.explain(0, 2)
    assert (direct.a, direct.lag, direct.in_graph) == ("x0", 1, True)
    assert (
        direct.partial_low < 0.7 * np.sqrt(1.3 / (1 + 0.49 * 1.3)) + 0.05 and direct.partial > 0.4
    )
    assert through.explained_by[:1] == ["x1"] and through.lag == 2 and abs(through.partial) < 0.15
    shares = model.predictability()
    assert shares["x1"] == pytest.approx(direct.partial**2, abs=0.05) and shares["x3"] < 0.03


@pytest.mark.parametrize("flags", [[], ["--method=conditional"], ["--stability=2"], ["--lags=1"]])
def test_the_command_says_the_same_and_spoils_no_table(flags, rng, tmp_path, capfd):
    frame = tree(rng).rename(columns={"c": "c, raw"})
    frame.to_csv(path := tmp_path / "x.csv", index=False)
    fit = ["fit", str(path), "-q", "--explain", "a,c, raw", "--explain=a,b", *flags]
    assert main([*fit, "-o", str(tmp_path / "edges.graphml")]) == 0
    said = capfd.readouterr().out.splitlines()
    model = fj.ConditionalKITE(lags=int("--lags=1" in flags))
    model = (fj.KITE() if flags in ([], ["--stability=2"]) else model).fit(frame)
    assert len(said) == 2 and said[0].startswith(str(model.explain("a", "c, raw")))
    if flags != ["--stability=2"]:
        assert fj.read_graph(tmp_path / "edges.graphml").description == model.describe()
    assert main(fit) == 0
    printed = capfd.readouterr()
    assert printed.out.startswith("source,") and printed.err.splitlines() == said
    assert main([*fit, "--explain=a,bb"]) and "did you mean 'b'" in capfd.readouterr().err
