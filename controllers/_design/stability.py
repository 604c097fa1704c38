"""The assumptions of the paper's stability argument, tried on samples."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from controllers._design import margins, scaling
from controllers._design.design import Design
from controllers._design.draws import draw_plants
from controllers._design.kalman import noises_of
from controllers._design.operating_point import OperatingPoint
from controllers._design.report import StabilityReport
from controllers._design.riccati import Regulator
from controllers._problem.arguments import check_count
from controllers._problem.model import Array, PredictionModel, output_range
from controllers._step import estimator
from controllers._step.equations import SampleData
from controllers._step.estimator import Detuning, Screening, StateEstimate
from controllers._step.optimal_control import RootWeights
from controllers._step.readbacks import Positions
from controllers._step.routines import Routine

# The LQR cost falls by exactly the stage cost on the linearisation, so on the model itself it falls
# short somewhere on every level set. Half is what the paper's inequality asks of 2 V_f.
DECREASE = 0.5
LEVELS = np.logspace(-6, 4, 101)
N_DRAWS = 200
_FINDING = 50  # samples


def check_stability(
    design: Design,
    point: OperatingPoint,
    log: tuple[Array, Array] | None,
    n_samples: int,
    seed: int,
) -> StabilityReport:
    check_count("n_samples", n_samples, 100_000)
    model, settings, layout = design.model, design.settings, point.layout
    p, local = len(layout.outputs), replace(point, swing=0.0)
    error = _noise_bound(model, local) if log is None else _largest_error(design, *log)

    weights = scaling.roots(model, settings, layout)
    regulator, kept = point.regulator(weights), _states_that_count(design)
    cost = regulator.cost[np.ix_(kept, kept)]
    directions = np.random.default_rng(seed).standard_normal((len(cost), n_samples))
    directions /= np.linalg.norm(directions, axis=0)
    surface = np.zeros((len(layout.state), n_samples))  # where V_f is 1
    surface[kept] = np.linalg.solve(np.linalg.cholesky(cost).T, directions)
    level, limited_by = _largest_level(design, point, weights, regulator, surface)

    closed_loop = (local.a - local.b @ regulator.gain)[np.ix_(kept, kept)]
    eigenvalues = np.linalg.eigvals(closed_loop).astype(complex)
    plants = draw_plants(point, model, N_DRAWS if len(model.covariance) else 1, seed)
    return StabilityReport(
        eigenvalues=eigenvalues[np.argsort(-np.abs(eigenvalues))],
        level=level * scaling.unit_of_cost(model, settings),
        limited_by=limited_by,
        extent=model.scale[:p] * np.sqrt(level * np.linalg.inv(cost).diagonal()[:p]),
        prediction_error=error,
        n_samples=n_samples,
        stable_share=float(margins.is_stable(design, point, plants).mean()),
        gain_margin=margins.gain_margin(design, point),
        lag_margin=margins.lag_margin(design, point),
        peak_sensitivity=margins.peak_sensitivity(design, point),
    )


def _states_that_count(design: Design) -> list[int]:
    """The state always holds the last actions, even those that no term, price or limit reads."""
    layout, settings = design.layout, design.settings
    free = (settings.move_weights == 0) & np.isinf(settings.max_move)
    read = {signal for signal, age in layout.read if age}
    idle = {(s, 1) for s, is_free in zip(layout.manipulated, free, strict=True) if is_free}
    return [i for i, slot in enumerate(layout.state) if slot not in idle or slot[0] in read]


def _largest_level(
    design: Design,
    point: OperatingPoint,
    weights: RootWeights,
    regulator: Regulator,
    surface: Array,
) -> tuple[float, str]:
    (gain, cost, _), layout = regulator, point.layout
    dynamics, residual, _ = point.derivatives.program.stage_functions
    limits = scaling.actuators(design.model, design.settings, layout)
    rest, parameters = point.state[:, None], point.arguments(weights)[2]

    passed = 0.0
    for level in LEVELS:
        states = rest + np.sqrt(level) * surface
        actions = point.action[:, None] - gain @ (states - rest)
        moves = np.abs(actions - states[len(layout.lags) :][: len(gain)]).T
        within = (limits.low <= actions.T) & (limits.high >= actions.T)
        if not (within & (moves <= limits.max_move)).all():
            return passed, "input bounds"
        after = dynamics(states, actions, parameters).full() - rest
        stage_cost = (residual(states, actions, parameters).full() ** 2).sum(axis=0)
        if not ((after * (cost @ after)).sum(axis=0) <= level - DECREASE * stage_cost).all():
            return passed, "cost decrease"
        passed = float(level)
    return passed, "nothing"


def _noise_bound(model: PredictionModel, point: OperatingPoint) -> Array:
    """A reading's error holds its own noise, the equation's, and that of the lags it is fed."""
    layout, p = point.layout, len(point.layout.outputs)
    reading = np.zeros(len(model.scale))
    reading[:p] = model.measurement_std / model.scale[:p]
    fed = point.a[:p, : len(layout.lags)] * [reading[signal] for signal, _ in layout.lags]
    variance = model.scale[:p] ** 2 * (reading[:p] ** 2 + (fed**2).sum(axis=1))
    return NormalDist().inv_cdf(1 - 0.001 / 2) * np.sqrt(variance + model.process_std[:p] ** 2)


def _largest_error(design: Design, y: Array, u: Array) -> Array:
    model, layout = design.model, design.layout
    first = max(age for _, age in layout.read) + 1
    if not first < len(y) == len(u):
        raise ValueError(f"u and y need the same number of rows, over {first}: {len(u)}, {len(y)}.")
    signals = np.hstack([y, u])
    if layout.hidden:  # The filter takes a while to find them.
        first = max(first, min(_FINDING, len(y) // 10))
        predicted = _filtered(design, signals)[first:]
    else:
        past = [signals[first - 1 - age : -1 - age, signal] for signal, age in layout.read]
        predicted = design.program.equations.function(np.array(past), model.parameters).full().T
    if model.limits is not None:
        predicted = predicted.clip(*model.limits)
    return np.abs(y[first:] - predicted).max(axis=0)


def _filtered(design: Design, signals: Array) -> Array:
    """Each row's outputs from the rows before it, by the step's filter with no disturbance."""
    model, layout, p = design.model, design.layout, len(design.layout.outputs)
    predict, correct = (
        Routine(each, design.program.equations) for each in (estimator.predict, estimator.correct)
    )
    noises, sizes = noises_of(model, layout.variables), layout.sizes
    process = np.pad(noises.process, (0, sizes["core"] - len(noises.process)))
    filter = estimator.Filter(np.diag(process), saturation=output_range(model, model.limits))
    scaled, own = model.scaled(range(signals.shape[1]), signals), scaling.model_numbers(model)
    estimate = StateEstimate(
        covariance=np.diag(np.arange(sizes["estimate"]) < len(layout.lags)),
        history=scaled[0, [signal for signal, _ in layout.history]],
    )
    predicted = np.empty((len(signals), p))
    for k, row in enumerate(scaled):
        predicted[k] = np.broadcast_to(estimate.mean, sizes["estimate"])[:p]
        screening = Screening(row[list(layout.observed)], 1.0, 1.0, variance=noises.reading)
        sample = SampleData(applied=signals[k, list(layout.manipulated)])
        estimate = correct(filter, Detuning(), screening, estimate)
        estimate = predict(own, filter, Detuning(), sample, Positions(), estimate)
    return model.physical(layout.outputs, predicted)
