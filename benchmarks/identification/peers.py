"""fastcan and SysIdentPy, with their settings chosen on the training record."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from fastcan.narx import make_narx
from sysidentpy.basis_function import Polynomial
from sysidentpy.model_structure_selection import FROLS
from sysidentpy.parameter_estimation import LeastSquares

from benchmarks.identification.records import GIVEN, Array, Case, Run

Simulator = Callable[[Run], Array]

_TUNING_ROWS = 12_000


class Setting(NamedTuple):
    lags: int
    degree: int
    terms: int


SMALL = [Setting(1, 1, 4), Setting(1, 2, 8), Setting(2, 1, 4), Setting(2, 1, 8), Setting(2, 2, 8)]
SMALL += [Setting(2, 2, 14), Setting(2, 3, 10), Setting(3, 1, 6), Setting(3, 2, 12)]
SMALL += [Setting(3, 3, 12), Setting(5, 1, 10), Setting(5, 2, 20), Setting(10, 1, 20)]
LARGE = [Setting(2, 3, 10), Setting(3, 3, 20), Setting(4, 3, 30), Setting(6, 2, 40)]
LARGE += [Setting(6, 3, 40), Setting(10, 2, 40)]


def fit_fastcan(run: Run, setting: Setting, case: Case) -> Any:
    """Terms by canonical correlation, then weights by fastcan's simulation-error fit.

    A setting that does not converge can take hours, so some records limit the evaluations.
    """
    model = make_narx(
        run.u,
        run.y,
        n_terms_to_select=setting.terms,
        max_delay=setting.lags,
        poly_degree=setting.degree,
        include_zero_delay=[case.feedthrough] * run.u.shape[1],
        verbose=0,
    )
    return model.fit(run.u, run.y, coef_init="one_step_ahead", max_nfev=case.max_evaluations)


def fastcan(run: Run, setting: Setting, case: Case) -> Simulator:
    model, skip = fit_fastcan(run, setting, case), GIVEN - setting.lags

    def simulate(test: Run) -> Array:
        outputs = model.predict(test.u[skip:], y_init=test.y[skip:GIVEN])
        return np.vstack([test.y[:skip], outputs.reshape(len(outputs), -1)])

    return simulate


def sysidentpy(run: Run, setting: Setting, case: Case) -> Simulator:
    """FROLS, one model for each output. It has no lag 0, so feedthrough advances the inputs."""
    lags = list(range(1, setting.lags + 1 + case.feedthrough))

    def inputs(of: Run) -> Array:
        return np.roll(of.u, -int(case.feedthrough), axis=0)

    models = [
        FROLS(
            ylag=setting.lags,
            xlag=lags if run.u.shape[1] == 1 else [lags] * run.u.shape[1],
            order_selection=False,
            n_terms=setting.terms,
            estimator=LeastSquares(),
            basis_function=Polynomial(setting.degree),
        ).fit(X=inputs(run), y=y[:, None])
        for y in run.y.T
    ]

    def simulate(test: Run) -> Array:
        outputs = test.y.copy()
        for j, model in enumerate(models):
            skip = GIVEN - model.max_lag
            outputs[skip:, [j]] = model.predict(X=inputs(test)[skip:], y=test.y[skip:GIVEN, [j]])
        return outputs

    return simulate


def tune(
    peer: Callable[[Run, Setting, Case], Simulator], case: Case, settings: list[Setting]
) -> tuple[Simulator, Setting]:
    """Fit each setting on 70% of the training record, rank by the free run on the rest, refit.

    Signals are standardised first. If the refit of the best setting is far worse on that stretch
    than its first fit, as when it diverges, the first fit stands.
    """
    u0, su, y0, sy = (f(x, axis=0) for x in (case.train.u, case.train.y) for f in (np.mean, np.std))

    def scaled(run: Run) -> Run:
        return Run((run.u - u0) / su, (run.y - y0) / sy, (run.truth - y0) / sy)

    whole = scaled(case.train)
    part = whole[:_TUNING_ROWS]
    split = round(0.7 * len(part.u))
    check = part[split - GIVEN :]

    def attempt(run: Run, setting: Setting) -> tuple[float, Simulator, Setting]:
        try:
            simulate = peer(run, setting, case)
            return check.rmse(simulate(check)), simulate, setting
        except (ValueError, IndexError, RuntimeError, np.linalg.LinAlgError):
            # More terms than independent candidates, or a fit that diverged.
            return np.inf, lambda test: np.full_like(test.y, np.nan), setting

    with warnings.catch_warnings(action="ignore"):
        first = min((attempt(part[:split], each) for each in settings), key=lambda t: t[0])
        refit = attempt(whole, first[2])
    _, simulate, setting = refit if refit[0] < 1.5 * first[0] else first

    def in_units(test: Run) -> Array:
        with warnings.catch_warnings(action="ignore"):
            return simulate(scaled(test)) * sy + y0

    return in_units, setting
