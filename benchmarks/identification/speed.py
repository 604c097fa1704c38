"""The parts that measure time and memory."""

import time
import tracemalloc
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks._tables import best_time, report
from benchmarks.identification import peers, records
from nsvb_sklearn import NARX, NLSS


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return call(), time.process_time() - start


def given_structure(options: Namespace) -> None:
    """The same lags and degree for both, on Silverbox."""
    case = records.official("silverbox", options.data)
    run = case.train
    ours, our_fit = timed(lambda: NARX(3, 3, 3, feedthrough=True).fit(run.u, run.y))
    theirs, their_fit = timed(lambda: peers.fit_fastcan(case, peers.Setting(3, 3, 20)))
    our_run = best_time(lambda: ours.simulate(run.u, run.y[:3]), 20)
    their_run = best_time(lambda: theirs.predict(run.u, y_init=run.y[:3]))
    table = pd.DataFrame(
        {"ours": [our_fit, our_run], "fastcan": [their_fit, their_run]}, ["fit, s", "free run, s"]
    )
    report("identification-speed", table.assign(ratio=table["fastcan"] / table["ours"]))


def scaling(options: Namespace) -> None:
    """The automatic fit of a noisy Hammerstein plant, as its record grows."""
    rows = {}
    for kind, n in product((NARX, NLSS), [10**e for e in range(3, 4 if options.quick else 7)]):
        rng = np.random.default_rng(0)
        u = np.repeat(rng.uniform(-1, 1, n // 10), 10)
        y = lfilter([0, 0.1, 0.05], [1, -1.5, 0.65], u + 0.5 * u**2) + 0.05 * rng.normal(size=n)
        model, seconds = timed(partial(kind(progress=False).fit, u, y))
        tracemalloc.start()
        kind(progress=False).fit(u, y)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        run = best_time(partial(model.simulate, u, y[: records.GIVEN]))
        rows[f"{kind.__name__}, {n:,}"] = {
            "fit, s": seconds,
            "peak, MB": peak / 1e6,
            "free run, ms": 1e3 * run,
        }
    report("identification-scaling", pd.DataFrame.from_dict(rows, orient="index"))
