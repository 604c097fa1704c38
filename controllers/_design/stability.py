"""The assumptions of the paper's stability argument, tried on samples."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from controllers._task.arguments import check_count
from controllers._task.model import Array

if TYPE_CHECKING:
    pass

# The LQR cost falls by exactly the stage cost on the linearisation, so on the model itself it falls
# short somewhere on every level set. Half is what the paper's inequality asks of 2 V_f.
DECREASE = 0.5
LEVELS = np.logspace(-6, 4, 101)


@dataclass(frozen=True, eq=False)
class StabilityReport:
    """Sampled evidence on the terminal ingredients at the reference. It is no proof.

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
        The paper's bound on the one-step error: the largest on the record if one was given, and
        otherwise what the model's noise exceeds once in a thousand samples.
    n_samples : int
        The states tried on each level.
    """

    eigenvalues: NDArray[np.complex128]
    level: float
    limited_by: str
    extent: Array
    prediction_error: Array
    n_samples: int

    def __str__(self) -> str:
        region = f"V_f <= {self.level:.3g}" if self.level else "none found"
        with np.printoptions(precision=3):
            return (
                f"Sampled evidence, not proof ({self.n_samples} states on each level set)\n"
                f"largest closed-loop eigenvalue: {abs(self.eigenvalues[0]):.4f}\n"
                f"terminal region: {region}, limited by {self.limited_by}\n"
                f"its extent in the outputs: {self.extent}\n"
                f"one-step prediction error: {self.prediction_error}"
            )


def check_stability(
    loop: "Loop", record: tuple[Array, Array] | None, n_samples: int, seed: int
) -> StabilityReport:
    check_count("n_samples", n_samples, 100_000)
    error = _noise_bound(loop) if record is None else _largest_error(loop, *record)
    level, limited_by = _largest_level(loop, n_samples, np.random.default_rng(seed))
    p = len(loop.layout.outputs)
    scale = loop.model.scale[:p]
    eigenvalues = np.linalg.eigvals(loop.regulator.closed_loop).astype(complex)
    return StabilityReport(
        eigenvalues=eigenvalues[np.argsort(-np.abs(eigenvalues))],
        level=level * (loop.settings.output_weights * scale**2).max(),
        limited_by=limited_by,
        extent=scale * np.sqrt(level * np.linalg.inv(loop.regulator.cost).diagonal()[:p]),
        prediction_error=error,
        n_samples=n_samples,
    )


def _largest_level(loop: "Loop", n_samples: int, rng: np.random.Generator) -> tuple[float, str]:
    point, (gain, cost, _), memory = loop.point, loop.regulator, loop.memory
    dynamics, residual = loop.program.problem.dynamics, loop.program.problem.residual
    rest, n_lags = point.state[:, None], len(loop.layout.lags)
    directions = rng.standard_normal((len(cost), n_samples))
    directions /= np.linalg.norm(directions, axis=0)
    surface = np.linalg.solve(np.linalg.cholesky(cost).T, directions)  # where V_f is 1

    passed = 0.0
    for level in LEVELS:
        states = rest + np.sqrt(level) * surface
        actions = point.action[:, None] - gain @ (states - rest)
        admissible = (memory.u_min <= actions.T) & (memory.u_max >= actions.T)
        if loop.layout.has_max_move:
            admissible &= memory.max_move >= np.abs(actions - states[n_lags:][: len(gain)]).T
        if not admissible.all():
            return passed, "input bounds"
        after = dynamics(states, actions, point.parameters).full() - rest
        stage_cost = (residual(states, actions, point.parameters).full() ** 2).sum(axis=0)
        if not ((after * (cost @ after)).sum(axis=0) <= level - DECREASE * stage_cost).all():
            return passed, "cost decrease"
        passed = float(level)
    return passed, "nothing"


def _noise_bound(loop: "Loop") -> Array:
    """A reading's error holds its own noise, the equation's, and that of the lags it is fed."""
    model, layout, p = loop.model, loop.layout, len(loop.layout.outputs)
    reading = np.zeros(len(model.scale))
    reading[:p] = model.measurement_std / model.scale[:p]
    fed = loop.point.a[:p, : len(layout.lags)] * [reading[signal] for signal, _ in layout.lags]
    variance = model.scale[:p] ** 2 * (reading[:p] ** 2 + (fed**2).sum(axis=1))
    return NormalDist().inv_cdf(1 - 0.001 / 2) * np.sqrt(variance + model.process_std[:p] ** 2)


def _largest_error(loop: "Loop", y: Array, u: Array) -> Array:
    model, layout = loop.model, loop.layout
    if layout.hidden:
        raise ValueError(
            "A record cannot give the prediction error of a model with hidden signals."
        )
    first = max(age for _, age in layout.read) + 1
    if not first < len(y) == len(u):
        raise ValueError(f"u and y need the same number of rows, over {first}: {len(u)}, {len(y)}.")
    signals = np.hstack([y, u])
    past = [signals[first - 1 - age : -1 - age, signal] for signal, age in layout.read]
    predicted = loop.program.equations(np.array(past), model.parameters).full().T
    if model.limits is not None:
        predicted = predicted.clip(*model.limits)
    return np.abs(y[first:] - predicted).max(axis=0)
