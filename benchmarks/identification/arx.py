"""The yardstick: least squares on four lags of every signal, and a constant."""

import numpy as np

from benchmarks.identification.cases import Array, Case, Simulator
from nsvb_sklearn import make_lagged

LAGS = 4


def fit_arx(case: Case) -> Simulator:
    run, direct = case.train, case.feedthrough
    columns, target = make_lagged(run.u, run.y, LAGS, LAGS, feedthrough=direct, groups=case.groups)
    weights = np.linalg.lstsq(np.column_stack([columns, np.ones(len(columns))]), target)[0]

    def simulate(u: Array, start: Array) -> Array:
        y = np.pad(start, [(0, len(u) - len(start)), (0, 0)])
        for k in range(len(start), len(u)):
            past = y[k - LAGS : k][::-1].T, u[k - LAGS : k + direct][::-1].T
            y[k] = np.concatenate([*past[0], *past[1], [1]]) @ weights
        return y

    return simulate
