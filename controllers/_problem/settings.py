"""What the user asks of the controller, checked and in physical units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers._problem.arguments import (
    check_count,
    check_number,
    choose_inputs,
    optional_per_signal,
    per_signal,
    ranges_per_signal,
    require,
    without_nan,
)
from controllers._problem.levels import Rule, check_room, read_rules
from controllers._problem.model import Array, PredictionModel, unlimited
from controllers._problem.objectives import read_objectives

MAX_HORIZON = 500
LONGEST_INTERVAL = 100_000
FARTHEST = 1e3  # scales from the center, for a reference
WILD = 30.0  # scales from the center, beyond which a value is doubted unless `valid` has it
ABSURD = 1e6  # and beyond which none is valid
BEYOND_DATA = 0.1  # share of the data's range by which a reference may leave it with no warning
BACKENDS = ("auto", "acados", "c")
WEIGHTS = ("output_weights", "input_weights", "move_weights")


@dataclass(frozen=True, eq=False)
class ControllerSettings:
    """The keywords of `NMPCAgent`, an entry for each signal. NaN or None asks for a default."""

    reference: Array
    u_min: Array
    u_max: Array
    manipulated: tuple[int, ...]
    y_min: Array
    y_max: Array
    max_move: Array
    output_weights: Array
    input_weights: Array
    move_weights: Array
    terminal_weight: float
    horizon: int | None
    control_horizon: int | None
    barrier: tuple[float, float] | None
    probability: float | None
    estimator: bool
    disturbance_time: float | None
    tolerance: float
    max_iterations: int
    calm: float = 1.0
    patience: int | None = None
    safe_action: Array | None = None
    valid: Array | None = None  # lows over highs, for the model's outputs and inputs
    backend: str = "auto"
    floating: NDArray[np.bool_] | None = None  # the outputs whose reference is only a stand-in
    priority: Array | None = None
    input_cost: Array | None = None
    input_target: Array | None = None
    rules: tuple[Rule, ...] | None = None  # u_levels, u_least and min_hold
    reading_interval: Array | None = None

    def __post_init__(self) -> None:
        for name in ("reference", "u_min", "u_max"):
            require(np.isfinite(getattr(self, name)), f"{name} must be finite", getattr(self, name))
        ordered = self.u_min <= self.u_max
        require(ordered, "u_min must be below u_max, or equal to it", self.u_min, self.u_max)
        require(self.y_min < self.y_max, "y_min must be below y_max", self.y_min, self.y_max)
        require(self.max_move > 0, "max_move must be positive", self.max_move)
        for name in WEIGHTS:
            weights = getattr(self, name)
            usable = ~(np.isinf(weights) | (weights < 0))
            require(usable, f"{name} must be finite and not negative", weights)

        if self.backend not in BACKENDS:
            raise ValueError(f"backend must be one of {BACKENDS}, got {self.backend!r}.")
        check_number("terminal_weight", self.terminal_weight, 1, 1e6)
        check_number("calm", self.calm, 1e-3, 1e3)
        check_number("tolerance", self.tolerance, 1e-12, 1)
        check_count("max_iterations", self.max_iterations, 1000)
        for name in ("horizon", "control_horizon"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), MAX_HORIZON)
        if self.patience is not None:
            check_count("patience", self.patience, 10**9)
        if self.safe_action is not None:
            require(np.isfinite(self.safe_action), "safe_action must be finite", self.safe_action)
        if self.probability is not None:
            check_number("probability", self.probability, 0.5, 1 - 1e-9)
            if not self.has_limits:
                raise ValueError("probability tightens y_min and y_max, but neither is given.")
        if self.disturbance_time is not None:
            check_number("disturbance_time", self.disturbance_time, 1, 1e5)
        if not self.estimator and (self.probability or self.disturbance_time):
            raise ValueError("probability and disturbance_time need estimator=True.")
        if self.barrier is not None:
            if np.shape(self.barrier) != (2,):
                raise ValueError(f"barrier must be a pair (eta, rho), got {self.barrier!r}.")
            for value in self.barrier:
                check_number("Each entry of barrier", value, math.ulp(0), 1e300)
            if not self.has_limits:
                raise ValueError("barrier prices y_min and y_max, but neither is given.")
            if self.is_ranked:
                raise ValueError(
                    "barrier lets a reference outweigh a limit, so it cannot go with a reference "
                    "of None, priority, input_cost, input_target, u_levels, u_least or min_hold."
                )

    @property
    def has_limits(self) -> bool:
        return bool(self.limited.any())

    @property
    def limited(self) -> NDArray[np.bool_]:
        return np.isfinite(self.y_min) | np.isfinite(self.y_max)

    @property
    def has_reference(self) -> NDArray[np.bool_]:
        return np.ones(len(self.reference), bool) if self.floating is None else ~self.floating

    @property
    def tracked(self) -> NDArray[np.bool_]:
        """The outputs that are held at their references. Of the others, only the limits count."""
        return self.has_reference & (self.output_weights != 0)

    @property
    def is_ranked(self) -> bool:
        """Whether the target ranks its aims strictly. Otherwise it is one least-squares problem."""
        own = self.floating, self.priority, self.input_cost, self.input_target, self.rules
        return any(each is not None for each in own)


def read_settings(model: PredictionModel, keywords: Mapping[str, Any]) -> ControllerSettings:
    """From all the arguments of `NMPCAgent`, as the user gave them."""
    movable = [i for i in range(len(model.input_names)) if i not in model.measured]
    given = movable if keywords["manipulated"] is None else keywords["manipulated"]
    chosen = choose_inputs(given, model.input_names)
    outputs, inputs = model.output_names, [model.input_names[i] for i in chosen]
    signals_and_defaults: dict[str, tuple[Sequence[str], float | None]] = {
        "u_min": (inputs, None),
        "u_max": (inputs, None),
        "y_min": (outputs, -np.inf),
        "y_max": (outputs, np.inf),
        "max_move": (inputs, np.inf),
        "output_weights": (outputs, np.nan),
        "input_weights": (inputs, np.nan),
        "move_weights": (inputs, np.nan),
    }
    if keywords["safe_action"] is not None:
        signals_and_defaults["safe_action"] = inputs, None
    values: dict[str, Any] = {
        field.name: keywords.get(field.name) for field in fields(ControllerSettings)
    }
    for name, rule in signals_and_defaults.items():
        values[name] = per_signal(name, values[name], *rule)
    values["manipulated"] = chosen
    values["valid"] = ranges_per_signal("valid", values["valid"], model.names)
    values["rules"] = read_rules(keywords, values, inputs)
    values["reading_interval"] = _reading_interval(model, values["reading_interval"])
    settings = ControllerSettings(**values | read_objectives(model, keywords, values, inputs))
    refuse_invalid(model, settings, settings.reference)
    check_rules(model, settings)
    return settings


def _reading_interval(model: PredictionModel, given: Any) -> Array:
    own = 1 if model.reading_interval is None else model.reading_interval
    interval = per_signal("reading_interval", given, model.output_names, own)
    usable = (interval >= 1) & (interval <= LONGEST_INTERVAL)
    require(usable, f"reading_interval must be from 1 to {LONGEST_INTERVAL:,} samples", interval)
    return interval


def reading_intervals(settings: ControllerSettings) -> Array:
    given = settings.reading_interval
    return np.ones(len(settings.reference)) if given is None else given


def check_rules(model: PredictionModel, settings: ControllerSettings) -> None:
    for i, rule in enumerate(settings.rules or ()):
        name = model.input_names[settings.manipulated[i]]
        check_room(name, rule, settings.u_min[i], settings.u_max[i], settings.max_move[i])


def valid_ranges(model: PredictionModel, settings: ControllerSettings) -> Array:
    return unlimited(len(model.names)) if settings.valid is None else settings.valid


def plausible_ranges(model: PredictionModel, settings: ControllerSettings) -> Array:
    """The valid ones. An end that was left open is `WILD` scales from the center."""
    valid, signals = valid_ranges(model, settings), range(len(model.names))
    return np.where(np.isfinite(valid), valid, model.physical(signals, np.array([[-WILD], [WILD]])))


def refuse_invalid(model: PredictionModel, settings: ControllerSettings, references: Array) -> None:
    """``references`` is one, or a row for each time."""
    low, high = valid_ranges(model, settings)[:, : references.shape[-1]]
    rows = np.atleast_2d(references)
    for k, j in np.argwhere(((rows < low) | (rows > high)) & settings.has_reference):
        raise ValueError(
            f"The reference {rows[k, j]:.6g} of {model.names[j]!r} is outside its valid range, "
            f"{low[j]:.6g} to {high[j]:.6g}."
        )


def strokes(model: PredictionModel, settings: ControllerSettings) -> Array:
    """The actions' ranges. One that equal bounds have pinned gets two of its scales."""
    scale = model.scale[len(model.output_names) :][list(settings.manipulated)]
    return np.where(settings.u_max > settings.u_min, settings.u_max - settings.u_min, 2 * scale)


