"""``fermat-jax sweep``."""

from argparse import Namespace
from pathlib import Path

from ..sweeps.plan import read_config
from ..sweeps.runner import sweep
from . import common


def run(options: Namespace) -> None:
    config = read_config(options.config, {})
    folder = Path(options.output or f"{Path(options.config).stem}_results")
    folder.mkdir(parents=True, exist_ok=True)
    tables = [str(folder / "results.csv"), str(folder / "summary.csv")]
    common.check_outputs(tables, options.plot, [options.config])
    result = sweep(
        config,
        folder=folder,
        client=options.scheduler,
        retry_failed=options.retry_failed,
        progress=common.progress(options),
    )
    summary = result.summary()
    common.write_table(result.frame, tables[0])
    common.write_table(summary, tables[1])
    print(summary.to_string(index=False, float_format="{:.3f}".format))
    common.say(options, f"Saved {tables[0]} and {tables[1]}")
    if options.plot:
        result.plot(path=options.plot)
    if not summary["replicates"].any():
        raise ValueError("Every cell failed. The errors are in results.csv.")
