"""The named scenarios, and the checked settings that a scenario and keywords come to."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any

import numpy as np

from pemfc_gym._loads import FC_DLC, Cycle, Load, RandomSteps, as_load
from pemfc_gym._parameters import Parameters
from pemfc_gym._physics import count_substeps

MAX_SUBSTEPS = 10_000


@dataclass(frozen=True)
class Scenario:
    """All that defines an episode but seed and length. See `PemfcCoolingEnv`."""

    dt: float = 0.1
    noise_std: float = math.sqrt(0.7)
    load: Load = field(default_factory=RandomSteps)
    parameters: Parameters = field(default_factory=Parameters)
    fouling: float = 0.0
    dropout: float = 0.0
    preview: int = 0

    def __post_init__(self) -> None:
        _check_between("dt", self.dt, 0.001, 60)
        _check_between("noise_std", self.noise_std, 0, 100)
        _check_between("fouling", self.fouling, 0, 1)
        _check_between("dropout", self.dropout, 0, 1)
        _check_between("preview", self.preview, 0, 10_000)
        if not isinstance(self.preview, int | np.integer):
            raise ValueError(f"preview must be a whole number of steps, got {self.preview!r}.")
        if count_substeps(self.dt, self.parameters) > MAX_SUBSTEPS:
            raise ValueError(
                f"These parameters make the plant too fast for dt={self.dt:g}: a step would take "
                f"over {MAX_SUBSTEPS} integration steps. Lower dt or raise the masses."
            )


Settings = Scenario  # its name in released pickles


def _check_between(name: str, value: object, low: float, high: float) -> None:
    if not (isinstance(value, Real) and low <= float(value) <= high):
        raise ValueError(f"{name} must be a number from {low:g} to {high:g}, got {value!r}.")


_SCENARIOS = {
    "steps": Scenario(),
    "constant": Scenario(load=as_load(160.0)),
    "fc_dlc": Scenario(load=Cycle(FC_DLC)),
    "hot_day": Scenario(parameters=Parameters(ambient=313.15)),
    "fouling": Scenario(fouling=1 / 900),
    "dropouts": Scenario(dropout=0.1),
}
SCENARIOS = tuple(_SCENARIOS)

_DURATIONS = dict.fromkeys(SCENARIOS, 300) | {"fc_dlc": sum(s for s, _ in FC_DLC), "fouling": 600}


def count_steps(scenario: str, dt: float | None, duration: float | None) -> int:
    """The steps in an episode; the sample time and the duration are by default the scenario's."""
    dt = configure(scenario, dt=dt).dt
    duration = _DURATIONS[scenario] if duration is None else duration
    _check_between("duration", duration, dt, 1e9)
    return round(duration / dt)


def configure(scenario: str, **changes: Any) -> Scenario:
    """The scenario's settings with the given changes; None changes nothing."""
    if scenario not in SCENARIOS:
        raise ValueError(f"Unknown scenario {scenario!r}. Choose from {', '.join(SCENARIOS)}.")
    settings = _SCENARIOS[scenario]
    if unknown := set(changes) - {setting.name for setting in fields(Scenario)}:
        raise TypeError(f"Unknown keywords {sorted(unknown)} for the environment.")
    changes = {name: value for name, value in changes.items() if value is not None}
    if "load" in changes:
        changes["load"] = as_load(changes["load"])
    if "parameters" in changes:
        changes["parameters"] = as_parameters(changes["parameters"], settings.parameters)
    return replace(settings, **changes)


def as_parameters(given: object, base: Parameters) -> Parameters:
    if isinstance(given, Parameters):
        return given
    if not isinstance(given, Mapping):
        raise TypeError(f"parameters must be a Parameters or a dict of changes, got {given!r}.")
    known = [parameter.name for parameter in fields(Parameters)]
    if unknown := [name for name in given if name not in known]:
        raise ValueError(f"Unknown parameters {unknown}. Choose from {', '.join(known)}.")
    return replace(base, **given)
