"""Step responses of both families, against formulas and the plants' own."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from nsvb_sklearn import NARX, NLSS, StepResponseDisplay


def record(pole=0.9, delay=0, noise=0.0, seed=0, gain=2.0, curve=lambda u: u):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-1, 1, 30), 15)
    y = lfilter([0] * (delay + 1) + [gain * (1 - pole)], [1, -pole], curve(u))
    return u, y + noise * rng.normal(size=len(u))


@settings(max_examples=10)
@given(st.floats(0.3, 0.95), st.integers(0, 6), st.sampled_from([-300, 0.01]))
def test_a_first_order_plant_has_the_textbook_figures(pole, delay, gain):
    model = NARX(1, [delay + 1], 1, sample_time=0.5).fit(*record(pole, delay, gain=gain))
    response = model.step_response()
    k = np.maximum(response.time / 0.5 - delay, 0)
    assert_allclose(response.mean[:, 0, 0] / gain, 1 - pole**k, atol=1e-4)
    figures = response.table.loc["y", "u"]
    assert figures["gain"] == pytest.approx(gain, rel=1e-4)
    assert figures["dead_time"] == pytest.approx(0.5 * delay, abs=1e-6)
    settling = delay + np.log(0.02) / np.log(pole)
    assert figures["settling_time"] == pytest.approx(0.5 * settling, abs=0.51)
    assert response.time[-1] > figures["settling_time"]


def test_the_error_bars_are_the_scatter_between_records():
    fits = (NARX(1, 1, 1).fit(*record(noise=0.2, seed=seed)) for seed in range(30))
    table = pd.concat([model.step_response().table for model in fits])
    for name in ("gain", "settling_time"):
        assert 0.6 < table[f"{name}_std"].median() / table[name].std() < 2


@pytest.mark.parametrize("model", [NARX(1, 1, 2), NLSS(1, 1)], ids=["NARX", "NLSS"])
def test_the_gain_of_a_curve_is_that_across_the_step(model):
    model.fit(*record(noise=1e-3, curve=lambda u: u + 0.3 * u**2))
    for u, size in [(0.5, 0.4), (-0.5, -0.4)]:
        response = model.step_response({"u": u}, size, n_steps=7)
        assert response.table["gain"].item() == pytest.approx(2 * (1 + 0.6 * u), rel=0.02)
        assert response.mean.shape == response.std.shape == (7, 1, 1)


def test_an_integrator_has_a_ramp_and_no_gain():
    u = record()[0]
    response = NARX(1, [3], 1).fit(u, lfilter([0, 0, 0, 0.1], [1, -1], u)).step_response()
    assert not response.settles
    assert_allclose(response.mean[:, 0, 0], 0.1 * np.maximum(response.time - 2, 0), atol=1e-4)
    assert response.table[["gain", "settling_time"]].isna().all(axis=None)
    assert response.table["dead_time"].item() == 2


def test_the_display_has_a_panel_with_a_band_for_each_pair():
    (a, first), (b, second) = record(noise=0.01), record(0.5, noise=0.01, seed=1)
    u, y = pd.DataFrame({"$a$": a, "b": b}), pd.DataFrame({"p": first, "q": first + second})
    model = NARX(2, 2, 1).fit(u, y)
    display = StepResponseDisplay.from_estimator(model, ax=Figure().subplots(2, 2))
    assert_allclose(display.response.table["gain"], [2, 0, 2, 2], atol=0.02)
    for j, i in np.ndindex(2, 2):
        panel = display.axes_[j, i]
        assert_allclose(panel.lines[1].get_ydata(), display.response.mean[:, j, i])
        assert len(panel.collections) == 1
    assert display.axes_[0, 0].get_title() == "per unit of $a$"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"size": 0}, "size must not be 0"),
        ({"u": [1, 2]}, "one number"),
        ({"n_steps": 1}, "n_steps"),
    ],
)
def test_wrong_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        NARX(1, 1, 1).fit(*record()).step_response(**arguments)


def test_the_default_step_stays_clear_of_an_overflow():
    u, y = record(noise=0.01)
    model = NARX().fit(u, np.minimum(y, 0.8))
    figures = model.step_response().table.loc["y", "u"]
    assert figures["gain"] == pytest.approx(2, rel=0.03)
    assert figures["dead_time_std"] < 1
