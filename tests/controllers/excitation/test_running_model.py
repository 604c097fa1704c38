"""The running model, beside convolutions and known poles."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from controllers._excite.regressors import LAGS, N_WEIGHTS, Regressors
from controllers._excite.resonance import find_pole
from controllers._excite.running_model import RunningModel


def test_the_regressors_are_those_of_a_convolution():
    rng, regressors = np.random.default_rng(0), Regressors(1, 0.9 * np.exp(0.5j))
    inputs, weights = rng.normal(size=2 * LAGS[-1] + 60), rng.normal(size=N_WEIGHTS)
    for value in inputs[:-50]:
        regressors.append(np.array([value]))
    impulse = np.diff(regressors.after_step(np.arange(LAGS[-1] + 1.0)) @ weights, prepend=0)
    expected = np.convolve(inputs, impulse)[len(inputs) - 50 : len(inputs) + 1]
    assert regressors.present() @ weights == pytest.approx(expected[0])
    assert regressors.ahead(inputs[-50:, None], np.arange(1, 51)) @ weights == pytest.approx(
        expected[1:]
    )


@settings(max_examples=10, deadline=None, derandomize=True)
@given(period=st.floats(5, 30), damping=st.floats(0.02, 0.12), seed=st.integers(0, 99))
def test_the_pole_of_a_resonance_is_found_and_a_lag_has_none(period, damping, seed):
    rng, pole = np.random.default_rng(seed), np.exp(2 * np.pi / period * (1j - damping))
    u, noise = np.repeat(rng.normal(size=50), 3), rng.normal(0, 0.02, 150)
    resonant = lfilter([abs(1 - pole) ** 2], np.poly([pole, pole.conjugate()]).real, u)
    assert abs(find_pole([np.c_[u, resonant + noise]], 1) - pole) < 0.3 * (1 - abs(pole))
    assert find_pole([np.c_[u, lfilter([0.1], [1, -abs(pole)], u) + noise]], 1) == 0


def test_the_running_model_tells_a_response_from_drift():
    rng, model, times = np.random.default_rng(0), RunningModel(1, 1), np.array([2, 4, 10, 24])
    u = np.repeat(rng.normal(size=80), 8)
    y = lfilter([0, 0, 0, 0.2], [1, -0.8], u) + np.cumsum(rng.normal(0, 0.02, len(u)))
    for move, reading in zip(np.r_[0, u[:-1]], y + rng.normal(0, 0.05, len(u)), strict=True):
        model.observe(np.array([move]), np.array([reading]))
    for _ in range(20):
        model.update(np.ones((1, 1)) / 100, len(u), np.array([1e-3]), search=True)
    mean, std = (each.ravel() for each in model.step_response(times))
    assert np.all(np.abs(mean - (1 - 0.8 ** (times - 2))) < 3 * std)
    assert std.max() < 0.05
    assert 0.2 <= model.drift_gains.item() <= 0.45


def test_the_running_gain_has_a_bar_that_holds_the_truth(finished):
    ((mean, std),) = finished[0].gains.to_numpy()
    assert abs(mean - 2) < 3 * std < 0.2


def test_a_slow_resonance_is_found_under_noise_that_swamps_its_changes():
    rng, pole = np.random.default_rng(0), np.exp(2 * np.pi / 30 * (1j - 0.03))
    u = np.repeat(rng.normal(size=30), 5)
    y = lfilter([abs(1 - pole) ** 2], np.poly([pole, pole.conjugate()]).real, u)
    noise = rng.normal(0, 0.7 * np.diff(y).std(), len(u))
    assert abs(find_pole([np.c_[u, y + noise]], 1) - pole) < 0.02
