"""The parts that measure time and memory."""

import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from joblib import parallel_config
from scipy.signal import lfilter
from sklearn.base import clone

from benchmarks._plants import load_plants
from benchmarks._tables import best_time, peak_megabytes, report
from benchmarks.identification import ours, peers, records
from benchmarks.identification.cases import Array
from controllers import pemfc
from nsvb_sklearn import NARX, NLSS
from pemfc_gym import INPUTS, OUTPUTS

SIZES = [(1000, 1, 1), (10_000, 1, 1), (100_000, 1, 1), (1000, 10, 1), (1000, 10, 10)]
"""The rows, inputs and outputs of the logs on which the growth of a fit's cost is measured."""
NOISE = 0.05


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return call(), time.process_time() - start


def given_structure(options: Namespace) -> None:
    """The same lags and degree for both, on Silverbox."""
    case = records.official("silverbox", options.data)
    run = case.train
    own, our_fit = timed(lambda: NARX(3, 3, 3, feedthrough=True, n_jobs=1).fit(run.u, run.y))
    theirs, their_fit = timed(lambda: peers.fit_fastcan(case, peers.Setting(3, 3, 20)))
    calls = (
        partial(own.simulate, run.u, run.y[:3]),
        partial(theirs.predict, run.u, y_init=run.y[:3]),
    )
    # They take turns, so that a busy moment of the machine falls on neither alone.
    our_run, their_run = np.min([[best_time(call, 3) for call in calls] for _ in range(5)], axis=0)
    table = pd.DataFrame(
        {"ours": [our_fit, our_run], "fastcan": [their_fit, their_run]}, ["fit, s", "free run, s"]
    )
    report("identification-speed", table.assign(ratio=table["fastcan"] / table["ours"]))


def scaling(options: Namespace) -> None:
    """The automatic fit of a noisy Hammerstein plant, as its rows and its signals grow."""
    rows = {}
    for kind, size in product((NARX, NLSS), [(200, 2, 1)] if options.quick else SIZES):
        u, y = _hammerstein(*size)
        model, seconds = timed(partial(kind(progress=False, n_jobs=1).fit, u, y))
        peak = peak_megabytes(partial(kind(progress=False, n_jobs=1).fit, u, y))
        run = best_time(partial(model.simulate, u, y[: records.GIVEN]))
        rows["{}, {:,} rows, {} inputs, {} outputs".format(kind.__name__, *size)] = {
            "fit, s": seconds,
            "peak, MB": peak,
            "free run, ms": 1e3 * run,
            "its error over the noise": np.std(model.simulate(u, y[: records.GIVEN]) - y) / NOISE,
        }
    report("identification-scaling", pd.DataFrame.from_dict(rows, orient="index"))


def _hammerstein(n_rows: int, n_inputs: int, n_outputs: int) -> tuple[Array, Array]:
    """A log in which each output follows the input of its own number, and half of the next."""
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, (n_rows // 10, n_inputs)), 10, axis=0)
    gains = np.eye(n_inputs, n_outputs) + 0.5 * np.eye(n_inputs, n_outputs, -1)
    y = lfilter([0, 0.1, 0.05], [1, -1.5, 0.65], (u + 0.5 * u**2) @ gains, axis=0)
    return u, y + NOISE * rng.normal(size=y.shape)


def many_signals(options: Namespace) -> None:
    """The automatic fit of 3,000 rows of a column with 5 inputs and 7 outputs."""
    if not options.plants:
        print("Left out: --plants must name a file with the plant Shell.")
        return
    plants, rng = load_plants(options.plants), np.random.default_rng(0)
    plant, y = plants.Shell(), []
    u = np.column_stack([plants.steps(rng, 3000, -0.5, 0.5, 5, 40) for _ in plant.inputs])
    for row in u:
        y.append(plant.read())
        plant.step(row)
    model, seconds = timed(partial(ours.fit, options.family, u, np.array(y)))
    error = np.abs(model.step_response().table["gain"] / plant.K.ravel() - 1).max()
    figures = {"fit, s": seconds, "largest error of a gain, share": error}
    report("identification-signals", pd.DataFrame(figures, [type(model).__name__]))


def workers(options: Namespace) -> None:
    """The automatic fits on one core and on two, by the wall clock."""
    log = pemfc.run_experiment(0)
    silverbox = records.official("silverbox", options.data).train
    signals = {
        "fuel cell": (log[INPUTS], log[OUTPUTS]),
        "Silverbox": (silverbox.u, silverbox.y),
    }
    ways = {"one": ("sequential", 1), "two threads": ("threading", 2), "two processes": ("loky", 2)}
    rows: dict[str, dict[str, Any]] = {}
    for (name, record), kind in product(signals.items(), (NARX, NLSS)):
        row, equations = rows.setdefault(f"{kind.__name__}, {name}", {}), set()
        for way, (backend, n_jobs) in ways.items():
            model = kind(feedthrough=name == "Silverbox", progress=False, n_jobs=n_jobs)
            with parallel_config(backend):
                # Starting the processes is left out, as compilation is.
                clone(model).fit(*(signal[:500] for signal in record))
                row[f"{way}, s"] = best_time(partial(model.fit, *record), 1)
            equations.add(model.equation(None))
        row["the same model"] = len(equations) == 1
    report("identification-workers", pd.DataFrame.from_dict(rows, orient="index"))
