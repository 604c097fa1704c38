"""Known systems and inputs for them."""

import numpy as np
from scipy.signal import lfilter


def steps(rng, n, shortest=3, longest=20):
    return np.repeat(rng.uniform(-1, 1, n), rng.integers(shortest, longest, n))[:n]


def recur(law, u, start=(0.0, 0.0)):
    """The outputs of ``y[k] = law(y, u, k)`` after the rows ``start``."""
    y = np.zeros((len(u), *np.shape(start)[1:]))
    y[: len(start)] = start
    for k in range(len(start), len(u)):
        y[k] = law(y, u, k)
    return y


def bilinear(y, u, k):
    return 1.2 * y[k - 1] - 0.45 * y[k - 2] + 0.4 * u[k - 1] - 0.2 * y[k - 1] * u[k - 1]


def record(seed, n=600, noise=0.05, law=bilinear):
    """Inputs, readings and true outputs."""
    rng = np.random.default_rng(seed)
    u = steps(rng, n)
    truth = recur(law, u)
    return u, truth + noise * rng.normal(size=n), truth


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def weights(model):
    return model.terms().set_index("term")["weight"].to_dict()


def lag(u):
    """``y[k] = 0.9 y[k-1] + 0.2 u[k-1]``."""
    return lfilter([0, 0.2], [1, -0.9], u)


def wander(rng, n, pole):
    """A first-order disturbance with a spread of one."""
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=n))
