"""Each pair of an output and an input: the shape of its step response, and its relative gain."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from nsvb_cli._fit_options import Fitted
from nsvb_sklearn import StepResponse

Pair = tuple[str, str]

_VISIBLE = 0.05
"""A feature of a response counts from this share of its peak."""

_OVERSHOOT = 0.25
_SINGULAR = 1e-6


class StepShape(NamedTuple):
    """A ``plain`` pair is like a lag or an integrator behind a dead time."""

    words: str
    plain: bool


@dataclass(frozen=True, eq=False)
class Pairs:
    """The ``response`` is long enough for every pair that settles to have done so."""

    model: Fitted
    response: StepResponse

    @classmethod
    def of(cls, model: Fitted, response: StepResponse | None = None) -> Self:
        response = response or model.step_response()
        longest = response.table["settling_time"].max() / (model.sample_time or 1)
        if longest > len(response.time):
            response = model.step_response(n_steps=round(1.3 * longest))
        return cls(model, response)

    @property
    def table(self) -> pd.DataFrame:
        return self.response.table

    @cached_property
    def spread(self) -> pd.Series:
        """Of each signal in the log."""
        names = self.model.output_names_ + self.model.input_names_
        return pd.Series(self.model.dynamics_.scale, names)

    @cached_property
    def shapes(self) -> dict[Pair, StepShape]:
        n = len(self.response.time)
        means, stds = (part.reshape(n, -1).T for part in (self.response.mean, self.response.std))
        return {
            pair: _shape(figures, mean, 1.96 * std)
            for (pair, figures), mean, std in zip(self.table.iterrows(), means, stds, strict=True)
        }

    def relative_gains(self, outputs: Sequence[str], inputs: Sequence[str]) -> pd.DataFrame | None:
        """Bristol's array, or None if a pair is unsettled or the gains are singular.

        An output that integrates has its slopes for gains. Where the array is not square it depends
        on the units, so the signals count in their spreads.
        """
        gains, slopes = (
            self.table[name].unstack().loc[outputs, inputs].to_numpy() for name in ("gain", "slope")
        )
        if (np.isnan(gains) & np.isnan(slopes)).any():
            return None
        ramps = np.nan_to_num(slopes) * self.response.time[-1]
        gains = np.where(ramps.any(axis=1, keepdims=True), ramps, np.nan_to_num(gains))
        gains *= np.outer(1 / self.spread[outputs], self.spread[inputs])
        if np.linalg.matrix_rank(gains, rtol=_SINGULAR) < min(gains.shape):
            return None
        return pd.DataFrame(gains * np.linalg.pinv(gains).T + 0.0, outputs, inputs)


def _shape(figures: pd.Series, mean: np.ndarray, bar: np.ndarray) -> StepShape:
    if not np.isfinite([mean, bar]).all():
        return StepShape("unsettled", plain=False)
    if np.isnan(figures["dead_time"]):
        return StepShape("no effect found", plain=False)
    integrates = not np.isnan(figures["slope"])
    if np.isnan(end := figures["slope" if integrates else "gain"]):
        return StepShape("unsettled", plain=False)
    rising, visible = mean * np.sign(end), _VISIBLE * np.abs(mean).max()
    if not integrates and abs(end) < visible:
        return StepShape("fades away", plain=False)
    if not (rising > bar).any():
        return StepShape("sign is open", plain=False)

    words, plain = ["integrates"] * integrates, True
    if (-rising > np.maximum(visible, bar))[: rising.argmax()].any():
        words.append("inverse response")
    if not integrates:
        if rising[0] > visible:
            words.append(f"{mean[0] / end:.0%} at once")
        if (excess := rising.max() - abs(end)) > visible:
            swings_back = rising[rising.argmax() :].min() < abs(end) - visible
            words.append("oscillates" if swings_back else f"overshoots by {excess / abs(end):.0%}")
            plain = excess < _OVERSHOOT * abs(end)
    return StepShape(", ".join(words), plain)
