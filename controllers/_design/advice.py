"""Warnings of what no tuning can make good, each with what to log next."""

import numpy as np

from controllers._design.design import Design
from controllers._design.draws import LinearPlants, draw_plants, step_responses
from controllers._design.kalman import wander
from controllers._design.margins import is_stable
from controllers._design.objectives import opposed_inputs
from controllers._design.operating_point import OperatingPoint

N_DRAWS = 24
DOUBTFUL = 0.3  # standard deviation of an effect, as a share of it; two of them use up the margin
FAINT = 0.1  # share of the strongest input's effect below which doubt does not matter
FEWEST_STABLE = 0.9  # share of the drawn plants
ASTRAY = 0.5  # scales by which an output may have left the model in its own record


def doubts(design: Design, point: OperatingPoint) -> list[str]:
    """A model's own verdict speaks for it. A doubt that this loop does not touch is let pass."""
    model = design.model
    plants = draw_plants(point, model, N_DRAWS if len(model.covariance) else 1, seed=1)
    found = _about_model(design, point, plants)
    if model.verdict:
        grade, *words = model.verdict
        must_warn = grade == "not fit for control" or (grade == "doubtful" and bool(found))
        said = f'The model is too doubtful to rely on. Its verdict is "{grade}".'
        found = [" ".join([said, *words])] * must_warn
    if not found and (share := is_stable(design, point, plants).mean()) < FEWEST_STABLE:
        found.append(
            f"The model is too doubtful for this loop, which is stable on only {share:.0%} of the "
            "plants that the record allows. If you gave weights, leave them open."
        )
    if opposed := opposed_inputs(point, model, design.settings):
        found.append(
            f"{' and '.join(map(repr, opposed))} work against each other: they could all be lower "
            "with the same effect. Give them an input_cost or an input_target."
        )
    return found


def _about_model(design: Design, point: OperatingPoint, plants: LinearPlants) -> list[str]:
    model, layout = design.model, design.layout
    time = round(design.tuning.response) + layout.longest_delay
    steps = f"steps near the reference, each held for about {3 * time} samples"
    tracked = design.settings.output_weights > 0
    found = []

    effects = step_responses(plants, point, time)[:, tracked]
    low, middle, high = np.quantile(effects, [0.16, 0.5, 0.84], axis=0)  # a few draws may run away
    sizes, spreads = (np.linalg.norm(x, axis=0) for x in (middle, (high - low) / 2))
    shares = spreads / np.maximum(sizes, FAINT * sizes.max() + 1e-300)
    for i in np.flatnonzero(~(shares <= DOUBTFUL)):
        name = model.names[layout.manipulated[i]]
        found.append(
            f"The model is too doubtful to control with: it knows the effect of {name!r} only to "
            f"within {shares[i]:.0%}. Log larger {steps}, of {name!r} alone, and fit again."
        )
    strayed = np.sqrt(wander(model))
    found += [
        f"The model is too doubtful to control with: in its own record {model.names[j]!r} strayed "
        f"from it by {strayed[j]:.0%} of its spread. Log whatever else moves that output as an "
        f"input, or log larger {steps}, and fit again."
        for j in np.flatnonzero(tracked & (strayed > ASTRAY))
    ]
    return found
