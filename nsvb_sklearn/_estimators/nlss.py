"""`NLSS`: the state-space family as an estimator."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from nsvb_sklearn._data.settings import SearchSettings, read_state_space_settings
from nsvb_sklearn._estimators.base import Identifier
from nsvb_sklearn._estimators.learning import STATE_SPACE
from nsvb_sklearn._models import storage
from nsvb_sklearn._models.model import Model
from nsvb_sklearn._models.state_space.equation import StateSpaceEquations


class NLSS(Identifier):
    """A linear state-space model with a few learned curves, and a posterior, from a record.

    ::

        z[k]   = E x[k] + F u[k]
        w[k]   = curve(z[k])                  a spline for each scalar
        x[k+1] = A x[k] + B u[k] + G w[k]
        y[k]   = C x[k] + D u[k] + H w[k]

    A curve can be a valve's characteristic, friction or a rectifier inside the plant. Each input
    may also have a dead time. Records and methods are those of `NARX`.

    Parameters
    ----------
    order : "auto" or int, default="auto"
        The number of states, at most 40. "auto" tries up to 32.
    n_curves : "auto" or int, default="auto"
        At most 12, and 0 for a linear model. "auto" tries up to 6.
    feedthrough : "auto" or bool, default="auto"
        Whether ``u[k]`` may act on ``y[k]``. With "auto" it may, unless the log suggests that it is
        a controller's answer to ``y[k]``.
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
    order_, n_curves_ : int
    delays_ : list of int
        The dead time of each input, in samples.
    n_init_ : int
        The fewest rows that tell the state of a free run.
    horizon_, input_names_, output_names_, n_features_in_, feature_names_in_
        As in `NARX`.
    dynamics_ : object
        The form, the posterior of its weights and the noise, in scaled units. Its attributes are
        the ``dynamics`` keys of the model file.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> rng = np.random.default_rng(0)
    >>> u = rng.normal(size=300)
    >>> y = np.abs(lfilter([0, 0.5], [1, -0.8], u) + 0.5) + rng.normal(scale=0.02, size=300)
    >>> model = NLSS().fit(u, y)
    >>> model.order_, model.n_curves_
    (1, 1)
    """

    _format = storage.STATE_SPACE
    _family = STATE_SPACE

    def __init__(
        self,
        order: int | Literal["auto"] = "auto",
        n_curves: int | Literal["auto"] = "auto",
        feedthrough: bool | Literal["auto"] = "auto",
        *,
        gains: Any = None,
        dead_times: Any = None,
        integrating: Any = None,
        measured: Any = None,
        sample_time: float | None = None,
        forgetting: float = 1.0,
        progress: bool | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.order = order
        self.n_curves = n_curves
        self.feedthrough = feedthrough
        self.gains = gains
        self.dead_times = dead_times
        self.integrating = integrating
        self.measured = measured
        self.sample_time = sample_time
        self.forgetting = forgetting
        self.progress = progress
        self.n_jobs = n_jobs

    @staticmethod
    def _settings(keywords: Mapping[str, Any], n_outputs: int, n_inputs: int) -> SearchSettings:
        return read_state_space_settings(keywords)

    def _equations(self, digits: int | None) -> StateSpaceEquations:
        return StateSpaceEquations(self._fitted(), digits)

    def _adopt(self, model: Model) -> Self:
        form = model.dynamics.form
        self.order_, self.n_curves_, self.delays_ = form.order, form.n_curves, list(form.delays)
        return super()._adopt(model)
