"""What the templates say of one controller."""

from importlib.metadata import version
from typing import Any

import numpy as np

from controllers._design.blueprint import RATE_WEIGHT, Blueprint
from controllers._design.numbers import unit_of_cost
from controllers._design.schedule import RETUNE, Schedule
from controllers._problem.health import BOUNDS, TEXTS
from controllers._problem.settings import strokes
from controllers._step.equations import FAR, Sample
from controllers._step.program import Design, State
from controllers._step.records import named, size_of, unpack


def facts_of(blueprint: Blueprint, prefix: str) -> dict[str, Any]:
    model, settings, layout = blueprint.model, blueprint.settings, blueprint.layout
    schedule = Schedule(blueprint)
    design = unpack(Design, schedule.first, layout)
    rate_weight = blueprint.rated * RATE_WEIGHT / unit_of_cost(model, settings)
    of_rate = rate_weight / design.actuators.max_move**2
    return {
        "version": version("nsvb-mpc"),
        "p": prefix,
        "P": prefix.upper(),
        "numbers": [
            (layout.observed + layout.manipulated).index(s) for s in range(len(model.names))
        ],
        "observations": [model.names[signal] for signal in layout.observed],
        "actions": [model.names[signal] for signal in layout.manipulated],
        "has_reference": settings.has_reference.astype(int),
        "is_priced": layout.priced,
        "is_ranked": layout.ranked,
        "bounds": BOUNDS,
        "n_outputs": len(layout.outputs),
        "n_doubles": sum(size_of(kind, layout) for kind in (Design, Sample, State))
        + len(layout.outputs),
        "sample_time": model.sample_time and float(model.sample_time),
        "horizon": layout.horizon,
        "max_iterations": settings.max_iterations,
        "statuses": {code.name: text for code, text in sorted(TEXTS.items())},
        "far": FAR,
        "reference": settings.reference,
        "ranges": strokes(model, settings),
        "design": named(design),
        "retune": RETUNE,
        "schedule": schedule.table(),
        "move_weight": np.maximum(design.cost.weights.moves**2 - of_rate, 0),
        "rate_weight": rate_weight,
    }
