"""Records as they come: other kinds of table, faulty sensors, and tests that tell too little."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from nsvb_sklearn import NARX, DataWarning, make_lagged
from tests.nsvb_sklearn.narx.plants import lag, rms, steps, wander, weights

pytestmark = pytest.mark.filterwarnings("ignore:Outside the training range")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def log(rng):
    u = steps(rng, 900, 10, 40)
    return u, lag(u) + 0.02 * rng.normal(size=900)


def assert_is_the_plant(model):
    u = steps(np.random.default_rng(9), 300)
    run = model.predict(np.r_[0, u])
    assert rms(run[1:] - run[0] - lag(u)) < 0.02


def test_what_is_masked_is_missing(log):
    u, y = log
    hidden = np.ma.masked_array(np.where(np.arange(900) // 30 == 9, 3.0, y))
    hidden[270:300] = np.ma.masked
    assert NARX().fit(u, hidden).equation() == NARX().fit(u, hidden.filled(np.nan)).equation()


def test_polars_tables_give_their_names(log):
    table = pl.DataFrame({"heat": log[0], "level": log[1]})
    model = NARX(1, 1, 1).fit(table.select("heat"), table["level"])
    assert (model.input_names_, model.output_names_) == (["heat"], ["level"])
    with pytest.raises(ValueError, match="The columns of u are"):
        model.predict(table.select("level"))


def test_a_time_series_needs_no_u(rng):
    y = wander(rng, 2000, 0.9)
    model = NARX().fit(None, y)
    assert weights(model)["y[k-1]"] == pytest.approx(0.9, abs=0.03)
    assert rms((model.predict_ahead(None, y) - y)[20:]) == pytest.approx(0.436, rel=0.05)


def test_signals_in_rows_are_blamed_on_their_shape(rng):
    with pytest.raises(ValueError, match=r"shape \(2, 600\).*transpose"):
        NARX().fit(*rng.normal(size=(2, 2, 600)))


@given(
    st.sets(st.integers(0, 59), max_size=10),
    st.sampled_from(
        [
            pd.RangeIndex(60),
            pd.Index(0.1 * np.arange(60)),
            pd.date_range("2024-03-31", periods=60, freq="10min", tz="Europe/Paris"),
            pd.timedelta_range(0, periods=60, freq="s"),
        ]
    ),
)
def test_no_lag_crosses_a_gap_in_an_index(dropped, index):
    rows = pd.Series(np.arange(60.0), index).drop(index[sorted(dropped)])
    lagged, target = make_lagged(rows, rows, y_lags=1, u_lags=0)
    np.testing.assert_array_equal(lagged[:, 0], target - 1)
    assert len(target) == np.sum(np.diff(rows) == 1)


def test_many_dropped_rows_are_honoured_and_told(log, rng):
    times = pd.date_range("2024-01-01", periods=900, freq="10s")
    table = pd.DataFrame(dict(zip("uy", log, strict=True)), times)[rng.random(900) > 0.1]
    with pytest.warns(DataWarning, match=r"The index has \d+ gaps"):
        assert_is_the_plant(NARX().fit(table["u"], table["y"]))


@pytest.mark.parametrize("rows", [[0], [400, 401], [400, 401, 402]])
def test_readings_that_drop_to_zero_are_left_out(log, rows):
    u, y = log[0], log[1] + 60
    y[rows] = 0
    with pytest.warns(DataWarning, match=f"Wild readings .* rows {str(rows)[1:-1]}\\."):
        assert_is_the_plant(NARX().fit(u, y))


def test_a_stuck_sensor_is_named_and_left_out(log):
    u, y = log
    y[400:550] = y[399]
    with pytest.warns(DataWarning, match="seems stuck.* rows 400 to 549"):
        assert_is_the_plant(NARX().fit(u, y))


def test_a_coarse_sensor_on_a_plant_that_rests_is_not_stuck(rng):
    u = np.r_[steps(rng, 600, 10, 40), np.zeros(300), steps(rng, 300, 10, 40)]
    assert_is_the_plant(NARX().fit(u, (lag(u) * 20).round() / 20))


def test_a_step_in_the_first_rows_tells_the_gain(rng):
    u = np.r_[np.zeros(5), np.full(600, 50.0)]
    y = 21 + lfilter([0, 0.7 * 0.008 * 0.05], np.poly([0.992, 0.95]), u)
    model = NARX().fit(u, y + 0.1 * rng.normal(size=605))
    assert (model.steady_state(50) - model.steady_state(0)) / 50 == pytest.approx(0.7, rel=0.05)


def test_a_small_signal_on_a_large_offset_is_excited(log):
    assert NARX().fit(101_325 + 30 * log[0], log[1]).u_lags_ == [[1]]


def test_an_input_that_acts_at_once_is_told_and_the_advice_works(log):
    u, y = log[0], log[0] - 0.5 * log[1]
    with pytest.warns(DataWarning) as caught:
        NARX(feedthrough=False).fit(u, y)
    assert any("Fit with feedthrough=True" in str(warning.message) for warning in caught)
    assert NARX(feedthrough=True).fit(u, y).score(u, y) > 0.99


def test_feedback_with_a_constant_reference_is_told(rng):
    load, u, y, state = wander(rng, 1500, 0.95), np.zeros(1500), np.zeros(1500), 0.0
    for k in range(1500):
        y[k] = state + load[k]
        u[k] = u[k - 1] - 0.9 * y[k] + 0.8 * y[k - 1]
        state = 0.9 * state + 0.2 * u[k]
    with pytest.warns(DataWarning) as caught:
        NARX().fit(u, y)
    assert any("constant reference" in str(warning.message) for warning in caught)


def test_a_record_shorter_than_the_plants_response_is_told(rng):
    u = steps(rng, 300, 20, 60)
    with pytest.warns(
        DataWarning, match=r"too short for the plant to settle.* is [12]\d\d samples"
    ):
        NARX().fit(u, lfilter([0, 0.05], [1, -0.995], u) + 0.005 * rng.normal(size=300))


def test_a_model_that_explains_little_names_the_likely_cause(log, rng):
    u, y = log
    with pytest.warns(DataWarning, match="describes 'y' poorly.* noise on the readings"):
        NARX().fit(u, y + 2 * rng.normal(size=900))
    with pytest.warns(DataWarning, match="describes 'y' poorly.* missing input"):
        NARX().fit(u, 0.3 * y + lag(steps(rng, 900)))
