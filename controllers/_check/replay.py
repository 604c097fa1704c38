"""A check on the user's own scenario: its cost and its limits, beside a PI or thermostats."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from controllers._check.baseline import check_baseline, start_baseline
from controllers._check.check import DOUBTFUL, EXCESS, FAILS, MOST_LOST, PASSES, limit_table
from controllers._check.episode import Controller, simulate
from controllers._check.plant import Plant
from controllers._check.report import VERDICTS, CheckReport, Responses
from controllers._check.thermostat import start_thermostat
from controllers._check.timetable import Timetable, read_timetable
from controllers._design.advice import doubts
from controllers._design.blueprint import Blueprint
from controllers._design.draws import draw_parameters, widened
from controllers._design.point import Point
from controllers._pi import PIAgent
from controllers._problem.health import TEXTS, Health, HealthCode
from controllers._problem.levels import Rule
from controllers._problem.model import Array
from controllers._problem.settings import strokes

MOST_OUTSIDE = 0.05, 0.5  # shares of the time well past a limit: doubtful, and failing


def replay(
    blueprint: Blueprint,
    start: Callable[[Blueprint], Controller],
    scenario: pd.DataFrame,
    n_plants: int,
    seed: int,
    baseline: PIAgent | None,
) -> CheckReport:
    """With no ``baseline``, thermostats take its place."""
    model, settings, layout = blueprint.model, blueprint.settings, blueprint.layout
    timetable = read_timetable(blueprint, scenario)
    first = timetable.references[0].clip(timetable.lows[0], timetable.highs[0])
    point = blueprint.aimed_at(first).point(
        measured=model.scaled(layout.measured, timetable.measured[0])
    )
    drawn = [model.parameters, *draw_parameters(point, widened(model), n_plants - 1, seed)]
    if baseline is not None:
        check_baseline(baseline, blueprint)

    def rival() -> Controller:
        if baseline is None:
            return start_thermostat(blueprint, point)
        return start_baseline(baseline, blueprint, point)

    def run(fresh: Callable[[], Controller]) -> tuple[Responses, set[Health]]:
        rng, n = np.random.default_rng(seed), len(scenario)
        plants = (Plant(blueprint, point, parameters) for parameters in drawn)
        runs = [simulate(fresh(), plant, timetable.moments(blueprint, rng), n) for plant in plants]
        index = pd.MultiIndex.from_product(
            [["scenario"], range(n_plants)], names=["stretch", "plant"]
        )
        scores = pd.DataFrame([_score(blueprint, timetable, *each[:2]) for each in runs], index)
        outputs, actions, healths = zip(*runs, strict=True)
        return Responses(scores, np.array(outputs), np.array(actions)), set().union(*healths)

    (own, healths), (beside, _) = run(lambda: start(blueprint)), run(rival)
    found = sorted(_reasons(blueprint, point, timetable, own, healths), key=lambda pair: -pair[0])
    actions = [model.names[signal] for signal in layout.manipulated]
    return CheckReport(
        verdict=VERDICTS[found[0][0]],
        reasons=[text for _, text in found],
        scores=own.scores,
        time=(model.sample_time or 1) * np.arange(len(scenario), dtype=np.float64),
        references=np.where(settings.tracked, timetable.references, np.nan),
        outputs=own.outputs,
        actions=own.actions,
        output_limits=limit_table(settings.y_min, settings.y_max, list(model.output_names)),
        action_limits=limit_table(settings.u_min, settings.u_max, actions),
        baseline=beside,
        scenario=timetable.table,
    )


def _beyond(blueprint: Blueprint, timetable: Timetable, outputs: Array) -> Array:
    """In scales, at each time, by the output that is furthest past a limit."""
    past = np.abs(outputs - outputs.clip(timetable.lows, timetable.highs))
    return (past / blueprint.model.scale[: outputs.shape[-1]]).max(axis=-1)


def _score(
    blueprint: Blueprint, timetable: Timetable, outputs: Array, actions: Array
) -> dict[str, Any]:
    model, settings = blueprint.model, blueprint.settings
    beyond, lost, stroke = (
        _beyond(blueprint, timetable, outputs),
        np.isnan(outputs).any(),
        strokes(model, settings),
    )
    errors = np.abs(outputs - timetable.references) / model.scale[: outputs.shape[1]]
    levels = [
        np.searchsorted([low for low, _ in rule.spans], own, side="right")
        if len(rule.spans) > 1
        else own
        if rule.hold > 1
        else own > settings.u_min[i] + 1e-3 * stroke[i]
        for i, (rule, own) in enumerate(
            zip(settings.rules or [Rule()] * len(stroke), actions.T, strict=True)
        )
    ]
    scores = {
        "cost": (timetable.prices * actions).sum(),
        "time_outside": (model.sample_time or 1) * np.sum(beyond > 1e-6),
        "excess": beyond.max(),
        "mean_error": errors[:, settings.tracked].mean() if settings.tracked.any() else np.nan,
        "switches": np.count_nonzero(np.diff(levels)),
        "travel": (np.abs(np.diff(actions, axis=0)) / stroke).sum(axis=0).mean(),
    }
    return (dict.fromkeys(scores, np.nan) if lost else scores) | {"lost": lost}


def _reasons(
    blueprint: Blueprint, point: Point, timetable: Timetable, own: Responses, healths: set[Health]
) -> Iterator[tuple[int, str]]:
    """Each with its grade."""
    lost, n = own.scores["lost"].to_numpy(), len(own.outputs)
    if lost.any():
        grade = FAILS if lost[0] or lost.mean() > MOST_LOST else DOUBTFUL
        yield grade, f"The loop ran away on {lost.sum()} of {n} plants."
    else:
        yield PASSES, "The loop held every plant through the scenario."
    if np.isfinite([timetable.lows, timetable.highs]).any():
        shares = np.mean(_beyond(blueprint, timetable, own.outputs) > EXCESS[0], axis=1)
        grade = DOUBTFUL if shares.max() > MOST_OUTSIDE[0] else PASSES
        yield (
            FAILS if shares[0] > MOST_OUTSIDE[1] else grade,
            f"An output was over {EXCESS[0]:g} scales past a limit for {shares[0]:.1%} of the "
            f"time on the model, and for {shares.max():.1%} on the worst plant.",
        )
    for health in sorted(healths, key=str):
        if health.code >= HealthCode.FAILED:
            about = f" of {health.signal!r}" * bool(health.signal)
            cause = ", because of the {} of {!r}".format(*health.bound) if health.bound else ""
            yield DOUBTFUL, f'The controller reported "{TEXTS[health.code]}"{about}{cause}.'
    for text in doubts(blueprint, point):
        yield DOUBTFUL, text
