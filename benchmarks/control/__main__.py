"""The controller against the PI baseline, the true-model MPC, tuned PIDs and do-mpc.

    python -m benchmarks.control [--quick] [--jobs N] [--do-mpc PYTHON] [--plants FILE]
        [--weather FILE] [PART ...]

The defaults were tuned on training seeds from 100 and episodes from 1000, which are not used here.
"""

import argparse
import time
from pathlib import Path

from joblib import Parallel, delayed, parallel_config

from benchmarks.control import (
    campaign,
    economics,
    excitation,
    exported,
    scores,
    speed,
    stability,
    studies,
    unseen,
    verdicts,
)
from benchmarks.control.setup import FULL, QUICK, learn
from controllers._acados import build

ELSEWHERE = ("plants", "families", "large", "verdicts", "faults", "economics", "excitation")
PARTS = ("scores", *ELSEWHERE, "speed", "exported", "studies", "stability")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; all")
    parser.add_argument("--quick", action="store_true", help="small sizes, and no do-mpc")
    parser.add_argument("--jobs", type=int, default=-1, help="processes for the seeds; all cores")
    parser.add_argument("--do-mpc", type=Path, metavar="PYTHON", help="a Python that has do-mpc")
    parser.add_argument("--plants", type=Path, metavar="FILE", help="a module of further plants")
    weather = (
        "a CSV of the air in °C, the sun in W/m² and a MWh's price, for 57 days of quarter hours"
    )
    parser.add_argument("--weather", type=Path, metavar="FILE", help=weather)
    options = parser.parse_args()
    for flag, file in {"--plants": options.plants, "--weather": options.weather}.items():
        if file and not file.is_file():
            parser.error(f"{flag}: there is no file {file}")
    parts, sizes = options.parts or PARTS, QUICK if options.quick else FULL
    if unknown := [name for name in parts if name not in PARTS]:
        parser.error(f"unknown parts {unknown}; choose from {', '.join(PARTS)}")

    if options.quick:  # its short runs would not earn back the time that optimising a build takes
        build.LARGE_SOURCE = 0
    peer = options.do_mpc
    if "speed" in parts and not (peer or options.quick):
        peer = speed.install_do_mpc()
    on_fuel_cell = {*parts} - {*ELSEWHERE}
    seeds = range(sizes.n_seeds if "scores" in parts else bool(on_fuel_cell))
    with parallel_config(n_jobs=1 if options.quick else options.jobs):
        begin = time.perf_counter()
        models = Parallel()(delayed(learn)(seed, sizes) for seed in seeds)
        print(f"fits: {time.perf_counter() - begin:.0f} s")
        runs = {
            "scores": lambda: scores.run(models, sizes),
            "plants": lambda: unseen.run(sizes, options.plants),
            "families": lambda: unseen.families(sizes),
            "large": lambda: unseen.large(sizes),
            "verdicts": lambda: verdicts.run(sizes),
            "faults": lambda: campaign.run(sizes),
            "economics": lambda: economics.run(options.quick, options.weather),
            "excitation": lambda: excitation.run(sizes, options.plants),
            "speed": lambda: speed.run(models[0], sizes, peer),
            "exported": lambda: exported.run(models[0], sizes),
            "studies": lambda: studies.run(models[0], sizes),
            "stability": lambda: stability.run(models[0], sizes),
        }
        for name in parts:
            begin = time.perf_counter()
            runs[name]()
            print(f"\n{name}: {time.perf_counter() - begin:.0f} s")


if __name__ == "__main__":
    main()
