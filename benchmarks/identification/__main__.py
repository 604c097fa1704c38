"""Run the parts of the benchmark that are named, or all of them."""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from benchmarks._tables import best_time, report
from benchmarks.identification import peers, records
from benchmarks.identification.records import GIVEN, Case
from nsvb_sklearn import NARX, DataWarning

PEERS = {"fastcan": peers.fastcan, "SysIdentPy": peers.sysidentpy}
OFFICIAL = ("tanks", "silverbox", "wiener-hammerstein")


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return call(), time.process_time() - start


def compare(case: Case, options: argparse.Namespace, *, with_peers: bool = True) -> pd.DataFrame:
    """A row for each test of a case: ours with default settings, and each peer's best."""
    narx = NARX(feedthrough=case.feedthrough, progress=False)
    model, seconds = timed(partial(narx.fit, case.train.u, case.train.y))
    rows: dict[str, dict[str, Any]] = {}
    for name, test in case.tests.items():
        mean, std = model.simulate(test.u, test.y[:GIVEN], return_std=True)
        _, bare = model.simulate(test.u, test.y[:GIVEN], return_std=True, noise=False)
        rows[name] = {
            "ours": test.rmse(mean),
            "cover": np.mean((np.abs(test.y - mean) <= 1.96 * std)[GIVEN:]),
            "terms": len(model.dynamics_.terms),
            "lags": model.n_init_,
            "degree": model.degree_,
            "fit, s": seconds,
        }
        if test.truth is not test.y:
            inside = np.abs(test.truth - mean) <= 1.96 * bare
            rows[name]["cover of true outputs"] = np.mean(inside[GIVEN:])
    settings = peers.LARGE if len(case.train.u) > 20_000 else peers.SMALL
    for peer, fit in PEERS.items() if with_peers and not options.ours_only else ():
        simulate, setting = peers.tune(fit, case, settings[:3] if options.quick else settings)
        for name, test in case.tests.items():
            rows[name] |= {peer: test.rmse(simulate(test)), f"{peer} setting": str(tuple(setting))}
    return pd.DataFrame.from_dict(rows, orient="index")


def fuel_cell(options: argparse.Namespace) -> None:
    seeds, n_rows = (range(1), 1000) if options.quick else (range(20), 10_000)
    tables = [compare(records.fuel_cell(s, n_rows), options, with_peers=s < 5) for s in seeds]
    table = pd.concat(tables).set_axis(pd.Index(list(seeds), name="seed"))
    report("identification-fuel-cell-seeds", table)
    report("identification-fuel-cell", table.select_dtypes("number").agg(["median", "min", "max"]))


def tclab(options: argparse.Namespace) -> None:
    logs = sorted((options.data or Path()).glob("logs/tclab_*.txt"))
    if not logs:
        print("No TCLab logs: --data must name a folder with logs/tclab_*.txt.")
        return
    report(
        "identification-tclab", pd.concat([compare(records.tclab(log), options) for log in logs])
    )


def speed(options: argparse.Namespace) -> None:
    """The same lags and degree for both, on Silverbox."""
    case = records.official("silverbox", options.data)
    run, setting = case.train, peers.Setting(3, 3, 20)
    ours, our_fit = timed(lambda: NARX(3, 3, 3, feedthrough=True).fit(run.u, run.y))
    theirs, their_fit = timed(lambda: peers.fit_fastcan(run, setting, case))
    our_run = best_time(lambda: ours.simulate(run.u, run.y[:3]), 20)
    their_run = best_time(lambda: theirs.predict(run.u, y_init=run.y[:3]))
    table = pd.DataFrame(
        {"ours": [our_fit, our_run], "fastcan": [their_fit, their_run]}, ["fit, s", "free run, s"]
    )
    report("identification-speed", table.assign(ratio=table["fastcan"] / table["ours"]))


def scaling(options: argparse.Namespace) -> None:
    """The automatic fit of a noisy Hammerstein plant, as its record grows."""
    rows = {}
    for n in (1_000, 10_000) if options.quick else (1_000, 10_000, 100_000, 1_000_000):
        rng = np.random.default_rng(0)
        u = np.repeat(rng.uniform(-1, 1, n // 10), 10)
        y = lfilter([0, 0.1, 0.05], [1, -1.5, 0.65], u + 0.5 * u**2) + 0.05 * rng.normal(size=n)
        model, seconds = timed(partial(NARX(progress=False).fit, u, y))
        tracemalloc.start()
        NARX(progress=False).fit(u, y)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        run = best_time(partial(model.simulate, u, y[:GIVEN]))
        rows[f"{n:,}"] = {"fit, s": seconds, "peak, MB": peak / 1e6, "free run, ms": 1e3 * run}
    report("identification-scaling", pd.DataFrame.from_dict(rows, orient="index"))


def main() -> None:
    def public(name: str, options: argparse.Namespace) -> None:
        report(f"identification-{name}", compare(records.official(name, options.data), options))

    parts: dict[str, Callable[[argparse.Namespace], None]] = {
        n: partial(public, n) for n in OFFICIAL
    }
    parts |= {"fuel-cell": fuel_cell, "tclab": tclab, "speed": speed, "scaling": scaling}
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.identification", description=__doc__
    )
    parser.add_argument("--parts", nargs="+", choices=list(parts))
    parser.add_argument("--data", type=Path, help="holds nonlinear_benchmarks/ and logs/")
    parser.add_argument("--ours-only", action="store_true", help="leave out the peers' accuracy")
    parser.add_argument("--quick", action="store_true", help="small simulated records only")
    options = parser.parse_args()

    warnings.simplefilter("ignore", DataWarning)
    with threadpool_limits(1):
        NARX(1, 1, 2).fit(*np.random.default_rng(0).normal(size=(2, 100)))  # Compile.
        for name in options.parts or (["fuel-cell", "scaling"] if options.quick else parts):
            parts[name](options)


if __name__ == "__main__":
    main()
