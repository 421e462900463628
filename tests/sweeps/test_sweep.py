import json
import os
import subprocess
import sys
import threading
import time
import warnings

import jax
import pandas as pd
import pytest

import fermat_jax as fj
from fermat_jax.cli import main
from fermat_jax.estimators.methods import kite
from fermat_jax.sweeps import cells, plan
from fermat_jax.sweeps.recipes import Recipe, check_method
from fermat_jax.sweeps.store import open_store

SMALL = {"pattern": ["hub", "band"], "n": 100, "d": 20, "seeds": 6}


def scores(result):
    return result.frame.drop(columns="seconds")


def test_cells_equal_single_fits_and_summary_has_standard_errors(tmp_path):
    short = {"name": "short", "estimator": "kite", "prune": 3}
    methods = ["kite", "conditional", "glasso", short]
    result = fj.sweep(n=100, d=20, method=methods, bandwidth=[None, 0.5], seeds=[3, 1])
    frame = result.frame
    assert (
        len(frame) == 14
        and frame.error.isna().all()
        and (frame[frame.method == "short"].edges == 3).all()
    )
    for row in frame[frame.method == "kite"].itertuples():
        data = fj.simulate.dataset(jax.random.key(row.seed), "hub", 100, 20)
        graph = (
            fj.KITE(
                bandwidth=None if row.bandwidth == "default" else 0.5,
                metric_params={"screen": True, "operand": "float32"},
            )
            .fit(data.x)
            .graph_
        )
        assert (row.precision, row.recall, row.f1) == fj.edge_scores(graph, data.edges)
    assert result.summary().f1_se[0] == pytest.approx(abs(frame.f1[0] - frame.f1[1]) / 2)
    assert len(result.plot(path=tmp_path / "sweep.png").legends[0].texts) == 4


@pytest.mark.slow
def test_a_mixed_table_reaches_the_method_with_its_categories_marked():
    for row in fj.sweep(distribution="mixed", n=200, d=20, seeds=2).frame.itertuples():
        data = fj.simulate.mixed_table(jax.random.key(row.seed), "hub", 200, 20)
        graph = (
            fj.KITE(metric_params={"screen": True, "operand": "float32"})
            .fit(data.to_frame())
            .graph_
        )
        assert (row.precision, row.recall, row.f1) == fj.edge_scores(graph, data.edges)


def test_a_cell_does_not_depend_on_its_batch():
    whole = scores(fj.sweep(SMALL, seeds=20))
    for seeds in ([5], [19, 3, 16]):  # Alone, and in other places of another batch.
        part = scores(fj.sweep(SMALL, seeds=seeds)).sort_values(["pattern", "seed"])
        expected = whole[whole.seed.isin(seeds)].sort_values(["pattern", "seed"])
        assert part.to_numpy().tolist() == expected.to_numpy().tolist()


def test_a_method_scores_alike_however_it_is_spelled():
    spelled = {"name": "spelled", "estimator": "kite", "alpha": 0.05, "kernel": "epanechnikov"}
    methods = ["kite", spelled, fj.KITE, {"name": "object", "estimator": fj.KITE(progress=False)}]
    by_method = scores(fj.sweep(n=400, d=20, method=methods, seeds=3)).groupby("method")
    found = [part.drop(columns="method").to_numpy().tolist() for _, part in by_method]
    assert len(found) == 4 and all(rows == found[0] for rows in found)
    scenario = plan.Scenario("hub", "gaussian", "paper", 400, 20, "", "default")
    recipes = (Recipe(check_method(method, []), None) for method in methods)
    assert all(cells.is_stacked(scenario, recipe) for recipe in recipes)


