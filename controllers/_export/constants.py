"""What the templates say of one controller."""

from importlib.metadata import version
from typing import Any

import numpy as np

from controllers._design.blueprint import RATE_WEIGHT, RETUNE, Blueprint
from controllers._design.numbers import unit_of_cost
from controllers._export.schedule import schedule_of
from controllers._step.equations import FAR, Sample
from controllers._step.program import Design, State
from controllers._step.records import named, pack, size_of, unpack
from controllers._step.watch import Finding

STATUSES = {
    "OK": "solved",
    "LIMITED": "limited: the tightened limits keep an output from its reference",
    "ITERATION_LIMIT": "iteration limit",
    "FAILED": "failed: there is no plan, and the terminal law acts",
    "DISAGREES": "fault: the readings have stopped agreeing with the model",
    "NO_EFFECT": "fault: an actuator seems to have no effect, or a load outweighs it",
    "SENSOR_STUCK": "fault: a sensor is stuck",
    "SENSOR_DEAD": "fault: a sensor is dead",
}
"""In the order of their codes, which programs rely on."""


def facts_of(blueprint: Blueprint, prefix: str) -> dict[str, Any]:
    model, settings, layout = blueprint.model, blueprint.settings, blueprint.layout
    design = unpack(Design, pack(blueprint.design(blueprint.point()), layout), layout)
    rate_weight = blueprint.rated * RATE_WEIGHT / unit_of_cost(model, settings)
    of_rate = rate_weight / design.actuators.max_move**2
    return {
        "version": version("nsvb-mpc"),
        "p": prefix,
        "P": prefix.upper(),
        "signals": model.names,
        "observations": [model.names[signal] for signal in layout.observed],
        "actions": [model.names[signal] for signal in layout.manipulated],
        "manipulated": layout.manipulated,
        "n_outputs": len(layout.outputs),
        "n_doubles": sum(size_of(kind, layout) for kind in (Design, Sample, State))
        + len(layout.outputs),
        "sample_time": model.sample_time and float(model.sample_time),
        "horizon": layout.horizon,
        "max_iterations": settings.max_iterations,
        "statuses": STATUSES,
        "findings": list(Finding),
        "far": FAR,
        "reference": settings.reference,
        "ranges": settings.u_max - settings.u_min,
        "design": named(design),
        "retune": RETUNE,
        "schedule": schedule_of(blueprint),
        "move_weight": np.maximum(design.cost.weights.moves**2 - of_rate, 0),
        "rate_weight": rate_weight,
    }
