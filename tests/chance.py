"""Assertions about many random tables, which hold whatever the seed.

Each states a rate or a mean, and fails a true statement once in a thousand runs.
"""

import numpy as np
from scipy import stats

LEVEL = 1e-3


def assert_rate_at_least(outcomes, rate):
    hits, count = int(np.sum(outcomes)), len(outcomes)
    assert stats.binom.cdf(hits, count, rate) > LEVEL, f"{hits} of {count}, at a rate of {rate}"


def assert_mean_at_most(values, mean):
    margin = stats.t.isf(LEVEL, len(values) - 1) * stats.sem(values)
    assert np.mean(values) <= mean + margin, f"a mean of {np.mean(values):.3g}, against {mean}"
