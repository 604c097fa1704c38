"""An export built for this machine, and the steps of it that its self-test replays."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from controllers._check.episode import Extras, run_stretches
from controllers._check.plant import SimulatedPlant
from controllers._check.scenario import lay_out_stretches
from controllers._design.design import Design
from controllers._plain.library import load
from controllers._problem.health import Health, HealthCode
from controllers._problem.model import Array

N_STEPS = 200
MISSING_EVERY, WILD_EVERY = 13, 47
WILD = 30.0  # scales


class BuiltExport:
    """One controller of an export, called from Python. ``facts`` must hold its ``memory``."""

    def __init__(
        self,
        files: Mapping[str, str],
        sources: Sequence[str],
        facts: Mapping[str, Any],
        *flags: str,
    ) -> None:
        self._library = load(files, sources, *flags)
        kilobytes = facts["memory"]["controller"] + facts["memory"]["scratch"]
        self._prefix, self._memory = facts["p"], np.zeros(1000 * kilobytes // 8)
        self._n_actions = len(facts["actions"])
        self.call("init")

    def call(self, name: str, *arrays: Array | None) -> int:
        given = [None if each is None else np.ascontiguousarray(each, float) for each in arrays]
        pointers = (each if each is None else each.ctypes for each in (self._memory, *given))
        return self._library[f"{self._prefix}_{name}"](*pointers)

    def step(self, observation: Array) -> tuple[Array, int]:
        action = np.zeros(self._n_actions)
        return action, self.call("step", observation, action)


def record(design: Design, built: BuiltExport) -> list[tuple[Array, Array, Array]]:
    """The reference, the observation and the action of each, on the model in a short scenario."""
    model, point = design.model, design.point()
    steps: list[tuple[Array, Array, Array]] = []

    def act(reference: Array, observation: Array, _: Extras) -> tuple[Array, Health]:
        k = len(steps) + 1
        observation[0] += WILD * model.scale[0] * (k % WILD_EVERY == 0)
        observation[k % len(observation)] += np.nan if k % MISSING_EVERY == 0 else 0
        built.call("set_reference", reference)
        if steps:
            built.call("set_applied", steps[-1][2])
        action, status = built.step(observation)
        steps.append((reference, observation, action))
        return action, Health(HealthCode(status))

    stretches = [replace(each, noisy=True) for each in lay_out_stretches(design, point)]
    plant = SimulatedPlant(design, point, model.parameters)
    length = max(N_STEPS // len(stretches), 5)
    run_stretches(act, plant, model, stretches, length, np.random.default_rng(0))
    return steps
