"""Units, conditioning, degenerate data and size."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import PolynomialFeatures

from nsvb_sklearn import NSVBRegressor
from nsvb_sklearn._regression.factoring import root_by_decorrelated_gram, root_by_gram
from nsvb_sklearn._regression.summary import summarize

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.integers(-12, 12), arrays(int, 5, elements=st.integers(-12, 12)))
def test_no_result_depends_on_units(seed, y_power, x_powers):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(80, 5))
    y = 2 * X[:, 0] + rng.normal(size=80)
    x_unit, y_unit = 10.0**x_powers, 10.0**y_power

    plain, scaled = NSVBRegressor().fit(X, y), NSVBRegressor().fit(X * x_unit, y * y_unit)

    assert_allclose(scaled.coef_ * x_unit / y_unit, plain.coef_, rtol=1e-5)
    assert_allclose(
        np.divide(scaled.predict(X * x_unit, return_std=True), y_unit),
        plain.predict(X, return_std=True),
        atol=1e-5,
    )
    assert_allclose(scaled.elbo_[-1] + 79 * np.log(y_unit), plain.elbo_[-1], atol=1e-6)


def test_the_spread_is_smallest_amid_the_data_wherever_the_origin_is(rng):
    X = np.linspace(340, 350, 50)[:, None]
    y = 0.5 * X[:, 0] + rng.normal(scale=0.1, size=50)
    grid = np.linspace(300, 400, 101)[:, None]
    mean, std = NSVBRegressor().fit(X, y).predict(grid, return_std=True)
    moved = NSVBRegressor().fit(X + 1e7, y).predict(grid + 1e7, return_std=True)
    assert grid[np.argmin(std)] == 345
    assert_allclose(moved, (mean, std), rtol=1e-7)


@pytest.mark.parametrize("n_rows", [500, 6000])
@pytest.mark.parametrize("noise", [0.0, 1e-6, 0.1])
def test_raw_powers_of_temperatures(rng, n_rows, noise):
    kelvin = rng.uniform(338, 348, size=(n_rows + 200, 2))
    first, second = (kelvin - 343).T
    truth = 0.1 * first**3 + first * second
    X = PolynomialFeatures(4).fit_transform(kelvin)
    y = truth[:n_rows] + noise * rng.normal(size=n_rows)

    model = NSVBRegressor().fit(X[:n_rows], y)

    assert_allclose(model.predict(X[n_rows:]), truth[n_rows:], atol=noise + 1e-6)
    assert model.noise_std_ == pytest.approx(noise, rel=0.1, abs=1e-7)


def test_columns_that_differ_beyond_the_reach_of_a_gram_matrix(rng):
    base, difference = rng.normal(size=(2, 300))
    X = np.column_stack([base, base + 1e-9 * difference, rng.normal(size=300)])
    model = NSVBRegressor().fit(X, difference + rng.normal(scale=0.01, size=300))
    assert_allclose(model.coef_, [-1e9, 1e9, 0], rtol=0.01)


def test_dependent_columns_are_kept_once(rng):
    a, b, c = rng.normal(size=(3, 200))
    X = np.column_stack([a, a, 3 * a, b, c, b + c, np.full(200, 0.1)])
    model = NSVBRegressor().fit(X, 2 * a + b + c + rng.normal(scale=0.01, size=200))
    assert_allclose(model.coef_, [2, 0, 0, 0, 0, 1, 0], rtol=0.01)


@pytest.mark.parametrize("shape", [(12, 6), (200, 40), (40, 200), (20_000, 20)])
def test_noise_free_data_are_recovered_exactly(rng, shape):
    X = rng.normal(size=shape)
    weights = np.zeros(shape[1])
    weights[[1, 3, 4]] = 2, -1, 1e-5
    model = NSVBRegressor().fit(X, 7 + X @ weights)
    assert_allclose(model.coef_, weights, rtol=1e-8)
    assert model.intercept_ == pytest.approx(7, rel=1e-12)
    assert model.noise_std_ < 1e-10


@pytest.mark.parametrize("value", [0.0, 0.1, -343.15])
def test_a_constant_target(rng, value):
    X = rng.normal(size=(50, 3))
    model = NSVBRegressor().fit(X, np.full(50, value))
    assert not model.coef_.any()
    assert_allclose(model.predict_interval(X), value, atol=1e-8)


@pytest.mark.parametrize("constant_columns", [False, True])
def test_with_every_term_pruned_the_prediction_is_that_of_a_mean(rng, constant_columns):
    X = np.ones((100, 3)) if constant_columns else rng.normal(size=(100, 3))
    y = rng.normal(size=100)
    mean, std = NSVBRegressor().fit(X, y).predict(X, return_std=True)
    assert_allclose(mean, y.mean())
    assert_allclose(std**2, y.var(ddof=3) + y.var(ddof=1) / 100, rtol=1e-5)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("n_rows", [1, 2])
def test_too_few_rows_give_a_warning_and_finite_results(sparse_data, n_rows, fit_intercept):
    X, y = sparse_data
    with pytest.warns(UserWarning, match="too few rows") as caught:
        model = NSVBRegressor(fit_intercept=fit_intercept).fit(X[:n_rows], y[:n_rows])
    assert caught[0].filename == __file__
    assert np.isfinite([*model.predict(X, return_std=True), *model.predict_interval(X)]).all()
    assert np.isfinite(model.elbo_).all()


def test_running_out_of_iterations_gives_a_warning_and_finite_results(sparse_data):
    X, y = sparse_data
    with pytest.warns(ConvergenceWarning, match="max_iter=1 "):
        model = NSVBRegressor(max_iter=1).fit(X, y)
    assert model.n_iter_ == 1
    assert np.isfinite(model.predict(X, return_std=True)).all()


@given(
    arrays(float, st.tuples(st.integers(4, 12), st.integers(2, 9)), elements=st.integers(-3, 3)),
    st.sampled_from([0, 1]),
    st.booleans(),
)
def test_small_tables_full_of_ties_give_a_sound_fit(table, sparsity, fit_intercept):
    X, y = table[:, 1:], table[:, 0]
    model = NSVBRegressor(sparsity=sparsity, fit_intercept=fit_intercept).fit(X, y)
    mean, std = model.predict(X, return_std=True)
    assert np.all(np.diff(model.elbo_) >= 0)
    assert np.all(np.isfinite(std) & (std > 0))
    assert np.linalg.norm(y - mean) <= np.linalg.norm(y - fit_intercept * y.mean()) + 1e-9


@given(seeds, st.sampled_from([20, 300, 5000]), st.integers(0, 10), st.sampled_from("CF"))
def test_the_summary_keeps_every_singular_value(seed, n_rows, decades, order):
    rng = np.random.default_rng(seed)
    mixing = np.logspace(0, -decades, 7)[:, None] * rng.normal(size=(7, 7))
    table, weights = rng.normal(size=(n_rows, 7)) @ mixing + 3, rng.uniform(size=n_rows)
    mean = np.average(table, axis=0, weights=weights)
    expected = np.linalg.svdvals((table - mean) * np.sqrt(weights[:, None]))

    summary = summarize(np.array(table[:, :6], order=order), table[:, 6:], weights)

    assert_allclose(summary.mean, mean, rtol=1e-12)
    assert_allclose(np.linalg.svdvals(summary.root), expected, rtol=1e-4, atol=1e-12)


def test_decorrelating_saves_a_gram_matrix_that_would_lose_digits(rng):
    powers = rng.uniform(338, 348, size=(2000, 1)) ** np.arange(1, 6)
    rows = np.column_stack([np.ones(2000), (powers - powers.mean(axis=0)) / powers.std(axis=0)])
    root = root_by_decorrelated_gram(np.split(rows.copy(), 4), sample=rows[:50])
    assert root_by_gram([rows], 6) is None
    assert_allclose(np.linalg.svdvals(root), np.linalg.svdvals(rows), rtol=1e-5)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("order", "CF")
def test_a_tall_fit_makes_no_copy_of_x(rng, dtype, order):
    X = rng.normal(size=(100_000, 50)).astype(dtype, order=order)
    y = X[:, 3] + rng.normal(size=100_000)
    tracemalloc.start()
    try:
        model = NSVBRegressor().fit(X, y)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < X.nbytes / 10
    assert np.flatnonzero(model.coef_).tolist() == [3]
