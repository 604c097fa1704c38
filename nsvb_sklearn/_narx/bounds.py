"""What keeps a model sane outside its data: held factors, and trials on unseen inputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nsvb_sklearn._arrays import Array, widen
from nsvb_sklearn._models.polynomial.terms import N_ORDERS
from nsvb_sklearn._narx.objective import Trial, attempt
from nsvb_sklearn._narx.refine import restart
from nsvb_sklearn._narx.windows import Windows

LEAST_MARGIN = 0.05
_WIDER_MARGINS = (1.0, 0.5, 0.2)
_PROBE_ROWS = 3_000


def with_hold(trial: Trial, margin: float = LEAST_MARGIN) -> Trial:
    """The trial with its factors held to the range that they cover in it, plus a margin."""
    windows = trial.windows
    predicts = np.ones(len(trial.tape), dtype=bool)
    predicts[(windows.spans[:, :1] - np.arange(1, windows.lead + 1)).ravel()] = False
    ranges, series = [], trial.tape.T.copy()  # NumPy reduces long rows faster than long columns.
    for order in range(N_ORDERS):
        counted = series.compress(predicts[order:], axis=1)
        counted = counted if counted.size else np.zeros((len(series), 1))
        ranges.append([counted.min(axis=1), counted.max(axis=1)])
        series = np.diff(series)
        predicts[1:] &= predicts[:-1]
    hold = widen(np.stack(ranges, axis=-1).reshape(2, -1), margin)
    held = trial.ranges._replace(hold=hold)
    return attempt(windows, held, trial.terms, trial.weights, trial.tape)


@dataclass(frozen=True, eq=False)
class Probe:
    """Inputs like the record's but in another order, to try models of a stable plant on.

    A polynomial can fit a record well and still lock up or swing wildly on a new sequence. No
    readings are needed to see that.

    Attributes
    ----------
    reference : Trial
        A stable linear model.
    patience : int
        The rows within which a model must forget its start.
    gain : float
        The size of the inputs, as a multiple of the record's.
    """

    reference: Trial
    patience: int
    gain: float = 1.0

    @classmethod
    def for_stable(cls, linear: Sequence[Trial], run_length: int) -> "Probe | None":
        """A probe if a good one among some linear models settles within a run, or else None."""
        least = np.min([trial.variance for trial in linear], axis=0)
        good = [trial for trial in linear if np.all(trial.variance < 2 * least)]
        stable = [trial for trial in good if trial.settles(run_length)]
        return cls(min(stable, key=lambda trial: trial.cost), run_length) if stable else None

    def admits(self, trial: Trial, *, trusted: bool = False) -> bool:
        """Whether the response is sane. Stable linear terms also bound it for any other input.

        A ``trusted`` model may stray further from the reference, as strong nonlinearity does.
        """
        if not trial.settles(self.patience):
            return False
        low, high = widen(self._reach, 3.0 if trusted else 0.75)
        response = self._response(trial)
        return bool(np.all((response >= low) & (response <= high)))

    @cached_property
    def _windows(self) -> Windows:
        windows = self.reference.windows
        p, lead = windows.n_outputs, windows.lead
        inputs = windows.tape[:, p:]
        mirrored = inputs.min(axis=0) + inputs.max(axis=0) - inputs
        shifted = inputs.copy()
        for i, column in enumerate(shifted.T):
            column[:] = np.roll(column, len(inputs) * (i + 1) // (inputs.shape[1] + 1))
        variants = [inputs[::-1], mirrored, shifted, np.repeat(mirrored[::-1], 2, axis=0)]
        stepped = np.mean(np.diff(inputs, axis=0) == 0, axis=0) > 0.5
        if stepped.any():
            # Full swings from one extreme to the other are rare in a record, and the hardest test.
            extremes = np.where(shifted > 0, inputs.max(axis=0), inputs.min(axis=0))
            variants.append(np.where(stepped, extremes, shifted))
        parts = [part[np.r_[[0] * lead, : min(len(part), _PROBE_ROWS)]] for part in variants]
        tape = np.ascontiguousarray(np.pad(self.gain * np.concatenate(parts), [(0, 0), (p, 0)]))
        sizes = np.array([len(part) for part in parts])
        spans = np.column_stack([np.cumsum(sizes) - sizes + lead, np.cumsum(sizes)])
        return Windows(tape, tape[:, :p], spans, lead, feedback=True)

    @cached_property
    def _reach(self) -> Array:
        """The range of the record's readings and of the reference's response to the probe."""
        recorded = self.gain * self.reference.windows.tape[:, : self._windows.n_outputs]
        reached = np.vstack([self._response(self.reference), recorded])
        return np.array([reached.min(axis=0), reached.max(axis=0)])

    def _response(self, trial: Trial) -> Array:
        run = attempt(self._windows, trial.ranges, trial.terms, trial.weights, self._windows.tape)
        outputs = run.tape[:, : self._windows.n_outputs]
        return outputs + np.nan if run.diverged else outputs


def loosen_hold(trial: Trial, probe: Probe) -> Trial:
    """Let the polynomial extrapolate as far as it stays sane on inputs of twice the size."""
    probes = [probe, replace(probe, gain=2.0)]
    for margin in _WIDER_MARGINS:
        looser = with_hold(trial, margin)
        if looser.cost > trial.cost + 1:
            # Only the fitted starts can lie beyond the hold, and they lean on it.
            looser = restart(trial.windows, looser.ranges, trial.terms, trial.weights)
        as_good = np.all(looser.variance < 1.05 * trial.variance)
        if as_good and all(each.admits(looser) for each in probes):
            return looser
    return trial
