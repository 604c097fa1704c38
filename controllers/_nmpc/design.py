"""The planner's defaults, from the model's scales and dynamics. Times are in samples."""

from dataclasses import replace

import numpy as np

from controllers._acados.routines import Memory
from controllers._nmpc.layout import Layout
from controllers._nmpc.linear import Linearisation, regulate, spectral_radius, transfer
from controllers._nmpc.model import PredictionModel
from controllers._nmpc.settings import Settings

# Weights, where one scale of error in an output costs 1.
INPUT_WEIGHT = 0.04  # of one scale of an input
MOVE_WEIGHT = 0.1  # of a move at the rate limit
LIMIT_WEIGHT = 100.0  # of one scale beyond an output limit
LIMIT_SLOPE = 0.1  # a little linear price on top, without which the QP converges slowly

# In response times.
MOVE_TIME = 0.5  # the lag that the default move weight gives an action
LONG_RUN = 20.0  # what changes more slowly than this is as good as constant
SHORT_RUN = 4.0  # how far a target looks ahead if the model has no sound point of rest


def default_weights(settings: Settings, model: PredictionModel, response: float) -> Settings:
    """Fill in the weights that the user left open, each over the square of its signal's spread."""
    p = len(model.output_names)
    spread = model.scale[p:][list(settings.manipulated)]
    spread = np.minimum(spread, (settings.u_max - settings.u_min) / 2)
    input_weights = INPUT_WEIGHT / spread**2
    # A learned model is least right at high frequency, so moves are slowed a little, unless the
    # user has priced that input. And the terminal law, which knows no rate limit, must be slow
    # enough to keep to one mostly.
    calm = np.isnan(settings.input_weights) * input_weights * (MOVE_TIME * response) ** 2
    defaults = {
        "output_weights": 1 / model.scale[:p] ** 2,
        "input_weights": input_weights,
        "move_weights": calm + MOVE_WEIGHT / settings.max_move**2,
    }
    given = {name: getattr(settings, name) for name in defaults}
    filled = {name: np.where(np.isnan(given[name]), defaults[name], given[name]) for name in given}
    return replace(settings, **filled)  # type: ignore[arg-type]


def response_time(point: Linearisation, layout: Layout) -> float:
    """How long the fastest loop takes to answer, dead time aside.

    ``K B`` is the loop gain's slope at high frequency, so it is near the crossover frequency.
    Where the inputs can hurry nothing, the plant's own slowest pole sets the time.
    """
    m = len(layout.manipulated)
    unhindered = replace(point, residual=point.residual[:-m]) if layout.has_moves else point
    gain, _, closed_loop = regulate(unhindered)
    rate = max(spectral_radius(gain @ point.b), 1 - spectral_radius(closed_loop))
    if layout.has_moves:  # the loop then runs through the last action, which adds a pole at 1
        rate = min(rate, spectral_radius(np.eye(m) + regulate(point).gain @ point.b))
    return 1 / min(max(rate, 1e-3), 1)


def default_horizon(layout: Layout, response: float) -> int:
    """The dead time and then 10, 20 or 30 samples. The terminal cost stands for the rest."""
    return layout.longest_delay + 10 * min(max(round(response / 15), 1), 3)


def tune_target(memory: Memory, layout: Layout, point: Linearisation, response: float) -> None:
    """Weigh each equation's imbalance by its effect, and see whether rest is well defined.

    A fit may hold a very slow pole that a zero cancels. The record cannot tell, but the gain at
    rest is then a ratio of two errors. Such a model aims at where it would be in the long run.
    """
    n_lags, n_variables = len(layout.lags), len(layout.variables)
    time = 2 * response + layout.longest_delay
    effects = transfer(point.a[:n_lags, :n_lags], n_variables, time)
    memory.rest_weights = np.linalg.norm(effects, axis=0).clip(1, 1e3)

    def authority(rate: float) -> float:
        """A product that vanishes where the plant has a zero at ``1 + rate``."""
        (n, m), p = point.b.shape, len(layout.outputs)
        system = np.block(
            [[point.a - (1 + rate) * np.eye(n), point.b], [np.eye(p, n), np.zeros((p, m))]]
        )
        return np.linalg.svd(system, compute_uv=False).prod()

    rate = 1 / (LONG_RUN * response + 5 * layout.longest_delay)
    short = 1 / (SHORT_RUN * response + layout.longest_delay)
    memory.leaks = short * (authority(0) < 0.5 * authority(rate)), short
