"""The fuel cell's controllers by name."""

import math
import warnings
from typing import Any

from controllers._gp import GaussianProcessNARX
from controllers._nmpc.agent import NMPCAgent
from controllers._nmpc.backends import choose_backend
from controllers._pi import PIAgent
from controllers._problem.arguments import check_number
from controllers.pemfc._experiment import run_experiment
from controllers.pemfc._ode import true_model
from controllers.pemfc._pi import make_pi
from nsvb_sklearn import NARX
from pemfc_gym import ACTION_MAX, ACTION_MIN, BAND, INPUTS, OUTPUTS, REFERENCE

AGENTS = ("nsvb", "paper", "gp", "ode", "pi")

_TASK: dict[str, Any] = {
    "reference": REFERENCE,
    "u_min": ACTION_MIN,
    "u_max": ACTION_MAX,
    "manipulated": INPUTS[:2],
    "y_min": BAND[0],
    "y_max": BAND[1],
}
_PAPER: dict[str, Any] = {
    "output_weights": 3 * 50.0,  # Q = 50 on each of three lags
    "input_weights": 1.0,
    "horizon": 10,
    "barrier": (100.0, 1.0),
    "estimator": False,
}


def make_agent(
    name: str = "nsvb",
    seed: int | None = 0,
    *,
    model: NARX | GaussianProcessNARX | None = None,
    dt: float | None = None,
    noise_std: float = math.sqrt(0.7),
    **keywords: Any,
) -> NMPCAgent | PIAgent:
    """A controller for ``PemfcCooling-v0``.

    Parameters
    ----------
    name : str, default="nsvb"
        "nsvb" is the default `NARX` in `NMPCAgent`, and "ode" that controller on the true
        equations. "paper" is the paper's recipe: a one-step fit, with the raw readings as the
        state. "gp" is a Gaussian process of 50 points in the controller of "nsvb".
        "pi" is the tuned PI baseline.
    seed : int or None, default=0
        Of the experiment that "nsvb", "paper" and "gp" learn from.
    model : NARX, default=None
        A fitted model for one of those three, in place of the experiment.
    dt : float, default=None
        The plant's sample time, s. By default the model's, or else 0.1.
    noise_std : float, default=sqrt(0.7)
        Of the plant's readings, K.
    **keywords
        For `NMPCAgent`, in place of the recipe's own.

    Returns
    -------
    NMPCAgent or PIAgent
        Ready to act.

    Examples
    --------
    >>> make_agent("pi").act([336.15, 343.15, 160.0])
    array([33.9 ,  0.46])
    """
    if name not in AGENTS:
        raise ValueError(f"Unknown agent {name!r}. Choose from {', '.join(AGENTS)}.")
    if model is not None and name in {"ode", "pi"}:
        raise ValueError(f"The agent {name!r} learns nothing, so it takes no model.")
    fitted_at = getattr(model, "sample_time", None)
    if dt is None:
        dt = fitted_at or 0.1
    check_number("dt", dt, 0.001, 60)
    check_number("noise_std", noise_std, 0, 100)
    if fitted_at is not None and not math.isclose(fitted_at, dt):
        raise ValueError(f"dt is {dt:g} s, but the model's sample time is {fitted_at:g} s.")

    if name == "pi":
        if keywords:
            raise TypeError(f"The agent 'pi' takes none of the keywords {list(keywords)}.")
        return make_pi(dt)
    if name == "ode":
        return NMPCAgent(true_model(dt, noise_std), **_TASK | keywords)
    with warnings.catch_warnings():
        if name == "paper":  # Its free run is known to be poor, and it is here for comparison.
            warnings.filterwarnings("ignore", ".*The model describes .* poorly")
        if model is None:
            choose_backend(keywords.get("backend", "auto"))  # fail before the fit and not after it
            log = run_experiment(seed, dt=dt, noise_std=noise_std)
            model = _learner(name, dt).fit(log[INPUTS], log[OUTPUTS])
        equations = model.prediction_model() if isinstance(model, GaussianProcessNARX) else model
        return NMPCAgent(equations, **_TASK | (_PAPER if name == "paper" else {}) | keywords)


def _learner(name: str, dt: float) -> NARX | GaussianProcessNARX:
    if name == "gp":
        return GaussianProcessNARX(sample_time=dt)
    if name == "paper":
        return NARX(y_lags=3, u_lags=1, degree=2, method="one_step", sample_time=dt)
    return NARX(sample_time=dt)
