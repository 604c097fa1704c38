"""Run every benchmark beside its peers, and write the tables to benchmark-output/."""

import argparse
import os
import platform
import shutil
import subprocess
import sys
import time
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import pandas as pd

from benchmarks._tables import report

LIBRARIES = ("numpy", "scipy", "scikit-learn", "numba", "gymnasium", "tabulate")
PEERS = ("fastcan", "fastrvm", "sysidentpy", "nonlinear-benchmarks")
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def commands(quick: bool, data: Path | None, do_mpc: str | None) -> dict[str, list[str]]:
    """Each benchmark's command. A process of its own keeps its memory and settings to itself."""
    own_flags = {
        "regression": [],
        "environment": [],
        "logs": [],
        "identification": ["--data", str(data)] if data else [],
        "control": ["--do-mpc", do_mpc] if do_mpc else [],
        "plant": [],
        "paper": [],
    }
    return {
        name: [sys.executable, "-m", f"benchmarks.{name}", *flags, *["--quick"] * quick]
        for name, flags in own_flags.items()
    }


def parse_arguments(arguments: list[str] | None) -> argparse.Namespace:
    """Refuses at once what would otherwise fail late in the run."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to show that they run")
    parser.add_argument(
        "--data", type=Path, metavar="DIR", help="holds nonlinear_benchmarks/, records/ and logs/"
    )
    parser.add_argument("--do-mpc", metavar="PYTHON", help="a Python that has do-mpc")
    options = parser.parse_args(arguments)
    if options.data and not options.data.is_dir():
        parser.error(f"--data: there is no folder {options.data}")
    if options.do_mpc and not shutil.which(options.do_mpc):
        parser.error(f"--do-mpc: there is no program {options.do_mpc}")
    return options


def main(arguments: list[str] | None = None) -> None:
    options = parse_arguments(arguments)
    try:
        versions = {name: version(name) for name in (*LIBRARIES, *PEERS)}
    except PackageNotFoundError as error:
        sys.exit(f'{error.name} is missing. Run: pip install ".[acados,plant,benchmarks]"')

    setup = {"system": platform.platform(), "python": platform.python_version(), **versions}
    report("versions", pd.Series(setup, name="version").rename_axis("what").to_frame(), "")
    rows = []
    for name, command in commands(options.quick, options.data, options.do_mpc).items():
        print(f"\n# {name}", flush=True)
        begin = time.monotonic()
        passed = subprocess.run(command, env=ONE_THREAD | os.environ, check=False).returncode == 0
        rows.append((name, "quick" if options.quick else "full", time.monotonic() - begin, passed))
    report("run", pd.DataFrame(rows, columns=["benchmark", "size", "seconds", "passed"]), ".0f")
    if failed := [name for name, *_, passed in rows if not passed]:
        sys.exit(f"These benchmarks failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
