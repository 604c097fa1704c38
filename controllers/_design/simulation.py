"""The loop about a point of rest, where it is linear, simulated on many plants at once.

Plant, controller and all that drives them are one state ``z``, so a sample is ``z+ = M z`` and an
experiment is a first ``z``. Squaring M doubles the time, and late samples are taken further apart.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers._design.draws import LinearPlants
from controllers._design.kalman import NoiseVariances
from controllers._design.operating_point import OperatingPoint
from controllers._problem.model import Array

DURATION = 24  # response times, at least
DENSE = 16  # samples that are taken in each doubling of the time
N_FREQUENCIES = 40
UNSTABLE = 3.0  # growth in the second half of a run


class ControlLaw(NamedTuple):
    """A step with no bound met and a steady filter."""

    gain: Array  # of the regulator
    target: Array  # as `OperatingPoint.target_map` gives it
    filter_gain: Array
    smoothing: float = 0.0


class LinearResponses(NamedTuple):
    """Of each plant to each experiment, as (plants, times, signals, experiments).

    ``errors`` are those of the true outputs from the nearest that rest allows. ``actions`` are
    counted from rest, and ``spans`` (times,) are the samples for which each time stands.
    """

    errors: Array
    actions: Array
    moves: Array
    spans: Array
    stable: NDArray[np.bool_]


class LoopSimulator:
    """The plants, and the experiments: ``columns`` says where each kind lies among them."""

    def __init__(
        self, point: OperatingPoint, plants: LinearPlants, noises: NoiseVariances, response: float
    ) -> None:
        layout = self._layout = point.layout
        self._point, self._plants, self._noises, self._response = point, plants, noises, response
        p, n_lags = len(layout.outputs), len(layout.lags)
        slots = [*layout.state[n_lags:], *((signal, 0) for signal in layout.manipulated)]
        # A load acts as an action does, but for the dead time, which would only shift it.
        self._loads = [slot for slot in slots if slot[1] >= layout.dead_time(slot[0])]
        self._load_columns = [n_lags + slots.index(slot) for slot in self._loads]
        self._sizes = {
            "plant": n_lags,
            "past": len(layout.state) - n_lags,
            "estimate": n_lags + p,
            "load": len(self._loads),
            **dict.fromkeys(["sensor", "reference", "offset", "rise", "wander", "noise"], p),
            "pending": n_lags + p,
        }
        self._z = {smoothed: self._blocks(smoothed) for smoothed in (False, True)}
        starts = self._starts(self._z[True])
        ends = np.cumsum([len(start) for start in starts.values()]).tolist()
        self.columns = dict(zip(starts, map(slice, [0, *ends], ends), strict=False))
        self._start = np.vstack(list(starts.values())).T
        frequencies = np.geomspace(0.1 / response, np.pi, N_FREQUENCIES)
        self._turns = np.exp(1j * frequencies)[:, None, None, None]

    def _blocks(self, smoothed: bool) -> dict[str, Array]:
        """For each part of ``z``, the matrix that picks it out."""
        sizes = self._sizes | {"pending": smoothed * self._sizes["pending"]}
        ends = np.cumsum(list(sizes.values()))
        return dict(zip(sizes, np.split(np.eye(ends[-1]), ends[:-1]), strict=True))

    def _starts(self, z: dict[str, Array]) -> dict[str, Array]:
        """Steps of one scale, and single pulses of one standard deviation."""
        layout, noises = self._layout, self._noises
        first = [self._loads.index((s, layout.dead_time(s))) for s in layout.manipulated]
        process_noise = [
            np.sqrt(noises.process)[:, None] * z["plant"][: len(noises.process)],
            np.sqrt(noises.disturbance)[:, None] * z["wander"],
        ]
        return {
            "references": z["reference"],
            "loads": z["load"][first],
            "offsets": z["offset"] - z["rise"],
            "readings": np.sqrt(noises.reading)[:, None] * z["noise"],
            "process_noise": np.vstack(process_noise),
        }

    def loop(self, law: ControlLaw) -> tuple[Array, Array]:
        """M for each plant, and the matrix that reads the errors, actions and moves from ``z``."""
        layout, point, plants = self._layout, self._point, self._plants
        z, count = self._z[law.smoothing > 0], len(plants.lags)
        p, n_lags, n = len(layout.outputs), len(layout.lags), len(layout.state)

        def stack(*rows: Array) -> Array:
            stacked, end = np.empty((count, sum(r.shape[-2] for r in rows), rows[0].shape[-1])), 0
            for each in rows:
                stacked[:, end : (end := end + each.shape[-2])] = each
            return stacked

        outputs = z["plant"][:p] + z["offset"] + z["rise"] + z["wander"]
        sensed = outputs + (plants.lags / (1 + plants.lags))[:, None, None] * (
            z["sensor"] - outputs
        )
        correction = law.filter_gain @ (sensed + z["noise"] - z["estimate"][:p])
        estimate = used = z["estimate"] + correction
        pending = z["pending"]
        if law.smoothing:
            pending = law.smoothing * (pending + correction)
            used = estimate - pending
        state = stack(used[:, :n_lags], z["past"])
        target = law.target @ stack(state, used[:, n_lags:], z["reference"])
        action = target[:, n:] - law.gain @ (state - target[:, :n])

        predicted = point.a @ stack(estimate[:, :n_lags], z["past"]) + point.b @ action
        predicted[:, :p] += estimate[:, n_lags:]
        older = [(s, max(age - 1, layout.dead_time(s))) for s, age in self._loads]
        after = stack(
            plants.equations @ stack(z["plant"], z["past"], action)
            + plants.equations[:, :, self._load_columns] @ z["load"],
            predicted[:, n_lags:],
            predicted[:, :n_lags],
            estimate[:, n_lags:],
            z["load"][[self._loads.index(slot) for slot in older]],
            sensed,
            z["reference"],
            z["offset"],
            np.exp(-1 / self._response) * z["rise"],
            self._noises.pole[:, None] * z["wander"],
            0 * z["noise"],
            pending,
        )
        errors = law.target[:p, -p:] @ (outputs - z["reference"])
        return after, stack(errors, action, action - z["past"][: action.shape[1]])

    def radii(self, law: ControlLaw) -> Array:
        """The largest pole of each loop. The constants that drive it give poles at 1."""
        return np.abs(np.linalg.eigvals(self.loop(law)[0])).max(axis=1)

    def peak_sensitivities(self, law: ControlLaw) -> Array:
        """The most by which each loop amplifies a disturbance of its outputs, at any frequency.

        It is 1 over the least distance of the open loop from -1, so it bounds all margins at once.
        """
        z, (loops, _) = self._z[law.smoothing > 0], self.loop(law)
        p, moving = len(self._layout.outputs), ("plant", "past", "estimate", "sensor", "pending")
        kept = np.vstack([z[name] for name in moving])
        a, b = kept @ loops @ kept.T, kept @ loops @ z["noise"].T
        shifts = self._turns * np.eye(len(kept))
        sensitivities = np.eye(p) + np.linalg.solve(shifts - a, b[None])[..., :p, :]
        if p == 1:
            return np.abs(sensitivities).max(axis=(0, 2, 3))
        return np.linalg.norm(sensitivities, 2, axis=(2, 3)).max(axis=0)

    def run(self, law: ControlLaw) -> LinearResponses:
        power, reading = self.loop(law)
        (count, rows, size), p = reading.shape, len(self._layout.outputs)
        with np.errstate(all="ignore"):
            while reading.shape[1] < 2 * DENSE * rows:
                reading, power = np.concatenate([reading, reading @ power], axis=1), _squared(power)
            taken, spans, span = [reading], [1] * 2 * DENSE, 1
            while span == 1 or sum(spans) < DURATION * self._response:
                early = reading.reshape(count, -1, rows, size)[:, ::2].reshape(count, -1, size)
                taken.append(early @ power)
                reading, half = np.concatenate([early, taken[-1]], axis=1), power
                power, span = _squared(power), 2 * span
                spans += [span] * DENSE
            growth = np.abs(power).max(axis=(1, 2)) / np.abs(half).max(axis=(1, 2))
            signals = np.concatenate(taken, axis=1) @ self._start[:size]
        m = (rows - p) // 2
        errors, actions, moves = np.split(
            signals.reshape(count, len(spans), rows, -1), [p, p + m], 2
        )
        return LinearResponses(
            errors, actions, moves, np.array(spans, dtype=float), growth < UNSTABLE
        )


def _squared(matrices: Array) -> Array:
    """What has died out is set to zero, since sums of the tiniest floats are very slow."""
    squares = matrices @ matrices
    squares *= np.abs(squares) > 1e-30
    return squares
