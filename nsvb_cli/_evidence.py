"""The figures of a model that matter to a control loop. Signals count in the log's spreads."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from nsvb_cli._errors import collect_warnings
from nsvb_cli._log import Log
from nsvb_cli._recipe import Fitted
from nsvb_sklearn import DivergenceError, StepResponse

_RISEN, _STILL = 0.63, 0.05
_MOST_ROWS = 30_000
_TINY = 1e-9


@dataclass(frozen=True, eq=False)
class Evidence:
    """A model beside a log. Series have an entry for each input or output, by name."""

    model: Fitted
    log: Log

    @cached_property
    def response(self) -> StepResponse:
        return self.model.step_response()

    @cached_property
    def response_time(self) -> int:
        """Samples until the responses reach 63% of their peaks. The strong ones count most."""
        sizes = np.abs(self._scaled(self.response.mean))
        peaks = sizes.max(axis=0)
        time = len(sizes) / 3
        if self.response.settles:
            time = np.average((sizes >= _RISEN * peaks).argmax(axis=0), weights=peaks**2 + _TINY)
        return round(np.clip(time, 1, max(self.log.origin["run"].value_counts().max() // 6, 1)))

    @property
    def horizon(self) -> int:
        return 2 * self.response_time

    @cached_property
    def _early(self) -> StepResponse:
        return self.model.step_response(n_steps=self.horizon + 1)

    @cached_property
    def effect(self) -> pd.Series:
        """Of each input on all outputs, within the horizon."""
        sizes = np.linalg.norm(self._scaled(self._early.mean), axis=1).max(axis=0)
        return pd.Series(np.where(sizes > _TINY, sizes, 0), self.log.u.columns)

    @cached_property
    def doubt(self) -> pd.Series:
        """The standard deviation of each input's effect, as a share of it. Infinite for none."""
        mean, std = (
            np.linalg.norm(self._scaled(part[self.response_time :]), axis=(0, 1))
            for part in (self._early.mean, self._early.std)
        )
        shares = np.where(mean > _TINY, std / np.maximum(mean, _TINY), np.inf)
        return pd.Series(shares, self.log.u.columns)

    @cached_property
    def joint_doubt(self) -> float:
        """That of the gains at the horizon, as a share of the gain in their weakest direction."""
        gains, doubt = self._scaled(self._early.mean[-1]), self._scaled(self._early.std[-1])
        if (own := np.linalg.svd(gains, compute_uv=False))[-1] <= _TINY * own[0]:
            return 0.0  # the model itself ties some outputs together, or leaves one out
        return float(np.linalg.norm(doubt) / own[-1])

    @cached_property
    def reversal(self) -> pd.Series:
        """For each input whose effect turns round somewhere in its range, its value there."""
        u, usual = self.log.u, self._scaled(self._early.mean[-1])
        size, found = np.where(u.std() > 0, u.std() / 2, 1), dict[str, float]()
        low, high = u.quantile(0.02) + size / 2, u.quantile(0.98) - size / 2
        for point in (low + share * (high - low) for share in np.linspace(0, 1, 5)):
            local = self.model.step_response(point, size, n_steps=self.horizon + 1).mean[-1]
            turned = np.sum(self._scaled(local) * usual, axis=0) < -0.05 * np.sum(usual**2, axis=0)
            found |= point[turned].to_dict()
        return pd.Series(found, dtype=float)

    def error_ahead(self, model: Fitted, first: int = 0) -> pd.Series:
        """A model's error over the horizon from row ``first`` on, as a share of the outputs' move.

        That move is the error of predicting no change, over the whole log. So calm rows do not
        pass for a failure, as they do with the per cent fit. NaN if no row can be predicted.
        """
        y, runs, h = self.log.y, self.log.origin["run"], self.horizon
        moves = pd.concat([y.groupby(runs).diff(lag) for lag in (self.response_time, h)])
        first = max(first, len(self.log) - _MOST_ROWS)
        start = max(first - h - model.n_init_ - 50, 0)
        u, readings, groups = self.log[start:].record
        try:
            with collect_warnings([]):
                predicted = model.predict_ahead(u, readings, h, groups)
        except DivergenceError:
            return pd.Series(np.inf, y.columns)
        except ValueError:  # the runs are too short
            return pd.Series(np.nan, y.columns)
        errors = (readings - predicted).iloc[first - start :]
        return np.sqrt((errors**2).mean() / (moves**2).mean().clip(lower=1e-300))

    def still_inputs(self, first: int) -> list[str]:
        """Those that barely move from row ``first`` on, or in the response time before it."""
        u = self.log.u
        return [*u.columns[u.iloc[max(first - self.response_time, 0) :].std() < _STILL * u.std()]]

    def change_from(self, other: Fitted) -> float:
        """How far another model's step responses lie from these, for the input where most."""
        own = self._early
        theirs = other.step_response(own.u, own.size, n_steps=len(own.time)).mean
        apart, size = (
            np.linalg.norm(self._scaled(part), axis=(0, 1))
            for part in (theirs - own.mean, own.mean)
        )
        return float(np.max(apart / np.maximum(size, 0.1 * size.max() + _TINY)))

    @cached_property
    def _spreads(self) -> list[np.ndarray]:
        return [part.std().to_numpy() for part in (self.log.u, self.log.y)]

    def _scaled(self, gains: np.ndarray) -> np.ndarray:
        inputs, outputs = self._spreads
        return np.nan_to_num(gains * inputs / np.where(outputs > 0, outputs, 1)[:, None])
