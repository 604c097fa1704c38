"""What the search finds, on plants whose law is known."""

import numpy as np
import pytest
from scipy.signal import dlsim, lfilter

from nsvb_sklearn import NARX, NLSS, DataWarning, identify
from tests.nsvb_sklearn.narx.plants import lag, record, recur, rms, steps, wander
from tests.nsvb_sklearn.nlss.plants import log, sandwich, valve

pytestmark = pytest.mark.filterwarnings("ignore:Outside the training range")


def test_a_hidden_rectifier_is_found_and_the_bands_hold_the_truth(model):
    u, y, truth = log(sandwich, 1)
    assert (model.order_, model.delays_) == (2, [0])
    assert rms((model.simulate(u, y[:20]) - truth)[20:]) < 0.004
    assert 0.9 < model.validate(u, y).scores["cover"].item() < 0.99
    low, high = model.simulate_interval(u, y[:20], noise=False)
    assert np.mean(((low < truth) & (truth < high))[20:]) > 0.8


def test_a_linear_plant_gets_its_order_its_poles_and_no_curve():
    rng = np.random.default_rng(0)
    a = [[0.8, 0.3, 0], [-0.3, 0.8, 0], [0, 0, 0.5]]
    b, c, u = [[1, 0], [0, 0.5], [1, -1]], [[1, 0, 0.5], [0, 1, -1]], rng.normal(size=(400, 2))
    y = dlsim((a, b, c, np.zeros((2, 2)), 1), u)[1] + 0.1 * rng.normal(size=(400, 2))
    model = NLSS().fit(u, y)
    linear = model.linearize([0, 0])
    assert (model.order_, model.n_curves_) == (3, 0)
    poles = [np.sort(np.linalg.eigvals(each)) for each in (linear.A, a)]
    np.testing.assert_allclose(*poles, atol=0.01)
    assert not linear.D.any()


def test_a_record_with_no_noise_is_fitted_exactly():
    u = np.random.default_rng(0).normal(size=200)
    y = lfilter([0.3, 0.2, 0.1], [1, -1.2, 0.5], u)
    model = NLSS(feedthrough=True).fit(u, y)
    assert (model.order_, model.n_curves_) == (2, 0)
    np.testing.assert_allclose(model.simulate(u, y[:5]), y, atol=1e-6)


def test_a_dead_time_is_found(valve_model):
    assert valve_model.delays_ == [7]


def test_other_units_give_the_same_model(model):
    u, y, _ = log(sandwich, 0)
    other = NLSS().fit(u / 60 - 7, 1.8 * y + 32)
    np.testing.assert_allclose(other.predict(u / 60 - 7), 1.8 * model.predict(u) + 32, atol=1e-8)


def test_runs_gaps_and_dropouts_are_not_taken_for_dynamics():
    runs = [log(valve, seed, n=150) for seed in range(3)]
    u, y = (np.concatenate([run[part][30:] for run in runs]) for part in (0, 1))
    u[200], y[::7] = np.nan, np.nan
    model = NLSS(order=1).fit(u, y, groups=np.repeat(range(3), 120))
    u, y, truth = log(valve, 5)
    assert rms((model.simulate(u, y[:20]) - truth)[20:]) < 0.01


def test_a_drift_goes_into_the_noise_model():
    rng = np.random.default_rng(0)
    u = steps(rng, 1500)
    y = lag(u) + 0.2 * wander(rng, 1500, 0.99) + 0.02 * rng.normal(size=1500)
    model = NLSS(n_curves=0).fit(u, y)
    assert np.diff([model.steady_state(level)[0] for level in (0, 0.5)]) == pytest.approx(1, 0.05)
    assert 0.1 < model.simulate(u, y[:20], return_std=True)[1][-1] < 0.4


def test_an_unstable_plant_is_found_from_a_log_under_feedback():
    rng = np.random.default_rng(0)
    reference, noise = steps(rng, 600, 15, 40), 0.01 * rng.normal(size=(2, 600))
    x = recur(
        lambda x, r, k: (
            1.05 * x[k - 1] + 0.4 * (r[k - 1] - x[k - 1] - noise[0, k - 1]) + noise[1, k]
        ),
        reference,
    )
    y = x + noise[0]
    linear = NLSS(n_curves=0).fit(2 * (reference - y), y).linearize(0, 0)
    assert np.abs(np.linalg.eigvals(linear.A)).max() == pytest.approx(1.05, abs=0.01)


def test_a_time_series_with_no_input():
    y = lfilter([1], [1, -1.5, 0.7], np.random.default_rng(0).normal(size=500))
    errors = y - NLSS().fit(None, y).predict_ahead(None, y)
    assert rms(errors[20:]) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("size", [10, 1e4])
def test_far_beyond_its_data_the_model_of_a_stable_plant_stays_bounded(size):
    u, y, _ = record(0, n=300)  # The true plant is unstable for such inputs.
    outputs = NLSS(order=2, n_curves=1).fit(u, y).predict(size * np.tile(u, 10))
    assert np.abs(outputs).max() < 30 * size


def test_a_given_order_and_number_of_curves_are_kept():
    u, y, _ = log(lag, 0, n=200)
    model = NLSS(order=3, n_curves=2).fit(u, y)
    assert (model.order_, model.n_curves_) == (3, 2)
    assert model.score(u, y) > 0.99


def test_wild_readings_are_left_out():
    u, y, _ = log(lag, 0, n=300)
    y[100] = 50
    with pytest.warns(DataWarning, match="Wild readings .* rows 100"):
        assert NLSS(1, 0).fit(u, y).steady_state(0.5) == pytest.approx(1, abs=0.01)


def test_identify_returns_the_state_space_model_for_a_hidden_curve(model):
    u, y, _ = log(sandwich, 0)
    chosen = identify(u, y, sample_time=0.5)
    assert chosen.equation() == model.equation()
    assert chosen.get_params() == model.get_params()
    assert chosen.comparison_["chosen"].to_dict() == {"NARX": False, "NLSS": True}
    assert chosen.comparison_["held_back"].idxmin() == "NLSS"
    assert chosen.rival_.equation() == NARX().fit(u, y).equation()
    assert not hasattr(chosen.set_params(order=1, n_curves=0).fit(u, lag(u)), "comparison_")


def test_identify_returns_the_polynomial_for_a_polynomial_plant():
    u, y, _ = record(0, n=200, noise=0)
    assert isinstance(identify(u, y), NARX)
