"""How a peer's settings are chosen, on the training record alone."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from benchmarks.identification.cases import Array, Case, Run, Simulator, Test
from benchmarks.identification.records import GIVEN

Setting = TypeVar("Setting")

_TUNING_ROWS = 12_000


def tune(
    peer: Callable[[Case, Setting], Simulator], case: Case, settings: Sequence[Setting]
) -> tuple[Simulator, Setting]:
    """Fit each setting on 70% of the training record, rank by the free run on the rest, refit.

    Signals are standardised first. If the refit of the best setting is far worse on that stretch
    than its first fit, as when it diverges, the first fit stands.
    """
    u0, su, y0, sy = (f(x, axis=0) for x in (case.train.u, case.train.y) for f in (np.mean, np.std))
    y = (case.train.y - y0) / sy
    whole = replace(case, train=Run((case.train.u - u0) / su, y, y))
    part = whole[:_TUNING_ROWS]
    split = round(0.7 * len(part.train.u))
    rest = part[split - GIVEN :].runs()
    check = Test([run for run in rest if len(run.u) > GIVEN], GIVEN)

    def attempt(on: Case, setting: Setting) -> tuple[float, Simulator, Setting]:
        try:
            simulate = peer(on, setting)
            return check.rmse(simulate), simulate, setting
        except (ValueError, IndexError, RuntimeError, np.linalg.LinAlgError):
            # More terms than independent candidates, or a fit that diverged.
            return np.inf, lambda u, start: np.full((len(u), len(y0)), np.nan), setting

    with warnings.catch_warnings(action="ignore"):
        first = min((attempt(part[:split], each) for each in settings), key=lambda t: t[0])
        refit = attempt(whole, first[2])
    _, simulate, setting = refit if refit[0] < 1.5 * first[0] else first

    def in_units(u: Array, start: Array) -> Array:
        with warnings.catch_warnings(action="ignore"):
            return simulate((u - u0) / su, (start - y0) / sy) * sy + y0

    return in_units, setting
