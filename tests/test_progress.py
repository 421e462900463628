import io
import sys

import pytest

import fermat_jax as fj
from fermat_jax._runtime import progress as reporting


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


JOBS = {
    "pairs": lambda x, **options: fj.mutual_information(x, tile=2, **options),
    "refits": lambda x, **options: fj.edge_stability(fj.KITE(), x, subsamples=3, **options),
    "cells": lambda x, **options: fj.sweep(n=100, d=20, seeds=2, **options),
}


@pytest.mark.parametrize("unit", JOBS)
@pytest.mark.parametrize("kind", [Terminal, Notebook, io.StringIO])
def test_only_a_screen_is_redrawn(chain, monkeypatch, capsys, kind, unit):
    monkeypatch.setattr(sys, "stderr", stream := kind())
    JOBS[unit](chain, progress=False)
    assert not stream.getvalue()
    JOBS[unit](chain, progress=True)
    shown = stream.getvalue()
    assert "100%" in shown and unit in shown and not capsys.readouterr().out
    assert ("\r" in shown) == (kind is not io.StringIO) and shown.count("\n") == 1


def test_a_quick_job_is_silent(chain, capsys):
    fj.mutual_information(chain)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(("seconds_per_step", "lines"), [(0, 0), (0.125, 5), (60, 10)])
def test_a_log_gets_few_lines(monkeypatch, capsys, seconds_per_step, lines):
    step = 0
    monkeypatch.setattr("tqdm.std.time", lambda: step * seconds_per_step)
    with reporting.show_progress(1000, "steps", None) as advance:
        while (step := step + 1) <= 1000:
            advance(1)
    log = capsys.readouterr().err.splitlines()
    assert len(log) == lines and all(line.startswith("100%: 1,000 of") for line in log[-1:])
