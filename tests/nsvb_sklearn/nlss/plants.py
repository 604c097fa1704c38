"""Known plants with a nonlinearity inside."""

import numpy as np
from scipy.signal import lfilter

from tests.nsvb_sklearn.narx.plants import steps


def sandwich(u):
    """A rectifier between two lags, which no polynomial in the measured signals can express."""
    return lfilter([0, 0.4], [1, -0.6], np.maximum(lfilter([0, 0.3], [1, -0.7], u), -0.1))


def deadband(u):
    return u - np.clip(u, -0.3, 0.3)


def valve(u):
    return lfilter([0, 0.2], [1, -0.8], deadband(u))


def log(plant, seed, n=500, noise=0.01):
    """Inputs, readings and true outputs."""
    rng = np.random.default_rng(seed)
    u = steps(rng, n, 2, 12)
    return u, plant(u) + noise * rng.normal(size=n), plant(u)
