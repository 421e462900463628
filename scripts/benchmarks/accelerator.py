"""What a fit asks of an accelerator, and how one does.

With --run it checks JAX's default device against the CPU, and times fits on it. The rest needs no
device. By itself, it counts one block's steps and waits. With --compile it compiles a default KITE
fit with a device's real compiler, which takes Linux on x86-64 and 2 GB of packages.
"""

import argparse
import importlib.util
import os
import platform
import subprocess
import sys
from pathlib import Path

from scripts import run

TARGETS = ("tpu-v5e", "t4", "a100")
# libtpu would otherwise ask a cloud's metadata server what it is running on.
OFFLINE = {
    "JAX_PLATFORMS": "cpu",
    "TPU_SKIP_MDS_QUERY": "1",
    "TPU_ACCELERATOR_TYPE": "v5litepod-1",
    "TPU_WORKER_HOSTNAMES": "localhost",
    "TPU_WORKER_ID": "0",
}


def is_network_cut() -> bool:
    """Whether this process has no route but those of the loopback device."""
    routes = Path("/proc/self/net/route").read_text().splitlines()[1:]
    names = [line.split()[0] for line in routes]
    if (newer := Path("/proc/self/net/ipv6_route")).exists():
        names += [line.split()[-1] for line in newer.read_text().splitlines()]
    return set(names) <= {"lo"}


def way_to_cut_network() -> list[str] | None:
    """The second is for a user who is not root."""
    for command in (["unshare", "-n"], ["unshare", "-rn"]):
        try:
            if not subprocess.run([*command, "true"], capture_output=True).returncode:
                return command
        except FileNotFoundError:
            break
    return None


def compile_for(target: str, everything: bool) -> None:
    """Starts again in the compilers' environment and without a network, unless it has both."""
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        print("Skipped: the compilers run only on Linux on x86-64.")
        return
    is_tpu = target == "tpu-v5e"
    has_compiler = importlib.util.find_spec("libtpu" if is_tpu else "jax_plugins")
    installed = run.tpu_compiler if is_tpu else run.gpu_compilers
    if has_compiler and is_network_cut():
        os.environ.update(OFFLINE)
        importlib.import_module("scripts.benchmarks.compiling").report(target, everything)
    elif (cut := [] if is_network_cut() else way_to_cut_network()) is None:
        print("Skipped: the compilers run only with the network cut, and `unshare -n` fails here.")
    elif python := sys.executable if has_compiler else installed():
        run.call(*cut, python, "-m", __spec__.name, *sys.argv[1:])
    else:
        print(f"Skipped: nothing was compiled for {target}, since pip is offered no libtpu here.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    task = parser.add_mutually_exclusive_group()
    task.add_argument("--run", action="store_true", help="check and time this machine's device")
    task.add_argument("--compile", choices=TARGETS, metavar="TARGET", help=", ".join(TARGETS))
    parser.add_argument("--all", action="store_true", help="compile every other device program too")
    options = parser.parse_args()
    if options.compile:
        compile_for(options.compile, options.all)
    elif options.all:
        parser.error("--all needs --compile")
    else:
        name = "on_device" if options.run else "tile_steps"
        importlib.import_module(f"scripts.benchmarks.{name}").report()


if __name__ == "__main__":
    main()
