"""What keeps a model sane outside its data: held factors, and trials on unseen inputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nsvb_sklearn._narx.dynamics import Array
from nsvb_sklearn._narx.objective import Trial, attempt
from nsvb_sklearn._narx.record import Record
from nsvb_sklearn._narx.terms import N_ORDERS
from nsvb_sklearn._narx.windows import Windows

LEAST_MARGIN = 0.05
_PROBE_ROWS = 3_000


def unbounded(n: int) -> Array:
    return np.repeat([[-np.inf], [np.inf]], n, axis=1)


def widen(bounds: Array, margin: float) -> Array:
    """A range with ``margin`` of its width added on each side."""
    return bounds + margin * (bounds[1] - bounds[0]) * np.array([[-1.0], [1.0]])


def find_saturation(record: Record) -> Array:
    """The extremes at which readings pile up, of shape (2, p), and infinite where they do not."""
    p = record.n_outputs
    # A plant that rests before its inputs first change piles up readings for no limit's sake.
    moves = (np.diff(record.signals[:, p:], axis=0) != 0).any(axis=1)
    rested = int(np.argmax(moves)) + 1 if moves.any() else 0
    found = unbounded(p)
    for j, column in enumerate(record.signals[:, :p].T):
        later = column[rested + np.argmax(column[rested:] != column[0]) :]
        values, counts = np.unique(later[~np.isnan(later)], return_counts=True)
        if len(values) < 10:
            continue
        for side, end in enumerate([counts[:6], counts[:-7:-1]]):
            extreme = [np.nanmin, np.nanmax][side](column)
            if values[-side] == extreme and end[0] >= max(5, 0.005 * len(later), 3 * end[1:].max()):
                found[side, j] = extreme
    return found


def with_hold(trial: Trial, margin: float = LEAST_MARGIN) -> Trial:
    """The trial with its factors held to the range that they cover in it, plus a margin."""
    windows = trial.windows
    predicts = np.ones(len(trial.tape), dtype=bool)
    predicts[(windows.spans[:, :1] - np.arange(1, windows.lead + 1)).ravel()] = False
    ranges, series = [], trial.tape
    for order in range(N_ORDERS):
        rows = series[predicts[order:]] if predicts[order:].any() else np.zeros_like(trial.tape)
        ranges.append([rows.min(axis=0), rows.max(axis=0)])
        series = np.diff(series, axis=0)
        predicts[1:] &= predicts[:-1]
    hold = widen(np.moveaxis(ranges, 0, -1).reshape(2, -1), margin)
    held = trial.ranges._replace(hold=hold)
    return attempt(windows, held, trial.terms, trial.weights, trial.tape)


@dataclass(frozen=True, eq=False)
class Probe:
    """Inputs like the record's but in another order, and the range a sane response stays in.

    A polynomial can fit a record well and still lock up or swing wildly on a new sequence. No
    readings are needed to see that.
    """

    reference: Trial
    patience: int
    windows: Windows
    envelope: Array

    @classmethod
    def for_stable(cls, linear: Sequence[Trial], run_length: int) -> "Probe | None":
        """A probe if a good one among some linear models settles within a run, or else None."""
        least = np.min([trial.variance for trial in linear], axis=0)
        good = [trial for trial in linear if np.all(trial.variance < 2 * least)]
        stable = [trial for trial in good if trial.settles(run_length)]
        return cls.around(min(stable, key=lambda trial: trial.cost), run_length) if stable else None

    @classmethod
    def around(cls, reference: Trial, patience: int, gain: float = 1.0) -> "Probe":
        """A probe with inputs ``gain`` times the record's, for models that refine a linear one."""
        windows = reference.windows
        p, lead = windows.n_outputs, windows.lead
        inputs = windows.tape[:, p:]
        mirrored = inputs.min(axis=0) + inputs.max(axis=0) - inputs
        shifted = inputs.copy()
        for i, column in enumerate(shifted.T):
            column[:] = np.roll(column, len(inputs) * (i + 1) // (inputs.shape[1] + 1))
        variants = [inputs[::-1], mirrored, shifted, np.repeat(mirrored[::-1], 2, axis=0)]
        parts = [np.pad(part[:_PROBE_ROWS], [(lead, 0), (0, 0)], "edge") for part in variants]
        tape = np.pad(gain * np.concatenate(parts), [(0, 0), (p, 0)])
        sizes = np.array([len(part) for part in parts])
        spans = np.column_stack([np.cumsum(sizes) - sizes + lead, np.cumsum(sizes)])
        probe = cls(
            reference,
            patience,
            Windows(tape, tape[:, :p], spans, lead, feedback=True),
            unbounded(p),
        )
        reached = np.vstack([probe._response(reference), gain * reference.tape[:, :p]])
        return replace(probe, envelope=widen(np.array([reached.min(0), reached.max(0)]), 0.75))

    def admits(self, trial: Trial) -> bool:
        """Whether the response is sane. Stable linear terms also bound it for any other input."""
        if not trial.settles(self.patience):
            return False
        response = self._response(trial)
        return bool(np.all((response >= self.envelope[0]) & (response <= self.envelope[1])))

    def _response(self, trial: Trial) -> Array:
        run = attempt(self.windows, trial.ranges, trial.terms, trial.weights, self.windows.tape)
        outputs = run.tape[:, : self.windows.n_outputs]
        return outputs + np.nan if run.diverged else outputs
