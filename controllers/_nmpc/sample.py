"""What the user tells a step, checked and laid out as its `SampleData` has it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from controllers._problem.arguments import (
    PerSignal,
    as_numbers,
    in_order,
    missing_as_infinite,
    per_signal,
)
from controllers._problem.model import Array
from controllers._problem.previews import filled, read_preview
from controllers._problem.settings import ABSURD, refuse_far, refuse_invalid, valid_ranges

if TYPE_CHECKING:  # the agent is imported where there is no CasADi, too
    from controllers._design.design import Design


def read_observation(given: PerSignal, names: list[str]) -> Array:
    values = as_numbers("observation", in_order("observation", given, names))
    if values.shape != (len(names),) and values.size * len(names) != 1:
        raise ValueError(f"An observation is {names}, got shape {values.shape}.")
    return values


def read_readback(given: PerSignal, names: list[str]) -> Array:
    """Infinite where it is missing, and NaN where there is none."""
    return per_signal("readback", missing_as_infinite(given), names, np.nan)


def read_applied(given: PerSignal, names: list[str]) -> Array:
    applied = per_signal("applied", given, names)
    if not np.isfinite(applied).all():
        raise ValueError(f"applied must be finite, got {applied}.")
    return applied


def read_previews(design: "Design", **given: Any) -> dict[str, Array]:
    """By the fields of a `SampleData`, from the keywords of ``act`` without their ``_preview``."""
    model, settings, layout = design.model, design.settings, design.layout

    def table(kind: str, signals: tuple[int, ...], meant: Any = True) -> Array:
        if given[kind] is None:
            return np.full((layout.horizon, len(signals)), np.nan)
        names = [model.names[signal] for signal in signals]
        rows = read_preview(f"{kind}_preview", given[kind], names, layout.horizon, meant)
        if kind not in ("y_min", "y_max") and np.isinf(rows).any():
            raise ValueError(f"{kind}_preview must be finite.")
        return rows

    found = {}
    if given["reference"] is not None or given["input"] is not None:
        references = table("reference", layout.outputs, settings.has_reference)
        references[:, ~settings.has_reference] = np.nan
        refuse_invalid(model, settings, references)
        refuse_far(model, references)
        inputs = table("input", layout.measured)
        widest = model.physical(layout.measured, np.array([[-ABSURD], [ABSURD]]))
        low, high = valid_ranges(model, settings)[:, list(layout.measured)].clip(*widest)
        for k, i in np.argwhere((inputs < low) | (inputs > high)):
            raise ValueError(
                f"input_preview has {inputs[k, i]:.6g} for {model.names[layout.measured[i]]!r}, "
                f"outside its valid range, {low[i]:.6g} to {high[i]:.6g}."
            )
        found["preview"] = np.hstack([references, inputs])
    if given["y_min"] is not None or given["y_max"] is not None:
        lows = table("y_min", layout.outputs, _some(np.isfinite(settings.y_min)))
        highs = table("y_max", layout.outputs, _some(np.isfinite(settings.y_max)))
        low, high = filled(lows, settings.y_min), filled(highs, settings.y_max)
        for k, j in np.argwhere(low >= high):
            raise ValueError(
                f"y_min_preview must stay below y_max_preview, or y_max, but in row {k} "
                f"{model.names[j]!r} has {low[k, j]:g} and {high[k, j]:g}."
            )
        found |= {"low_preview": lows, "high_preview": highs}
    if given["cost"] is not None:
        if settings.input_cost is None:
            raise ValueError("cost_preview needs an agent that was made with an input_cost.")
        found["cost_preview"] = table("cost", layout.manipulated, _some(settings.input_cost != 0))
    return found


def _some(marked: Any) -> Any:
    return marked | (not marked.any())
