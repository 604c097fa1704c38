"""The design of a controller that ranks its aims: its ranks, its costs and its levels."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from controllers._design.draws import own_plant, step_responses
from controllers._design.operating_point import LONGEST, OperatingPoint
from controllers._design.riccati import spectral_radius
from controllers._design.tuner import is_unstable
from controllers._problem.layout import SignalLayout
from controllers._problem.model import Array, PredictionModel
from controllers._problem.settings import ControllerSettings
from controllers._step.optimal_control import RootWeights
from controllers._step.ranking import Ranks
from controllers._step.switching import Levels

# The plan that costs least, where a scale of the dearest action costs 1 for a sample.
MOVE_WEIGHT = 0.1  # times `calm`
LIMIT_PRICE = 10.0  # times what a correction costs, so that no saving pays for passing a limit
SLOWEST_RETURN = 10.0  # samples at least in which the plan returns to its target unforced

WITHIN_BAND = 0.99  # the default probability
RANK_FACTOR, MOST_RANKS = 3.0, 3  # on a limit's weight in the plan, for each rank above the last
OPPOSITE = 0.99  # the cosine between two actions' effects
MOST_EFFORT = 1e3
LONGEST_HORIZON = 96  # by default; a day of quarter hours
SETTLING = 4.0  # response times
DRIFTS = 5.0  # horizons; an output that is slower than this has no point of rest that matters


def ranks_of(settings: ControllerSettings) -> Array:
    """From 0, which is given up last, with no gaps."""
    if settings.priority is None:
        return np.zeros(len(settings.reference))
    return np.unique(settings.priority, return_inverse=True)[1].astype(float)


def banded(settings: ControllerSettings) -> NDArray[np.bool_]:
    """The outputs that float between limits."""
    return settings.limited & ~settings.tracked


def ranks(
    point: OperatingPoint, model: PredictionModel, settings: ControllerSettings, response: float
) -> Ranks:
    """An unstable plant does not stay where it is if its actions do."""
    floats = banded(settings).any() or not settings.tracked.any()
    rank, given = ranks_of(settings), settings.input_target
    resting = model.scaled(point.layout.manipulated, np.array(np.nan) if given is None else given)
    return Ranks(
        rank=rank,
        count=rank.max() + 1,
        has_resting_value=~np.isnan(resting),
        resting_value=np.nan_to_num(resting),
        stays=floats and not is_unstable(point, response),
        at_every_node=settings.tracked.any() or rank.max() > 0,
    )


def probabilities(settings: ControllerSettings) -> Array:
    """An output that floats may rest at a limit, where noise would take it past half the time."""
    backs_off = ~settings.tracked & settings.is_ranked & settings.estimator
    return np.where(backs_off, settings.probability or WITHIN_BAND, settings.probability or 0.5)


def limit_factors(settings: ControllerSettings) -> Array:
    """The target ranks the limits strictly. On the way there, weights rank them."""
    rank = ranks_of(settings)
    last = rank[settings.limited].max(initial=0)
    return RANK_FACTOR ** np.clip(last - rank, 0, MOST_RANKS)


def effort(point: OperatingPoint, weights: RootWeights, response: float) -> Array:
    """The least that it costs in the actions' weights to move each output by a scale, or else 1."""
    samples = round(response) + point.layout.longest_delay + 1
    gains = np.abs(_responses(point, samples)).max(axis=0)
    ease = gains**2 @ (1 / (weights.inputs**2 + weights.moves**2 / samples))
    return np.clip(1 / (ease + 1e-300), 1, MOST_EFFORT)


def limit_prices(point: OperatingPoint, settings: ControllerSettings, response: float) -> Array:
    """Far above what it costs to move each output by a scale, with a pulse of the best action."""
    steps = _responses(point, round(response) + point.layout.longest_delay + 1)
    pulses = np.abs(np.diff(steps, axis=0, prepend=0)).max(axis=(0, 2))
    return LIMIT_PRICE * limit_factors(settings) / pulses.clip(1 / MOST_EFFORT, 1)


def economic_weights(
    tracking: RootWeights, settings: ControllerSettings, response: float
) -> RootWeights:
    moves = np.full(len(settings.manipulated), np.sqrt(MOVE_WEIGHT * settings.calm))
    return replace(tracking, inputs=moves / max(response, SLOWEST_RETURN), moves=moves)


def has_spare_input(settings: ControllerSettings) -> bool:
    return len(settings.manipulated) > (settings.tracked | settings.limited).sum()


def lookahead_rate(point: OperatingPoint, settings: ControllerSettings, horizon: int) -> float:
    """A level in a band need not be at rest. Its target is where it will be after a horizon."""
    drifts = spectral_radius(point.a) > 1 - 1 / (DRIFTS * horizon)
    return 1 / horizon if drifts and banded(settings).any() else 0.0


