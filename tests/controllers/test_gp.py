"""The Gaussian-process baseline against scikit-learn's own predictions, and in closed loop."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import Ridge

import pemfc_gym
from controllers import NMPCAgent, pemfc
from controllers._gp import GaussianProcessNARX
from nsvb_sklearn import make_lagged

SIGNAL_OF_COLUMN = [0, 0, 1, 1, 2, 3]  # of `make_lagged` with two lags of y and one of u


def record(n, seed=0):
    """Two tanks in a row. The input "idle" does nothing."""
    rng = np.random.default_rng(seed)
    u, y = rng.uniform(-1, 1, (n, 2)), np.zeros((n, 2))
    for k in range(1, n):
        y[k] = 0.7 * y[k - 1] + [np.sin(u[k - 1, 0]), 0.4 * y[k - 1, 0]]
    y += rng.normal(20, 0.05, y.shape)
    return pd.DataFrame(u, columns=["valve", "idle"]), pd.DataFrame(y, columns=["upper", "lower"])


def scaled(model, u, y):
    lagged, readings = make_lagged(u, y, 2, 1)
    center, scale = model.center_, model.scale_
    regressors = (lagged - center[SIGNAL_OF_COLUMN]) / scale[SIGNAL_OF_COLUMN]
    return regressors, (readings - center[:2]) / scale[:2]


def scaled_predictions(model, u, y):
    return (model.predict_ahead(u, y)[2:] - model.center_[:2]) / model.scale_[:2]


@pytest.fixture(scope="module", params=[False, True], ids=["levels", "increments"])
def sparse(request):
    model = GaussianProcessNARX(2, n_points=12, n_tuning=60, increments=request.param)
    return model.fit(*record(400))


@pytest.mark.parametrize("increments", [False, True])
def test_with_every_row_a_point_it_is_the_exact_process(increments):
    model = GaussianProcessNARX(2, n_points=60, increments=increments).fit(*record(60))
    (known, targets), (new, _) = scaled(model, *record(60)), scaled(model, *record(40, seed=1))
    for j, predicted in enumerate(scaled_predictions(model, *record(40, seed=1)).T):
        before, after = (increments * z[:, 2 * j : 2 * j + 2].mean(axis=1) for z in (known, new))
        exact = GaussianProcessRegressor(model.processes_[j].kernel_, optimizer=None)
        exact.fit(known, targets[:, j] - before)
        assert_allclose(predicted, after + exact.predict(new), atol=1e-8)


def test_with_fewer_points_it_is_nystroem_and_ridge_on_all_rows():
    model = GaussianProcessNARX(2, n_points=8, n_tuning=60).fit(*record(400))
    (known, targets), (new, _) = scaled(model, *record(400)), scaled(model, *record(40, seed=1))
    for j, predicted in enumerate(scaled_predictions(model, *record(40, seed=1)).T):
        kernel, noise = model.processes_[j].kernel_.k1, model.processes_[j].kernel_.k2.noise_level
        lengths = kernel.k2.length_scale
        features = Nystroem(gamma=0.5, n_components=8).fit(model.points_[j] / lengths)
        ridge = Ridge(noise / kernel.k1.constant_value, fit_intercept=False)
        ridge.fit(features.transform(known / lengths), targets[:, j])
        assert_allclose(predicted, ridge.predict(features.transform(new / lengths)), atol=1e-6)


def test_the_length_scales_find_the_input_that_matters(sparse):
    *_, valve, idle = sparse.processes_[0].kernel_.k1.k2.length_scale
    assert idle > 5 * valve


def test_the_free_run_follows_the_plant_and_feeds_on_itself(sparse):
    u, y = record(100, seed=2)
    simulated = sparse.simulate(u, y[:2])
    assert np.sqrt(np.mean((simulated - y.to_numpy()) ** 2)) < 0.25 * y.std().min()
    assert_allclose(sparse.predict_ahead(u, simulated)[2:], simulated[2:], atol=1e-7)


def test_the_controller_gets_the_same_equations(sparse):
    import casadi as ca

    u, y = record(10, seed=3)
    model, signals = pickle.loads(pickle.dumps(sparse.prediction_model())), np.hstack([y, u])
    outputs = model.equations(lambda signal, lag: signals[9 - lag, signal], ca.DM(model.parameters))
    assert_allclose([float(value) for value in outputs], sparse.predict_ahead(u, y)[9], atol=1e-7)


def test_a_gap_costs_only_the_predictions_that_read_it(sparse):
    u, y = record(10)
    y.loc[4, "upper"] = np.nan
    lacking = np.isnan(sparse.predict_ahead(u, y)).any(axis=1)
    assert np.flatnonzero(lacking).tolist() == [0, 1, 5, 6]


def test_it_learns_across_gaps_and_beside_a_constant_input():
    u, y = record(200)
    u["idle"], y.loc[::20, "lower"] = 0.1, np.nan
    model = GaussianProcessNARX(2, n_points=12, n_tuning=40).fit(u, y)
    assert (model.residual_std_ < 0.12).all()


def test_bad_input_is_named(sparse):
    u, y = record(10)
    with pytest.raises(ValueError, match="n_points must be a whole number"):
        GaussianProcessNARX(n_points=0).fit(u, y)
    with pytest.raises(TypeError, match="DataFrames"):
        GaussianProcessNARX().fit(u.to_numpy(), y)
    with pytest.raises(NotFittedError):
        GaussianProcessNARX().prediction_model()
    with pytest.raises(ValueError, match=r"u lacks the columns \['idle'\]"):
        sparse.simulate(u[["valve"]], y)
    with pytest.raises(ValueError, match="y needs a column for each"):
        sparse.simulate(u, np.zeros(10))
    with pytest.raises(ValueError, match="y needs 2 to 10 rows"):
        sparse.simulate(u, y[:1])
    with pytest.raises(ValueError, match="no NaN"):
        sparse.simulate(u, y[:2] * np.nan)
    with pytest.raises(ValueError, match="u has 10 rows, but y has 5"):
        sparse.predict_ahead(u, y[:5])


def test_the_controller_holds_the_plant_with_it(sparse):
    agent = NMPCAgent(
        sparse.prediction_model(),
        21,
        -1,
        1,
        manipulated=["valve"],
        output_weights=[1, 0],
        horizon=5,
    )
    levels = np.zeros(2)
    for _ in range(80):
        (valve,) = agent.act([*(20 + levels), 0.0])
        levels = 0.7 * levels + [np.sin(valve), 0.4 * levels[0]]
    assert agent.status == "solved"
    assert_allclose([levels[0], valve], [1, np.arcsin(0.3)], atol=0.02)


def test_make_agent_fits_one_to_its_own_experiment(monkeypatch):
    monkeypatch.setattr("controllers.pemfc._agents.NMPCAgent", lambda model, **_: model)
    model = pemfc.make_agent("gp", seed=106, dt=1.0)
    log = pemfc.run_experiment(106, dt=1.0)[pemfc_gym.OUTPUTS + pemfc_gym.INPUTS]
    assert (model.equations.n_points, model.n_init) == (50, 3)
    assert_allclose(model.center, log.mean())


def test_make_agent_checks_its_sample_time():
    model = GaussianProcessNARX(sample_time=0.1)
    with pytest.raises(ValueError, match=r"sample time is 0\.1 s"):
        pemfc.make_agent("gp", model=model, dt=1.0)
