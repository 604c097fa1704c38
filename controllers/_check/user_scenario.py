"""The user's own scenario: references, limits, measured inputs, prices and loads over time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from controllers._check.episode import Extras, ScenarioSample
from controllers._design.design import Design
from controllers._problem.arguments import as_numbers, nearest
from controllers._problem.model import Array
from controllers._problem.settings import check_reference, refuse_invalid

MOST_ROWS = 1_000_000


@dataclass(frozen=True, eq=False)
class UserScenario:
    """Each has a row for each sample. ``table`` has them all, by the scenario's names."""

    references: Array
    lows: Array
    highs: Array
    measured: Array
    prices: Array
    loads: Array
    table: pd.DataFrame

    def samples(self, design: Design, rng: np.random.Generator) -> Iterator[ScenarioSample]:
        noises = design.model.measurement_std * rng.standard_normal(self.lows.shape)
        for k, noise in enumerate(noises):
            extras = self._previews(k, design)
            yield ScenarioSample(self.references[k], self.measured[k], self.loads[k], noise, extras)

    def _previews(self, k: int, design: Design) -> Extras:
        """By the fields of a step's sample. The last row is held."""
        now = np.minimum(k + np.arange(design.layout.horizon), len(self.table) - 1)
        later = np.minimum(now + 1, len(self.table) - 1)
        return {
            "preview": np.hstack([self.references[later], self.measured[later]]),
            "low_preview": self.lows[later],
            "high_preview": self.highs[later],
        } | ({"cost_preview": self.prices[now]} if design.layout.priced else {})


def read_scenario(design: Design, scenario: pd.DataFrame) -> UserScenario:
    """An empty cell keeps the value above it. What is not there is as the controller has it."""
    model, settings, layout = design.model, design.settings, design.layout
    if not isinstance(scenario, pd.DataFrame):
        raise TypeError(f"scenario must be a pandas DataFrame, got {type(scenario).__name__}.")
    if not 2 <= len(scenario) <= MOST_ROWS:
        raise ValueError(f"A scenario needs 2 to {MOST_ROWS:,} rows, got {len(scenario):,}.")
    nothing = 0 * settings.u_min
    groups = [
        ("reference.", layout.outputs, settings.reference),
        ("y_min.", layout.outputs, settings.y_min),
        ("y_max.", layout.outputs, settings.y_max),
        ("", layout.measured, model.center[list(layout.measured)]),
        ("input_cost.", layout.manipulated, settings.input_cost if layout.priced else nothing),
        ("load.", layout.manipulated, nothing),
    ]
    usual = {
        stem + model.names[signal]: value
        for stem, signals, values in groups
        for signal, value in zip(signals, np.asarray(values), strict=True)
    }
    for name in scenario:
        if name not in usual:
            hint = nearest(name, usual) or f" It may have {', '.join(usual)}."
            raise ValueError(f"The scenario has a column {name!r}, which is not known.{hint}")
        if not name.startswith("y_m") and np.isinf(as_numbers(name, scenario[name])).any():
            raise ValueError(f"The scenario's {name!r} must be finite.")
    for j in np.flatnonzero(~settings.has_reference):
        if f"reference.{model.names[j]}" in scenario:
            raise ValueError(f"The scenario has a reference for {model.names[j]!r}, which floats.")

    table = scenario.reset_index(drop=True).reindex(columns=[*usual]).astype(float)
    table = table.ffill().fillna(usual)
    ends = np.cumsum([len(signals) for _, signals, _ in groups])
    references, lows, highs, measured, prices, loads = np.hsplit(table.to_numpy(), ends[:-1])
    for k, j in np.argwhere(lows >= highs):
        raise ValueError(
            f"In row {k} of the scenario, the limits of {model.names[j]!r} leave no room: "
            f"{lows[k, j]:g} to {highs[k, j]:g}."
        )
    refuse_invalid(model, settings, references)
    for extreme in (references.min(axis=0), references.max(axis=0)):
        check_reference(model, extreme)
    floating = [f"reference.{model.names[j]}" for j in np.flatnonzero(~settings.tracked)]
    return UserScenario(
        references, lows, highs, measured, prices, loads, table.drop(columns=floating)
    )
