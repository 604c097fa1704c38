"""Kinds of plant that the automatic fit must cope with."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from nsvb_sklearn import NARX, DataWarning
from tests.nsvb_sklearn.narx.plants import record, recur, rms, steps, weights

pytestmark = pytest.mark.filterwarnings("ignore:Outside the training range")


def learn(plant, excite, noise, **keywords):
    """A model from noisy readings, and its error on a new run as a share of the noise."""
    rng = np.random.default_rng(0)
    u, new = excite(rng), excite(rng)
    y, truth = plant(u), plant(new)
    noise = noise * y.std(axis=0)
    model = NARX(**keywords).fit(u, y + noise * rng.normal(size=y.shape))
    start = (truth + noise * rng.normal(size=y.shape))[:50]
    return model, rms(((model.simulate(new, start) - truth) / noise)[50:])


def test_noisy_readings_bias_the_one_step_fit_but_not_the_default():
    def plant(u):
        return lfilter([0, 0.002], np.poly([0.98, 0.9]), u)

    def excite(rng):
        return steps(rng, 3000, 20, 200)

    model, error = learn(plant, excite, noise=0.3)
    _, biased = learn(plant, excite, noise=0.3, y_lags=2, u_lags=1, degree=1, method="one_step")
    assert error < 0.15 < 0.4 < biased
    assert (model.degree_, model.horizon_) == (1, None)


def test_a_few_hundred_rows_give_the_true_structure():
    model = NARX().fit(*record(3, n=250)[:2])
    assert (model.y_lags_, model.u_lags_, model.degree_) == ([[1, 2]], [[1]], 2)
    assert len(model.terms()) == 5


def test_dead_time():
    model, error = learn(
        lambda u: lfilter([0] * 24 + [0.1], [1, -0.9], u + 0.4 * u**2),
        lambda rng: steps(rng, 1000),
        noise=0.1,
    )
    assert model.u_lags_ == [[24]]
    assert error < 0.25


def test_five_resonances_need_ten_lags():
    poles = 0.96 * np.exp(1j * np.array([0.3, 0.8, 1.3, 1.9, 2.5]))
    denominator = np.poly(np.r_[poles, poles.conj()]).real
    model, error = learn(
        lambda u: lfilter([0, 1, 0.5], denominator, u), lambda rng: rng.normal(size=1500), noise=0.1
    )
    assert max(model.y_lags_[0]) >= 10
    assert error < 0.25


def test_four_inputs_by_four_outputs():
    def law(y, u, k):
        coupling = 0.1 * np.roll(y[k - 1], 1) - 0.1 * y[k - 1] * np.roll(u[k - 1], 2)
        return 0.7 * y[k - 1] + 0.2 * u[k - 1] + coupling

    _, error = learn(
        lambda u: recur(law, u, np.zeros((1, 4))),
        lambda rng: np.column_stack([steps(rng, 800) for _ in range(4)]),
        noise=0.1,
    )
    assert error < 0.25


def test_an_integrator():
    model, error = learn(
        lambda u: lfilter([0, 0.02], np.poly([1, 0.8]), u), lambda rng: steps(rng, 1000), noise=0.02
    )
    assert np.abs(np.linalg.eigvals(model.linearize(0, 0).A)).max() == pytest.approx(1, abs=1e-3)
    assert error < 3


def test_an_unstable_plant_under_feedback_is_fitted_over_short_windows():
    rng = np.random.default_rng(0)
    reference, u, y, state = steps(rng, 1200, 20, 60), np.zeros(1200), np.zeros(1200), 0.0
    for k in range(1200):
        y[k] = state + 0.05 * rng.normal()
        u[k] = reference[k] - y[k] + 0.2 * rng.normal()
        state = 1.06 * state + 0.2 * u[k]
    model = NARX().fit(u, y)
    assert 1 < model.horizon_ < 200
    assert weights(model)["y[k-1]"] == pytest.approx(1.06, abs=0.005)


def test_noise_that_is_fed_back_adds_no_unstable_pole():
    rng = np.random.default_rng(0)
    reference, u, y, state = steps(rng, 1200, 5, 12), np.zeros(1200), np.zeros(1200), 0.0
    for k in range(1200):
        y[k] = state + 0.2 * rng.normal()
        u[k] = reference[k] - 1.5 * y[k]
        state = 1.1 * state + 0.2 * u[k]
    poles = np.abs(np.linalg.eigvals(NARX().fit(u, y).linearize(0, 0).A))
    assert poles[poles > 1] == pytest.approx([1.1], abs=0.03)


def test_a_model_at_its_limit_of_terms_exchanges_weak_ones():
    u, y, _ = record(0, noise=0.01)
    model = NARX(2, 2, 2, max_terms=5).fit(u, y)
    assert len(model.terms()) == 5
    assert model.score(*record(1, noise=0)[:2]) > 0.999


def test_noise_in_the_equation_keeps_the_one_step_fit():
    rng = np.random.default_rng(0)
    u, kicks = rng.uniform(-1, 1, 1500), 0.1 * rng.normal(size=1500)
    y = recur(lambda y, u, k: 0.8 * y[k - 1] + 0.5 * u[k - 2] + kicks[k], u)
    model = NARX().fit(u, y)
    assert model.horizon_ == 1
    assert model.dynamics_.process_std * y.std() == pytest.approx(0.1, rel=0.06)


def test_a_stiffening_spring_extrapolates():
    def spring(y, u, k):
        return 1.5 * y[k - 1] - 0.9 * y[k - 2] - 0.03 * y[k - 1] ** 3 + 0.2 * u[k - 1]

    rng = np.random.default_rng(0)
    u, kicks, larger = rng.normal(size=(3, 2000)) * [[1], [0.01], [1.3]]
    model = NARX().fit(u, recur(spring, u + kicks) + 0.001 * rng.normal(size=2000))
    truth = recur(spring, larger)
    assert rms(model.simulate(larger, truth[:20]) - truth) < 0.005 * truth.std()


def test_a_chaotic_map_with_no_inputs():
    y = recur(lambda y, u, k: 1 - 1.4 * y[k - 1] ** 2 + 0.3 * y[k - 2], range(500))
    model = NARX().fit(np.empty((500, 0)), y)
    assert weights(model) == pytest.approx({"1": 1, "y[k-1]**2": -1.4, "y[k-2]": 0.3}, abs=1e-7)


@pytest.mark.parametrize("overflows", [False, True])
def test_saturation_of_the_sensor_or_of_the_plant(overflows):
    def respond(u):
        top = 0.4 if overflows else np.inf
        return recur(lambda y, u, k: min(0.95 * y[k - 1] + 0.05 * u[k - 1], top), u)

    rng = np.random.default_rng(0)
    u, new = steps(rng, 1500, 20, 80), steps(rng, 1500, 20, 80)
    model = NARX().fit(u, np.minimum(respond(u) + 0.01 * rng.normal(size=1500), 0.4))
    assert rms(model.simulate(new, respond(new)[:2]) - np.minimum(respond(new), 0.4)) < 0.005
    assert np.isfinite(model.dynamics_.limits).any() == overflows


def test_a_coarse_sensor_on_a_settled_plant_is_not_saturated():
    u = np.tile(np.repeat([0.0, 1.0], 150), 3)
    model = NARX(1, 1, 1).fit(u, lfilter([0, 0.1], [1, -0.9], u).round(2))
    assert model.simulate(np.full(200, 2.0), [0])[-1] == pytest.approx(2, abs=0.02)


def test_wild_readings_are_named_and_left_out():
    u, y, truth = record(0)
    y[[100, 400]] = 9999, -50
    with pytest.warns(DataWarning, match="Wild readings of 'y'.*rows 100, 400"):
        model = NARX().fit(u, y)
    assert rms(model.simulate(u, truth[:5]) - truth) < 0.015


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
@pytest.mark.parametrize("separator", ["groups", "gap"])
def test_no_lag_crosses_between_runs(order, separator):
    inputs = np.random.default_rng(0).normal(size=(2, 60))
    runs = [
        (u, recur(lambda y, u, k: 0.9 * y[k - 1] + u[k - 1], u, [start]))
        for u, start in zip(inputs, [0, 100], strict=True)
    ]
    u, y = np.hstack([runs[i] for i in order])
    if separator == "gap":
        model = NARX().fit(np.insert(u, 60, 0), np.insert(y, 60, np.nan))
    else:
        model = NARX().fit(u, y, groups=np.repeat(["a", "b"], 60))
    assert weights(model) == pytest.approx({"y[k-1]": 0.9, "u[k-1]": 1}, abs=1e-8)


def test_frequent_dropouts_are_bridged():
    u, y, truth = record(0)
    y[np.random.default_rng(0).random(len(y)) < 0.3] = np.nan
    assert rms(NARX().fit(u, y).simulate(u, truth[:5]) - truth) < 0.015


def test_feedthrough():
    u = np.random.default_rng(0).normal(size=200)
    model = NARX(feedthrough=True).fit(u, lfilter([2.0], [1, -0.5], u))
    assert weights(model) == pytest.approx({"y[k-1]": 0.5, "u[k]": 2})


@pytest.mark.parametrize(("gain", "offset"), [(1e6, 0), (1e-6, 0), (-1.8, 459.67)])
def test_units_change_nothing(model, gain, offset):
    u, y, _ = record(0)
    other = NARX().fit(u / gain, gain * y + offset)
    assert other.dynamics_.terms == model.dynamics_.terms
    converted = (other.simulate(u / gain, gain * y[:9] + offset) - offset) / gain
    np.testing.assert_allclose(converted, model.simulate(u, y[:9]), atol=1e-4)


def test_inputs_that_show_no_effect_are_named():
    u, y, _ = record(0)
    jitter = 70 + 0.01 * np.random.default_rng(0).normal(size=len(u))
    inputs = pd.DataFrame({"heat": u, "valve": 3.0, "current": jitter, "watts": 9 * u})
    with pytest.warns(DataWarning, match="never excited") as caught:
        model = NARX(2, 1, 2).fit(inputs, y)
    assert [str(warning.message).split()[1] for warning in caught] == [
        "'valve'",
        "'current'",
        "'watts'",
    ]
    assert "valve" not in model.equation()


def test_a_constant_output():
    u = np.random.default_rng(0).normal(size=100)
    model = NARX().fit(u, np.full(100, 7.5))
    np.testing.assert_allclose(model.simulate(u, [7.5]), 7.5)


def test_a_long_search_can_show_progress(capsys):
    NARX(progress=True).fit(*record(0, n=200)[:2])
    assert "Identifying" in capsys.readouterr().err
    NARX().fit(*record(0, n=200)[:2])
    assert capsys.readouterr() == ("", "")


def step_test(rng, n, *, on_input=0.0, on_output=0.0):
    """A few steps on a linear plant, with a slow disturbance on its input or its output."""
    u = steps(rng, n, 60, 140)
    drift = lfilter([1], [1, -0.98], rng.normal(size=n))
    y = lfilter([0, 0.005], np.poly([0.95, 0.9]), u + on_input * drift)
    return u, y + on_output * drift + 0.01 * rng.normal(size=n)


def test_a_drift_in_a_short_step_test_does_not_pass_for_products():
    for rng in map(np.random.default_rng, range(6)):
        assert NARX().fit(*step_test(rng, 400, on_output=0.004)).degree_ == 1


def test_bands_from_a_short_disturbed_step_test_hold_on_a_new_run():
    covers = []
    for rng in map(np.random.default_rng, range(7)):
        model = NARX().fit(*step_test(rng, 400, on_input=0.01))
        covers.append(model.validate(*step_test(rng, 1000, on_input=0.01)).scores["cover"].item())
    assert np.median(covers) > 0.85


@pytest.mark.filterwarnings("ignore:The record is too short for the plant to settle")
@pytest.mark.parametrize("seed", range(3))
def test_a_drifting_load_on_an_integrator_under_feedback_is_not_fitted_as_a_curve(seed):
    rng = np.random.default_rng(seed)
    reference, load = (
        steps(rng, 1500, 15, 70),
        lfilter([0.0015], [1, -0.995], rng.normal(size=1500)),
    )
    u, y, state = np.zeros(1500), 0.01 * rng.normal(size=1500), 0.0
    for k in range(1500):
        y[k] += state
        u[k] = 2 * (reference[k] - y[k])
        state += 0.03 * (u[k] - load[k])
    model = NARX().fit(u, y)
    assert model.degree_ == 1
    assert model.simulate(np.ones(21), np.zeros(model.n_init_))[-1] == pytest.approx(0.6, rel=0.15)
