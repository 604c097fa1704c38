"""The methods that `NLSS` shares with `NARX`, its printing and its display."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.signal import dlsim, lfilter
from sklearn.utils.estimator_checks import parametrize_with_checks

from nsvb_sklearn import NLSS, CurveDisplay
from tests.nsvb_sklearn.narx.plants import lag, rms
from tests.nsvb_sklearn.narx.test_estimator import NOT_FOR_TIME_SERIES
from tests.nsvb_sklearn.nlss.plants import deadband, log, sandwich

pytestmark = pytest.mark.filterwarnings("ignore:Outside the training range")
WITH_A_STATE = dict.fromkeys(
    ["check_methods_sample_order_invariance", "check_methods_subset_invariance"],
    "Each row's outputs depend on the rows before it.",
)


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [NLSS(1, 0, feedthrough=True)],
    expected_failed_checks=lambda _: NOT_FOR_TIME_SERIES | WITH_A_STATE,
)
def test_scikit_learns_contract(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::nsvb_sklearn.DataWarning")
@pytest.mark.parametrize("shape", [(60,), (60, 1), (40, 3), (3, 3), (8,)])
def test_whatever_shape_fit_takes_simulate_takes(shape):
    u, noise = np.random.default_rng(0).normal(size=(2, *shape))
    y = lfilter([0, 1], [1, -0.5], u, axis=0) + 0.01 * noise
    model = NLSS().fit(u, y)
    results = [*model.simulate(u, y[: model.n_init_], return_std=True), model.predict(u)]
    assert [result.shape for result in results] == [shape] * 3
    assert np.isfinite(results).all()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"order": 41}, 'order must be "auto" or a whole number from 1 to 40'),
        ({"order": 1.5}, "order must be"),
        ({"n_curves": 13}, "n_curves must be .* from 0 to 12"),
        ({"order": 40}, "Order 40 needs at least .* readings"),
        ({"sample_time": 0}, "sample_time must be"),
    ],
)
def test_bad_keywords_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        NLSS(**keywords).fit(*log(lag, 0, n=100)[:2])


def test_the_steady_state_is_the_plants(model):
    levels = [model.steady_state(u)[0] for u in (-0.6, 0.2, 0.7)]
    assert levels == pytest.approx([-0.1, 0.2, 0.7], abs=0.01)
    np.testing.assert_allclose(model.predict(np.full(30, 0.2)), levels[1], atol=1e-9)


def test_the_linearisation_follows_a_small_step_through_the_dead_time(valve_model):
    step = np.r_[np.zeros(3), np.full(30, 1e-4)]
    moved = valve_model.predict(80 + step) - valve_model.steady_state(80)
    linear = dlsim((*valve_model.linearize(80), 1), step)[1]
    np.testing.assert_allclose(linear, moved, atol=1e-9)
    assert np.flatnonzero(linear)[0] == 3 + 7 + 1


def test_a_prediction_ahead_is_as_good_as_the_noise_allows(model):
    u, y, _ = log(sandwich, 2)
    assert rms((y - model.predict_ahead(u, y, 3))[20:]) == pytest.approx(0.01, rel=0.2)


def test_streaming_follows_a_changed_gain_and_ignores_how_rows_are_cut(model):
    u, y, _ = log(sandwich, 2, n=1500)
    model.set_params(forgetting=0.99)
    whole = pickle.loads(pickle.dumps(model)).partial_fit(u, 1.1 * y, new_run=True)
    for first in range(0, 1500, 500):
        model.partial_fit(u[first : first + 500], 1.1 * y[first : first + 500], new_run=not first)
    np.testing.assert_allclose(model.dynamics_.weights, whole.dynamics_.weights, atol=1e-8)
    assert model.steady_state(0.7) == pytest.approx(0.77, abs=0.02)


def test_the_printed_equations_run_as_python(valve_model, valve_tables):
    u = 50 + 4 * (valve_tables[0].iloc[:300, 0].to_numpy() - 50)  # Past the curve's ends too.
    u[:100] = 80
    names = {"clip": np.clip, "inf": np.inf, "valve": u, "x1": np.zeros(301), "x1_": np.zeros(300)}
    code = compile(valve_model.equation(None), "equation", "exec")
    for k in range(7, 300):
        exec(code, names | {"k": k})
    np.testing.assert_allclose(names["x1_"][100:], valve_model.predict(u)[100:, 0], atol=1e-6)
    assert "# x1_ is 'x1'" in valve_model.equation()


def test_the_table_has_the_pole_with_its_error_bar(valve_model):
    pole = valve_model.terms().set_index(["output", "term"]).loc["x1[k+1]", "x1[k]"]
    assert abs(pole["weight"] - 0.8) < 3 * pole["std"] < 0.01


def test_the_display_draws_the_valves_curve_in_the_valves_unit(valve_model):
    display = CurveDisplay.from_estimator(valve_model)
    z, w = display.axes_[0].lines[0].get_data()
    plt.close(display.figure_)
    table, within = display.curves[0], (z > 12) & (z < 88)
    assert display.axes_[0].get_xlabel() == "valve (%)"
    assert abs(np.corrcoef(w[within], deadband((z[within] - 50) / 40))[0, 1]) > 0.9999
    assert np.interp(50, z, table["below"]) == pytest.approx(0.5, abs=0.1)
    assert 0 < table["std"][within].max() < 0.02 * np.ptp(w)


def test_the_display_says_what_it_cannot_draw(valve_model):
    with pytest.raises(ValueError, match="has no curve"):
        CurveDisplay.from_estimator(NLSS(1, 0).fit(*log(lag, 0, n=100)[:2]))
    with pytest.raises(ValueError, match="ax must hold 1 axes; got 2"):
        CurveDisplay.from_estimator(valve_model, ax=[None, None])


@pytest.mark.filterwarnings("ignore::nsvb_sklearn.DataWarning")
@pytest.mark.parametrize("moving", [0, 1])
def test_a_constant_output_stays_constant(moving):
    u, y, _ = log(lag, 0, n=100)
    model = NLSS().fit(u, np.column_stack([moving * y, np.full(100, 3.0)]))
    np.testing.assert_allclose(model.predict(u)[:, 1], 3, atol=1e-6)
