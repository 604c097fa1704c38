"""Episodes on drawn plants, their scores, and the verdict on them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from controllers._check.baseline import check_baseline, start_baseline
from controllers._check.episode import Controller, Episode, ErrorMeasure, run_stretches
from controllers._check.plant import SimulatedPlant
from controllers._check.report import VERDICTS, CheckReport, Responses
from controllers._check.scenario import LOST, STEP, Stretch, lay_out_stretches, length_of_stretch
from controllers._check.stresses import try_stresses
from controllers._design.advice import doubts
from controllers._design.design import Design
from controllers._design.draws import draw_parameters, widened
from controllers._design.operating_point import OperatingPoint
from controllers._pi import PIAgent
from controllers._problem.health import TEXTS, Health, HealthCode
from controllers._problem.model import Array
from controllers._problem.settings import check_reference, given_reference, strokes

PASSES, DOUBTFUL, FAILS = range(3)
# Distances in scales.
SETTLED = 0.05 * STEP
EXCESS = 0.1, 0.5  # beyond a limit: doubtful, and failing
OVERSHOOT = 0.5
MOST_LOST = 0.25  # share of the drawn plants


def check(
    design: Design,
    start: Callable[[Design], Controller],
    n_plants: int,
    seed: int,
    baseline: PIAgent | None = None,
) -> CheckReport:
    model, settings, point = design.model, design.settings, design.point()
    stretches, length = lay_out_stretches(design, point), length_of_stretch(design)
    drawn = [
        model.parameters,
        *draw_parameters(point, widened(model), n_plants - 1, seed),
    ]

    def run(fresh: Callable[[], Controller]) -> list[Episode]:
        rng = np.random.default_rng(seed)
        plants = (SimulatedPlant(design, point, parameters) for parameters in drawn)
        return [run_stretches(fresh(), plant, model, stretches, length, rng) for plant in plants]

    beside, measure = None, ErrorMeasure.of(design, point)
    if baseline is not None:
        check_baseline(baseline, design)
        beside = _responses(
            design, measure, stretches, run(lambda: start_baseline(baseline, design, point))
        )
    episodes = run(lambda: start(design))
    own = _responses(design, measure, stretches, episodes)
    stresses = try_stresses(design, point, lambda: start(design), drawn, seed)
    found = [*_reasons(design, point, own.scores, episodes), *_under_stress(stresses)]
    found.sort(key=lambda pair: -pair[0])
    actions = [model.names[signal] for signal in design.layout.manipulated]
    return CheckReport(
        verdict=VERDICTS[found[0][0]],
        reasons=[text for _, text in found],
        scores=own.scores,
        time=(model.sample_time or 1) * np.arange(len(stretches) * length, dtype=np.float64),
        references=np.repeat(
            [each.reference + 0 * given_reference(settings) for each in stretches], length, axis=0
        ),
        outputs=own.outputs,
        actions=own.actions,
        output_limits=limit_table(settings.y_min, settings.y_max, list(model.output_names)),
        action_limits=limit_table(settings.u_min, settings.u_max, actions),
        baseline=beside,
        stresses=stresses,
    )


def _responses(
    design: Design, measure: ErrorMeasure, stretches: list[Stretch], episodes: list[Episode]
) -> Responses:
    rows = {
        (stretch.name, k): _score(design, measure, stretch, episode, s)
        | {"mean_error": np.abs(measure.errors(episode.outputs[s], stretch.reference)).mean()}
        for s, stretch in enumerate(stretches)
        for k, episode in enumerate(episodes)
    }
    return Responses(
        pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["stretch", "plant"])),
        np.array([np.vstack([*episode.outputs]) for episode in episodes]),
        np.array([np.vstack([*episode.actions]) for episode in episodes]),
    )


def limit_table(low: Array, high: Array, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame([low, high], ["low", "high"], names)


def _score(
    design: Design, measure: ErrorMeasure, stretch: Stretch, episode: Episode, s: int
) -> dict[str, Any]:
    settings, y, u = design.settings, episode.outputs[s], episode.actions[s]
    scale, tracked = measure.scale, settings.tracked
    scores = dict.fromkeys(["settling_time", "overshoot", "error", "excess", "travel"], np.nan)
    if np.isnan(y).any():
        return scores | {"settling_time": np.inf, "lost": True}
    last = len(y) // 5
    errors = measure.errors(y, stretch.reference)
    to_end = errors - errors[-1]
    before = episode.actions[max(s - 1, 0), -1 if s else 0]
    moves = np.abs(np.diff(u, axis=0, prepend=[before])) / strokes(design.model, settings)
    scores["travel"] = moves.sum(axis=0).mean()
    scores["excess"] = max((np.maximum(settings.y_min - y, y - settings.y_max) / scale).max(), 0)
    # With too few actions, or limits that were tightened, an offset is no fault of the loop.
    can_meet = stretch.reachable and tracked.sum() <= u.shape[1]
    can_meet &= not any(health.code.concedes for health in episode.healths[s * len(y) :][: len(y)])
    lost = can_meet and np.abs(errors[-last:].mean(axis=0)).max() > LOST
    if stretch.noisy:
        return scores | {"error": np.sqrt(np.mean(errors**2, axis=0)).max(), "lost": lost}

    outside = np.flatnonzero(np.abs(to_end).max(axis=1) > SETTLED)
    samples = outside[-1] + 1 if len(outside) else 0
    step = design.model.sample_time or 1
    scores["settling_time"] = step * samples if samples < len(y) - last else np.inf
    if (j := stretch.stepped) is not None and not measure.ripple[j]:
        change = y[-1, j] - y[0, j]
        scores["overshoot"] = ((y[:, j] - y[-1, j]) / change).max() + 0.0 if change else np.nan
    elif stretch.load.any() or stretch.name == "measured inputs":
        scores["error"] = np.abs(errors).max()
    return scores | {"lost": lost or np.abs(to_end[-last:]).max() > LOST}


def _reasons(
    design: Design, point: OperatingPoint, scores: pd.DataFrame, episodes: list[Episode]
) -> Iterator[tuple[int, str]]:
    """Each with its grade."""
    n = len(episodes)

    def where(marked: pd.Series) -> str:
        stretches, plants = (marked[marked].index.unique(level) for level in (0, 1))
        which = "the model itself" if n == 1 else f"{len(plants)} of {n} plants"
        return f"on {which}, first in the stretch {stretches[0]!r}"

    yield from _out_of_reach(design, point)
    lost = scores["lost"].astype(bool)
    if lost.any():
        plants = lost.groupby("plant").any()
        grade = FAILS if plants[0] or plants.mean() > MOST_LOST else DOUBTFUL
        yield grade, f"The loop ran away, kept swinging or missed its reference {where(lost)}."
    elif (slow := np.isinf(scores["settling_time"])).any():
        yield DOUBTFUL, f"The outputs had not settled by the end of a stretch {where(slow)}."
    else:
        yield PASSES, "On every plant, the loop settled after each step and disturbance."
    if (over := scores["overshoot"] > OVERSHOOT).any():
        yield (
            DOUBTFUL,
            f"A step overshot by over {OVERSHOOT:.0%} {where(over)}. Log more, or raise calm.",
        )
    # No controller can help a start beyond a limit, or see a load before it has acted.
    excused = scores.index.isin(["start", "measured inputs", "unmeasured load"], level="stretch")
    excess = scores["excess"][~excused]
    if (beyond := excess > EXCESS[0]).any():
        grade = FAILS if excess.xs(0, level="plant").max() > EXCESS[1] else DOUBTFUL
        yield grade, f"An output passed its limit by {excess.max():.2g} scales {where(beyond)}."
    elif design.settings.has_limits and len(excess):
        cause = "A reference" if design.settings.tracked.any() else "Noise"
        far = f"more than {excess.max():.2f} scales " if excess.max() >= 0.005 else ""
        yield PASSES, f"{cause} took no output {far}past its limit."
    for code, signal in sorted(_reported(scores, episodes), key=str):
        yield (
            DOUBTFUL,
            f'The controller reported "{TEXTS[code]}"{f" of {signal!r}" * bool(signal)}.',
        )
    for text in doubts(design, point) + check_reference(
        design.model, given_reference(design.settings)
    ):
        yield DOUBTFUL, text


def _under_stress(stresses: pd.DataFrame) -> Iterator[tuple[int, str]]:
    failed = stresses[stresses["failed"]]
    for name, rows in failed.groupby("stress", sort=False):
        if rows["within_margins"].all():
            share = f"{len(rows)} of {len(stresses.loc[name])}"
            yield (
                DOUBTFUL,
                f"With {name} and a small lag, the loop lost {share} plants. Raise calm.",
            )
        else:
            yield DOUBTFUL, f"With {name}, the loop lost its plant and reported no fault."
    if failed.empty:
        yield (
            PASSES,
            "It held within its margins, and reported each fault that it could not make good.",
        )


def _reported(scores: pd.DataFrame, episodes: list[Episode]) -> set[Health]:
    """Faults and failures, but for an error where the reference was put out of reach on purpose."""
    expected = {HealthCode.SATURATED, HealthCode.OFF_REFERENCE, HealthCode.REFERENCE_GIVEN_UP}
    names = scores.index.unique("stretch").repeat(episodes[0].outputs.shape[1])
    return {
        health
        for episode in episodes
        for name, health in zip(names, episode.healths, strict=False)
        if health.code >= HealthCode.FAILED and not ("limits" in name and health.code in expected)
    }


def _out_of_reach(design: Design, point: OperatingPoint) -> Iterator[tuple[int, str]]:
    model, layout, settings = design.model, design.layout, design.settings
    nearest, tracked = point.values(layout.outputs), settings.tracked
    misses = tracked * np.abs(nearest - model.scaled(layout.outputs, settings.reference))
    enough = tracked.sum() <= len(layout.manipulated)
    for j in np.flatnonzero(misses > (SETTLED if enough else LOST)):
        cause = "Within the bounds and limits" if enough else "With fewer actions than outputs"
        yield (
            FAILS if enough and misses[j] > EXCESS[0] else DOUBTFUL,
            f"{cause}, the model rests no nearer to the reference {settings.reference[j]:.6g} of "
            f"{model.output_names[j]!r} than {model.physical(layout.outputs, nearest)[j]:.6g}.",
        )
