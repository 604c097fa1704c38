"""The report's figures, each as the address of an image that holds itself."""

import base64
import io
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import norm

from nsvb_cli._reader import Log
from nsvb_cli._report.tables import time_unit
from nsvb_sklearn import (
    CurveDisplay,
    ResidualDisplay,
    StepResponse,
    StepResponseDisplay,
    Validation,
)

if TYPE_CHECKING:
    from controllers import CheckReport

_WIDTH = 9.6
_MOST_POINTS = 3_000
"""Longer lines become pixels, which keeps the page small. Text always stays text."""

_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",  # the browser has glyphs for any script, and Matplotlib has not
    "svg.hashsalt": "nsvb",
    "text.parse_math": False,
    "agg.path.chunksize": 2_000,
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": "medium",
    "axes.xmargin": 0,
}
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_INPUT, _OUTPUT, _HELD_OUT, _BASELINE = "#555555", "#0072b2", "#e69f00", "#d55e00"


@matplotlib.rc_context(_STYLE)
def signals(log: Log, n_fitted: int) -> str:
    """Every output and input, with the rows from ``n_fitted`` on shaded."""
    table = log.y.join(log.u)
    figure, panels, time = _stack(log, list(table), 0, height=1.25)
    for axes, name in zip(panels, table, strict=True):
        style = {"color": _OUTPUT} if name in log.y else {"color": _INPUT, "ds": "steps-post"}
        axes.plot(time, table[name], linewidth=1, rasterized=len(log) > _MOST_POINTS, **style)
        if n_fitted < len(log):
            axes.axvspan(time[n_fitted], time[-1], color=_HELD_OUT, alpha=0.15, lw=0, zorder=3)
    return _as_address(figure)