def test_a_folder_grows_and_runs_only_the_new_cells(tmp_path):
    def run(**axes):
        before = (tmp_path / "results.jsonl").read_text() if any(tmp_path.iterdir()) else ""
        result = fj.sweep(SMALL, folder=tmp_path, **axes)
        after = (tmp_path / "results.jsonl").read_text()
        assert after.startswith(before)
        return result, after.count("\n") - before.count("\n")

    short = {"name": "short", "estimator": "kite", "prune": 3}
    assert [run(seeds=2)[1], run(seeds=3)[1], run(seeds=3, method=["kite", short])[1]] == [4, 2, 6]
    whole = {"seeds": 3, "method": [short, "kite"], "n": [50, 100]}
    result, new = run(**whole)
    assert new == 12 and scores(result).equals(scores(fj.sweep(SMALL, **whole)))
    result, new = run(seeds=[1])
    assert new == 0 and len(result.frame) == 2
    with pytest.raises(ValueError, match="'short' has other code or arguments"):
        run(method=short | {"prune": 4})  # The last run left it out, but its rows are there.


def test_an_impossible_setting_is_skipped_unless_all_are():
    axes = {"distribution": ["gaussian", "nonlinear"], "n": [100, 2**31], "seeds": 1}
    with pytest.warns(fj.DataWarning, match="Skipped 5 of 8 settings"):
        frame = fj.sweep(SMALL, **axes).frame
    assert frame.distribution.tolist() == ["gaussian", "nonlinear", "gaussian"]
    assert frame.error.isna().all()
    with pytest.raises(ValueError, match="without cycles"):
        fj.sweep(SMALL, pattern="band", distribution="nonlinear")


@pytest.mark.parametrize("line", ["{}", "[]", "7", "{"])
def test_a_damaged_line_is_named(line, tmp_path):
    fj.sweep(SMALL, seeds=1, folder=tmp_path)
    with (tmp_path / "results.jsonl").open("a") as stream:
        stream.write(f"{line}\n")
    with pytest.raises(ValueError, match="Line 3 of .* is damaged"):
        fj.sweep(SMALL, seeds=1, folder=tmp_path)


def test_a_batch_that_fails_is_told_and_its_cells_still_run(monkeypatch):
    expected = scores(fj.sweep(SMALL))
    monkeypatch.setattr(kite, "start_measuring", lambda *_: 1 / 0)
    with pytest.warns(fj.DataWarning, match="12 cells ran one at a time.*ZeroDivisionError"):
        pd.testing.assert_frame_equal(scores(fj.sweep(SMALL)), expected)


def test_a_batch_is_one_call_and_starts_before_the_last_ones_graphs(monkeypatch):
    events, start = [], kite.start_measuring

    def watched(metrics, resources):
        events.append(len(metrics))
        matrices = start(metrics, resources)
        return lambda: events.append("graphs") or matrices()

    monkeypatch.setattr(kite, "start_measuring", watched)
    fj.sweep(n=100, d=20, seeds=72)
    assert events == [16] * 4 + ["graphs", 8] + ["graphs"] * 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "axes",
    [
        {"distribution": "mixed", "d": 70},
        {"distribution": "counts", "d": 20},
        {"d": 150},
        {"d": 70, "method": {"name": "lax", "estimator": "kite", "alpha": 0.3}},
    ],
    ids=str,
)
def test_a_stacked_batch_scores_as_its_replicates_do_alone(monkeypatch, axes):
    with warnings.catch_warnings(action="error", category=fj.DataWarning):  # As of a failed batch.
        stacked = scores(fj.sweep(n=100, seeds=3, **axes))
    monkeypatch.setattr(cells, "is_stacked", lambda *_: False)
    pd.testing.assert_frame_equal(scores(fj.sweep(n=100, seeds=3, **axes)), stacked, atol=1e-4)