def lengthened_horizon(
    point: OperatingPoint, settings: ControllerSettings, tracking: int, response: float
) -> int:
    """A band is a store that prices can fill, and a hold must be seen to its end.

    With no reference, no terminal cost tells what an inverse response comes to after the horizon.
    """
    needed = 2.0 * max((rule.hold for rule in settings.rules or ()), default=0)
    if not settings.tracked.any():
        needed = max(needed, SETTLING * response + point.layout.longest_delay)
    if settings.input_cost is not None and not settings.tracked.any():
        needed = LONGEST_HORIZON
    elif settings.input_cost is not None and banded(settings).any():
        sizes = np.linalg.norm(_responses(point, LONGEST)[:, banded(settings)], axis=2)
        filled = (sizes >= 0.63 * sizes.max(axis=0)).argmax(axis=0).max()
        needed = max(needed, filled)
    coarse = 12 * int(np.ceil(needed / 12))  # each horizon is another build
    return max(tracking, min(coarse, LONGEST_HORIZON))


def levels(
    point: OperatingPoint, settings: ControllerSettings, layout: SignalLayout, response: float
) -> Levels:
    rules = settings.rules or ()
    spans = [rule.spans + rule.spans[-1:] * (layout.n_levels - len(rule.spans)) for rule in rules]
    lows, highs = np.moveaxis(np.array(spans), 2, 0).clip(-1e300, 1e300)
    aimless = settings.input_cost is None and settings.input_target is None
    return Levels(
        lows=lows,
        highs=highs,
        count=[len(rule.spans) for rule in rules],
        widest_gap=[rule.widest_gap for rule in rules],
        hold=[rule.hold for rule in rules],
        opposed=_opposed(point, settings, response),
        idle=aimless and not settings.tracked.any(),
    )


def _opposed(
    point: OperatingPoint, settings: ControllerSettings, response: float
) -> NDArray[np.bool_]:
    """The pairs of actions that start from 0, have a cost, and act in opposite directions."""
    samples = round(SETTLING * response) + point.layout.longest_delay + 1
    gains = _responses(point, min(samples, LONGEST))[-1, settings.tracked | settings.limited]
    costs = 0 if settings.input_cost is None else settings.input_cost
    gains *= (costs > 0) * (settings.u_min == 0) / (np.linalg.norm(gains, axis=0) + 1e-300)
    return gains.T @ gains < -OPPOSITE


def ripple(point: OperatingPoint, model: PredictionModel, settings: ControllerSettings) -> Array:
    """How far each output moves while every actuator is a level away for its whole hold."""
    found, layout = np.zeros(len(settings.reference)), point.layout
    for i, rule in enumerate(settings.rules or ()):
        samples = min(rule.hold + layout.longest_delay + 1, LONGEST)
        reach = np.abs(_responses(point, samples)[:, :, i])
        begun = np.maximum.accumulate(reach)
        during = (begun - np.vstack([0 * begun[: rule.hold], begun[: -rule.hold]])).max(axis=0)
        found += rule.widest_gap / model.scale[layout.manipulated[i]] * during
    return found


def opposed_inputs(
    point: OperatingPoint, model: PredictionModel, settings: ControllerSettings
) -> list[str]:
    """Inputs that start from 0 and could all be turned down together, with no effect at rest."""
    layout, controlled = point.layout, settings.tracked | settings.limited
    if settings.input_cost is not None or settings.input_target is not None:
        return []
    above = point.action - model.scaled(layout.manipulated, settings.u_min)
    free = np.flatnonzero((settings.u_min == 0) & (above > 0.05))
    if len(free) < 2:
        return []
    gains = step_responses(own_plant(point), point, LONGEST)[0][controlled][:, free]
    gains /= np.abs(gains).max(axis=1, keepdims=True) + 1e-300
    acts = np.abs(gains).max(axis=0, initial=0) > 0.01
    room = np.column_stack([0 * free, above[free] * acts])
    found = linprog(-np.ones(len(free)), A_eq=gains, b_eq=np.zeros(len(gains)), bounds=room)
    opposed = free[found.x > 0.05] if found.success else []
    return [model.names[layout.manipulated[i]] for i in opposed] if len(opposed) > 1 else []


def _responses(point: OperatingPoint, samples: int) -> Array:
    """Of the outputs to a step of each action: (samples, p, m)."""
    state, found = np.zeros_like(point.b), []
    for _ in range(samples):
        state = (point.a @ state + point.b).clip(-1e9, 1e9)
        found.append(state[: len(point.layout.outputs)])
    return np.array(found)
