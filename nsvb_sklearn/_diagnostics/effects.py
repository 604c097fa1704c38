"""The figures of a model that matter to a control loop. Signals count in their spreads."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nsvb_sklearn._arrays import Array, Index
from nsvb_sklearn._diagnostics.responses import StepResponse, mean_response, with_errors
from nsvb_sklearn._estimation.predictor import FAR
from nsvb_sklearn._models.interface import changed
from nsvb_sklearn._models.model import Model
from nsvb_sklearn._models.support import SPANS

_RISEN, _TURNED, _TINY = 0.63, 0.05, 1e-9
_RESPONSES_IN_RECORD, _DRAWS = 6, 200


@dataclass(frozen=True, eq=False)
class Effects:
    """Those of the inputs that can be moved, and may act. Times are in samples."""

    model: Model

    @cached_property
    def inputs(self) -> Index:
        known = self.model.knowledge
        return np.flatnonzero(~known.measured & ~known.unlinked.all(axis=0))

    @cached_property
    def ranges(self) -> Array:
        """Of all inputs. A model that keeps none is taken to have seen two spreads either way."""
        seen = self.model.dynamics.seen[:, self.model.signals.n_outputs :]
        return np.nan_to_num(seen, posinf=2, neginf=-2)

    @cached_property
    def response_times(self) -> Index:
        """Until each input's responses reach 63% of their peaks. The strong ones count most.

        A response that goes far beyond the record's spread has risen once it has passed that.
        """
        sizes = np.abs(self._scaled(self._response.mean))
        times, peaks = np.full(len(self.inputs), len(sizes) / 3), sizes.max(axis=0)
        if self._response.settles:
            risen = (sizes >= _RISEN * peaks).argmax(axis=0)
            times = np.average(risen, axis=0, weights=peaks**2 + _TINY)
        passed = sizes.max(axis=1) >= 1
        times = np.minimum(times, np.where(passed.any(axis=0), passed.argmax(axis=0), np.inf))
        rows = self.model.stream.n_rows if self.model.support else np.inf
        begun = (sizes.max(axis=1) > _TINY).argmax(axis=0).clip(1)
        return np.maximum(np.minimum(times, rows / _RESPONSES_IN_RECORD), begun).round().astype(int)

    @property
    def response_time(self) -> int:
        return round(np.average(self.response_times, weights=self.sizes**2 + _TINY))

    @property
    def loop_time(self) -> int:
        """A loop corrects what is slower than this."""
        return 2 * self.response_time

    @cached_property
    def sizes(self) -> Array:
        """Of each input's effect on all outputs."""
        return np.sqrt(np.mean(np.sum(self._late[0] ** 2, axis=1), axis=0))

    @cached_property
    def stds(self) -> Array:
        return np.sqrt(np.mean(np.sum(self._late[1] ** 2, axis=1), axis=0))

    @property
    def relative_stds(self) -> Array:
        """Each standard deviation as a share of its effect, and infinite for no effect."""
        return np.where(self.sizes > _TINY, self.stds / np.maximum(self.sizes, _TINY), np.inf)

    @property
    def unreached(self) -> list[int]:
        """The outputs that none of them moves."""
        return np.flatnonzero(~self._scaled(self._response.mean).any(axis=(0, 2))).tolist()

    @cached_property
    def joint_relative_std(self) -> float:
        """The gains' relative error in their worst direction, as a root mean square.

        A controller inverts the gains ``G``, and so turns an error ``E`` into ``E G^-1``. Its
        integral action fails once an eigenvalue of that reaches -1.
        """
        rows = (2 * self.response_times).clip(max=len(self._response.mean) - 1)
        errors = [self._stepped[1][i][row] for i, row in zip(self.inputs, rows, strict=True)]
        normals = np.random.default_rng(0).standard_normal((_DRAWS, errors[0].shape[1]))
        drawn = np.einsum("ijk,dk->dji", np.nan_to_num(errors).clip(-FAR, FAR), normals)
        relative = drawn @ np.linalg.pinv(self._late[0][-1], _TINY)
        return float(np.sqrt(np.mean(np.abs(np.linalg.eigvals(relative)).max(axis=1) ** 2)))

    @cached_property
    def reversals(self) -> dict[int, float]:
        """For each input whose effect turns round somewhere in its range, its value there."""
        dynamics, p, usual = self.model.dynamics, self.model.signals.n_outputs, self._late[0][-1]
        low, high = self.ranges + np.array([[0.25], [-0.25]])
        found: dict[int, float] = {}
        for point in np.linspace(low, high, 5):
            local = mean_response(dynamics, point, 0.5, 2 * self.response_times.max() + 1)
            local = self._late_rows(local[..., self.inputs])[-1]
            turned = np.sum(local * usual, axis=0) < -_TURNED * np.sum(usual**2, axis=0)
            values = dynamics.center[p:] + dynamics.scale[p:] * point
            found |= {i: values[i] for i in self.inputs[turned].tolist()}
        return found

    @cached_property
    def misses(self) -> Array:
        """Each output's error over the horizon in the forecasts, over that of assuming no change.

        The sensor's noise is left out of both. NaN if there were no forecasts.
        """
        if (support := self.model.support) is None:
            return np.full(self.model.signals.n_outputs, np.nan)
        found = []
        for errors, changes in zip(support.errors.T, support.changes.T, strict=True):
            if not (known := ~np.isnan(errors + changes)).any():
                found.append(np.nan)
                continue
            place = np.log(self.loop_time), np.log(SPANS[known])
            error, change = (np.interp(*place, each[known]) for each in (errors, changes))
            noise = min(errors[known][0], changes[known][0])
            found.append(np.sqrt(max(error - noise, 0) / max(change - noise, _TINY)))
        return np.array(found)

    @property
    def n_trials(self) -> float:
        """How many forecasts of a move share no rows. At most half of a record is forecast."""
        moves = self.model.support.tested.sum() if self.model.support else 0
        return min(moves, self.model.stream.n_rows / 2 / self.loop_time)

    @property
    def at_once(self) -> list[int]:
        """The inputs that act within their own row."""
        return np.flatnonzero(np.nan_to_num(self._response.mean[0]).any(axis=0)).tolist()

    @property
    def runs_away(self) -> list[int]:
        """The outputs that integrate or are unstable."""
        gains = self._response.table["gain"].to_numpy().reshape(self.model.signals.n_outputs, -1)
        return np.flatnonzero(np.isnan(gains).any(axis=1)).tolist()

    @property
    def _response(self) -> StepResponse:
        return self._stepped[0]

    @cached_property
    def _stepped(self) -> tuple[StepResponse, list[Array]]:
        """With the doubt about the weights alone. What else the forecasts missed is in `misses`."""
        dynamics = changed(self.model.dynamics, misfit_std=0 * self.model.dynamics.misfit_std)
        return with_errors(replace(self.model, dynamics=dynamics), None, None, None, None)

    @cached_property
    def _late(self) -> tuple[Array, Array]:
        """The responses and their standard deviations, from each response time to its double."""
        mean, std = self._response.mean, self._response.std
        both = self._scaled(mean), self._scaled(np.where(np.isnan(std), np.abs(mean), std))
        return self._late_rows(both[0]), self._late_rows(both[1])

    def _late_rows(self, responses: Array) -> Array:
        rows = np.outer(np.linspace(1, 2, 8), self.response_times).round().astype(int)
        return np.take_along_axis(responses, rows.clip(max=len(responses) - 1)[:, None], axis=0)

    def _scaled(self, responses: Array) -> Array:
        scale, p = self.model.dynamics.scale, self.model.signals.n_outputs
        return np.nan_to_num(responses * scale[p:] / scale[:p, None])[..., self.inputs]
