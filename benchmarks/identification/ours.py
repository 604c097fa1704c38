"""Our defaults on a case: their errors, their bands and their cost."""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.identification.arx import fit_arx
from benchmarks.identification.cases import Array, Case, Test
from nsvb_sklearn import NARX, NLSS, DivergenceError, identify

FAMILIES = ("identify", "NARX", "NLSS")


def fit(family: str, u: Array, y: Array, groups: Any = None, **keywords: Any) -> NARX | NLSS:
    keywords |= {"progress": False, "n_jobs": 1}
    if family == "identify":
        return identify(u, y, groups, **keywords)
    return (NLSS if family == "NLSS" else NARX)(**keywords).fit(u, y, groups)


def scores(case: Case, family: str, **keywords: Any) -> pd.DataFrame:
    """A row for each test of a case, beside ARX. A free run that diverges has an infinite error."""
    begin = time.process_time()
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = fit(family, case.train.u, case.train.y, case.groups, **keywords)
    about = {"model": _described(model), "warnings": len(caught)}
    about["fit, s"] = time.process_time() - begin
    arx = fit_arx(case)
    rows: dict[str, dict[str, Any]] = {}
    for name, test in case.tests.items():
        with warnings.catch_warnings(action="ignore"):
            error, yardstick = _error(model, test), test.rmse(arx)
            covers = _covers(model, test) if error < np.inf else {"cover": 0.0}
            both = (model, model.rival_) if family == "identify" else ()
            each = {type(own).__name__: _error(own, test) for own in both}
        rows[name] = {"ours": error, "ARX": yardstick, "over ARX": error / yardstick}
        rows[name] |= dict(sorted(each.items())) | covers | about
    return pd.DataFrame.from_dict(rows, orient="index")


def _error(model: Any, test: Test) -> float:
    try:
        return test.rmse(model.simulate)
    except DivergenceError:
        return np.inf


def _described(model: NARX | NLSS) -> str:
    size = f"{np.count_nonzero(model.dynamics_.weights)} weights"
    if isinstance(model, NLSS):
        return f"NLSS, order {model.order_}, {model.n_curves_} curves, {size}"
    return f"NARX, {model.n_init_} lags, degree {model.degree_}, {size}"


def _covers(model: NARX | NLSS, test: Test) -> dict[str, Any]:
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
