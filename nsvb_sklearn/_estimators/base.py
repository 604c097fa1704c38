"""The scikit-learn shell that `NARX` and `NLSS` share."""

import warnings
from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import norm
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import UNUSED

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._data.exceptions import DataWarning, DivergenceError
from nsvb_sklearn._data.knowledge import Knowledge
from nsvb_sklearn._data.record import read_record
from nsvb_sklearn._data.settings import check_count
from nsvb_sklearn._diagnostics import validation
from nsvb_sklearn._diagnostics.responses import StepResponse, step_response
from nsvb_sklearn._diagnostics.verdict import Verdict, judge
from nsvb_sklearn._estimators.learning import ModelFamily, learn
from nsvb_sklearn._estimators.persistence import PersistentEstimator
from nsvb_sklearn._models import arguments, operating_point, python_control, simulation
from nsvb_sklearn._models.interface import StateSpace
from nsvb_sklearn._models.model import Model
from nsvb_sklearn._models.projection import within_bounds
from nsvb_sklearn._models.streaming import absorb_record
from nsvb_sklearn._models.support import Support


class Identifier(MultiOutputMixin, RegressorMixin, PersistentEstimator):
    """The methods that are the same for every family of models."""

    _family: ClassVar[ModelFamily]
    feedthrough: bool | Literal["auto"]
    sample_time: float | None
    forgetting: float
    progress: bool | None
    # These defaults are for the pickles that lack them.
    n_jobs: int | None = None
    gains: Any = None
    dead_times: Any = None
    integrating: Any = None
    measured: Any = None
    _judged: tuple[Any, Any] = None, None
    comparison_: pd.DataFrame
    rival_: "Identifier"

    # Otherwise scikit-learn takes ``u`` for metadata, as its name is not ``X``.
    __metadata_request__fit: ClassVar = {"u": UNUSED}
    __metadata_request__partial_fit: ClassVar = {"u": UNUSED}
    __metadata_request__predict: ClassVar = {"u": UNUSED}
    __metadata_request__score: ClassVar = {"u": UNUSED}

    @abstractmethod
    def _equations(self, digits: int | None) -> Any:
        """What gives the fitted model's ``text()`` and ``table()``."""

    def fit(self, u: ArrayLike | None, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Choose a structure and fit it. The signals may have any units.

        Parameters
        ----------
        u : array-like of shape (n,) or (n, n_inputs), or None
            Row k holds the inputs applied from time k to k + 1.
        y : array-like of shape (n,) or (n, n_outputs)
            Row k holds the outputs measured at time k, with NaN for a missing reading.
        groups : array-like of shape (n,), default=None
            A new run begins wherever this label changes.

        Returns
        -------
        self
            The fitted estimator.
        """
        record = read_record(u, y, groups)
        settings = self._settings(self.get_params(), record.n_outputs, record.n_inputs)
        model = learn(record, settings, self.get_params(), [self._family]).model
        for name in ("comparison_", "rival_"):  # Those of `identify` were for another fit.
            self.__dict__.pop(name, None)
        return self._adopt(model)

    def partial_fit(self, u: ArrayLike | None, y: ArrayLike, *, new_run: bool = False) -> Self:
        """Update the weights with rows that continue the record, or that begin a ``new_run``.

        The terms stay as they are. On a model that is not yet fitted, this is `fit`.
        No forecast has tested the new weights, so ``verdict_`` is doubtful at best until a second
        test. It keeps what the first fit found wrong with its record.

        Parameters
        ----------
        u, y : array-like of shape (n,) or (n, signals)
            A record as in `fit`, in the same units.
        new_run : bool, default=False
            Whether time has passed since the last row.

        Returns
        -------
        self
            The fitted estimator.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(u, y)
        model = self._model
        record = arguments.read_matching(model, u, y, None)
        self._settings(self.get_params(), record.n_outputs, record.n_inputs)
        rows = model.scaled(*np.hsplit(record.signals, [record.n_outputs]))
        dynamics, stream = model.dynamics, model.stream
        for index, run in enumerate(np.split(rows, np.flatnonzero(record.joins))):
            stream = stream.ended() if new_run or index else stream
            dynamics, stream = absorb_record(dynamics, model.prior, stream, run, self.forgetting)
        dynamics = within_bounds(dynamics, model.knowledge)
        support = model.support and Support.untested(
            record.n_outputs, record.n_inputs, model.support.findings
        )
        return self._adopt(replace(model, dynamics=dynamics, stream=stream, support=support))

    @property
    def knowledge_(self) -> Knowledge:
        """What the fit was given, as arrays of the same names. See the model file's ``given``."""
        return self._fitted().knowledge

    @property
    def reading_interval_(self) -> Array:
        """For each output, the rows from one reading to the next, and 1 for fewer than 5."""
        model = self._fitted()
        slow = model.reading_interval
        return np.ones(model.signals.n_outputs) if slow is None else slow.copy()

    @property
    def verdict_(self) -> Verdict:
        """Whether the model is fit for control, why, and what to log next."""
        model = self._fitted()
        if self._judged[0] != (key := (model, self.sample_time)):
            self._judged = key, judge(model, self.sample_time)
        return self._judged[1]

    def simulate(
        self, u: ArrayLike, y_init: ArrayLike, return_std: bool = False, *, noise: bool = True
    ) -> Any:
        """The free run: the outputs from the inputs alone, after the first few readings.

        It gives a `DataWarning` outside the training range.

        Parameters
        ----------
        u : array-like of shape (n,) or (n, n_inputs)
            Row k holds the inputs applied from time k to k + 1, in the record's units.
        y_init : array-like of shape (rows,) or (rows, n_outputs)
            The readings of the first rows. All of them go into an estimate of the state, so
            more than ``n_init_`` give a better start. Fewer give a `DataWarning` or, if the lags
            were given, an error.
        return_std : bool, default=False
            Whether to return ``std`` too.
        noise : bool, default=True
            Whether ``std`` is that of new readings, and not of the true outputs.

        Returns
        -------
        mean : ndarray of shape (n,) or (n, n_outputs)
            In the outputs' units. It begins with ``y_init``.
        std : ndarray of shape (n,) or (n, n_outputs)
            From the start, the weights, the noise and the doubt about the structure.

        Raises
        ------
        DivergenceError
            If the run grows without bound.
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
        """A band about `simulate`.

        Parameters
        ----------
        u : array-like of shape (n,) or (n, n_inputs)
            Row k holds the inputs applied from time k to k + 1, in the record's units.
        y_init : array-like of shape (rows,) or (rows, n_outputs)
            The readings of the first rows.
        coverage : float in (0, 1), default=0.95
            The share of values that it should hold.
        noise : bool, default=True
            Whether those are new readings, and not the true outputs.

        Returns
        -------
        lower, upper : ndarray of shape (n,) or (n, n_outputs)
            In the outputs' units.
        """
        if not 0 < coverage < 1:
            raise ValueError(f"coverage must be in (0, 1); got {coverage!r}.")
        mean, std = self.simulate(u, y_init, return_std=True, noise=noise)
        half_width = norm.ppf((1 + coverage) / 2) * std
        return mean - half_width, mean + half_width

    def predict(self, u: ArrayLike, y_init: ArrayLike | None = None) -> Array:
        """The free run, from ``y_init`` or else from rest at the first row of ``u``.

        A row with a missing input gets NaN. After it, as after a gap in the index, a new run
        begins from rest.

        Parameters
        ----------
        u : array-like of shape (n,) or (n, n_inputs)
            Row k holds the inputs applied from time k to k + 1, in the record's units.
        y_init : array-like of shape (rows,) or (rows, n_outputs), default=None
            The readings of the first rows.

        Returns
        -------
        ndarray of shape (n,) or (n, n_outputs)
            In the outputs' units.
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
        """Each ``y[k]`` from the readings up to ``k - steps``, through a Kalman filter.

        Parameters
        ----------
        u, y : array-like of shape (n,) or (n, signals)
            A record as in `fit`, in the same units.
        steps : int, default=1
            Samples ahead.
        groups : array-like of shape (n,), default=None
            A new run begins wherever this label changes.

        Returns
        -------
        ndarray of shape (n,) or (n, n_outputs)
            In the outputs' units, and NaN where too few readings precede a row.
        """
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

        Parameters
        ----------
        u, y : array-like of shape (n,) or (n, signals)
            A record as in `fit`, in the same units.
        groups : array-like of shape (n,), default=None
            A new run begins wherever this label changes.
        sample_weight : array-like of shape (n,), default=None
            Of each row.

        Returns
        -------
        float
            Minus infinity, with a `DataWarning`, if the run diverges, so that a search goes on.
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
        for_verdict: bool = False,
    ) -> validation.Validation:
        """Score the free run on a record, and test the residuals.

        Parameters
        ----------
        u, y : array-like of shape (n,) or (n, signals)
            A record as in `fit`, in the same units.
        groups : array-like of shape (n,), default=None
            A new run begins wherever this label changes.
        n_start : int, default=None
            The rows that start each run and are not scored. By default a tenth of the run, at most
            50 and at least ``n_init_``.
        for_verdict : bool, default=False
            Whether ``verdict_`` is to heed this record from now on, as a second test that the
            model has not seen. It then goes by the worse of this free run and its own forecasts.

        Returns
        -------
        Validation
            The scores, the free run with its spread, and the residuals' correlations.
        """
        model = self._fitted()
        record = arguments.read_matching(model, u, y, groups)
        if n_start is not None:
            n_start = check_count("n_start", n_start, self.n_init_, len(record.signals))
        result = validation.validate(model, record, n_start)
        simulation.warn_outside(model, model.scaled(*np.hsplit(record.signals, [record.n_outputs])))
        if for_verdict:
            self._model = validation.with_second_test(model, record, result)
        return result

    def steady_state(self, u: Any) -> Array:
        """The outputs at rest under constant inputs.

        Parameters
        ----------
        u : array-like of shape (n_inputs,), or mapping by name
            In the record's units.

        Returns
        -------
        ndarray of shape (n_outputs,)
            In the outputs' units.
        """
        model = self._fitted()
        _, point = operating_point.at_rest(model, arguments.read_point("u", u, self.input_names_))
        simulation.warn_outside(model, point[None])
        return model.readings(point[: model.signals.n_outputs])

    def linearize(self, u: Any, y: Any = None) -> StateSpace:
        """The discrete-time linear model about a point, in deviations from it.

        Parameters
        ----------
        u : array-like of shape (n_inputs,), or mapping by name
            Constant inputs, in the record's units.
        y : array-like of shape (n_outputs,), or mapping by name, default=None
            Constant outputs. By default the steady state.

        Returns
        -------
        A, B, C, D : ndarray of shape (s, s), (s, n_inputs), (n_outputs, s), (n_outputs, n_inputs)
            Of ``x[k+1] = A x[k] + B u[k]`` and ``y[k] = C x[k] + D u[k]``, in the record's units.
        """
        model = self._fitted()
        inputs = arguments.read_point("u", u, self.input_names_)
        if y is None:
            state, point = operating_point.at_rest(model, inputs)
        else:
            outputs = arguments.read_point("y", y, self.output_names_)
            point = model.scaled(outputs[None], inputs[None])[0]
            state = model.dynamics.resting(point)
        simulation.warn_outside(model, point[None])
        return operating_point.linearize_at(model.dynamics, state, point)

    def to_control(self, u: Any, y: Any = None) -> Any:
        """`linearize` as a system of python-control. It needs the extra ``[control]``.

        Parameters
        ----------
        u : array-like of shape (n_inputs,), or mapping by name
            Constant inputs, in the record's units.
        y : array-like of shape (n_outputs,), or mapping by name, default=None
            Constant outputs. By default the steady state, so a model that integrates needs them.

        Returns
        -------
        control.StateSpace
            In deviations from that point, with ``dt=True`` if there is no ``sample_time``. Its
            signals have the model's names, with an underscore for each dot.
        """
        if not self._fitted().signals.n_inputs:
            raise ValueError("This model has no input, and python-control needs one.")
        return python_control.as_system(self.linearize(u, y), self._model.signals, self.sample_time)

    def step_response(
        self, u: Any = None, size: Any = None, *, n_steps: int | None = None
    ) -> StepResponse:
        """The response of each output to a step of each input, with gains and times.

        Each input in turn goes from ``u - size / 2`` to ``u + size / 2``, after a long rest.

        Parameters
        ----------
        u : array-like of shape (n_inputs,), or mapping by name, default=None
            The inputs in the middle of the step. By default, their means in the training data.
        size : array-like of shape (n_inputs,), or mapping by name, default=None
            In the inputs' units. By default two standard deviations, or less where a signal would
            leave its training range. A model that never settles gets a small step.
        n_steps : int, default=None
            The samples to return. By default, enough for every response to settle.

        Returns
        -------
        StepResponse
            The responses with their spread, and a table of gains and times.
        """
        model, names = self._fitted(), self.input_names_
        if not names:
            raise ValueError("This model has no input to step.")
        point = None if u is None else arguments.read_point("u", u, names)
        sizes = None if size is None else arguments.read_point("size", size, names)
        if sizes is not None and not sizes.all():
            raise ValueError(f"size must not be 0; got {size!r}.")
        if n_steps is not None:
            n_steps = check_count("n_steps", n_steps, 2, 100_000)
        return step_response(model, point, sizes, n_steps, self.sample_time)

    def equation(self, precision: int | None = 4) -> str:
        """The equations in physical units, with each weight's standard deviation.

        Parameters
        ----------
        precision : int or None, default=4
            The least significant digits of a number. With None it has all, and the text runs as
            Python, given ``k``, arrays of the signals and states, and NumPy's ``clip`` and ``inf``.

        Returns
        -------
        str
            Several lines.
        """
        digits = None if precision is None else check_count("precision", precision, 1, 100)
        return self._equations(digits).text()

    def terms(self) -> pd.DataFrame:
        """The terms of `equation` as a table.

        Returns
        -------
        DataFrame of shape (terms, 4)
            The ``output``, ``term``, ``weight`` and ``std`` of each, in physical units.
        """
        return self._equations(7).table()

    def _adopt(self, model: Model) -> Self:
        self._model, self.dynamics_ = model, model.dynamics
        self.horizon_, self.n_init_ = model.structure.horizon, model.prior.n_rows
        self.input_names_, self.output_names_ = model.signals.inputs, model.signals.outputs
        self.n_features_in_ = model.signals.n_inputs
        if model.signals.given_inputs:
            self.feature_names_in_ = np.array(model.signals.given_inputs, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    def _least_start(self) -> int:
        """The rows that a start must have."""
        return 1

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
