"""What a controller is for besides its references: bands, priorities, costs and resting values."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from controllers._problem.arguments import optional_per_signal, per_signal, require
from controllers._problem.model import Array, PredictionModel

KEYWORDS = ("priority", "input_cost", "input_target")


def read_objectives(
    model: PredictionModel, keywords: Mapping[str, Any], read: Mapping[str, Any], inputs: list[str]
) -> dict[str, Any]:
    """Those fields of the settings, from the user's keywords and the fields that were ``read``.

    An output that floats gets a stand-in for its reference, at which the design is made.
    """
    outputs, found = model.output_names, dict.fromkeys(KEYWORDS, None)
    limited = np.isfinite([read["y_min"], read["y_max"]]).any(axis=0)
    said = any(keywords[name] is not None for name in KEYWORDS)
    # Where nothing hints at a band, an output that is left out has more likely been forgotten.
    reference = optional_per_signal("reference", keywords["reference"], outputs)
    if isinstance(keywords["reference"], Mapping) and not (said or limited.any()):
        per_signal("reference", dict.fromkeys(keywords["reference"], 0), outputs)
    floating = np.isnan(reference)
    if ((read["output_weights"] == 0) | floating).all():
        floating[:] = True
    if (weighed := np.isnan(reference) & (read["output_weights"] > 0)).any():
        raise ValueError(
            f"output_weights weighs {_named(outputs, weighed)}, but reference has no value for it."
        )
    if floating.all() and not (limited.any() or said):
        raise ValueError(
            "There is nothing to control: reference is None or output_weights are all zero, and "
            "there is no y_min, y_max, input_cost or input_target."
        )

    if keywords["priority"] is not None:
        idle = (floating | (read["output_weights"] == 0)) & ~limited
        found["priority"] = _priority(keywords["priority"], outputs, idle)
    if keywords["input_cost"] is not None:
        cost = np.nan_to_num(
            optional_per_signal("input_cost", keywords["input_cost"], inputs),
            posinf=np.inf,
            neginf=np.inf,
        )
        require(np.isfinite(cost), "input_cost must be finite", cost)
        found["input_cost"] = cost
        if floating.all() and any(
            keywords[f"{kind}_weights"] is not None for kind in ("input", "move")
        ):
            warnings.warn(
                "With an input_cost and no reference, input_weights and move_weights do not calm "
                "the actions. Raise calm for that.",
                stacklevel=4,
            )
    if keywords["input_target"] is not None:
        found["input_target"] = _target(keywords["input_target"], inputs, read)

    usual = model.center[: len(outputs)].clip(read["y_min"], read["y_max"])
    return found | {
        "reference": np.where(floating, usual, reference),
        "floating": floating if floating.any() else None,
    }


def _priority(given: Any, outputs: Sequence[str], idle: Any) -> Array:
    """Infinite for an output that has none, which is given up first."""
    priority = optional_per_signal("priority", given, outputs)
    named = ~np.isnan(priority)
    whole = np.isfinite(priority) & (priority >= 1) & (priority == priority.round())
    require(whole | ~named, "priority must hold whole numbers from 1", priority[named])
    if isinstance(given, Mapping) and (named & idle).any():
        raise ValueError(
            f"priority ranks {_named(outputs, named & idle)}, which has no reference, y_min or "
            "y_max to give up."
        )
    return np.where(named, priority, np.inf)


def _target(given: Any, inputs: Sequence[str], read: Mapping[str, Any]) -> Array:
    target = optional_per_signal("input_target", given, inputs)
    low, high = read["u_min"], read["u_max"]
    for i in np.flatnonzero((target < low) | (target > high)).tolist():
        raise ValueError(
            f"input_target rests {inputs[i]!r} at {target[i]:g}, outside its u_min and u_max, "
            f"{low[i]:g} to {high[i]:g}."
        )
    return target


def _named(names: Sequence[str], marked: Any) -> str:
    return " and ".join(repr(names[j]) for j in np.flatnonzero(marked).tolist())