@matplotlib.rc_context(_STYLE)
def schedule(actions: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(_WIDTH, 0.6 + 1.6 * actions.shape[1]), layout="constrained")
    panels = figure.subplots(actions.shape[1], sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(panels, actions, strict=True):
        axes.step(actions.index, actions[name], where="post", color=_OUTPUT, linewidth=1.1)
        axes.set_title(name)
    panels[-1].set_xlabel(actions.index.name)
    with warnings.catch_warnings(action="ignore"):  # of a glyph that the font lacks
        figure.savefig(path, dpi=110)


@matplotlib.rc_context(_STYLE)
def free_run(log: Log, validation: Validation, first_row: int = 0) -> str:
    """On the time axis of `signals`, where ``log`` begins at ``first_row``."""
    figure, panels, time = _stack(log, list(log.y), first_row, height=2.1)
    style = {"rasterized": len(log) > _MOST_POINTS}
    half = norm.ppf(0.975) * validation.std
    sparse = slice(None, None, len(log) // 20_000 + 1)  # filling a noisy outline is slow
    for j, axes in enumerate(panels):
        mean = validation.simulated[:, j]
        low, high = (mean - half[:, j])[sparse], (mean + half[:, j])[sparse]
        axes.plot(time, validation.measured[:, j], c="0.35", lw=0.8, label="measured", **style)
        axes.plot(time, mean, color=_OUTPUT, linewidth=1.5, label="free run", **style)
        axes.fill_between(
            time[sparse], low, high, color=_OUTPUT, alpha=0.2, lw=0, label="95% band", **style
        )
    entries = panels[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper right", ncols=3, frameon=False)
    return _as_address(figure)


@matplotlib.rc_context(_STYLE)
def residuals(validation: Validation, sample_time: float | None) -> str:
    shape = len(validation.scores), 1 + len(validation.input_names)
    size = max(_WIDTH, 2.4 * shape[1]), 0.7 + 1.9 * shape[0]
    figure = Figure(figsize=size, layout="constrained")
    ResidualDisplay(validation, sample_time=sample_time).plot(figure.subplots(*shape, sharex=True))
    return _as_address(figure)


@matplotlib.rc_context(_STYLE)
def step_responses(response: StepResponse) -> str:
    _, p, q = response.mean.shape
    figure = Figure(figsize=(max(_WIDTH, 2.6 * q), 0.8 + 2.1 * p), layout="constrained")
    StepResponseDisplay(response).plot(figure.subplots(p, q, sharex=True))
    return _as_address(figure)


@matplotlib.rc_context(_STYLE)
def curves(model: Any) -> str:
    count, rows = model.n_curves_, (model.n_curves_ + 1) // 2
    figure = Figure(figsize=(_WIDTH, 3.2 * rows), layout="constrained")
    CurveDisplay.from_estimator(
        model, ax=[figure.add_subplot(rows, 2, i + 1) for i in range(count)]
    )
    return _as_address(figure)


@matplotlib.rc_context(_STYLE)
def loops(result: "CheckReport", sample_time: float | None) -> str:
    limits, time = result.output_limits.join(result.action_limits), result.time
    signals, p = np.concatenate([result.outputs, result.actions], axis=2), result.outputs.shape[2]
    figure = Figure(figsize=(_WIDTH, 0.7 + 1.8 * limits.shape[1]), layout="constrained")
    panels = figure.subplots(limits.shape[1], sharex=True)
    starts = time[:: len(time) // len(result.scores.index.unique("stretch"))]
    for j, (axes, name) in enumerate(zip(panels, limits, strict=True)):
        style = {"color": _OUTPUT if j < p else _INPUT, "rasterized": True}
        axes.plot(time, signals[1:, :, j].T, linewidth=0.7, alpha=0.35, **style)
        axes.plot(time, signals[0, :, j], linewidth=1.4, **style)
        if j < p:
            axes.plot(time, result.references[:, j], "k--", linewidth=0.8, rasterized=True)
        if pi := result.baseline:
            own = np.hstack([pi.outputs[0], pi.actions[0]])[:, j]
            if np.isnan(own).any():  # a PI that ran away would dwarf all else
                axes.set_ylim(axes.get_ylim())
            axes.plot(time, own, color=_BASELINE, linewidth=0.9, zorder=1.9, rasterized=True)
        axes.set_ylim(axes.get_ylim())  # a limit that nothing comes near stays out of the picture
        for limit in limits[name][np.isfinite(limits[name])]:
            axes.axhline(limit, color="#c4362b", linestyle=":")
        axes.vlines(starts, 0, 1, "0.85", lw=0.8, zorder=0, transform=axes.get_xaxis_transform())
        axes.set_title(name)
    numbers = panels[0].secondary_xaxis("top")
    numbers.set_ticks(starts + np.diff(starts)[0] / 2, map(str, range(1, len(starts) + 1)))
    numbers.tick_params(length=0)
    panels[-1].set_xlabel("time, s" if sample_time else "samples")
    return _as_address(figure)


@matplotlib.rc_context(_STYLE)
def scenario(result: "CheckReport", sample_time: float | None, n_rows: int) -> str:
    """Its first rows: the outputs, the actions, and each price, input or load that changes."""
    assert result.scenario is not None
    assert result.baseline is not None
    table, rival = result.scenario[:n_rows], result.baseline
    outputs, actions = list(result.output_limits), list(result.action_limits)
    drawn = {f"{kind}.{name}" for kind in ("reference", "y_min", "y_max") for name in outputs}
    others = [name for name in table if name not in drawn and result.scenario[name].nunique() > 1]
    heights = [1.9] * len(outputs) + [1.4] * len(actions) + [1.0] * len(others)
    figure = Figure(figsize=(_WIDTH, 0.6 + sum(heights)), layout="constrained")
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    length, unit = time_unit(len(result.time), sample_time)
    time, steps = result.time[:n_rows] / length, {"ds": "steps-post", "rasterized": True}
    for axes, name in zip(panels, outputs + actions + others, strict=True):
        axes.set_title(name)
        if name in outputs:
            own, theirs = (
                each.outputs[:, :n_rows, outputs.index(name)] for each in (result, rival)
            )
            axes.plot(time, own[1:].T, color=_OUTPUT, lw=0.7, alpha=0.25, rasterized=True)
            axes.plot(time, own[0], color=_OUTPUT, lw=1.3, zorder=3, rasterized=True)
            axes.plot(time, result.references[:n_rows, outputs.index(name)], "k--", lw=0.8, **steps)
            for limit in (table[f"{kind}.{name}"] for kind in ("y_min", "y_max")):
                axes.plot(time, limit, color="#c4362b", linestyle=":", zorder=4, **steps)
            if np.isnan(theirs[0]).any():  # a rival that ran away would dwarf all else
                axes.set_ylim(axes.get_ylim())
            axes.plot(time, theirs[0], color=_BASELINE, lw=0.7, alpha=0.7, rasterized=True)
        elif name in actions:
            own, theirs = (
                each.actions[0, :n_rows, actions.index(name)] for each in (result, rival)
            )
            axes.plot(time, theirs, color=_BASELINE, lw=0.6, alpha=0.4, **steps)
            axes.plot(time, own, color=_OUTPUT, lw=1.1, **steps)
        else:
            axes.plot(time, table[name], color=_INPUT, lw=1, **steps)
    panels[-1].set_xlabel(f"time, {unit}")
    return _as_address(figure)


def _stack(log: Log, titles: list[str], first_row: int, height: float) -> tuple[Figure, Any, Any]:
    """A panel for each title, and the rows' times. Runs lie end to end, with a line between."""
    figure = Figure(figsize=(_WIDTH, 0.6 + height * len(titles)), layout="constrained")
    panels = figure.subplots(len(titles), sharex=True, squeeze=False)[:, 0]
    time = (first_row + np.arange(len(log))) * (log.sample_time or 1)
    joins = time[1:][np.diff(log.origin["run"]) != 0]
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(title)
        axes.vlines(joins, 0, 1, "0.3", ":", linewidth=1, transform=axes.get_xaxis_transform())
    panels[-1].set_xlabel("logged time, s" if log.sample_time else "row")
    return figure, panels, time


def _as_address(figure: Figure) -> str:
    image = io.BytesIO()
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of glyphs and long names
        figure.savefig(image, format="svg", dpi=150, metadata={"Date": None})
    text = _NOT_IN_XML.sub("\ufffd", image.getvalue().decode())
    return "data:image/svg+xml;base64," + base64.b64encode(text.encode()).decode()
