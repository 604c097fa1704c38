"""`NARX`: the scikit-learn shell."""

import warnings
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import norm
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._data.exceptions import DataWarning, DivergenceError
from nsvb_sklearn._data.lags import LagArgument
from nsvb_sklearn._data.record import read_record
from nsvb_sklearn._data.settings import check_count, read_settings
from nsvb_sklearn._diagnostics import validation
from nsvb_sklearn._diagnostics.adequacy import findings
from nsvb_sklearn._diagnostics.faults import fit_without_faults
from nsvb_sklearn._models import arguments, operating_point, simulation, storage
from nsvb_sklearn._models.model import Model
from nsvb_sklearn._models.polynomial.dynamics import Dynamics
from nsvb_sklearn._models.polynomial.equation import Equations
from nsvb_sklearn._models.polynomial.pipeline import convert
from nsvb_sklearn._models.streaming import absorb_record
from nsvb_sklearn._search.identification import identify
from nsvb_sklearn._search.progress import show_progress


class NARX(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A short polynomial model of a plant, with a posterior, learned from a record.

    Row k of a record holds the outputs ``y`` measured at time k and the inputs ``u`` applied from
    k to k+1. Both have the shape (n,) or (n, signals), in any units, with NaN for gaps.
    For a time series with no inputs, ``u`` is None.

    Parameters
    ----------
    y_lags, u_lags : "auto", int, list of int, or one list of int per signal, default="auto"
        A count of 3 means lags 1, 2 and 3. "auto" tries up to 12, after dead times of up to 60.
    degree : "auto" or int, default="auto"
        The most factors in a term. "auto" tries up to 5.
    feedthrough : bool, default=False
        Whether ``u[k]`` may act on ``y[k]``. A controller refuses such a model.
    method : {"simulation", "one_step"}, default="simulation"
        Fit a simulator and a noise model by the prediction-error method, or regress each reading
        on those before it as the paper does. Noise on the readings biases the latter.
    horizon : "auto" or int, default="auto"
        The samples over which "simulation" must run free. "auto" is the whole run unless the
        plant is unstable or was logged under feedback.
    max_terms : int, default=60
        The search adds no terms beyond this many per output, on average.
    sample_time : float, default=None
        Seconds. It is only carried along, for controllers and plots.
    forgetting : float in (0, 1], default=1.0
        Gives `partial_fit` a memory of about ``1 / (1 - forgetting)`` rows.
    progress : bool, default=None
        Whether a long search shows progress. By default it does in a terminal or a notebook.

    Attributes
    ----------
    y_lags_, u_lags_ : list of list of int
        The lags of each output and input: those given, or those that the chosen terms read.
    degree_ : int
    horizon_ : int or None
        ``horizon`` if it was given or the runs were cut short. Otherwise about how many samples the
        filter takes to replace its state by the readings: 1 is one step, and None the free run.
    n_candidates_ : int
        The number of terms that these lags and this degree allow, over all outputs.
    n_init_ : int
        The rows that tell the state of a free run: the largest of the lags above.
    input_names_, output_names_ : list of str
        From DataFrames, or else ``u`` and ``y``, numbered from 0 if there are several.
    n_features_in_, feature_names_in_
        The inputs' count and, if they were named, their names, as scikit-learn expects them.
    dynamics_ : object
        The terms, the posterior of their weights and the noise, in scaled units. Its attributes
        are the ``dynamics`` keys of the model file.

    Examples
    --------
    >>> import numpy as np
    >>> u, y = np.sin(np.arange(200.0) ** 2), np.zeros(200)
    >>> for k in range(2, 200):
    ...     y[k] = 0.8 * y[k - 1] + 0.5 * u[k - 2] ** 2
    >>> NARX().fit(u, y).terms()[["term", "weight"]].round(6)
            term  weight
    0     y[k-1]     0.8
    1  u[k-2]**2     0.5
    """

    # Otherwise scikit-learn takes ``u`` for metadata, as its name is not ``X``.
    __metadata_request__fit: ClassVar = {"u": UNUSED}
    __metadata_request__partial_fit: ClassVar = {"u": UNUSED}
    __metadata_request__predict: ClassVar = {"u": UNUSED}
    __metadata_request__score: ClassVar = {"u": UNUSED}

    def __init__(
        self,
        y_lags: LagArgument | Literal["auto"] = "auto",
        u_lags: LagArgument | Literal["auto"] = "auto",
        degree: int | Literal["auto"] = "auto",
        feedthrough: bool = False,
        *,
        method: Literal["simulation", "one_step"] = "simulation",
        horizon: int | Literal["auto"] = "auto",
        max_terms: int = 60,
        sample_time: float | None = None,
        forgetting: float = 1.0,
        progress: bool | None = None,
    ) -> None:
        self.y_lags = y_lags
        self.u_lags = u_lags
        self.degree = degree
        self.feedthrough = feedthrough
        self.method = method
        self.horizon = horizon
        self.max_terms = max_terms
        self.sample_time = sample_time
        self.forgetting = forgetting
        self.progress = progress

    def fit(self, u: ArrayLike | None, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Choose the terms and fit them. A new run begins wherever ``groups`` (n,) changes."""
        record = read_record(u, y, groups)
        settings = read_settings(self.get_params(), record.n_outputs, record.n_inputs)
        with show_progress(self.progress) as report:
            fit = partial(identify, settings=settings, report=report)
            faults: list[str] = []
            if settings.method == "one_step":
                model = fit(record)
            else:
                model, record, faults = fit_without_faults(record, fit)
        for message in (*faults, *findings(model, record, settings.feedthrough)):
            warnings.warn(message, DataWarning, stacklevel=2)
        return self._adopt(model)

    def partial_fit(self, u: ArrayLike | None, y: ArrayLike, *, new_run: bool = False) -> Self:
        """Update the weights with rows that continue the record, or that begin a ``new_run``.

        The terms stay as they are. On a model that is not yet fitted, this is `fit`.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(u, y)
        model = self._model
        record = arguments.read_matching(model, u, y, None)
        read_settings(self.get_params(), record.n_outputs, record.n_inputs)
        rows = model.scaled(*np.hsplit(record.signals, [record.n_outputs]))
        dynamics, stream = model.dynamics, model.stream
        for index, run in enumerate(np.split(rows, np.flatnonzero(record.joins))):
            stream = stream.ended() if new_run or index else stream
            dynamics, stream = absorb_record(dynamics, model.prior, stream, run, self.forgetting)
        return self._adopt(replace(model, dynamics=dynamics, stream=stream))

    def simulate(
        self, u: ArrayLike, y_init: ArrayLike, return_std: bool = False, *, noise: bool = True
    ) -> Any:
        """The free run: outputs for all rows of ``u``, of which ``y_init`` holds the first.

        All of ``y_init`` goes into an estimate of the state, so on a noisy plant more rows than
        ``n_init_`` give a better start. Fewer give a `DataWarning` or, if the lags were given,
        an error. With ``return_std``, this also returns the standard
        deviation of new readings or, without ``noise``, of the true outputs.

        Raises `DivergenceError`, and gives a `DataWarning` outside the training range.
        """
        model = self._fitted()
        inputs = arguments.read_inputs(model, u)
        given = arguments.read_start(model, y_init, len(inputs), self._least_start())
        rows, n = model.scaled(given, inputs), len(given)
        outputs = simulation.free_run(model, rows, n)
        std = simulation.free_run_std(model, rows, n, noise=noise) if return_std else None
        simulation.warn_outside(model, rows, outputs)
        mean = model.signals.shaped(np.concatenate([given, model.readings(outputs)]))
        return mean if std is None else (mean, model.signals.shaped(np.pad(std, [(n, 0), (0, 0)])))

    def simulate_interval(
        self, u: ArrayLike, y_init: ArrayLike, coverage: float = 0.95, *, noise: bool = True
    ) -> tuple[Array, Array]:
        """The lower and upper edges of a band about `simulate`."""
        if not 0 < coverage < 1:
            raise ValueError(f"coverage must be in (0, 1); got {coverage!r}.")
        mean, std = self.simulate(u, y_init, return_std=True, noise=noise)
        half_width = norm.ppf((1 + coverage) / 2) * std
        return mean - half_width, mean + half_width

    def predict(self, u: ArrayLike, y_init: ArrayLike | None = None) -> Array:
        """The free run, from ``y_init`` or else from rest at the first row of ``u``.

        A row with a missing input gets NaN. After it, as after a gap in the index, a new run
        begins from rest.
        """
        model = self._fitted()
        record = arguments.read_drive(model, u)
        rows = model.scaled(*np.hsplit(record.signals, [record.n_outputs]))
        outputs = record.signals[:, : record.n_outputs].copy()
        for first, last in record.driven_runs():
            run, given = rows[first:last], outputs[:0]
            if first == 0 and y_init is not None:
                given = arguments.read_start(model, y_init, last, self._least_start())
                run = model.scaled(given, record.signals[:last, record.n_outputs :])
                free = simulation.free_run(model, run, len(given))
            else:
                free = simulation.free_run_from_rest(model, run)
            outputs[first:last] = np.concatenate([given, model.readings(free)])
            rows[first + len(given) : last, : record.n_outputs] = np.clip(
                free, *model.dynamics.sensor
            )
        simulation.warn_outside(model, rows)
        return model.signals.shaped(outputs)

    def predict_ahead(
        self, u: ArrayLike | None, y: ArrayLike, steps: int = 1, groups: ArrayLike | None = None
    ) -> Array:
        """Each ``y[k]`` from the readings up to ``k - steps``, and NaN where too few precede it."""
        model = self._fitted()
        record = arguments.read_matching(model, u, y, groups)
        steps = check_count("steps", steps, 1, len(record.signals))
        return model.signals.shaped(validation.predict_runs(model, record, steps))

    def score(
        self,
        u: ArrayLike | None,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        """R^2 of the free run as in `validate`, averaged over the outputs.

        A run that diverges gives a `DataWarning` and minus infinity, so that a search goes on.
        ``sample_weight`` (n,) weighs the rows.
        """
        model = self._fitted()
        record = arguments.read_matching(model, u, y, groups)
        weights = arguments.read_weights(sample_weight, len(record.signals))
        try:
            simulated = validation.simulate_runs(model, record)
        except DivergenceError as error:
            warnings.warn(str(error), DataWarning, stacklevel=2)
            return -np.inf
        readings = record.signals[:, : record.n_outputs]
        return float(validation.r2_scores(readings, simulated, weights).mean())

    def validate(
        self,
        u: ArrayLike | None,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        *,
        n_start: int | None = None,
    ) -> validation.Validation:
        """Scores, the free run with its spread, and residual tests on a record.

        The first ``n_start`` rows of each run start it and are not scored. The default is a tenth
        of the run, at most 50 and at least ``n_init_``.
        """
        model = self._fitted()
        record = arguments.read_matching(model, u, y, groups)
        if n_start is not None:
            n_start = check_count("n_start", n_start, self.n_init_, len(record.signals))
        result = validation.validate(model, record, n_start)
        simulation.warn_outside(model, model.scaled(*np.hsplit(record.signals, [record.n_outputs])))
        return result

    def steady_state(self, u: Any) -> Array:
        """The outputs (n_outputs,) at rest under constant inputs, given in order or by name."""
        model = self._fitted()
        point = operating_point.at_rest(model, arguments.read_point("u", u, self.input_names_))
        simulation.warn_outside(model, point[None])
        return model.readings(point[: model.signals.n_outputs])

    def linearize(self, u: Any, y: Any = None) -> operating_point.StateSpace:
        """``(A, B, C, D)`` about constant inputs and outputs, by default the steady state."""
        model = self._fitted()
        inputs = arguments.read_point("u", u, self.input_names_)
        if y is None:
            point = operating_point.at_rest(model, inputs)
        else:
            outputs = arguments.read_point("y", y, self.output_names_)
            point = model.scaled(outputs[None], inputs[None])[0]
        simulation.warn_outside(model, point[None])
        return operating_point.linearize_at(model.dynamics, point)

    def equation(self, precision: int | None = 4) -> str:
        """The equations in physical units, with each weight's standard deviation.

        Numbers have at least ``precision`` significant digits, and all of them with None. The text
        then runs as Python, given ``k``, the signals as arrays, and NumPy's ``clip`` and ``inf``.
        """
        digits = None if precision is None else check_count("precision", precision, 1, 100)
        return Equations(self._fitted(), digits).text()

    def terms(self) -> pd.DataFrame:
        """The ``output``, ``term``, ``weight`` and ``std`` of each term of `equation`."""
        return Equations(self._fitted(), None).table()

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as JSON. An existing file is replaced whole or not at all."""
        model = self._fitted()
        read_settings(self.get_params(), model.signals.n_outputs, model.signals.n_inputs)
        storage.save(Path(path), self.get_params(), model)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read what `save` wrote. A damaged or newer file raises ``ValueError``."""
        keywords, model = storage.load(Path(path), known=cls().get_params())
        return cls(**keywords)._adopt(model)

    @classmethod
    def from_pipeline(
        cls,
        pipeline: Any,
        y_lags: LagArgument = 1,
        u_lags: LagArgument = 1,
        *,
        feedthrough: bool = False,
        sample_time: float | None = None,
    ) -> Self:
        """The model of a pipeline that was fitted on `make_lagged` columns with these lags.

        It may hold scalers and one ``PolynomialFeatures``, and must end in `NSVBRegressor`. A
        pipeline keeps no training range, so this model neither warns nor holds outside it.
        """
        model = convert(pipeline, y_lags, u_lags, feedthrough)
        degree = model.structure.degree
        narx = cls(y_lags, u_lags, degree, feedthrough, method="one_step", sample_time=sample_time)
        return narx._adopt(model)

    def _adopt(self, model: Model[Dynamics]) -> Self:
        structure, p = model.structure, model.signals.n_outputs
        self._model, self.dynamics_ = model, model.dynamics
        self.y_lags_ = [list(lags) for lags in structure.lags[:p]]
        self.u_lags_ = [list(lags) for lags in structure.lags[p:]]
        self.degree_, self.horizon_ = structure.degree, structure.horizon
        self.n_candidates_, self.n_init_ = structure.n_candidates, structure.n_init
        self.input_names_, self.output_names_ = model.signals.inputs, model.signals.outputs
        self.n_features_in_ = model.signals.n_inputs
        if model.signals.given_inputs:
            self.feature_names_in_ = np.array(model.signals.given_inputs, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    def _least_start(self) -> int:
        """The rows that a start must have: the lags that the user gave, and so can know of."""
        pairs = (self.y_lags, self.y_lags_), (self.u_lags, self.u_lags_)
        given = [lags for keyword, found in pairs if not isinstance(keyword, str) for lags in found]
        return max([1, *(lag for lags in given for lag in lags)])

    def _fitted(self) -> Model[Dynamics]:
        check_is_fitted(self)
        return self._model

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
