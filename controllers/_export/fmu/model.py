"""A fitted model alone as an FMU, to stand for the plant. It has no noise."""

import warnings

import casadi as ca
import numpy as np

from controllers._export.fmu.description import Contents, FmuVariable, reals
from controllers._plain.sources import CASADI_PREAMBLE
from controllers._problem.families import Fitted, as_prediction_model
from controllers._problem.model import Array, PredictionModel, unlimited
from controllers._step.equations import trace
from controllers._step.expressions import clip, column


def model_contents(fitted: Fitted, prefix: str) -> Contents:
    model, identifier = as_prediction_model(fitted), f"{prefix}_model"
    if not model.input_names:
        raise ValueError("This model has no input, so it cannot stand for a plant.")
    functions = [_first_row(fitted, model), _next_row(model), _readings(model)]
    generator = ca.CodeGenerator(identifier, {"casadi_int": "int"})
    for function in functions:
        generator.add(function)
    settles = _settles(fitted, model)
    return Contents(
        identifier=identifier,
        description="A plant's model, fitted to its log",
        sample_time=float(fitted.sample_time or 0),
        variables=_variables(model, settles),
        template="fmu/model.c",
        facts={
            "n_outputs": len(model.output_names),
            "n_inputs": len(model.input_names),
            "depth": functions[1].numel_in(0) // len(model.scale),
            "center": model.center,
            "scale": model.scale,
            "n_work": 1 + max(function.sz_w() for function in functions),
            "settles": settles,
        },
        files={"equations.h": CASADI_PREAMBLE + generator.dump()},
    )


def _variables(model: PredictionModel, settles: bool) -> list[FmuVariable]:
    """The reals are in the order of the struct ``Reals`` in ``templates/fmu/model.c``."""
    outputs, inputs = model.output_names, model.input_names
    y, u, _ = _split(model, model.center)
    from_rest = "Whether it first settles under the inputs that it is initialised with."
    return [
        *reals("", inputs, "input", u, "The model takes its mean over each sample."),
        *reals("start.", outputs, "parameter", y, "Where the output begins.", variability="fixed"),
        *reals("", outputs, "output", y, "The reading, with no noise.", calculated=True),
        FmuVariable("settle_first", "parameter", settles, from_rest, variability="fixed"),
    ]


def _split(model: PredictionModel, row: Array) -> list[Array]:
    """A row of signals as the outputs, the inputs and the hidden signals."""
    p, s = len(model.output_names), len(model.names)
    return [row[:p], row[p:s], row[s:]]


def _settles(fitted: Fitted, model: PredictionModel) -> bool:
    """Whether it has a stable state of rest under the mean inputs of its log."""
    try:
        with warnings.catch_warnings(action="ignore"):
            transition = fitted.linearize(_split(model, model.center)[1]).A
    except ValueError:
        return False
    return bool(np.abs(np.linalg.eigvals(transition)).max() < 1)


def _first_row(fitted: Fitted, model: PredictionModel) -> ca.Function:
    """From the outputs and inputs to all signals.

    The hidden ones are those of rest at that point, to first order about the middle of the log.
    """
    p, s = len(model.output_names), len(model.names)
    given, n_hidden = ca.SX.sym("given", s), len(model.center) - s
    points = np.vstack([np.zeros(s), np.eye(s)])
    middle, *moved = (fitted.dynamics_.resting(point)[p : p + n_hidden] for point in points)
    scaled = ((given - model.center[:s]) / model.scale[:s]).elements()
    hidden = [
        middle[i] + sum((each[i] - middle[i]) * by for each, by in zip(moved, scaled, strict=True))
        for i in range(n_hidden)
    ]
    return ca.Function("first_row", [given], [ca.densify(column([given, *hidden]))])


def _next_row(model: PredictionModel) -> ca.Function:
    """From the rows of signals that it reads, the latest first, to the next. The inputs stay."""
    p, s, n = len(model.output_names), len(model.names), len(model.center)
    read, equations = trace(model.equations, len(model.parameters))
    past = ca.SX.sym("past", n * (1 + max((age for _, age in read), default=0)))
    values = equations(column(past[n * age + signal] for signal, age in read), model.parameters)
    outputs = clip(values[:p], *(unlimited(p) if model.limits is None else model.limits))
    row = column([outputs, past[p:s], *values.elements()[p:]])
    return ca.Function("next_row", [past], [ca.densify(row)])


def _readings(model: PredictionModel) -> ca.Function:
    outputs = ca.SX.sym("outputs", p := len(model.output_names))
    sensor = unlimited(p) if model.sensor is None else model.sensor
    return ca.Function("readings", [outputs], [clip(outputs, *sensor)])
