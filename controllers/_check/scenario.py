"""The scenario of a check: reference steps, the limits, disturbances and noise."""

from dataclasses import dataclass, replace

import numpy as np

from controllers._design.design import Design
from controllers._design.operating_point import OperatingPoint
from controllers._problem.model import Array
from controllers._problem.settings import reading_intervals

STEP = 0.5  # scales, of a reference or a measured input
LOAD = 0.25  # scales, of the actions
ROOM = 1.5  # times a step that must be within reach, so that a drawn plant can make it too
LOST = 0.25  # scales by which a stretch may end away from its reference, or still swinging
ASTRAY = 20.0  # scales from the center at which a plant is given up
LENGTH = 10, 60, 3000  # of a stretch: in response times, and in samples at least and at most


@dataclass(frozen=True, eq=False)
class Stretch:
    """``load`` adds to the actions unseen. ``stepped`` is the output whose reference moves."""

    name: str
    reference: Array
    measured: Array
    load: Array
    stepped: int | None = None
    reachable: bool = True
    noisy: bool = False


def length_of_stretch(design: Design) -> int:
    tuning = design.tuning
    slowest = max(
        tuning.response, tuning.estimation.fast.time_constant, *reading_intervals(design.settings)
    )
    slowest += design.layout.longest_delay
    return round(np.clip(LENGTH[0] * slowest * max(design.settings.calm, 1) ** 0.5, *LENGTH[1:]))


def lay_out_stretches(design: Design, point: OperatingPoint) -> list[Stretch]:
    """Each change stays until it is taken back. Noise comes last, as it would hide the settling."""
    model, layout, settings = design.model, design.layout, design.settings
    home = model.physical(layout.outputs, point.values(layout.outputs))
    usual = Stretch("start", home, model.center[list(layout.measured)], 0 * settings.u_min)
    seen = home + np.outer([-2, 2], model.scale[: len(home)]) if model.seen is None else model.seen
    low, high = np.maximum(seen[0], settings.y_min), np.minimum(seen[1], settings.y_max)
    inwards = np.where(home < (low + high) / 2, 1, -1)

    stretches = [usual]
    for j in np.flatnonzero(settings.tracked).tolist():
        wish = home + ROOM * STEP * inwards * model.scale[j] * (np.arange(len(home)) == j)
        stepped = home + (_nearest_rest(design, wish) - home) / ROOM
        if abs(stepped[j] - home[j]) > 0.05 * model.scale[j]:
            name = model.output_names[j]
            stretches.append(replace(usual, name=f"step of {name}", reference=stepped, stepped=j))
            stretches.append(replace(usual, name=f"{name} back", stepped=j))

    if settings.tracked.any():
        far = _far(design, home, seen)
        stretches.append(replace(usual, name="limits", reference=far, reachable=False))
        stretches.append(replace(usual, name="back from the limits"))
    if layout.measured:
        moved = usual.measured + STEP * model.scale[list(layout.measured)]
        stretches.append(usual := replace(usual, name="measured inputs", measured=moved))
    half = (settings.u_max - settings.u_min) / 2
    above = model.physical(layout.manipulated, point.action) > settings.u_min + half
    load = LOAD * np.minimum(model.scale[list(layout.manipulated)], half) * np.where(above, 1, -1)
    stretches.append(usual := replace(usual, name="unmeasured load", load=load))
    stretches.append(replace(usual, name="noise", noisy=True))
    return [
        replace(
            each, reference=np.where(settings.has_reference, each.reference, settings.reference)
        )
        for each in stretches
    ]


def _nearest_rest(design: Design, reference: Array) -> Array:
    outputs = design.layout.outputs
    aimed = design.with_reference(reference)
    return design.model.physical(outputs, aimed.point().values(outputs))


def _far(design: Design, home: Array, seen: Array) -> Array:
    """Past the nearer limit of each output, but within the data. With none there, their far end."""
    settings, scale = design.settings, design.model.scale[: len(home)]
    limits, columns = np.array([settings.y_min, settings.y_max]), np.arange(len(home))
    side = np.abs(limits - home).argmin(axis=0)
    nearer = limits[side, columns]
    if (met := (seen[0] < nearer) & (nearer < seen[1])).any():
        return np.where(met, (nearer + STEP * scale * (2 * side - 1)).clip(*seen), home)
    # Outputs mostly move together, so all go the same way.
    return seen[np.abs((seen - home) / scale).sum(axis=1).argmax()]
