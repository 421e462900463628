import numpy as np
import pandas as pd
import pytest
from chance import assert_mean_at_most, assert_rate_at_least
from scipy import sparse, stats

import fermat_jax as fj
from fermat_jax.cli import main
from scripts.studies.groups import CHANGED, two_groups

# So low that a true statement about one table fails for no seed that anyone will try.
SURE = 1e-4


@pytest.fixture
def trial(rng):
    """In the arm ``drug``, a-b is lost, c-d is reversed and e-f is U-shaped. g-h stays."""
    x, is_drug = rng.normal(size=(800, 8)), np.arange(800) % 2 == 0
    changed = np.column_stack([0 * x[:, 0], -x[:, 2], x[:, 4] ** 2, x[:, 6]])
    x[:, 1::2] += 1.3 * np.where(is_drug[:, None], changed, x[:, ::2])
    return pd.DataFrame(x, columns=list("abcdefgh")).assign(arm=np.where(is_drug, "drug", "none"))


def changes(graph):
    edges = graph.to_frame().query("p_adjusted <= @SURE")
    return dict(zip(edges.source + edges.target, edges.change, strict=True))


EXPECTED = {"ab": "stronger in none", "cd": "reversed", "ef": "new shape"}


@pytest.mark.parametrize("model", [fj.KITE(), fj.ConditionalKITE(), fj.KITE(dense=False)], ids=str)
def test_each_change_is_named_beside_the_groups_own_values(trial, model):
    graph = fj.compare(trial, "arm", model)
    edges = graph.to_frame()
    assert changes(graph) == EXPECTED and edges.p_value.is_monotonic_increasing
    everyone = np.append(edges.p_value, np.ones(28 - len(edges)))
    np.testing.assert_allclose(
        edges.p_adjusted, stats.false_discovery_control(everyone)[: len(edges)]
    )
    for arm, rows in trial.groupby("arm"):
        x, (i, j) = rows.drop(columns="arm"), graph.edges.T
        own = graph.select(graph.attributes[f"in_graph_{arm}"])
        assert fj.edge_scores(own, model.fit(x).graph_).f1 == 1
        mi, signs = fj.mutual_information(x).to_numpy(), x.corr("spearman").to_numpy()
        np.testing.assert_allclose(edges[f"weight_{arm}"], mi[i, j], atol=1e-5)
        np.testing.assert_allclose(edges[f"spearman_{arm}"], signs[i, j], atol=1e-5)
    assert ("partial_drug" in edges) == isinstance(model, fj.ConditionalKITE)


def test_monotone_changes_within_a_group_change_nothing(trial):
    moved, is_drug = trial.copy(), trial.arm == "drug"
    moved.loc[is_drug, list("abgh")] = np.exp(3 * trial.loc[is_drug, list("abgh")]) + 100
    pd.testing.assert_frame_equal(*(fj.compare(x, "arm").to_frame() for x in (trial, moved)))


def test_every_way_to_give_the_groups(trial):
    anndata = pytest.importorskip("anndata")
    x, arm = trial.drop(columns="arm"), trial.arm
    annotated = anndata.AnnData(x.to_numpy(), trial[["arm"]].rename(index=str))
    expected = fj.compare(trial, by="arm").attributes["p_value"]
    for table, by in [
        (x, arm[::-1]),
        (x, list(arm)),
        (trial, arm),
        (annotated, "arm"),
        (sparse.csr_array(x.to_numpy()), arm.to_numpy()),
        (np.column_stack([x, arm == "none"]), 8),
    ]:
        np.testing.assert_array_equal(fj.compare(table, by).attributes["p_value"], expected)


def test_three_groups_and_a_choice_among_them(trial):
    trial.loc[(trial.arm == "none") & (trial.index < 400), "arm"] = "placebo"
    trial.loc[:2, "arm"] = None
    with pytest.warns(fj.DataNote, match="3 of 800 rows, which have no group"):
        whole = fj.compare(trial, "arm")
        controls = fj.compare(trial, "arm", levels=["placebo", "none"], regulators=["b", "c"])
    assert set(changes(whole)) == set(EXPECTED) and "weight_placebo" in whole.attributes
    assert not changes(controls) and set(controls.to_frame().source) == {"b", "c"}
    assert [name for name in controls.attributes if "weight" in name] == [
        "weight_placebo",
        "weight_none",
    ]


