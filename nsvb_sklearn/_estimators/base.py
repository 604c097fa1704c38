"""The scikit-learn shell that `NARX` and `NLSS` share."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Self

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
from nsvb_sklearn._data.record import read_record
from nsvb_sklearn._data.settings import Settings, check_count
from nsvb_sklearn._diagnostics import validation
from nsvb_sklearn._diagnostics.responses import StepResponse, step_response
from nsvb_sklearn._estimators.learning import learn
from nsvb_sklearn._models import arguments, operating_point, simulation, storage
from nsvb_sklearn._models.document import Document
from nsvb_sklearn._models.interface import StateSpace
from nsvb_sklearn._models.model import Model
from nsvb_sklearn._models.streaming import absorb_record
from nsvb_sklearn._search.conclusion import Found
from nsvb_sklearn._search.task import Task


class Identifier(MultiOutputMixin, RegressorMixin, BaseEstimator, ABC):
    """The methods that are the same for every family of models."""

    _format: ClassVar[storage.Format]
    feedthrough: bool
    sample_time: float | None
    forgetting: float
    progress: bool | None
    comparison_: pd.DataFrame
    rival_: "Identifier"

    # Otherwise scikit-learn takes ``u`` for metadata, as its name is not ``X``.
    __metadata_request__fit: ClassVar = {"u": UNUSED}
    __metadata_request__partial_fit: ClassVar = {"u": UNUSED}
    __metadata_request__predict: ClassVar = {"u": UNUSED}
    __metadata_request__score: ClassVar = {"u": UNUSED}

    @staticmethod
    @abstractmethod
    def _settings(keywords: Mapping[str, Any], n_outputs: int, n_inputs: int) -> Settings: ...

    @staticmethod
    @abstractmethod
    def _identify(task: Task) -> Found: ...

    @abstractmethod
    def _equations(self, digits: int | None) -> Any:
        """What gives the fitted model's ``text()`` and ``table()``."""

    def fit(self, u: ArrayLike | None, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Choose a structure and fit it. A new run begins wherever ``groups`` (n,) changes."""
        record = read_record(u, y, groups)
        settings = self._settings(self.get_params(), record.n_outputs, record.n_inputs)
        model = learn(record, settings, self._identify, self.progress)
        for name in ("comparison_", "rival_"):  # Those of `identify` were for another fit.
            self.__dict__.pop(name, None)
        return self._adopt(model)

    def partial_fit(self, u: ArrayLike | None, y: ArrayLike, *, new_run: bool = False) -> Self:
        """Update the weights with rows that continue the record, or that begin a ``new_run``.

        The terms stay as they are. On a model that is not yet fitted, this is `fit`.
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
        _, point = operating_point.at_rest(model, arguments.read_point("u", u, self.input_names_))
        simulation.warn_outside(model, point[None])
        return model.readings(point[: model.signals.n_outputs])

    def linearize(self, u: Any, y: Any = None) -> StateSpace:
        """``(A, B, C, D)`` about constant inputs and outputs, by default the steady state."""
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

    def step_response(
        self, u: Any = None, size: Any = None, *, n_steps: int | None = None
    ) -> StepResponse:
        """The response of each output to a step of each input, with gains and times.

        Each input in turn goes from ``u - size / 2`` to ``u + size / 2``, after a long rest.

        Parameters
        ----------
        u : numbers in order or by name, default=None
            The inputs in the middle of the step. By default, their means in the training data.
        size : numbers in order or by name, default=None
            By default two standard deviations, or less where a signal would leave its training
            range. A model that never settles gets a small step.
        n_steps : int, default=None
            The samples to return. By default, enough for every response to settle.

        Returns
        -------
        StepResponse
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

        Numbers have at least ``precision`` significant digits, and all of them with None. The text
        then runs as Python, given ``k``, arrays of the signals and of any states, and NumPy's
        ``clip`` and ``inf``.
        """
        digits = None if precision is None else check_count("precision", precision, 1, 100)
        return self._equations(digits).text()

    def terms(self) -> pd.DataFrame:
        """The ``output``, ``term``, ``weight`` and ``std`` of each term of `equation`."""
        return self._equations(7).table()

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as JSON. An existing file is replaced whole or not at all."""
        model = self._fitted()
        self._settings(self.get_params(), model.signals.n_outputs, model.signals.n_inputs)
        storage.save(Path(path), self._format, self.get_params(), model)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read what `save` wrote. A damaged or newer file raises ``ValueError``."""
        kind, document = storage.open_document(Path(path))
        if kind != cls._format:
            raise ValueError(
                f'{path} has the format "{kind.name}", which is not that of {cls.__name__}. '
                "nsvb_sklearn.load reads a model of any family."
            )
        return cls._read(Path(path), document)

    @classmethod
    def _read(cls, path: Path, document: Document) -> Self:
        model = storage.read_model(path, cls._format, document, cls().get_params(), cls._settings)
        return cls(**document["keywords"])._adopt(model)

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

    def _fitted(self) -> Model:
        check_is_fitted(self)
        return self._model

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
