"""The PI baseline for the fuel cell."""

import numpy as np

from controllers._pi import PIAgent
from pemfc_gym import ACTION_MAX, REFERENCE

# The pump never stops: without flow the sensors say nothing about the stack.
MIN_FLOWS = (3.0, 0.0)

# The pump acts on the rise from inlet to outlet, and the fan on the inlet.
PAIRING = np.array([[1.0, -1.0], [-1.0, 0.0]])


def make_pi(dt: float = 0.1) -> PIAgent:
    """Two PI loops with feed-forward of the current, tuned by search on the default scenario.

    At a sample time ``dt`` above 1 s the gains are lowered to keep the loops stable.
    """
    per_ampere = np.array([0.252, 0.0039])
    detuning = min(1.0, 3.0 / (2.0 + dt))
    return PIAgent(
        REFERENCE,
        MIN_FLOWS,
        ACTION_MAX,
        kp=detuning * np.diag([1.81, 0.083]) @ PAIRING,
        ki=detuning**2 * np.diag([0.189, 0.0217]) @ PAIRING,
        dt=dt,
        bias=np.array([33.9, 0.46]) - 160.0 * per_ampere,
        feedforward=per_ampere[:, None],
        filter_time=2.57,
    )
