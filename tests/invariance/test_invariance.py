"""What must hold for every pair of options. The quick tests take a sample of the pairs."""

import numpy as np
import pandas as pd
import pytest
from chance import assert_rate_at_least
from invariance import routes
from invariance.options import CASES, LINKS, OPTIONS, sample

pytestmark = pytest.mark.filterwarnings(
    "ignore::fermat_jax.DataWarning", "ignore::fermat_jax.DataNote"
)
QUICK = {CASES[k] for k in np.random.default_rng(0).choice(len(CASES), 12, replace=False)}
# That sample has no case of mutual_information.
QUICK.add(next(case for case in CASES if case.entry == "mi" and not case.is_refused))
# So low that no table of noise reaches it, in any number of runs that anyone will make.
SURE = 1e-6


def assert_has_links(edges):
    ends = zip(edges.source, edges.target, strict=True)
    assert len(LINKS & {tuple(sorted(pair)) for pair in ends}) >= 2


def assert_same(found, expected):
    if "source" not in expected:  # An array's matrix has no labels.
        found, expected = (pd.DataFrame(one.to_numpy()) for one in (found, expected))
    # Sums over rows in another order round differently, and a far tail magnifies that.
    tails = [name for name in expected if str(name).startswith("p_")]
    found, expected = (one.assign(**np.log(one[tails] + 1e-300)) for one in (found, expected))
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, marks=[] if case in QUICK else pytest.mark.slow) for case in CASES],
    ids=str,
)
def test_the_order_of_rows_the_container_and_the_command_change_nothing(case, seed, tmp_path):
    rng = case.random(seed)
    frame, facts = sample(case, rng)
    others = [routes.each_shuffled, routes.CONTAINERS[rng.integers(len(routes.CONTAINERS))]]
    if not {"y", "fraction", "streamed"} & set(case.chosen):  # Those have no flag.
        others.append(routes.command)
    if case.is_refused:
        for route in others:
            with pytest.raises(ValueError, match=case.refusal):
                route(case, frame, facts, rng, tmp_path)
        return
    expected = routes.plain(case, frame, facts)
    if case.entry != "mi":
        assert_has_links(expected)
    for route in others:
        assert_same(route(case, frame, facts, rng, tmp_path), expected)


def surest_finding(case, seed):
    """The least adjusted p-value: of an edge in noise, or of a difference between random arms."""
    found = routes.plain(case, *sample(case, case.random(seed), case.entry == "compare"))
    if case.entry == "compare":  # A link that was never tested could show no difference.
        assert_has_links(found.dropna(subset="p_adjusted"))
    return found.p_adjusted.min() if len(found) else 1.0


def cases_of(entry, among):
    cases = [
        case for case in CASES if case in among and case.entry == entry and not case.is_refused
    ]
    assert cases
    return cases


@pytest.mark.parametrize(
    "among", [QUICK, pytest.param(set(CASES), marks=pytest.mark.slow)], ids=["some", "all"]
)
@pytest.mark.parametrize("entry", [entry for entry in OPTIONS if entry != "mi"])
def test_noise_gives_no_edge_and_a_random_split_no_difference(entry, among, seed):
    least = pd.Series({str(case): surest_finding(case, seed) for case in cases_of(entry, among)})
    assert not (least < SURE).any(), least.nsmallest()
    # Each of stability's refits has its own chance.
    rate = 0.05 * (routes.SUBSAMPLES if entry == "stability" else 1)
    assert_rate_at_least(~(least <= 0.05), 1 - rate)


@pytest.mark.parametrize(
    "among", [QUICK, pytest.param(set(CASES), marks=pytest.mark.slow)], ids=["some", "all"]
)
def test_noise_has_less_information_than_any_link(among, seed):
    for case in cases_of("mi", among):
        noise, linked = (
            routes.plain(case, *sample(case, case.random(seed), is_linked)) for is_linked in (0, 1)
        )
        links = [linked.loc[a, b] for a, b in LINKS if a in linked.index and b in linked]
        assert noise.max(axis=None) < min(links), case
