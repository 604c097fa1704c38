"""A fitted state-space model as plain data, for simulation, saving and control."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import least_squares

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._models.interface import StateSpace
from nsvb_sklearn._models.state_space import kernels
from nsvb_sklearn._models.state_space.form import Form, linear_part

_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class StateSpaceDynamics:
    """The equations of a fitted `NLSS` model with their uncertainty, in scaled signals.

    There are ``n`` states, ``r`` curves, ``p`` outputs and ``m`` weights. The attributes that are
    not listed are those of `Dynamics`.

    Attributes
    ----------
    form : Form
        Where each weight belongs.
    bounds : ndarray of shape (3, r)
        The least and the largest ``z`` of each curve, and the slope at which it goes on beyond
        them. So a model is a linear one with those slopes, plus a bounded rest.
    quantiles : ndarray of shape (101, r)
        Of each curve's ``z`` in training, from the least to the largest.
    usual : ndarray of shape (2, n)
        The mean and the standard deviation of each state in training.
    gain : ndarray of shape (n, p)
        What the process noise of each output adds to the next state. It is the Kalman gain for
        noise at the inputs, so that this noise acts as a load on the plant does. With no inputs it
        is the fitted predictor's.
    """

    form: Form
    weights: Array
    covariance: Array
    bounds: Array
    quantiles: Array
    usual: Array
    gain: Array
    center: Array
    scale: Array
    seen: Array
    sensor: Array
    measurement_std: Array
    process_std: Array
    disturbance_std: Array
    disturbance_pole: Array
    misfit_std: Array

    @property
    def n_outputs(self) -> int:
        return self.form.n_outputs

    @property
    def n_states(self) -> int:
        """The state is the outputs of a row, and then the ``x`` of the next row."""
        return self.n_outputs + self.form.order

    @property
    def lead(self) -> int:
        return max([1, *self.form.delays])

    @property
    def process_gain(self) -> Array:
        return np.vstack([np.eye(self.n_outputs), self.gain])

    @property
    def system(self) -> kernels.StateSpaceSystem:
        return kernels.StateSpaceSystem(kernels.tabulate(self.form), self.bounds)

    def run(self, state: Array, rows: Array, first: int) -> Array:
        outputs, x = np.empty((len(rows) - first, self.n_outputs)), state[self.n_outputs :].copy()
        buffer = np.ascontiguousarray(rows)
        return outputs[: kernels.run(self.system, self.weights, x, buffer, first, outputs)]

    def resting(self, point: Array) -> Array:
        """Where the point is none of rest, the outputs are met and the state moves least."""
        p, n = self.n_outputs, self.form.order
        curve = partial(self.form.curve, self.weights, self.bounds)

        def unrest(x: Array) -> Array:
            after, output = self.form.step(self.weights, curve, x, point[p:].__getitem__)
            misses = [output(j) - point[j] for j in range(p)]
            return np.r_[[after(i) - x[i] for i in range(n)], 1e2 * np.array(misses), 1e-8 * x]

        return np.r_[point[:p], least_squares(unrest, np.zeros(n), method="lm", xtol=1e-12).x]

    def linearize(self, state: Array, inputs: Array) -> StateSpace:
        """Its state is ``x``, and then the inputs that wait out a dead time."""
        form, n, matrix = self.form, self.form.order, self.form.matrix(self.weights)
        z = matrix[n : form.n_inner] @ np.r_[state[-n:], np.zeros(form.n_curves), inputs, 1]
        about = z[:, None] + [-_NUDGE, _NUDGE]
        rises = [
            np.diff(form.curve(self.weights, self.bounds, *each))[0] for each in enumerate(about)
        ]
        linear = linear_part(matrix, n, np.array(rises) / (2 * _NUDGE))
        size, q = n + sum(form.delays), len(inputs)
        whole = np.zeros((size + self.n_outputs, size + q))
        own, free = np.r_[:n, size : len(whole)], n
        whole[own, :n] = linear[:, :n]
        for i, delay in enumerate(form.delays):
            way = [size + i, *range(free, free := free + delay)]
            whole[way[1:], way[:-1]] = 1
            whole[own, way[-1]] = linear[:, n + i]
        top, bottom = (np.hsplit(rows, [size]) for rows in np.vsplit(whole, [size]))
        return StateSpace(*top, *bottom)

    def covering(self, seen: Array) -> "StateSpaceDynamics":
        return replace(self, seen=seen)
