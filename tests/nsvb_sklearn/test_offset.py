"""A new run that lies above or below the record."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from nsvb_sklearn import NARX, NLSS, load
from tests.nsvb_sklearn.narx.plants import rms, steps

pytestmark = pytest.mark.filterwarnings("ignore:Outside the training range")


def plant(u):
    return np.column_stack([lfilter([0, 0.3], [1, -0.7], u), lfilter([0, -0.2], [1, -0.8], u)])


def log(seed, n):
    rng = np.random.default_rng(seed)
    u = steps(rng, n)
    return u, plant(u) + 0.01 * rng.normal(size=(n, 2))


@pytest.fixture(scope="module", params=[NARX(1, 1, 1), NLSS(2, 0)], ids=["NARX", "NLSS"])
def model(request):
    return request.param.fit(*log(0, 400))


@given(st.integers(1, 99), st.floats(-0.3, 0.3), st.floats(-0.3, 0.3))
def test_the_first_rows_tell_it_and_it_lasts(model, seed, first, second):
    u, y = log(seed, 200)
    y += [first, second]
    assert rms(model.simulate(u, y[:30]) - plant(u) - [first, second]) < 0.015
    low, high = model.simulate_interval(u, y[:30])
    assert np.mean(((low <= y) & (y <= high))[30:]) > 0.85


def test_the_band_allows_for_one_that_a_slow_plants_first_rows_cannot_show():
    def slow(seed):
        rng = np.random.default_rng(seed)
        u = np.repeat(rng.uniform(-1, 1, 12), 100)
        return u, lfilter([0, 0.01], [1, -0.99], u) + 0.01 * rng.normal(size=len(u))

    model, (u, y) = NARX(1, 1, 1).fit(*slow(0)), slow(1)
    y += 0.1 * y.std()
    (low, high), (sure_low, sure_high) = (model.simulate_interval(u, y[:n]) for n in (10, 300))
    assert np.mean(((low <= y) & (y <= high))[10:]) > 0.9
    assert sure_high[-1] - sure_low[-1] < high[-1] - low[-1]


def test_a_start_away_from_rest_is_no_offset(model):
    u, y = log(1, 200)
    away = np.column_stack([0.7 ** np.arange(200), -(0.8 ** np.arange(200))])
    assert model.simulate(u, (y + away)[:30])[-1] == pytest.approx(plant(u)[-1], abs=0.01)


def test_a_file_keeps_it_and_one_of_an_earlier_version_has_none(model, tmp_path):
    u, y = log(1, 200)
    model.save(path := tmp_path / "model.json")
    np.testing.assert_array_equal(load(path).simulate(u, y[:30] + 1), model.simulate(u, y[:30] + 1))

    document = json.loads(path.read_text())
    path.write_text(json.dumps(document | {"offset_std": -1}))
    with pytest.raises(ValueError, match='"offset_std" is not valid'):
        load(path)
    del document["offset_std"]
    path.write_text(json.dumps(document | {"version": document["version"] - 1}))
    assert load(path).simulate(u, y[:30] + 1)[-1] == pytest.approx(plant(u)[-1], abs=0.01)
