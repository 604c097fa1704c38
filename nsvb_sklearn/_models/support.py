"""What a record could tell of a model. The verdict rests on this, and on the model's own doubt."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nsvb_sklearn._arrays import Array, Mask

GRADES = FIT, DOUBTFUL, UNFIT = "fit for control", "doubtful", "not fit for control"
SPANS = 2 ** np.arange(14)
"""In rows."""


class Finding(NamedTuple):
    """The best ``grade`` that it leaves a model, and the ``advice`` that would mend it, if any."""

    grade: str
    text: str
    advice: str = ""

    @property
    def message(self) -> str:
        return self.text + " " + self.advice if self.advice else self.text


@dataclass(frozen=True, eq=False)
class Support:
    """All is in scaled signals.

    Attributes
    ----------
    errors, changes : ndarray of shape (spans, outputs)
        By how much the error of the forecasts, and the outputs themselves, change over each of the
        `SPANS`, as a mean square. NaN where the rows are too few.
    tested : ndarray of shape (inputs,)
        Each input's moves in the rows that were forecast.
    findings : tuple of Finding
    """

    errors: Array
    changes: Array
    tested: Array
    findings: tuple[Finding, ...] = ()

    @classmethod
    def untested(
        cls, n_outputs: int, n_inputs: int, findings: tuple[Finding, ...] = ()
    ) -> "Support":
        """Of a model that has forecast no rows that it had not seen."""
        unknown = np.full((len(SPANS), n_outputs), np.nan)
        return cls(unknown, unknown, np.zeros(n_inputs), findings)


def variogram(series: Array, joins: Mask) -> Array:
    """Of rows (n, ..., outputs) with NaN for none. No span reaches across one of the ``joins``."""
    found = np.full((len(SPANS), series.shape[-1]), np.nan)
    runs = np.cumsum(joins)
    for place, span in enumerate(SPANS[len(series) > SPANS]):
        squares = (series[span:] - series[:-span])[runs[span:] == runs[:-span]] ** 2
        squares = squares.reshape(-1, series.shape[-1])
        counts = np.sum(~np.isnan(squares), axis=0)
        found[place] = np.nansum(squares, axis=0) / np.where(counts >= span, counts, np.nan)
    return found
