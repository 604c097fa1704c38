"""The fitted posterior against the paper's equations, written out in the units of X and y."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from nsvb_sklearn import NSVBRegressor

PRIOR = 1e-5


def prior_rates(X, y, kept):
    """b0 for each kept term and d0, in the documented units, for data already centred."""
    spare = len(y) - 1 - X.shape[1]
    residual = y - X @ np.linalg.lstsq(X, y)[0]
    least_variance = residual @ residual / max(spare, 1)
    return PRIOR * y.var() / X[:, kept].var(axis=0), PRIOR * least_variance


def test_the_three_updates_hold_on_the_kept_terms(any_data):
    X, y = any_data
    model = NSVBRegressor().fit(X, y)
    kept = np.flatnonzero(model.coef_)
    X, y = X - X.mean(axis=0), y - y.mean()
    b0, d0 = prior_rates(X, y, kept)
    phi, alpha, beta = X[:, kept], model.precisions_[kept], model.noise_precision_

    sigma = np.linalg.inv(np.diag(alpha) + beta * phi.T @ phi)
    mu = beta * sigma @ phi.T @ y
    c = PRIOR + (len(y) - 1) / 2
    d = d0 + (np.sum((y - phi @ mu) ** 2) + np.trace(phi @ sigma @ phi.T)) / 2

    assert_allclose(model.covariance_[np.ix_(1 + kept, 1 + kept)], sigma, rtol=1e-7)
    assert_allclose(model.coef_[kept], mu, rtol=1e-9)
    assert_allclose(alpha, (PRIOR + 0.5) / (b0 + (mu**2 + np.diag(sigma)) / 2), rtol=2e-6)
    assert_allclose(beta, c / d, rtol=2e-6)
    assert_allclose(model.noise_std_**2, d / (c - 1), rtol=2e-6)
    assert_allclose(model.degrees_of_freedom_, 2 * c)


def test_the_bound_matches_a_monte_carlo_estimate(sparse_data, rng):
    X, y = (values[:60] for values in sparse_data)
    model = NSVBRegressor().fit(X, y)
    kept = np.flatnonzero(model.coef_)
    X, y = X - X.mean(axis=0), y - y.mean()
    b0, d0 = prior_rates(X, y, kept)
    a, c, draws = PRIOR + 0.5, model.degrees_of_freedom_ / 2, 100_000
    q_w = stats.multivariate_normal(
        model.coef_[kept], model.covariance_[np.ix_(1 + kept, 1 + kept)]
    )
    q_alpha = stats.gamma(a, scale=model.precisions_[kept] / a)
    q_beta = stats.gamma(c, scale=model.noise_precision_ / c)
    w, alpha, beta = (
        q_w.rvs(draws, rng),
        q_alpha.rvs((draws, len(kept)), rng),
        q_beta.rvs(draws, rng),
    )

    # The last term integrates the intercept out under its flat prior.
    likelihood = stats.norm.logpdf(y, w @ X[:, kept].T, beta[:, None] ** -0.5).sum(axis=1)
    likelihood += np.log(2 * np.pi / (len(y) * beta)) / 2
    prior = stats.gamma.logpdf(beta, PRIOR, scale=1 / d0) + np.sum(
        stats.norm.logpdf(w, 0, alpha**-0.5) + stats.gamma.logpdf(alpha, PRIOR, scale=1 / b0),
        axis=1,
    )
    log_q = q_w.logpdf(w) + q_alpha.logpdf(alpha).sum(axis=1) + q_beta.logpdf(beta)

    assert model.elbo_[-1] == pytest.approx(np.mean(likelihood + prior - log_q), abs=0.01)


@pytest.mark.parametrize("sparsity", [0, 0.5, 1, 3])
def test_the_bound_never_falls(any_data, sparsity):
    model = NSVBRegressor(sparsity=sparsity).fit(*any_data)
    assert model.elbo_.shape == (model.n_iter_,)
    assert np.all(np.diff(model.elbo_) >= 0)


def test_pruned_terms_have_no_weight_and_no_spread(sparse_data):
    model = NSVBRegressor().fit(*sparse_data)
    pruned = np.delete(np.arange(12), [0, 3, 7])
    assert not model.coef_[pruned].any()
    assert not model.covariance_[1 + pruned].any()
    assert np.all(np.isinf(model.precisions_[pruned]))
    assert_allclose(model.coef_std_**2, np.diag(model.covariance_)[1:])


def test_the_predictive_variance_is_the_noise_plus_that_of_the_weights(sparse_data):
    X, y = sparse_data
    model = NSVBRegressor().fit(X, y)
    phi = np.column_stack([np.ones(len(X)), 3 * X])
    mean, std = model.predict(3 * X, return_std=True)
    assert_allclose(mean, model.intercept_ + 3 * X @ model.coef_)
    assert_allclose(std**2, model.noise_std_**2 + np.diag(phi @ model.covariance_ @ phi.T))


def test_a_clear_term_gets_the_textbook_interval(rng):
    x = np.linspace(0, 1, 8)
    y = 1 + 5 * x + rng.normal(scale=0.02, size=8)
    line = stats.linregress(x, y)
    noise = np.std(y - line.intercept - line.slope * x, ddof=2)
    scale = noise * np.sqrt(1 + 1 / 8 + (2 - x.mean()) ** 2 / (8 * x.var()))
    # The variational factor counts one row for the intercept, but none for the slope.
    expected = stats.t.interval(0.9, 7, line.intercept + 2 * line.slope, scale)

    interval = NSVBRegressor().fit(x[:, None], y).predict_interval([[2.0]], coverage=0.9)

    assert_allclose(np.ravel(interval), expected, atol=0.02 * scale)


def test_the_density_puts_the_coverage_inside_the_interval(sparse_data):
    X, y = sparse_data
    model = NSVBRegressor().fit(X[:25], y[:25])
    (lower,), (upper,) = model.predict_interval(X[-1:], coverage=0.8)
    grid = np.linspace(lower, upper, 201)
    density = np.exp(model.log_predictive_density(np.tile(X[-1], (201, 1)), grid))
    assert integrate.simpson(density, x=grid) == pytest.approx(0.8)


def test_intervals_cover_new_rows(rng):
    covered = []
    for _ in range(40):
        X = rng.normal(size=(600, 20))
        y = X[:, :3].sum(axis=1) + rng.normal(scale=0.5, size=600)
        lower, upper = NSVBRegressor().fit(X[:100], y[:100]).predict_interval(X[100:])
        covered.append((lower < y[100:]) & (y[100:] < upper))
    assert np.mean(covered) == pytest.approx(0.95, abs=0.012)


def test_draws_follow_the_joint_posterior(sparse_data):
    model = NSVBRegressor().fit(*sparse_data)
    coef, intercept = model.sample_posterior(50_000, random_state=0)
    live = [0, 1, 4, 8]
    draws = np.column_stack([intercept - model.intercept_, coef - model.coef_])
    white = np.linalg.solve(
        np.linalg.cholesky(model.covariance_[np.ix_(live, live)]), draws.T[live]
    )

    assert_allclose(white @ white.T / 50_000, np.eye(4), atol=0.03)
    assert not np.delete(draws, live, axis=1).any()
    assert_allclose(model.sample_posterior(50_000, random_state=0)[0], coef)