def test_a_failing_cell_is_recorded_and_can_be_retried(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.warns(fj.DataWarning, match="6 of 12 cells failed"):
        simulate = cells.simulate
        patch.setattr(
            cells, "simulate", lambda s, p, *rest: 1 / 0 if p == "hub" else simulate(s, p, *rest)
        )
        result = fj.sweep(SMALL, folder=tmp_path)
    assert result.summary().failed.tolist() == [6, 0]
    assert fj.sweep(SMALL, folder=tmp_path, retry_failed=True).frame.error.isna().all()


@pytest.mark.slow
def test_resuming_after_a_kill(tmp_path, capsys):
    config, folder = tmp_path / "study.toml", tmp_path / "out"
    config.write_text('pattern = "hub"\nn = 100\nd = 20\nseeds = 600\n')
    arguments, saved = ["sweep", str(config), "-o", str(folder), "-q"], folder / "results.jsonl"
    with subprocess.Popen([sys.executable, "-m", "fermat_jax", *arguments]) as process:
        while process.poll() is None and not (saved.exists() and saved.stat().st_size > 2000):
            time.sleep(0.01)
        process.kill()
    before = saved.read_bytes()
    assert 0 < before.count(b"\n") < 600
    saved.write_bytes(before + b'{"pattern": "hu')
    assert main(arguments) == 0 and "f1_se" in capsys.readouterr().out
    assert saved.read_bytes().startswith(before)
    assert sorted(json.loads(line)["seed"] for line in saved.read_text().splitlines()) == list(
        range(600)
    )
    assert pd.read_csv(folder / "results.csv").f1.tolist() == pytest.approx(
        fj.sweep(config).frame.f1.tolist()
    )


def test_format_1_opens_and_other_folders_are_refused(tmp_path):
    axes = {
        **{
            "pattern": ["hub"],
            "distribution": ["gaussian"],
            "weights": ["paper"],
            "n": [50],
            "d": [9],
        },
        **{
            "method": [{"name": "kite", "estimator": "kite"}],
            "bandwidth": ["default"],
            "seeds": [0],
        },
        "x64": jax.config.jax_enable_x64,
    }
    (tmp_path / "sweep.json").write_text(json.dumps({"format": 1, "plan": axes}))
    (tmp_path / "results.jsonl").write_text(
        '{"pattern": "hub", "distribution": "gaussian", "weights": "paper", "n": 50, "d": 9, '
        '"method": "kite", "bandwidth": "default", "seed": 0, "precision": 1.0, "recall": 0.25, '
        '"f1": 0.4, "edges": 2, "seconds": 9.5, "error": null}\n'
    )
    assert fj.sweep(n=50, d=9, seeds=1, folder=tmp_path).frame.seconds.tolist() == [9.5]
    with pytest.warns(fj.DataWarning, match="begun with fermat-jax 0.1.0"):
        assert fj.sweep(n=[50, 60], d=9, seeds=1, folder=tmp_path).frame.seconds[0] == 9.5
    with pytest.raises(ValueError, match="different configuration .'method' changed"):
        fj.sweep(n=50, d=9, method={"name": "kite", "alpha": 0.1}, seeds=1, folder=tmp_path)
    (tmp_path / "sweep.json").write_text('{"format": 2}')
    with pytest.raises(ValueError, match="format 2"):
        fj.sweep(n=50, d=9, seeds=1, folder=tmp_path)


def test_a_folder_resumes_after_its_estimator_gains_an_argument(tmp_path):
    def run(**options):
        method = fj.KITE(**options)
        return fj.sweep(n=50, d=9, seeds=1, method=method, folder=tmp_path).frame.seconds.item()

    seconds, about = run(), json.loads((tmp_path / "sweep.json").read_text())
    del about["plan"]["method"][0]["estimator"][1]["alpha"]
    (tmp_path / "sweep.json").write_text(json.dumps(about))
    assert run() == seconds
    with pytest.raises(ValueError, match="'method' changed"):
        run(alpha=0.01)


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"patern": "hub"}, "Unknown"),
        ({"n": [9, 9]}, "none twice"),
        ({"method": "pc"}, "must be one of"),
    ],
)
def test_bad_plans(axes, message):
    with pytest.raises(ValueError, match=message):
        fj.sweep(**axes)


