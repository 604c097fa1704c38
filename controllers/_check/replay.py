"""A check on the user's own scenario: its cost and its limits, beside a PI or thermostats."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from controllers._check.baseline import check_baseline, start_baseline, start_thermostat
from controllers._check.check import DOUBTFUL, EXCESS, FAILS, MOST_LOST, PASSES, limit_table
from controllers._check.episode import Controller, simulate
from controllers._check.plant import SimulatedPlant
from controllers._check.report import VERDICTS, CheckReport, Responses
from controllers._check.user_scenario import UserScenario, read_scenario
from controllers._design.advice import doubts
from controllers._design.design import Design
from controllers._design.draws import draw_parameters, widened
from controllers._design.operating_point import OperatingPoint
from controllers._pi import PIAgent
from controllers._problem.health import TEXTS, Health, HealthCode
from controllers._problem.levels import Rule
from controllers._problem.model import Array
from controllers._problem.settings import strokes

MOST_OUTSIDE = 0.05, 0.5  # shares of the time well past a limit: doubtful, and failing


def replay(
    design: Design,
    start: Callable[[Design], Controller],
    scenario: pd.DataFrame,
    n_plants: int,
    seed: int,
    baseline: PIAgent | None,
) -> CheckReport:
    """With no ``baseline``, thermostats take its place."""
    model, settings, layout = design.model, design.settings, design.layout
    user_scenario = read_scenario(design, scenario)
    first = user_scenario.references[0].clip(user_scenario.lows[0], user_scenario.highs[0])
    point = design.with_reference(first).point(
        measured=model.scaled(layout.measured, user_scenario.measured[0])
    )
    drawn = [model.parameters, *draw_parameters(point, widened(model), n_plants - 1, seed)]
    if baseline is not None:
        check_baseline(baseline, design)

    def run_baseline() -> Controller:
        if baseline is None:
            return start_thermostat(design, point)
        return start_baseline(baseline, design, point)

    def run(fresh: Callable[[], Controller]) -> tuple[Responses, set[Health]]:
        rng, n = np.random.default_rng(seed), len(scenario)
        plants = (SimulatedPlant(design, point, parameters) for parameters in drawn)
        runs = [simulate(fresh(), plant, user_scenario.samples(design, rng), n) for plant in plants]
        index = pd.MultiIndex.from_product(
            [["scenario"], range(n_plants)], names=["stretch", "plant"]
        )
        scores = pd.DataFrame([_score(design, user_scenario, *each[:2]) for each in runs], index)
        outputs, actions, healths = zip(*runs, strict=True)
        return Responses(scores, np.array(outputs), np.array(actions)), set().union(*healths)

    (own, healths), (beside, _) = run(lambda: start(design)), run(run_baseline)
    found = sorted(_reasons(design, point, user_scenario, own, healths), key=lambda pair: -pair[0])
    actions = [model.names[signal] for signal in layout.manipulated]
    return CheckReport(
        verdict=VERDICTS[found[0][0]],
        reasons=[text for _, text in found],
        scores=own.scores,
        time=(model.sample_time or 1) * np.arange(len(scenario), dtype=np.float64),
        references=np.where(settings.tracked, user_scenario.references, np.nan),
        outputs=own.outputs,
        actions=own.actions,
        output_limits=limit_table(settings.y_min, settings.y_max, list(model.output_names)),
        action_limits=limit_table(settings.u_min, settings.u_max, actions),
        baseline=beside,
        scenario=user_scenario.table,
    )


def _beyond(design: Design, user_scenario: UserScenario, outputs: Array) -> Array:
    """In scales, at each time, by the output that is furthest past a limit."""
    past = np.abs(outputs - outputs.clip(user_scenario.lows, user_scenario.highs))
    return (past / design.model.scale[: outputs.shape[-1]]).max(axis=-1)


def _score(
    design: Design, user_scenario: UserScenario, outputs: Array, actions: Array
) -> dict[str, Any]:
    model, settings = design.model, design.settings
    beyond, lost, stroke = (
        _beyond(design, user_scenario, outputs),
        np.isnan(outputs).any(),
        strokes(model, settings),
    )
    errors = np.abs(outputs - user_scenario.references) / model.scale[: outputs.shape[1]]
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
        "cost": (user_scenario.prices * actions).sum(),
        "time_outside": (model.sample_time or 1) * np.sum(beyond > 1e-6),
        "excess": beyond.max(),
        "mean_error": errors[:, settings.tracked].mean() if settings.tracked.any() else np.nan,
        "switches": np.count_nonzero(np.diff(levels)),
        "travel": (np.abs(np.diff(actions, axis=0)) / stroke).sum(axis=0).mean(),
    }
    return (dict.fromkeys(scores, np.nan) if lost else scores) | {"lost": lost}


def _reasons(
    design: Design,
    point: OperatingPoint,
    user_scenario: UserScenario,
    own: Responses,
    healths: set[Health],
) -> Iterator[tuple[int, str]]:
    """Each with its grade."""
    lost, n = own.scores["lost"].to_numpy(), len(own.outputs)
    if lost.any():
        grade = FAILS if lost[0] or lost.mean() > MOST_LOST else DOUBTFUL
        yield grade, f"The loop ran away on {lost.sum()} of {n} plants."
    else:
        yield PASSES, "The loop held every plant through the scenario."
    if np.isfinite([user_scenario.lows, user_scenario.highs]).any():
        shares = np.mean(_beyond(design, user_scenario, own.outputs) > EXCESS[0], axis=1)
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
    for text in doubts(design, point):
        yield DOUBTFUL, text