def new_reference(model: PredictionModel, settings: ControllerSettings, given: Any) -> Array:
    """What ``given`` leaves out stays. An output that floats may have None or NaN, and no more."""
    names = model.output_names
    if settings.floating is None:
        values = per_signal("reference", given, names, settings.reference)
    else:
        values = optional_per_signal("reference", without_nan(given), names)
        for j in np.flatnonzero(settings.floating & ~np.isnan(values)):
            raise ValueError(
                f"{names[j]!r} floats between its limits, and this agent was not tuned to hold it. "
                "Move its limits with set_limits, or make an agent with a reference for it."
            )
        values = np.where(np.isnan(values), settings.reference, values)
    require(np.isfinite(values), "reference must be finite", values)
    refuse_invalid(model, settings, values)
    return values


def given_reference(settings: ControllerSettings) -> Array:
    """NaN for an output that has none."""
    return np.where(settings.has_reference, settings.reference, np.nan)


def refuse_far(model: PredictionModel, references: Array) -> None:
    """Of rows of references, one that is so far from the data that it must be a mistake."""
    p = references.shape[1]
    for row in references[(np.abs(model.scaled(range(p), references)) > FARTHEST).any(axis=1)]:
        raise ValueError(
            f"The reference {row} is over {FARTHEST:g} scales from the model's data, which "
            f"lie about {model.center[:p]}. Is it in the same units?"
        )


def check_reference(
    model: PredictionModel, reference: Array, since: Array | None = None
) -> list[str]:
    """A warning for each output whose reference lies outside the data, unless it did before."""
    refuse_far(model, reference[None])
    if model.seen is None:
        return []
    low, high = model.seen

    def beyond(values: Array) -> Array:
        return np.maximum(low - values, values - high) / (high - low)

    # A reference that creeps outwards is warned of again each time its distance has doubled.
    def band(values: Array) -> Array:
        return np.floor(np.log2(np.maximum(beyond(values) / BEYOND_DATA, 0.5)))

    return [
        f"The reference {reference[j]:.6g} of {model.output_names[j]!r} lies outside the model's "
        f"data, which span {low[j]:.6g} to {high[j]:.6g}. "
        + "Is it in the same units? " * bool(beyond(reference)[j] > 1)
        + "The model only guesses there: log the plant near that reference, and fit again."
        for j in np.flatnonzero(band(reference) > (-1 if since is None else band(since)))
    ]
