"""Which terms are kept."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sklearn.datasets import load_diabetes
from sklearn.linear_model import ARDRegression, BayesianRidge
from sklearn.model_selection import cross_val_score
from sklearn.preprocessing import PolynomialFeatures

from nsvb_sklearn import NSVBRegressor


def kept(model):
    return np.flatnonzero(model.coef_).tolist()


def test_finds_the_true_terms(sparse_data):
    assert kept(NSVBRegressor().fit(*sparse_data)) == [0, 3, 7]


def test_finds_the_true_terms_among_more_terms_than_rows(wide_data):
    assert kept(NSVBRegressor().fit(*wide_data)) == [5, 50, 250]


def test_finds_most_sets_that_are_at_the_limit_of_few_rows(rng):
    found = 0
    for _ in range(100):
        X = rng.normal(size=(30, 300))
        y = X[:, :5] @ rng.uniform(0.5, 2, size=5) + rng.normal(scale=0.05, size=30)
        found += kept(NSVBRegressor().fit(X, y)) == [0, 1, 2, 3, 4]
    assert found >= 85  # Stepwise selection alone finds about three in four.


def test_thousands_of_terms_on_few_rows(rng):
    X = rng.normal(size=(40, 5000))
    y = 2 * X[:, 17] - X[:, 4000] + rng.normal(scale=0.1, size=40)
    assert kept(NSVBRegressor().fit(X, y)) == [17, 4000]


@pytest.mark.parametrize("shape", [(100, 5), (200, 60), (30, 100)])
def test_noise_alone_seldom_earns_a_term(rng, shape):
    fits = [
        NSVBRegressor().fit(rng.normal(size=shape), rng.normal(size=shape[0])) for _ in range(50)
    ]
    assert sum(model.coef_.any() for model in fits) <= 4


def test_finds_terms_that_only_pay_together(rng):
    X = rng.normal(size=(600, 150))
    X[:, 100] = X[:, 20] + 1e-4 * rng.normal(size=600)
    y = 1e4 * (X[:, 100] - X[:, 20]) + rng.normal(scale=0.1, size=600)
    assert kept(NSVBRegressor().fit(X, y)) == [20, 100]


def test_a_term_that_resembles_the_target_gives_way_to_the_true_ones(rng):
    X = rng.normal(size=(200, 10))
    X[:, 0] = X[:, 1:4].sum(axis=1) + rng.normal(scale=0.2, size=200)
    y = X[:, 1:4].sum(axis=1) + rng.normal(scale=0.1, size=200)
    assert kept(NSVBRegressor().fit(X, y)) == [1, 2, 3]


def test_a_cubic_dictionary_of_smooth_lagged_signals(rng):
    signals = lfilter([0.1], np.poly([0.8, 0.8]), rng.normal(size=(2, 1506)))
    lags = np.column_stack([signal[lag : lag + 1500] for signal in signals for lag in range(6)])
    X = PolynomialFeatures(3, include_bias=False).fit_transform(lags)
    true = [0, 1, 7, 30, 200, 400]
    y = X[:, true] @ [1.5, -0.7, 0.5, 0.8, -1.0, 0.6] + rng.normal(scale=0.003, size=1500)
    assert kept(NSVBRegressor().fit(X, y)) == true


def test_sparsity_trades_terms_against_fit(dense_data):
    models = [NSVBRegressor(sparsity=sparsity).fit(*dense_data) for sparsity in (0, 1.5, 30)]
    sizes = [len(kept(model)) for model in models]
    assert sizes[0] > sizes[1] > sizes[2] == 0
    assert models[0].noise_std_ < models[1].noise_std_ < models[2].noise_std_


def test_no_sparsity_keeps_a_weak_term_that_the_default_drops(rng):
    X = np.linalg.qr(rng.normal(size=(400, 22)))[0] * 20
    y = X[:, 0] + 0.12 * X[:, 1] + X[:, 21]  # The last column is the noise, so t is 20 and 2.4.
    assert kept(NSVBRegressor(fit_intercept=False).fit(X[:, :21], y)) == [0]
    assert kept(NSVBRegressor(fit_intercept=False, sparsity=0).fit(X[:, :21], y)) == [0, 1]


def test_the_default_predicts_a_dense_problem_as_well_as_ridge(dense_data):
    ours, ridge = (
        cross_val_score(m, *dense_data).mean() for m in (NSVBRegressor(), BayesianRidge())
    )
    assert ours > ridge - 0.05


def test_the_default_predicts_diabetes_as_well_as_ard():
    X, y = load_diabetes(return_X_y=True)
    ours, ard = (cross_val_score(m, X, y).mean() for m in (NSVBRegressor(), ARDRegression()))
    assert ours > ard - 0.02


def test_without_an_intercept_a_constant_column_is_a_term(rng):
    X = np.column_stack([np.ones(100), rng.normal(size=(100, 3))])
    y = 5 + 2 * X[:, 2] + rng.normal(scale=0.01, size=100)
    model = NSVBRegressor(fit_intercept=False).fit(X, y)
    assert_allclose(model.coef_, [5, 0, 2, 0], rtol=0.01)
    assert model.intercept_ == 0
    assert not model.covariance_[0].any()
