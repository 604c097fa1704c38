"""The paper's experiments, and all agents on all scenarios.

    python -m benchmarks.paper [--quick] [PART ...]

Tables and figures go to benchmark-output/. Parts that run together share their fitted models.
The Gaussian process's settings were chosen on seeds from 100, which are not used here.
"""

import argparse
import time

from threadpoolctl import threadpool_limits

from benchmarks.paper import closed_loop, learning, riccati, speed
from benchmarks.paper._study import FULL, QUICK, Study

PARTS = {
    "limited": learning.limited_data,
    "noise": learning.triple_noise,
    "curve": learning.learning_curve,
    "uncertainty": learning.uncertainty,
    "control": closed_loop.controllers,
    "scenarios": closed_loop.scenarios,
    "speed": speed.running_time,
    "riccati": riccati.printed_regulator,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; all")
    parser.add_argument("--quick", action="store_true", help="small sizes, to show that it runs")
    options = parser.parse_args()
    if unknown := [name for name in options.parts if name not in PARTS]:
        parser.error(f"unknown parts {unknown}; choose from {', '.join(PARTS)}")

    study = Study(QUICK if options.quick else FULL)
    with threadpool_limits(1):
        for name in options.parts or PARTS:
            begin = time.process_time()
            PARTS[name](study)
            print(f"\n{name}: {time.process_time() - begin:.0f} s of CPU time, compiler aside")


if __name__ == "__main__":
    main()
