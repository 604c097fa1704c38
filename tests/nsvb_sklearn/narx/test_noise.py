"""The noise model and the evidence, against plants whose noise is known and against formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

from nsvb_sklearn import NARX, NSVBRegressor, Term
from nsvb_sklearn._arrays import unbounded
from nsvb_sklearn._estimation.evidence import infer
from nsvb_sklearn._estimation.fit import Fit, refine
from nsvb_sklearn._estimation.polynomial.predictor import PolynomialPredictor, Ranges
from nsvb_sklearn._estimation.windows import cut
from nsvb_sklearn._models.polynomial.terms import Factor
from tests.nsvb_sklearn.narx.plants import lag, rms, steps, wander, weights

pytestmark = pytest.mark.filterwarnings("ignore:Outside the training range")


def static_fit(inputs, y):
    """The fit of ``y[k]`` by a constant and ``u[k]``, on all rows but the first."""
    s = 1 + inputs.shape[1]
    windows = cut(np.column_stack([y, inputs]), 1, np.array([[0, len(y)]]), lead=1)
    terms = [Term(0), *(Term(0, (Factor(i, 0),)) for i in range(1, s))]
    ranges = Ranges(unbounded(4 * s), unbounded(1), unbounded(1))
    return refine(
        Fit(PolynomialPredictor.white(windows, ranges, terms, np.zeros(s))), tolerance=1e-9
    )


@given(st.integers(0, 2**32 - 1), st.integers(1, 4))
def test_the_bound_is_the_marginal_likelihood_of_a_linear_regression(seed, q):
    rng = np.random.default_rng(seed)
    inputs = rng.normal(size=(201, q))
    y = inputs @ rng.uniform(0.3, 1, q) + 0.2 * rng.normal(size=201)
    posterior = infer(fit := static_fit(inputs, y))
    design = np.column_stack([np.ones(200), inputs[1:]])
    covariance = design / posterior.precisions @ design.T + fit.predictor.variance * np.eye(200)
    exact = multivariate_normal(cov=covariance).logpdf(y[1:])
    assert posterior.bound - 100 * np.log(2 * np.pi * np.e) == pytest.approx(exact, abs=0.05)


def test_the_posterior_is_the_regressors_where_the_model_is_a_regression():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(401, 3))
    y = inputs @ [1, -0.3, 0.1] + 0.2 * rng.normal(size=401)
    posterior, regressor = infer(static_fit(inputs, y)), NSVBRegressor().fit(inputs[1:], y[1:])
    np.testing.assert_allclose(posterior.mean[1:], regressor.coef_, atol=1e-3)
    np.testing.assert_allclose(np.diag(posterior.covariance), np.diag(regressor.covariance_), 0.03)


@pytest.mark.parametrize("repeats", [1, 8])
def test_the_correlation_time_tells_how_many_rows_count_as_one(repeats):
    found = []
    for rng in map(np.random.default_rng, range(12)):
        inputs, noise = (np.repeat(rng.normal(size=(200, n)), repeats, axis=0) for n in (8, 1))
        found.append(static_fit(inputs, inputs[:, 0] + noise[:, 0]).predictor.correlation_time)
    assert np.mean(found) == pytest.approx(repeats, rel=0.25)


@pytest.mark.parametrize(
    ("sensor", "process", "drift"), [(0.05, 0, 0), (0.05, 0.03, 0), (0.05, 0, 0.1)]
)
def test_the_noises_are_told_apart(sensor, process, drift):
    rng = np.random.default_rng(0)
    u, (white, kicks) = steps(rng, 6000), rng.normal(size=(2, 6000))
    y = lag(u) + lfilter([process], [1, -0.9], kicks) + drift * wander(rng, 6000, 0.99)
    dynamics = NARX(1, 1, 1).fit(u, y + sensor * white).dynamics_
    scale = dynamics.scale[0]
    assert dynamics.measurement_std * scale == pytest.approx(sensor, rel=0.06)
    assert dynamics.process_std * scale == pytest.approx(process, abs=0.01)
    assert dynamics.disturbance_std * scale == pytest.approx(drift, abs=0.025)


def test_a_drift_buys_no_terms_and_the_bands_allow_for_it():
    covers = []
    for rng in map(np.random.default_rng, range(5)):
        u = steps(rng, 4000)
        y = lag(u) + 0.2 * wander(rng, 4000, 0.98) + 0.02 * rng.normal(size=4000)
        model = NARX().fit(u[:1000], y[:1000])
        assert (model.degree_, model.u_lags_) == (1, [[1]])
        assert rms(model.simulate(u, lag(u)[:5]) - lag(u)) < 0.1
        covers.append(model.validate(u[1000:], y[1000:]).scores["cover"].item())
    assert 0.9 < np.mean(covers) < 0.995


def test_the_filter_follows_a_drift():
    rng = np.random.default_rng(0)
    u = steps(rng, 2000)
    y = lag(u) + 0.3 * wander(rng, 2000, 0.995) + 0.01 * rng.normal(size=2000)
    model = NARX(1, 1, 1).fit(u[:1000], y[:1000])
    innovation = np.hypot(0.3 * np.sqrt(1 - 0.995**2), 0.014)
    assert rms((model.predict_ahead(u, y) - y)[1000:]) == pytest.approx(innovation, rel=0.1)


@pytest.mark.filterwarnings("ignore:The model describes")
def test_a_log_under_pi_control_with_a_drifting_load_gives_the_plant():
    responses = []
    for rng in map(np.random.default_rng, range(3)):
        reference = np.repeat(rng.uniform(-2, 2, 20), 100)
        load = wander(rng, 2000, 0.99) + 0.02 * rng.normal(size=2000)
        u, y, state, integral = np.zeros(2000), np.zeros(2000), 0.0, 0.0
        for k in range(2000):
            y[k] = state + load[k]
            integral += 0.1 * (reference[k] - y[k])
            u[k] = integral + 0.8 * (reference[k] - y[k])
            state = 0.9 * state + 0.2 * u[k]
        run = NARX().fit(u, y).predict(np.r_[np.zeros(40), np.ones(6)])
        responses.append(run[-1] - run[0])
    assert responses == pytest.approx([lag(np.ones(6))[-1]] * 3, rel=0.2)


def test_a_noisy_output_does_not_spoil_a_clean_one():
    rng = np.random.default_rng(0)
    u = steps(rng, 800)
    clean = lag(u) + 0.02 * rng.normal(size=800)
    other = 0.5 * lag(np.sin(4 * u)) + 0.3 * lag(u) + 0.1 * wander(rng, 800, 0.95)
    alone = weights(NARX().fit(u, clean))
    table = NARX().fit(u, np.column_stack([clean, other])).terms().query("output == 'y0'")
    assert table["weight"].tolist() == pytest.approx(list(alone.values()), abs=1e-3)
