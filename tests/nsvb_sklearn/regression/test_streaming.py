"""`partial_fit` and forgetting."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.preprocessing import PolynomialFeatures

from nsvb_sklearn import NSVBRegressor


def stream(model, X, y, cuts):
    for rows in np.split(np.arange(len(y)), cuts):
        model.partial_fit(X[rows], y[rows])
    return model


@given(st.sets(st.integers(10, 119), max_size=5), st.sampled_from([1.0, 0.97]), st.booleans())
def test_any_split_agrees_with_one_fit(cuts, forgetting, fit_intercept):
    rng = np.random.default_rng(0)
    X = 5 + rng.normal(size=(120, 8))
    y = X[:, 1] - 2 * X[:, 5] + rng.normal(scale=0.3, size=120)
    settings = {"forgetting": forgetting, "fit_intercept": fit_intercept}

    whole = NSVBRegressor(**settings).fit(X, y)
    streamed = stream(NSVBRegressor(**settings), X, y, sorted(cuts))

    assert_allclose(streamed.coef_, whole.coef_, rtol=1e-7)
    assert_allclose(streamed.covariance_, whole.covariance_, rtol=1e-5)
    assert streamed.elbo_[-1] == pytest.approx(whole.elbo_[-1])


def test_streaming_agrees_whatever_the_shape_of_the_problem(any_data):
    streamed = stream(NSVBRegressor(), *any_data, cuts=[10, 11, 25])
    assert_allclose(streamed.coef_, NSVBRegressor().fit(*any_data).coef_, rtol=1e-4)


def test_streaming_keeps_the_digits_of_raw_powers(rng):
    kelvin = rng.uniform(338, 348, size=(400, 1))
    X, y = PolynomialFeatures(4).fit_transform(kelvin), (kelvin[:, 0] - 343) ** 4
    model = stream(NSVBRegressor(), X, y, range(20, 400, 20))
    assert_allclose(model.predict(X), y, atol=1e-3)


def test_memory_does_not_grow_with_the_rows(rng):
    model, sizes = NSVBRegressor(), []
    for _ in range(20):
        X = rng.normal(size=(500, 10))
        model.partial_fit(X, X[:, 0] + rng.normal(size=500))
        sizes.append(len(pickle.dumps(model)))
    assert sizes[-1] < 1.1 * sizes[0]


def test_a_pruned_term_comes_back(rng):
    X = rng.normal(size=(400, 3))
    X[:100, 1] = 0  # The second input rests at first.
    y = X[:, 0] + X[:, 1] + rng.normal(scale=0.1, size=400)
    model = NSVBRegressor().fit(X[:100], y[:100])
    assert model.coef_[1] == 0
    assert model.partial_fit(X[100:], y[100:]).coef_[1] == pytest.approx(1, abs=0.03)


def test_forgetting_follows_a_drifting_plant(rng):
    X = rng.normal(size=(2000, 3))
    y = np.linspace(1, 3, 2000) * X[:, 0] + rng.normal(scale=0.1, size=2000)
    cuts = range(100, 2000, 100)
    assert_allclose(stream(NSVBRegressor(forgetting=0.98), X, y, cuts).coef_, [2.95, 0, 0], 0.02)
    assert stream(NSVBRegressor(), X, y, cuts).coef_[0] == pytest.approx(2, abs=0.1)


def test_a_long_batch_can_erase_all_earlier_rows(rng):
    X = rng.normal(size=(20_000, 2))
    y = np.where(np.arange(20_000) < 100, 1e6, 2 * X[:, 1]) + rng.normal(scale=0.01, size=20_000)
    model = stream(NSVBRegressor(forgetting=0.95), X, y, [100])
    assert_allclose(model.coef_, [0, 2], rtol=0.01)


def test_fit_starts_afresh(sparse_data, dense_data):
    refitted = NSVBRegressor().partial_fit(*dense_data).fit(*sparse_data)
    assert_allclose(refitted.coef_, NSVBRegressor().fit(*sparse_data).coef_)


@pytest.mark.parametrize("forgetting", [1, 0.99])
def test_a_batch_of_no_weight_only_ages_the_rows_before(sparse_data, forgetting):
    X, y = sparse_data
    weights = np.arange(len(y)) < 200
    whole = NSVBRegressor(forgetting=forgetting).fit(X, y, weights)
    streamed = NSVBRegressor(forgetting=forgetting).fit(X[:200], y[:200])
    streamed.partial_fit(X[200:], y[200:], weights[200:])
    assert_allclose(streamed.predict(X, return_std=True), whole.predict(X, return_std=True))
