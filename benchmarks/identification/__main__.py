"""Run the parts of the benchmark that are named, or all of them."""

import argparse
import resource
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.identification import accuracy, speed
from nsvb_sklearn import NARX, DataWarning

OFFICIAL = ("tanks", "silverbox", "wiener-hammerstein")
PARTS: dict[str, Callable[[argparse.Namespace], None]] = {
    "records": accuracy.archived,
    "steadiness": accuracy.steadiness,
    "generated": accuracy.generated,
    **{name: partial(accuracy.official, name) for name in OFFICIAL},
    "fuel-cell": accuracy.fuel_cell,
    "tclab": accuracy.tclab,
    "speed": speed.given_structure,
    "scaling": speed.scaling,
}
QUICK = ("generated", "fuel-cell", "scaling")


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.identification", description=__doc__
    )
    parser.add_argument("--parts", nargs="+", choices=list(PARTS))
    parser.add_argument("--data", type=Path, help="holds nonlinear_benchmarks/, records/ and logs/")
    parser.add_argument("--ours-only", action="store_true", help="leave out the peers' accuracy")
    parser.add_argument("--quick", action="store_true", help="small simulated records only")
    options = parser.parse_args()

    warnings.simplefilter("ignore", DataWarning)
    with threadpool_limits(1):
        NARX(1, 1, 2).fit(*np.random.default_rng(0).normal(size=(2, 100)))  # Compile.
        for name in options.parts or (QUICK if options.quick else PARTS):
            PARTS[name](options)
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")


if __name__ == "__main__":
    main()
