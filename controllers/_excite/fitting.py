"""When to fit the model that the test delivers, and how. A fit may run in another process."""

import warnings
from concurrent.futures import Future
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from controllers._excite.generator import SignalGenerator
from controllers._excite.sensors import white_noise
from controllers._excite.settings import ExcitationSettings
from controllers._excite.start_from import is_fitted
from controllers._problem.families import Fitted
from nsvb_sklearn import NARX, DivergenceError, identify

_GRADES = "fit for control", "doubtful", "not fit for control"
_MIN_ROWS, _REFIT_GROWTH = 30, 1.4  # of any fit, and of the log between two fits
_UPDATE_SHARE = 0.6  # of the rows, which update an earlier model. The rest validate it.
_POOR_SHARE, _POOR_NOISES = 0.1, 2
"""A free run is poor if its error is over this share of an output's spread, and so many noises."""

_MIN_PULSES, _MIN_RESPONSES = 14, 4
_ROWS, _USUAL_ERROR, _ROW_FACTORS = 280, 0.07, (0.3, 1.4)
"""A fit waits for so many rows at this relative error, and in proportion within these factors."""

_SMALL_ERROR, _ENERGY, _MAX_RESPONSES = 0.04, 3e4, 25
"""Above this error a fit also waits for this signal-to-noise energy, or so many response times."""


class FitResult(NamedTuple):
    """A model, or else why there is none."""

    model: Fitted | None
    failure: str = ""

    @property
    def rank(self) -> int:
        """Of the verdict, with 0 for the best."""
        return _GRADES.index(self.model.verdict_.grade) if self.model else len(_GRADES)

    @property
    def is_fit(self) -> bool:
        return self.rank == 0

    @property
    def is_nonlinear(self) -> bool:
        return getattr(self.model, "degree_", 1) > 1 or bool(getattr(self.model, "n_curves_", 0))


class Fitter:
    """Runs the test's fits, one at a time.

    Attributes
    ----------
    result : the latest with a model, or else the latest.
    has_succeeded : whether that is fit for control, on a log that is long enough to believe it.
    is_broken : whether the executor has refused a fit.
    """

    def __init__(self, settings: ExcitationSettings, outputs: list[str]) -> None:
        self._settings, self._outputs = settings, outputs
        self.result = FitResult(None)
        self.has_succeeded = self.is_broken = self._allows_nonlinear = False
        self._future: Future[FitResult] | None = None
        self._n_rows_fitted = 0

    @property
    def is_running(self) -> bool:
        return self._future is not None

    def is_due(self, n_rows: int, generator: SignalGenerator) -> bool:
        """Whether a fit is worth trying while the test goes on."""
        has_grown = n_rows >= _REFIT_GROWTH * self._n_rows_fitted
        return not self.is_running and has_grown and _is_enough(generator, self.result.is_nonlinear)

    def has_new_rows(self, n_rows: int) -> bool:
        return not self.is_running and n_rows >= max(_MIN_ROWS, self._n_rows_fitted + 1)

    def start(self, log: pd.DataFrame, n_rows: int, generator: SignalGenerator) -> None:
        """``n_rows`` are those of the log that are no gaps."""
        settings, inputs = self._settings, self._settings.inputs
        self._n_rows_fitted, self._allows_nonlinear = n_rows, _is_enough(generator, nonlinear=True)
        estimator = settings.start_from if isinstance(settings.start_from, Fitted) else None
        u, y = log[inputs.names], log[self._outputs]
        arguments = u, y, inputs.measured, settings.sample_time, estimator
        if not settings.executor:
            self._take(fit_model(*arguments))
            return
        try:
            self._future = settings.executor.submit(fit_model, *arguments)
        except RuntimeError as error:  # The plant must still be led back.
            self._take(FitResult(None, f"The fit could not begin: {error}."))
            self.is_broken = True
        self.poll()

    def poll(self) -> None:
        """Take the result of a fit that has ended."""
        if self._future and self._future.done():
            future, self._future = self._future, None
            error = future.exception()
            self._take(FitResult(None, f"The fit failed: {error!r}") if error else future.result())

    def _take(self, result: FitResult) -> None:
        if result.model or not self.result.model:
            self.result = result
        self.has_succeeded |= result.is_fit and (self._allows_nonlinear or not result.is_nonlinear)


def fit_model(
    u: pd.DataFrame,
    y: pd.DataFrame,
    measured: list[str],
    sample_time: float | None,
    estimator: Fitted | None,
) -> FitResult:
    """With the settings of an ``estimator``, or else with the defaults.

    If that is fitted, it is also brought up to date, and the model with the better verdict is kept.
    """
    settings: dict[str, Any] = {"measured": measured or None, "sample_time": sample_time}
    settings["progress"] = False
    with warnings.catch_warnings(action="ignore"):  # The verdict holds what they say.
        try:
            result = FitResult(clone(estimator or NARX()).set_params(**settings).fit(u, y))
            if estimator is None and len(y) >= _ROWS and _needs_other_family(result, u, y):
                result = FitResult(identify(u, y, **settings))
        except (ValueError, DivergenceError) as error:
            result = FitResult(None, str(error))
        if estimator and is_fitted(estimator) and not result.is_fit:
            return min(result, _updated(estimator, u, y), key=lambda each: each.rank)
    return result


def _needs_other_family(result: FitResult, u: pd.DataFrame, y: pd.DataFrame) -> bool:
    """Whether the plant is nonlinear in a way that a polynomial follows poorly."""
    if not (result.model and result.is_nonlinear):
        return False
    try:
        run = result.model.validate(u, y)
    except DivergenceError:
        return True
    errors = run.measured - run.simulated
    noise = white_noise(np.diff(errors, axis=0))
    allowed = np.maximum(_POOR_NOISES * noise, _POOR_SHARE * np.nanstd(y, axis=0))
    return bool(np.any(np.nanstd(errors, axis=0) > allowed))


def _updated(earlier: Fitted, u: pd.DataFrame, y: pd.DataFrame) -> FitResult:
    model, n = deepcopy(earlier), round(_UPDATE_SHARE * len(u))
    try:
        model.partial_fit(u[:n], y[:n], new_run=True).validate(u[n:], y[n:], for_verdict=True)
    except (ValueError, DivergenceError) as error:
        return FitResult(None, str(error))
    return FitResult(model)


def _is_enough(generator: SignalGenerator, nonlinear: bool) -> bool:
    """Whether the log should give a model that is fit, by the running model's relative error.

    That error says little of a ``nonlinear`` model, or of a range that the outputs have not seen.
    """
    region, error, space = generator.region, generator.relative_error, generator.space
    if region is None or not generator.time_scales.n_rows:
        return False
    fewest = _ROW_FACTORS[0] if region.is_covered and not nonlinear else 1
    rows = _ROWS * min(max(error / _USUAL_ERROR, fewest), _ROW_FACTORS[1])

    response_time = generator.time_scales.response_times.max()
    noise_share = np.max((generator.model.noise / region.rms_offsets)[: space.n_outputs])
    for_noise = min(_ENERGY * noise_share**2, _MAX_RESPONSES * response_time)
    time = max(_MIN_RESPONSES * response_time, for_noise * (error > _SMALL_ERROR))
    # Loads can keep the error up, so a large one only stretches the wait.
    stretch = min(max(error / _SMALL_ERROR, 1), _ROW_FACTORS[1])
    has_pulses = generator.n_pulses >= stretch * _MIN_PULSES * np.sqrt(space.n_moves)
    return bool(has_pulses and generator.n_full_rows >= max(rows, stretch * time))
