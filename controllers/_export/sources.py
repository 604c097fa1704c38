"""What the templates say of one controller, and the files of its export by their paths."""

import math
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from controllers._design.design import RATE_WEIGHT, Design
from controllers._design.scaling import unit_of_cost
from controllers._design.schedule import RETUNE, GainSchedule
from controllers._export.licences import osqp_licences, own_licence
from controllers._export.literals import render
from controllers._plain.solver import MAX_ITERATIONS
from controllers._plain.sources import sources_of
from controllers._problem.health import BOUNDS, TEXTS
from controllers._problem.settings import strokes
from controllers._step.equations import FAR, SampleData
from controllers._step.program import Constants, StepState
from controllers._step.structs import named, size_of, unpack


def facts_of(design: Design, prefix: str) -> dict[str, Any]:
    model, settings, layout = design.model, design.settings, design.layout
    schedule = GainSchedule(design)
    constants = unpack(Constants, schedule.first, layout)
    rate_weight = design.limits_moves * RATE_WEIGHT / unit_of_cost(model, settings)
    of_rate = rate_weight / constants.actuators.max_move**2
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
        "n_doubles": sum(size_of(kind, layout) for kind in (Constants, SampleData, StepState))
        + len(layout.outputs),
        "sample_time": model.sample_time and float(model.sample_time),
        "horizon": layout.horizon,
        "max_iterations": settings.max_iterations,
        "statuses": {code.name: text for code, text in sorted(TEXTS.items())},
        "far": FAR,
        "reference": settings.reference,
        "ranges": strokes(model, settings),
        "design": named(constants),
        "retune": RETUNE,
        "schedule": schedule.table(),
        "move_weight": np.maximum(constants.cost.weights.moves**2 - of_rate, 0),
        "rate_weight": rate_weight,
    }


Files = dict[str, str]


def controller_files(design: Design, facts: dict[str, Any]) -> tuple[Files, dict[str, int]]:
    """The controller alone, and the kilobytes of memory that it needs."""
    own, scratch, stack = sources_of(design.program, facts["p"])
    own["controller.c"] = (Path(__file__).parent / "c/controller.c").read_text("utf-8")
    own |= {name: render(name, facts) for name in ("api.h", "design.h")}
    if not design.layout.ranked:
        own |= {f"osqp/{name}": text for name, text in osqp_licences().items()}
    files = {f"src/{name}": text for name, text in own.items()}
    files[f"{facts['p']}.h"] = render("header.h", facts | {"n_scratch": scratch})
    sizes = {"controller": 8 * facts["n_doubles"], "scratch": scratch, "stack": stack}
    return files, {name: math.ceil(size / 1000) for name, size in sizes.items()}


def c_files(files: Files) -> list[str]:
    return sorted(name for name in files if name.startswith("src/") and name.endswith(".c"))


def other_files(files: Files, facts: dict[str, Any]) -> Files:
    """What goes with the controller. ``facts`` must hold its ``recording`` and ``memory`` too."""
    facts = facts | {"c_files": c_files(files), "qp_iterations": MAX_ITERATIONS}
    paths = ("README.md", "CMakeLists.txt", "example/example.c", "test/self_test.c")
    # The folder may be the root of a project that has a LICENSE of its own.
    licence = {"LICENSE-nsvb-mpc.txt": own_licence()}
    return {path: render(Path(path).name, facts) for path in paths} | licence
