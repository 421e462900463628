"""Set up a virtual environment in the checkout, then run the demo, tests, checks or manual.

python3 scripts/run.py demo
python3 scripts/run.py test [pytest arguments]
python3 scripts/run.py test-slow | test-x64 | test-colab | test-newest
python3 scripts/run.py compile [--all]
python3 scripts/run.py device
python3 scripts/run.py set-up-others
python3 scripts/run.py lint
python3 scripts/run.py docs
"""

import hashlib
import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# The oldest versions supported, which are Colab's.
COLAB = ["jax==0.7.2", "jaxlib==0.7.2", "numpy==2.0.*", "scikit-learn==1.6.*", "pandas==2.2.*"]

# The accelerators' compilers, which need no device.
TPU_COMPILER = "jax[tpu]==0.10.2"
GPU_COMPILERS = [
    "jax==0.10.2",
    "jax-cuda12-plugin==0.10.2",
    "jax-cuda12-pjrt==0.10.2",
    "nvidia-cuda-nvcc-cu12",
]


def call(*command: object, cwd: Path | None = ROOT) -> None:
    if status := subprocess.call(list(map(str, command)), cwd=cwd):
        sys.exit(status)


def newest_python() -> Path | None:
    """The newest Python on the path or among pyenv's, if it is newer than this one."""
    pyenv = Path(os.environ.get("PYENV_ROOT", "~/.pyenv")).expanduser()
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
    found = [
        (int(match[1]), path)
        for folder in folders
        for path in folder.glob("python3.*")
        if (match := re.fullmatch(r"python3\.(\d+)", path.name))
    ]
    # A launcher may be on the path for a version that it will not run.
    is_release = "import sys; sys.exit(sys.version_info.releaselevel != 'final')"
    for minor, path in sorted(found, reverse=True):
        works = not subprocess.run([path, "-c", is_release], capture_output=True).returncode
        if works and minor > sys.version_info.minor:
            return path
    return None


def environment(name: str, extra: str, pins: list[str], base: object = sys.executable) -> Path:
    """The environment's Python. Packages are installed again only if the requirements changed."""
    folder = ROOT / name
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    wanted = (ROOT / "pyproject.toml").read_bytes() + bytes(ROOT) + " ".join(pins).encode()
    digest = hashlib.sha256(wanted).hexdigest()
    stamp = folder / f"installed-{extra}-{digest[:12]}"
    if not stamp.exists():
        print(f"Installing into {name}; this takes a minute or two, once.", flush=True)
        # Some systems ship venv without the part that installs pip. Their own pip then serves.
        bare = subprocess.run([base, "-m", "venv", folder], capture_output=True).returncode
        pip = [python, "-m", "pip"]
        if bare:
            call(base, "-m", "venv", "--without-pip", folder)
            pip = [sys.executable, "-m", "pip", "--python", python]
        quietly = "--quiet", "--disable-pip-version-check"
        call(*pip, "install", *quietly, "-e", f".[{extra}]" if extra else ".", *pins)
        stamp.touch()
    return python


def gpu_compilers() -> Path:
    return environment(".venv-compile", "", GPU_COMPILERS)


def tpu_compiler() -> Path | None:
    """None if pip finds no version of it at all. Any other failure to install it is an error."""
    command = sys.executable, "-m", "pip", "index", "versions", "libtpu"
    if "No matching distribution" in subprocess.run(command, capture_output=True, text=True).stderr:
        return None
    return environment(".venv-compile", "", [*GPU_COMPILERS, TPU_COMPILER])


def colab() -> Path:
    return environment(".venv-colab", "test", COLAB)


def newest() -> Path | None:
    base = newest_python()
    return base and environment(".venv-newest", "test", [], base)


def pytest(python: Path, markers: str, arguments: tuple[str, ...]) -> None:
    """A later ``-m`` among the arguments takes the place of this one."""
    call(python, "-m", "pytest", "-n", "2", "-m", markers, *arguments)


def numerical_tests(python: Path, arguments: tuple[str, ...]) -> None:
    """With the optimised code that users get, where the other tests take what compiles soonest."""
    os.environ.setdefault("XLA_FLAGS", "")
    pytest(python, "numerical", arguments)


def main(task: str = "", *arguments: str) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("fermat-jax needs Python 3.11 or later.")
    if task == "demo":
        call(environment(".venv", "plot", []), "-m", "fermat_jax", "demo", *arguments, cwd=None)
    elif task == "test":
        pytest(environment(".venv", "examples", []), "not slow", arguments)
    elif task == "test-slow":
        pytest(environment(".venv", "examples", []), "slow", arguments)
    elif task == "test-x64":
        os.environ["JAX_ENABLE_X64"] = "1"
        numerical_tests(environment(".venv", "examples", []), arguments)
    elif task == "test-colab":
        numerical_tests(colab(), arguments)
    elif task == "test-newest":
        if python := newest():
            numerical_tests(python, arguments)
        else:
            print("Skipped: there is no newer Python here, so `test` has the newest JAX for it.")
    elif task == "compile":
        for target in ("tpu-v5e", "t4", "a100"):
            script = "scripts.benchmarks.accelerator"
            call(sys.executable, "-m", script, "--compile", target, *arguments)
    elif task == "device":
        call(environment(".venv", "examples", []), "-m", "scripts.benchmarks.accelerator", "--run")
    elif task == "set-up-others":
        colab()
        newest()
        gpu_compilers()
    elif task == "lint":
        python = environment(".venv", "examples", [])
        call(python, "-m", "ruff", "check", ".")
        call(python, "-m", "ruff", "format", "--check", ".")
        call(python, "-m", "mypy")
        call(python.with_name("lint-imports"), "--no-cache")
    elif task == "docs":
        strictly = "--fail-on-warning", "--fresh-env", "--quiet"
        call(
            environment(".venv", "examples", []), "-m", "sphinx", *strictly, "docs", "build/manual"
        )
        print("The manual starts at build/manual/index.html.")
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main(*sys.argv[1:])
