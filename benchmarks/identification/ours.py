"""`NARX` with its defaults on a case: its errors, its bands and its cost."""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.identification.arx import fit_arx
from benchmarks.identification.cases import Array, Case, Test
from nsvb_sklearn import NARX, DivergenceError


def scores(case: Case) -> pd.DataFrame:
    """A row for each test of a case, beside ARX. A free run that diverges has an infinite error."""
    begin, model = time.process_time(), NARX(feedthrough=case.feedthrough, progress=False)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(case.train.u, case.train.y, case.groups)
    about = {
        "terms": len(model.dynamics_.terms),
        "lags": model.n_init_,
        "degree": model.degree_,
        "warnings": len(caught),
        "fit, s": time.process_time() - begin,
    }
    arx, rows = fit_arx(case), {}
    for name, test in case.tests.items():
        try:
            with warnings.catch_warnings(action="ignore"):
                error, covers = test.rmse(model.simulate), _covers(model, test)
        except DivergenceError:
            error, covers = np.inf, {"cover": 0.0}
        yardstick = test.rmse(arx)
        rows[name] = {"ours": error, "ARX": yardstick, "over ARX": error / yardstick}
        rows[name] |= covers | about
    return pd.DataFrame.from_dict(rows, orient="index")


def _covers(model: NARX, test: Test) -> dict[str, Any]:
    """The share of readings within the 95% band, and of true outputs where those are known."""

    def share(values: list[Array], *, noise: bool) -> float:
        inside = []
        for run, own in zip(test.runs, values, strict=True):
            low, high = model.simulate_interval(run.u, run.y[: test.given], noise=noise)
            inside.append(((low <= own) & (own <= high))[test.given :])
        return float(np.concatenate(inside).mean())

    covers = {"cover": share([run.y for run in test.runs], noise=True)}
    if test.runs[0].truth is not test.runs[0].y:
        covers["cover of true outputs"] = share([run.truth for run in test.runs], noise=False)
    return covers
