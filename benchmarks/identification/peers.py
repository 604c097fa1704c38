"""fastcan and SysIdentPy, and the scores of all peers."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from fastcan.narx import make_narx
from sysidentpy.basis_function import Polynomial
from sysidentpy.model_structure_selection import FROLS
from sysidentpy.parameter_estimation import LeastSquares

from benchmarks.identification import neural
from benchmarks.identification.cases import Array, Case, Simulator
from benchmarks.identification.tuning import tune

INSTALLED = ["fastcan", "SysIdentPy", *["jax-sysid"] * bool(find_spec("jax_sysid"))]


class Setting(NamedTuple):
    lags: int
    degree: int
    terms: int


SMALL = [Setting(1, 1, 4), Setting(1, 2, 8), Setting(2, 1, 4), Setting(2, 1, 8), Setting(2, 2, 8)]
SMALL += [Setting(2, 2, 14), Setting(2, 3, 10), Setting(3, 1, 6), Setting(3, 2, 12)]
SMALL += [Setting(3, 3, 12), Setting(5, 1, 10), Setting(5, 2, 20), Setting(10, 1, 20)]
LARGE = [Setting(2, 3, 10), Setting(3, 3, 20), Setting(4, 3, 30), Setting(6, 2, 40)]
LARGE += [Setting(6, 3, 40), Setting(10, 2, 40)]


def fit_fastcan(case: Case, setting: Setting) -> Any:
    """Terms by canonical correlation, then weights by fastcan's simulation-error fit.

    A setting that does not converge can take hours, so some records limit the evaluations.
    """
    u, y = case.train.u, case.train.y
    sizes = None if case.groups is None else np.unique(case.groups, return_counts=True)[1]
    model = make_narx(
        u,
        y,
        session_sizes=sizes,
        n_terms_to_select=setting.terms,
        max_delay=setting.lags,
        poly_degree=setting.degree,
        include_zero_delay=[case.feedthrough] * u.shape[1],
        verbose=0,
    )
    return model.fit(
        u, y, session_sizes=sizes, coef_init="one_step_ahead", max_nfev=case.max_evaluations
    )


def fastcan(case: Case, setting: Setting) -> Simulator:
    model = fit_fastcan(case, setting)

    def simulate(u: Array, start: Array) -> Array:
        skip = len(start) - setting.lags
        outputs = model.predict(u[skip:], y_init=start[skip:])
        return np.vstack([start[:skip], outputs.reshape(len(outputs), -1)])

    return simulate


def sysidentpy(case: Case, setting: Setting) -> Simulator:
    """FROLS, one model for each output, on the runs laid end to end.

    It has no lag 0, so feedthrough advances the inputs.
    """
    run, lags = case.train, list(range(1, setting.lags + 1 + case.feedthrough))

    def advanced(u: Array) -> Array:
        return np.roll(u, -int(case.feedthrough), axis=0)

    models = [
        FROLS(
            ylag=setting.lags,
            xlag=lags if run.u.shape[1] == 1 else [lags] * run.u.shape[1],
            order_selection=False,
            n_terms=setting.terms,
            estimator=LeastSquares(),
            basis_function=Polynomial(setting.degree),
        ).fit(X=advanced(run.u), y=y[:, None])
        for y in run.y.T
    ]

    def simulate(u: Array, start: Array) -> Array:
        # One more leading row, for the oldest lag of the advanced inputs.
        u, start = (np.pad(each, [(1, 0), (0, 0)], "edge") for each in (u, start))
        outputs = np.pad(start, [(0, len(u) - len(start)), (0, 0)])
        for j, model in enumerate(models):
            skip = len(start) - model.max_lag
            outputs[skip:, [j]] = model.predict(X=advanced(u)[skip:], y=start[skip:, [j]])
        return outputs[1:]

    return simulate


def scores(case: Case, names: Sequence[str], *, quick: bool = False) -> pd.DataFrame:
    """Each peer's error on each test of a case, and the setting that it was tuned to."""
    long = len(case.train.u) > 20_000
    columns: dict[str, list[Any]] = {}
    fits: dict[str, Any] = {"fastcan": fastcan, "SysIdentPy": sysidentpy, "jax-sysid": neural.fit}
    for name in names:
        grids: Any = (neural.SMALL, neural.LARGE) if name == "jax-sysid" else (SMALL, LARGE)
        simulate, setting = tune(fits[name], case, grids[long][: 3 if quick else None])
        columns[name] = [test.rmse(simulate) for test in case.tests.values()]
        columns[f"{name} setting"] = [str(tuple(setting))] * len(case.tests)
    return pd.DataFrame(columns, index=list(case.tests))
