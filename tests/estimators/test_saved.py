"""What a pickle holds. ``released/`` has the pickles that earlier releases wrote."""

import importlib
import io
import pickle
import pkgutil
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from released import record
from scipy import sparse

import fermat_jax as fj
from fermat_jax import migrations

pytestmark = pytest.mark.filterwarnings(
    "ignore::fermat_jax.DataWarning", "ignore::fermat_jax.DataNote"
)


def named_in(content):
    found = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            found.add((module, name))
            return super().find_class(module, name)

    Watching(io.BytesIO(content)).load()
    return found


def correlation(x):
    return -pd.DataFrame(x).corr().abs().to_numpy()


def half_empty(x):
    return pd.DataFrame(x).mask(np.arange(400)[:, None] % np.arange(2, 8) == 1)


def mixed(x):
    frame = half_empty(x).add_prefix("x")
    return frame.assign(x0=pd.qcut(x[:, 0], 4).astype(str), age=x[:, 5] + np.arange(400) % 7)


def with_titles(x):
    names = pd.MultiIndex.from_product([["a", "b"], range(3)], names=["assay", "probe"])
    return pd.DataFrame(x, columns=names)


# The states that ``record.fitted`` lacks.
FURTHER = {
    "adjusted categories": (fj.KITE(covariates="age"), mixed),
    "adjusted and conditional": (fj.ConditionalKITE(covariates="age"), mixed),
    "sparse": (fj.KITE(dense=False), lambda x: sparse.csr_array(x.clip(0))),
    "noise by rows": (fj.KITE(correlation), half_empty),
    "singular values": (fj.KITE("information"), lambda x: half_empty(x.round().clip(-1, 1))),
    "titles": (fj.KITE(regulators=[1, 3]), with_titles),
}


def test_a_pickle_names_only_public_classes_and_numpy():
    for name, thing in record.fitted().items():
        # A sweep's result is a frame, and so is this estimator's argument.
        holds_frame = name in ("sweep", "matrix and samples")
        for module, kind in named_in(pickle.dumps(thing)):
            if module.startswith("fermat_jax"):
                assert kind in importlib.import_module(module).__all__, (name, module, kind)
            else:
                assert holds_frame or module.startswith("numpy"), (name, module, kind)


@pytest.mark.parametrize("name", FURTHER)
def test_every_further_state_comes_back_whole(chain, name, tmp_path):
    model, make = FURTHER[name]
    model.fit(make(chain))
    others = {one for one in named_in(pickle.dumps(model)) if not one[0].startswith("numpy")}
    assert others <= {("fermat_jax", kind) for kind in fj.__all__} | {(__name__, "correlation")}
    joblib.dump(model, tmp_path / "model")
    for opened in (pickle.loads(pickle.dumps(model, 0)), joblib.load(tmp_path / "model", "r")):
        pd.testing.assert_frame_equal(opened.ranking(), model.ranking(), check_exact=True)
        for matrix in {"mutual_information_", "distance_"} & set(record.members(model)):
            new, old = getattr(opened, matrix), getattr(model, matrix)
            assert type(new) is type(old) and record.plain(new) == record.plain(old)
            if isinstance(old, pd.DataFrame):
                pd.testing.assert_frame_equal(new, old, check_index_type="equiv")


def test_the_keys_of_format_5_stay_as_they_are(chain):
    """Several are the names of fields, so renaming one would change the format unseen."""

    def keys(saved):
        by_the_user = ("attributes", "others", "high_levels")
        parts = [part for key, part in saved.items() if key not in by_the_user]
        inner = [keys(part) for part in parts if isinstance(part, dict)]
        return {key for key in saved if isinstance(key, str)}.union(*inner)

    models = [model.fit(make(chain)) for model, make in FURTHER.values()]
    models += [record.fitted()[name] for name in ("kite tuned", "lags")]
    found = set().union(*(keys(model.__getstate__()["_fit"]) for model in models))
    expected = """
        settings record links samples conditional_ranks pairs correction test kind
        bandwidth is_discrete objective series present starts
        method layer categorical metric metric_params kernel prune alpha sparsity fdr directed
        lags seed tiers roots forbidden required
        is_labelled positions others high_levels labels software
        ends weights attributes is_kept regulators longest_lag
        values names labelled levels unordered titles data indices indptr shape
        midpoints widths basis codes order rows start
        strengths leading trace power rare discreteness profile degrees inverse_shares recounts
        is_information by_rows draws tail scale
        autocorrelations debiasing is_coin curves coefficients top
        traits retention skew smoothed_skew entropy is_unsmoothed knots
        columns n has_categories log_rows centre spread
    """
    assert migrations.PICKLE_FORMAT == 5 and found == set(expected.split())


@pytest.mark.parametrize("path", migrations.OLD_PATHS)
def test_every_old_path_leads_to_its_class(path):
    for name, fate in migrations.OLD_PATHS[path].items():
        found = pkgutil.resolve_name(f"fermat_jax.{path}:{name}")
        if fate in (migrations.TUPLE, migrations.OBJECT):
            assert issubclass(found, tuple) == (fate == migrations.TUPLE)
        else:
            assert found is pkgutil.resolve_name(f"{fate}:{name}")


def test_the_table_of_old_paths_has_all_that_released_pickles_name():
    for file in Path(record.__file__).parent.glob("*/objects.pickle"):
        for content in pickle.loads(file.read_bytes()).values():
            for module, kind in named_in(content):
                if module.startswith("fermat_jax."):
                    assert kind in migrations.OLD_PATHS[module.removeprefix("fermat_jax.")]
