"""The stability report as the user reads it. It can be imported with no CasADi."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controllers._problem.model import Array


@dataclass(frozen=True, eq=False)
class StabilityReport:
    """Sampled evidence on the model at the reference. It is no proof.

    Attributes
    ----------
    eigenvalues : ndarray
        Of the linearisation under the terminal law, the largest first.
    level : float
        The largest value of the terminal cost V_f, in the units of the weights, up to which the
        terminal law was admissible at every sampled state and lowered V_f by at least half the
        stage cost. It is 0 if there is none.
    limited_by : str
        What failed on the next level: "input bounds", "cost decrease", or "nothing".
    extent : ndarray of shape (p,)
        How far each output strays from its target within that level set.
    prediction_error : ndarray of shape (p,)
        The paper's bound on the one-step error: the largest on the log if one was given, and
        otherwise what the model's noise exceeds once in a thousand samples.
    n_samples : int
        The states tried on each level.
    stable_share : float
        Of 200 plants drawn from the posterior, those on which the linearised loop, estimator
        included, is stable.
    gain_margin : (float, float)
        The factors on the effect of all manipulated inputs between which that loop is stable on
        the model. Those from 1/20 to 20 are tried.
    lag_margin : float
        The longest added lag before the sensors that it is stable with, in samples. Up to ten
        response times are tried.
    peak_sensitivity : float
        The most by which that loop amplifies a disturbance of the outputs. The tuning keeps it to
        2, or 3 for an unstable plant, unless the plant or the given weights do not allow that.
    """

    eigenvalues: NDArray[np.complex128]
    level: float
    limited_by: str
    extent: Array
    prediction_error: Array
    n_samples: int
    stable_share: float = math.nan
    gain_margin: tuple[float, float] = (math.nan, math.nan)
    lag_margin: float = math.nan
    peak_sensitivity: float = math.nan

    def __str__(self) -> str:
        region = f"V_f <= {self.level:.3g}" if self.level else "none found"
        low, high = self.gain_margin
        with np.printoptions(precision=3):
            return (
                f"Sampled evidence, not proof ({self.n_samples} states on each level set)\n"
                f"largest closed-loop eigenvalue: {abs(self.eigenvalues[0]):.4f}\n"
                f"stable on {self.stable_share:.0%} of the plants drawn from the posterior\n"
                f"stable at {low:.2g} to {high:.2g} times the gain, "
                f"or with an added lag of {self.lag_margin:.3g} samples\n"
                f"peak sensitivity: {self.peak_sensitivity:.2f}\n"
                f"terminal region: {region}, limited by {self.limited_by}\n"
                f"its extent in the outputs: {self.extent}\n"
                f"one-step prediction error: {self.prediction_error}"
            )