@pytest.mark.slow
def test_dask_survives_a_killed_worker(tmp_path):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 2}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        victim, saved = next(iter(client.run(os.getpid).values())), tmp_path / "results.jsonl"
        killed = []

        def kill():
            for _ in range(12_000):
                if saved.exists() and saved.stat().st_size:
                    killed.append(saved.read_text().count("\n"))
                    return os.kill(victim, 9)
                time.sleep(0.01)
            return None

        killer = threading.Thread(target=kill)
        killer.start()
        found = fj.sweep(SMALL, client=cluster.scheduler_address, batch_size=1, folder=tmp_path)
        killer.join()
        assert killed[0] < 12 and len(fj.sweep(SMALL, seeds=1, client=client).frame) == 2
    pd.testing.assert_frame_equal(scores(found), scores(fj.sweep(SMALL)))


@pytest.mark.slow
def test_a_method_that_kills_its_worker_fails_alone():
    import dask
    from distributed import Client, LocalCluster

    def fatal(x):
        import os
        import time

        time.sleep(0.5)
        os._exit(1)

    def patient(x):
        import time

        import numpy

        time.sleep(2)
        return numpy.eye(x.shape[1], k=1) + numpy.eye(x.shape[1], k=-1)

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 4}
    study = {"pattern": "chain", "n": 30, "d": 5, "seeds": 1, "method": [fatal, patient]}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, **options) as cluster,
        Client(cluster) as client,
    ):
        errors = fj.sweep(**study, client=client).frame.set_index("method").error
    assert "KilledWorker" in errors["fatal"] and pd.isna(errors["patient"])


@pytest.mark.slow
def test_dask_workers_that_disagree_are_refused(tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    def set_x64(value):
        import jax

        jax.config.update("jax_enable_x64", value)

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        client.run(set_x64, not jax.config.jax_enable_x64)
        with pytest.raises(ValueError, match="On a Dask worker jax_enable_x64 is"):
            fj.sweep(SMALL, client=client, folder=tmp_path)
        client.run(set_x64, jax.config.jax_enable_x64)
        client.run(exec, "import fermat_jax; fermat_jax.__version__ = '0.1.0'")
        # As if the worker joined after the sweep had begun.
        monkeypatch.setattr(client, "run", lambda *_, **__: {})
        with pytest.raises(ValueError, match="version is 0.1.0"):
            fj.sweep(SMALL, client=client, folder=tmp_path)
    assert not (tmp_path / "results.jsonl").read_text()


@pytest.mark.slow
def test_a_folder_is_locked_against_this_process_and_others(tmp_path, run_python):
    code = (
        "import sys, pytest; from fermat_jax.sweeps.store import open_store\n"
        "with pytest.raises(ValueError, match='Another sweep'), open_store(sys.argv[1], {}): pass"
    )
    with open_store(tmp_path, {}):
        with pytest.raises(ValueError, match="Another sweep"):
            fj.sweep(SMALL, folder=tmp_path)
        run_python(code, tmp_path)
    assert len(fj.sweep(SMALL, folder=tmp_path).frame) == 12


def test_a_folder_from_the_first_release_opens_and_resumes(tmp_path):
    cell = {"pattern": "hub", "distribution": "gaussian", "weights": "paper", "n": 100, "d": 20}
    cell["bandwidth"] = "default"
    axes = {name: [value] for name, value in cell.items()} | {
        "method": [{"name": "conditional", "estimator": "conditional"}],
        "seeds": [0, 1],
        "x64": jax.config.jax_enable_x64,
    }
    row = cell | {"method": "conditional", "seed": 0, "precision": 0.75, "recall": 0.5, "f1": 0.6}
    row |= {"edges": 12, "seconds": 8.7, "error": None}
    (tmp_path / "sweep.json").write_text(json.dumps({"format": 1, "plan": axes}))
    (tmp_path / "results.jsonl").write_text(json.dumps(row) + "\n")
    with pytest.warns(fj.DataWarning, match="begun with fermat-jax 0.1.0"):
        frame = fj.sweep(cell, method="conditional", seeds=2, folder=tmp_path).frame
    assert frame.drop(columns="average_precision").iloc[0].to_dict() == row and frame.f1[1] > 0
    assert frame.average_precision.isna().tolist() == [True, False]
    with warnings.catch_warnings(action="error", category=fj.DataWarning):
        assert fj.sweep(cell, method="conditional", seeds=2, folder=tmp_path).frame.equals(frame)
