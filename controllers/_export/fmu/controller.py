"""The exported controller as an FMU."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from controllers._design.design import Design
from controllers._export.fmu.description import Contents, FmuVariable, reals
from controllers._export.sources import Files, c_files
from controllers._problem.model import Array


def controller_contents(design: Design, files: Files, facts: dict[str, Any]) -> Contents:
    return Contents(
        identifier=facts["p"],
        description="A predictive controller",
        sample_time=facts["sample_time"],
        variables=_variables(design, facts),
        template="fmu/controller.c",
        facts=facts | {"has_measured": bool(design.layout.measured)},
        files=files,
        units=c_files(files),
    )


def _variables(design: Design, facts: dict[str, Any]) -> list[FmuVariable]:
    """The reals are in the order of the struct ``Reals`` in ``templates/fmu/controller.c``."""
    model, layout, settings = design.model, design.layout, design.settings
    seen, actions, point = facts["observations"], facts["actions"], design.point()
    outputs = seen[: facts["n_outputs"]]
    readings, rest = (
        model.physical(signals, point.values(signals))
        for signals in (layout.observed, layout.manipulated)
    )
    limits = [
        ("u_min.", actions, "parameter", settings.u_min, "The least action."),
        ("u_max.", actions, "parameter", settings.u_max, "The greatest action."),
        ("y_min.", outputs, "parameter", settings.y_min, "A soft limit."),
        ("y_max.", outputs, "parameter", settings.y_max, "A soft limit."),
        ("max_move.", actions, "parameter", settings.max_move, "The largest move in a sample."),
    ]
    codes = "; ".join(f"{code} {text}" for code, text in enumerate(facts["statuses"].values()))
    bounds = "; ".join(f"{k} {name}" for k, name in enumerate(facts["bounds"]))
    signals = "; ".join(f"{k} {name!a}" for k, name in enumerate(seen + actions))
    return [
        *reals("", seen, "input", readings, "The reading. NaN if it is missing."),
        *reals("reference.", outputs, "input", settings.reference, "The reference."),
        *reals(
            "applied.", actions, "input", rest, "What acted in the last sample, if use_applied."
        ),
        *(each for group in limits for each in reals(*group, variability="tunable")),
        *reals("", actions, "output", rest, "The action, held until the next sample."),
        FmuVariable("use_applied", "input", False, "Whether the next step reads applied."),
        FmuVariable("status", "output", 0, codes),
        *reals("readback.", actions, "input", rest, "Where the actuator stands, if use_readback."),
        FmuVariable("use_readback", "input", False, "Whether the next step reads readback."),
        FmuVariable("status_signal", "output", -1, f"What the status is about: -1 none; {signals}"),
        FmuVariable("bound_setting", "output", -1, f"Why an aim is given up: -1 none; {bounds}"),
        FmuVariable("bound_signal", "output", -1, "Whose setting that is, as in status_signal."),
        *_previews(design, seen, actions, readings),
    ]


def _previews(
    design: Design, seen: list[str], actions: list[str], readings: Array
) -> Iterator[FmuVariable]:
    """They are many, and a host shows inputs as ports. So they are inputs only with costs."""
    layout, settings, p = design.layout, design.settings, len(design.layout.outputs)
    causality, variability = ("input", "discrete") if layout.priced else ("parameter", "tunable")
    tables = [
        ("reference", "reference", seen[:p], settings.reference),
        ("y_min", "limit", seen[:p], settings.y_min),
        ("y_max", "limit", seen[:p], settings.y_max),
        *[("input", "input", seen[p:], readings[p:])] * bool(layout.measured),
        *[("cost", "cost", actions, np.asarray(settings.input_cost))] * layout.priced,
    ]
    for kind, count, names, starts in tables:
        for k in range(1, layout.horizon + 1):
            text = f"{k - (kind == 'cost')} samples from now, if {count}_rows is at least {k}."
            rows = [f"{name}[{k}]" for name in names]
            yield from reals(
                f"{kind}_preview.", rows, causality, starts, text, variability=variability
            )
    for count in dict.fromkeys(count for _, count, _, _ in tables):
        text = "How many rows of that preview a step reads. The last is held."
        yield FmuVariable(f"{count}_rows", causality, 0, text, variability)