@pytest.mark.slow
def test_categories_and_missing_values(trial, rng):
    for name, count in (("c", 4), ("d", 6), ("g", 10)):
        trial[name] = pd.qcut(trial[name], count, rng.permutation(list("klmnopqrst")[:count]))
        trial[name] = trial[name].astype(str)
    trial[list("acgh")] = trial[list("acgh")].mask(rng.random((800, 4)) < 0.15)
    assert set(changes(fj.compare(trial, "arm"))) == set(EXPECTED)


@pytest.mark.slow
def test_a_covariate_that_acts_in_one_group_is_no_difference(trial, rng):
    trial["age"] = rng.normal(size=800)
    trial[["a", "h"]] += 2 * (trial.age * (trial.arm == "drug")).to_numpy()[:, None]
    assert "ah" in changes(fj.compare(trial, "arm", columns=list("abcdefgh")))
    assert set(changes(fj.compare(trial, "arm", covariates=["age"]))) == set(EXPECTED)


@pytest.mark.slow
def test_depths_that_vary_more_in_one_group_are_no_difference(rng):
    by = np.arange(800) % 2
    depth = np.exp(rng.normal(size=800) * np.where(by, 0.8, 0.05))
    counts = rng.poisson(5 * depth[:, None], (800, 60))
    assert len(changes(fj.compare(counts, by, library_size=False))) > 30
    with pytest.warns(fj.DataNote, match="depth, which was adjusted for"):
        assert not changes(fj.compare(counts, by))


def test_a_column_that_is_constant_in_a_group_is_not_tested(trial):
    trial.loc[trial.arm == "drug", "h"] = 0
    with pytest.warns(fj.DataWarning, match="In the group 'drug': Constant"):
        edges = fj.compare(trial, "arm").to_frame().set_index(["source", "target"])
    assert edges.loc[("g", "h"), ["p_value", "p_adjusted", "difference"]].isna().all()


def test_a_few_rare_values_that_agree_in_one_group_prove_little(trial):
    """Dealing these 13 rows out at random would part them as well in about 1 of 4,000 tries."""
    trial[["g", "h"]] = 0.0
    trial.loc[0:10:2, ["g", "h"]] = np.c_[1:7, 1:7]
    trial.loc[1:7:2, "g"] = trial.loc[9:13:2, "h"] = 1
    edges = fj.compare(trial, "arm").to_frame().set_index(["source", "target"])
    assert edges.p_value["g", "h"] > 1e-5


def test_groups_without_edges(rng, tmp_path):
    graph = fj.compare(rng.normal(size=(800, 8)), np.arange(800) % 2, alpha=1e-9)
    assert graph.n_edges == 0 and "p_adjusted" in graph.to_frame()
    graph.save(tmp_path / "graph.html")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": ["x"] * 800}, "two or more groups, and there is 'x' alone"),
        ({"by": ["x"] * 790 + ["y"] * 10}, "at least 20 rows, but 'y' has 10"),
        ({"by": "a"}, "795 more groups are too small.*cut a number"),
        ({"by": "arms"}, "did you mean 'arm'"),
        ({"by": ["arm", "a"]}, "one label for each of the 800 rows"),
        ({"by": None}, "one column's name"),
        ({"levels": ["drug", "dug"]}, "No row is in the group 'dug'. Choose from 'drug', 'none'"),
        ({"estimator": fj.GLasso()}, "must be a KITE"),
        ({"metric": "precomputed"}, "no rows to compare"),
        ({"permutations": 10}, "at least 200"),
        ({"fdr": 0}, "fdr must be"),
    ],
)
def test_mistakes(trial, options, message):
    with pytest.raises(ValueError, match=message):
        fj.compare(trial, **{"by": "arm"} | options)


