"""The process model: its derivatives, and that each family can hold it exactly."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from nsvb_sklearn import NARX, NLSS
from nsvb_sklearn._arrays import unbounded
from nsvb_sklearn._estimation.polynomial.predictor import Ranges
from nsvb_sklearn._estimation.predictor import WeightEstimate
from nsvb_sklearn._estimation.process.conversion import as_polynomial, as_state_space
from nsvb_sklearn._estimation.process.predictor import (
    GAIN,
    LAG,
    ZERO,
    Pair,
    Parameter,
    ProcessPredictor,
)
from nsvb_sklearn._estimation.windows import cut
from tests.nsvb_sklearn.narx.plants import steps

LAGS = st.sampled_from([(), (0,), (1,), (0, 1), (1, 2)])
PAIRS = st.tuples(*(st.builds(Pair, st.just(i), st.integers(0, 4), LAGS) for i in range(2)))
SIGNALS = np.random.default_rng(0).normal(size=(60, 4))


def windows(lead, p=1):
    return cut(SIGNALS[:, 2 - p :], p, np.array([[0, 60]]), lead)


def process(pairs, integrates, seed):
    rng = np.random.default_rng(seed)
    numbers = {Parameter(role, i): rng.normal() / 2 for role in (GAIN, LAG) for i in range(3)}
    numbers |= {Parameter(ZERO, i): rng.normal() * rng.integers(2) for i in range(2)}
    predictor = ProcessPredictor.white(windows(1), 3.0, unbounded(1)).with_pairs(pairs, numbers)
    return replace(predictor, integrates=integrates)


def step_of(predictor):
    rows = np.zeros((40, predictor.windows.buffer.shape[1]))
    rows[10:, -2], rows[25:, -1] = 1.0, -2.0
    return predictor.respond(rows) - predictor.respond(0 * rows)


@given(PAIRS, st.booleans(), st.booleans(), st.booleans(), st.integers(0, 99))
def test_the_sensitivities_are_finite_differences(pairs, integrates, rested, coloured, seed):
    noise = np.array([[0.3], [1.0], [0.05], [0.5]]) * coloured
    predictor = replace(
        process(pairs, integrates, seed), rested=rested, coloured=coloured, noise=noise
    )
    ((columns,),) = predictor.sensitivities(predictor.terms, np.empty(0))
    places = [("starts", (0, i)) for i in predictor.fitted_starts[1]]
    places += [("noise", (row, 0)) for row in range(4)] * coloured
    places += [("weights", m) for m in range(len(predictor.terms))]
    for column, (name, place) in zip(columns.T[:-1], places, strict=True):
        values = getattr(predictor, name).copy()
        values[place] += 1e-7
        change = (replace(predictor, **{name: values}).predicted - predictor.predicted)[1:, 0]
        assert_allclose(column * predictor.variance**0.5, change / 1e-7, atol=1e-4)


@given(PAIRS, PAIRS, st.booleans(), st.integers(0, 99))
def test_both_families_respond_as_it_does(first, second, integrates, seed):
    predictors = process(first, integrates, seed), process(second, False, seed + 1)
    estimates = [
        WeightEstimate(predictor, np.eye(len(predictor.terms))) for predictor in predictors
    ]
    ranges = Ranges(unbounded(12), unbounded(1), unbounded(1))
    polynomial = as_polynomial(estimates[0], windows, ranges).predictor
    assert_allclose(step_of(polynomial), step_of(predictors[0]), atol=1e-9)
    both = as_state_space(estimates, lambda lead: windows(lead, 2), unbounded(2)).predictor
    assert_allclose(step_of(both), np.hstack([*map(step_of, predictors)]), atol=1e-9)


@pytest.mark.parametrize("family", [NARX, NLSS])
def test_each_pair_gets_its_own_gain_and_dead_time(family):
    rng = np.random.default_rng(0)
    u = np.column_stack([steps(rng, 400, 30, 70) for _ in range(2)])
    gains, delays, poles = [2, -1, 0.5, 1], [3, 12, 9, 0], [0.9, 0.7, 0.95, 0.8]
    parts = [
        lfilter([0] * (delays[n] + 1) + [gains[n] * (1 - poles[n])], [1, -poles[n]], u[:, n % 2])
        for n in range(4)
    ]
    y = np.column_stack([parts[0] + parts[1], parts[2] + parts[3]])
    table = family().fit(u, y + 0.01 * rng.normal(size=y.shape)).step_response().table
    assert_allclose(table["gain"], gains, rtol=0.03)
    assert_allclose(table["dead_time"], delays, atol=1)
