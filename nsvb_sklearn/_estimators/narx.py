"""`NARX`: the polynomial family as an estimator."""

from typing import Any, Literal, Self

from nsvb_sklearn._data.lags import LagArgument
from nsvb_sklearn._data.settings import read_settings
from nsvb_sklearn._estimators.base import Identifier
from nsvb_sklearn._estimators.learning import POLYNOMIAL
from nsvb_sklearn._models import storage
from nsvb_sklearn._models.model import Model
from nsvb_sklearn._models.polynomial.equation import PolynomialEquations
from nsvb_sklearn._models.polynomial.pipeline import convert


class NARX(Identifier):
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
    feedthrough : "auto" or bool, default="auto"
        Whether ``u[k]`` may act on ``y[k]``. With "auto" it may, unless the log suggests that it is
        a controller's answer to ``y[k]``.
    method : {"simulation", "one_step"}, default="simulation"
        Fit a simulator and a noise model by the prediction-error method, or regress each reading
        on those before it as the paper does. Noise on the readings biases the latter.
    horizon : "auto" or int, default="auto"
        The samples over which "simulation" runs free, in the fit and in the forecasts that choose
        the model. "auto" is the whole run, but it shortens the forecasts of an unstable plant and
        of an integrator under feedback. With any shorter horizon, the search does not try its
        models on other moves, and the band allows for no offset and no misfit.
    max_terms : int, default=60
        The search adds no terms beyond this many per output, on average.
    gains : "+", "-", 0, (low, high), or a mapping by output and then by input, default=None
        What is known of each steady gain, in the record's units. 0 is no effect at all.
    dead_times : float, (low, high), or a mapping by output and then by input, default=None
        What is known of each dead time, in samples.
    integrating : list of str, default=None
        The outputs that integrate their inputs, as a level does. Their ``gains`` are slopes.
    measured : list of str, default=None
        The inputs that nobody can move. A controller and the advice leave them alone.
    sample_time : float, default=None
        Seconds. It is only carried along, for controllers and plots.
    forgetting : float in (0, 1], default=1.0
        Gives `partial_fit` a memory of about ``1 / (1 - forgetting)`` rows.
    progress : bool, default=None
        Whether a long search shows progress. By default it does in a terminal or a notebook.
    n_jobs : int, default=None
        Workers, as in joblib. The model is the same for any number.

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

    _format = storage.POLYNOMIAL
    _settings = staticmethod(read_settings)
    _family = POLYNOMIAL

    def __init__(
        self,
        y_lags: LagArgument | Literal["auto"] = "auto",
        u_lags: LagArgument | Literal["auto"] = "auto",
        degree: int | Literal["auto"] = "auto",
        feedthrough: bool | Literal["auto"] = "auto",
        *,
        method: Literal["simulation", "one_step"] = "simulation",
        horizon: int | Literal["auto"] = "auto",
        max_terms: int = 60,
        gains: Any = None,
        dead_times: Any = None,
        integrating: Any = None,
        measured: Any = None,
        sample_time: float | None = None,
        forgetting: float = 1.0,
        progress: bool | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.y_lags = y_lags
        self.u_lags = u_lags
        self.degree = degree
        self.feedthrough = feedthrough
        self.method = method
        self.horizon = horizon
        self.max_terms = max_terms
        self.gains = gains
        self.dead_times = dead_times
        self.integrating = integrating
        self.measured = measured
        self.sample_time = sample_time
        self.forgetting = forgetting
        self.progress = progress
        self.n_jobs = n_jobs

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
        """The model of a pipeline that was fitted on the columns of `make_lagged`.

        A pipeline keeps no training range, so this model neither warns nor clips outside it.

        Parameters
        ----------
        pipeline : Pipeline
            Any scalers and one ``PolynomialFeatures``, and last an `NSVBRegressor`.
        y_lags, u_lags : int, list of int, or one list of int per signal, default=1
            As given to `make_lagged`.
        feedthrough : bool, default=False
            As given to `make_lagged`.
        sample_time : float, default=None
            Seconds.

        Returns
        -------
        NARX
            Fitted.
        """
        model = convert(pipeline, y_lags, u_lags, feedthrough)
        degree = model.structure.degree
        narx = cls(y_lags, u_lags, degree, feedthrough, method="one_step", sample_time=sample_time)
        return narx._adopt(model)

    def _equations(self, digits: int | None) -> PolynomialEquations:
        return PolynomialEquations(self._fitted(), digits)

    def _adopt(self, model: Model) -> Self:
        structure, p = model.structure, model.signals.n_outputs
        self.y_lags_ = [list(lags) for lags in structure.lags[:p]]
        self.u_lags_ = [list(lags) for lags in structure.lags[p:]]
        self.degree_, self.n_candidates_ = structure.degree, structure.n_candidates
        return super()._adopt(model)

    def _least_start(self) -> int:
        """The rows that a start must have: the lags that the user gave, and so can know of."""
        pairs = (self.y_lags, self.y_lags_), (self.u_lags, self.u_lags_)
        given = [lags for keyword, found in pairs if not isinstance(keyword, str) for lags in found]
        return max([1, *(lag for lags in given for lag in lags)])