@pytest.mark.parametrize("suffix", ["csv", "graphml"])
def test_the_command_saves_what_the_function_gives(trial, tmp_path, monkeypatch, capsys, suffix):
    monkeypatch.chdir(tmp_path)
    named = trial.rename(index="s{}".format).rename_axis("sample")
    named.drop(columns="arm").to_csv("x.csv")
    named[["arm"]][::-1].to_csv("about.csv")
    flags = f"--index --metadata about.csv --by arm --fdr {SURE} --nodes n.tsv --plot g.png"
    assert main(["compare", "x.csv", "-o", f"e.{suffix}", *flags.split()]) == 0
    assert "1 reversed" in capsys.readouterr().err
    graph, saved = (
        fj.compare(trial, "arm", fdr=SURE),
        fj.read_graph(f"e.{suffix}", names="abcdefgh"),
    )
    pd.testing.assert_frame_equal(saved.to_frame(), graph.to_frame(), check_like=True)
    for nodes in (saved.nodes(), pd.read_csv("n.tsv", sep="\t", index_col=0)):
        pd.testing.assert_frame_equal(nodes, graph.nodes())


@pytest.mark.slow
def test_power_and_false_discoveries(rng):
    hits, false = [], []
    for _ in range(25):
        graph = fj.compare(*two_groups(rng, 0.6))
        found = set(map(tuple, graph.edges[graph.attributes["p_adjusted"] <= 0.1].tolist()))
        hits += [pair in found for pair in CHANGED]
        false.append(len(found - set(CHANGED)) / max(len(found), 1))
    assert_rate_at_least(hits, 0.95)
    assert_mean_at_most(false, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["wave", "rare in the larger group"])
def test_p_values_hold_where_plain_shuffling_fails(rng, kind):
    from fermat_jax.estimators.differences.correlations import Group
    from fermat_jax.estimators.differences.testing import differences
    from fermat_jax.tables import as_table
    from fermat_jax.tables.ranks import rank

    def group(n, rate):
        x, noise = rng.normal(size=(2, n, 1000))
        parts = (
            (x, np.sin(3 * x) + 0.2 * noise) if kind == "wave" else rng.poisson(rate, (2, n, 1000))
        )
        return Group(rank(as_table(np.hstack(parts))), {})

    pairs = np.arange(2000).reshape(2, -1).T
    found = differences([group(100, 1.5), group(400, 0.05)], pairs, 1000, 0).p_value
    assert_rate_at_least(found > 0.02, 0.98)


def test_all_groups_share_one_set_of_factors(rng):
    """With four modules beside one shared cause, which second factor a half finds is chance."""
    found = []
    for _ in range(6):
        modules = rng.normal(size=(400, 4)).repeat(3, 1)
        x = modules + rng.normal(size=(400, 1)) + 0.6 * rng.normal(size=(400, 12))
        graph = fj.compare(x, rng.permutation(400) % 2, factors=2)
        found.append(graph.attributes["p_adjusted"].min() <= 0.1)
    assert_rate_at_least(~np.array(found), 0.9)


def test_factors_leave_a_real_difference_and_ignore_each_groups_units(trial, rng):
    hidden = 2 * rng.normal(size=(800, 1))
    x = pd.DataFrame(hidden + rng.normal(size=(800, 16))).add_prefix("v").join(trial)
    x[list("abcdefgh")] += hidden
    moved = x.copy()
    moved.loc[x.arm == "drug", ["a", "v0"]] *= 100
    graphs = [fj.compare(one, "arm", factors=1) for one in (x, moved)]
    pd.testing.assert_frame_equal(*(graph.to_frame() for graph in graphs))
    assert {"ab", "cd"} <= set(changes(graphs[0])) <= set(EXPECTED)


@pytest.mark.parametrize("odd", ["Drug", "drug "])
def test_groups_are_merged_as_levels_are(trial, tmp_path, odd):
    spelled = trial.assign(arm=trial.arm.mask((trial.arm == "drug") & (trial.index < 200), odd))
    with pytest.warns(fj.DataNote, match=f"'{odd}' was taken as 'drug'"):
        graph = fj.compare(spelled, "arm", levels=[odd, "none"])
    pd.testing.assert_frame_equal(graph.to_frame(), fj.compare(trial, "arm").to_frame())
    graph.save(tmp_path / "edges.csv")
    assert list(fj.read_graph(tmp_path / "edges.csv").attributes) == list(graph.attributes)


@pytest.mark.slow
def test_two_hundred_groups_need_little_memory(run_with_peak):
    code = """if True:
        import numpy as np, fermat_jax as fj
        x = np.random.default_rng(0).normal(size=(4000, 8)).cumsum(1)
        graph = fj.compare(x, np.arange(4000) % 200)
        print(graph.n_edges)
    """
    edges, gib = map(float, run_with_peak(code).split())
    assert edges >= 7 and gib < 1.5
