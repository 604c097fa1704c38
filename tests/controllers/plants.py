"""Small plants that are not the fuel cell, and the means to log, fit and control them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd

from controllers._problem.model import PredictionModel
from nsvb_sklearn import NARX


@dataclass(frozen=True, eq=False)
class Plant:
    """``step(y, u)`` gives the next outputs, where ``y[i]`` and ``u[i]`` are i samples old.

    The equations are in units of about 1, with inputs within 2. A user sees ``unit * (zero + x)``.
    """

    step: Callable
    reference: tuple = (0.8,)
    n_inputs: int = 1
    lags: dict = field(default_factory=lambda: {"y_lags": 1, "u_lags": 1, "degree": 1})
    hold: int = 20  # samples between steps of the excitation
    settling: int = 150  # samples that the controller is given
    feedback: Callable = lambda y: 0.0  # keeps the plant in range while it is logged
    noise: float = 0.02
    y_unit: tuple = (1.0,)
    u_unit: tuple = (1.0,)
    zero: float = 0.0
    sample_time: float = 1.0

    def run(self, policy, n, seed, upset=lambda k: 0.0):
        """The true outputs, the readings and the inputs. ``upset(k)`` is added to the inputs."""
        rng, past = np.random.default_rng(seed), 40
        y, u = np.zeros((past + n + 1, len(self.reference))), np.zeros((past + n, self.n_inputs))
        readings, actions = self.noise * rng.standard_normal((n, y.shape[1])), np.zeros_like(u[:n])
        for k in range(n):
            now = past + k
            readings[k] += y[now]
            actions[k] = policy(k, readings[k])
            u[now] = actions[k] + upset(k)
            y[now + 1] = self.step(y[now::-1], u[now::-1])
        return y[past:-1], readings, actions

    @cache  # noqa: B019 - the plants live as long as the tests do
    def fit(self, n=1500):
        levels = np.random.default_rng(1).uniform(-1, 1, (n // self.hold + 1, self.n_inputs))
        _, y, u = self.run(lambda k, y: levels[k // self.hold] + self.feedback(y), n, seed=2)
        model = NARX(**self.lags, sample_time=self.sample_time, progress=False)
        return model.fit(self.shown_u(u), self.shown_y(y))

    def shown_y(self, y):
        return np.multiply(self.y_unit, np.add(self.zero, y))

    def shown_u(self, u):
        return np.multiply(self.u_unit, np.add(self.zero, u))

    def task(self):
        """The reference and the bounds."""
        bound = np.full(self.n_inputs, 2.0)
        return self.shown_y(self.reference), self.shown_u(-bound), self.shown_u(bound)

    def control(self, agent, n, seed=3, upset=lambda k: 0.0):
        def policy(k, y):
            return agent.act(self.shown_y(y)) / self.u_unit - self.zero

        agent.reset()
        y, _, u = self.run(policy, n, seed, upset)
        return y, u


AUTO = {}  # NARX chooses; the plants with given lags share their builds


def _coupled(y, u):
    return 0.9 * y[0] + np.array([[0.1, 0.05], [-0.04, 0.12]]) @ u[0]


ZOO = {
    "first order": Plant(lambda y, u: 0.9 * y[0] + 0.1 * u[0]),
    "nearly static": Plant(lambda y, u: 0.2 * y[0] + 0.8 * u[0], hold=3, settling=60),
    "slow and noisy": Plant(
        lambda y, u: 0.99 * y[0] + 0.01 * u[0], hold=100, settling=900, noise=0.15, sample_time=1e-4
    ),
    "dead time": Plant(lambda y, u: 0.9 * y[0] + 0.1 * u[24], lags=AUTO, settling=300),
    "inverse response": Plant(
        lambda y, u: 1.7 * y[0] - 0.72 * y[1] - 0.1 * u[0] + 0.12 * u[1],
        lags=AUTO,
        settling=250,
    ),
    "integrating": Plant(lambda y, u: y[0] + 0.05 * u[0], feedback=lambda y: -0.5 * y),
    "unstable": Plant(lambda y, u: 1.1 * y[0] + 0.2 * u[0], feedback=lambda y: -1.5 * y, hold=8),
    "resonant": Plant(
        lambda y, u: 1.9 * y[0] - 0.98 * y[1] + 0.04 * (u[0] + u[1]), lags=AUTO, hold=7
    ),
    "gain that varies": Plant(lambda y, u: 0.85 * y[0] + 0.15 * u[0] * (1 + 0.3 * y[0]), lags=AUTO),
    "a spare input": Plant(
        lambda y, u: 0.9 * y[0] + 0.1 * u[0, 0] - 0.06 * u[0, 1], n_inputs=2, lags=AUTO
    ),
    "an input short": Plant(
        lambda y, u: [0.9 * y[0, 0] + 0.1 * u[0, 0], 0.8 * y[0, 1] + 0.1 * y[0, 0]],
        reference=(0.8, 0.4),
        lags=AUTO,
    ),
    "wild units": Plant(
        _coupled,
        reference=(0.8, -0.5),
        n_inputs=2,
        y_unit=(1e-5, 1e7),
        u_unit=(3e5, 2e-4),
        zero=20.0,
        sample_time=3600.0,
    ),
}


def heater_log(n=600, gain=0.2, noise=0.0, seed=0):
    """``level[k] = 0.8 level[k-1] + gain heat[k-1] - 0.1 load[k-1]``, as inputs and outputs."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-1, 1, (n // 10, 2)), 10, axis=0)
    y = np.zeros(n)
    for k in range(1, n):
        y[k] = heater(y[k - 1], *u[k - 1], gain)
    y += noise * rng.standard_normal(n)
    return pd.DataFrame(u, columns=["heat", "load"]), pd.DataFrame({"level": y})


def heater(level, heat, load, gain=0.2):
    return 0.8 * level + gain * heat - 0.1 * load


def noisy(std, seed=0):
    rng = np.random.default_rng(seed)
    return lambda k, level: level + std * rng.standard_normal()


def run_heater(agent, n, level=0.0, load=lambda k: 0.0, reading=lambda k, y: y, gain=0.2):
    """The true levels and the actions of an agent that manipulates the heat."""
    levels, actions = np.empty(n), np.empty(n)
    for k in range(n):
        levels[k], (actions[k],) = level, agent.act([reading(k, level), load(k)])
        level = heater(level, actions[k], load(k), gain)
    return levels, actions


def exact_model(equations, parameters=(), n_outputs=1, n_inputs=1, scale=1.0, **keywords):
    """A model with known equations, so that a test can work out the answer."""
    n = n_outputs + n_inputs
    usual = {"measurement_std": np.zeros(n_outputs), "process_std": np.zeros(n_outputs)}
    return PredictionModel(
        equations,
        output_names=tuple(f"y{i}" for i in range(n_outputs)),
        input_names=tuple(f"u{i}" for i in range(n_inputs)),
        center=np.full(n, 0.1),
        scale=np.full(n, scale),
        parameters=np.array(parameters, dtype=float),
        **usual | keywords,
    )
