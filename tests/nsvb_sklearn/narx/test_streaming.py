import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nsvb_sklearn import NARX
from tests.nsvb_sklearn.narx.plants import bilinear, record, recur, rms, steps, weights

pytestmark = pytest.mark.filterwarnings("ignore:Outside the training range")


@pytest.mark.parametrize("method", ["simulation", "one_step"])
def test_half_fitted_and_half_streamed_is_close_to_the_batch_fit(method):
    u, y, _ = record(0, n=2000, noise=0.05 if method == "simulation" else 0.001)
    batch = NARX(2, 1, 2, method=method).fit(u, y)
    streamed = NARX(2, 1, 2, method=method).fit(u[:1000], y[:1000])
    half = copy.deepcopy(streamed)
    streamed.partial_fit(u[1000:], y[1000:])
    runs = [model.simulate(u, y[:20]) for model in (batch, streamed, half)]
    assert rms(runs[1] - runs[0]) < 0.5 * rms(runs[2] - runs[0])
    shrinkage = np.diag(streamed.dynamics_.covariance) / np.diag(half.dynamics_.covariance)
    assert np.all((shrinkage > 0.3) & (shrinkage < 0.8))


@given(st.lists(st.integers(1, 199), max_size=6, unique=True), st.sampled_from([1.0, 0.995]))
def test_the_size_of_the_chunks_does_not_matter(shared_model, cuts, forgetting):
    u, y, _ = record(1, n=200)
    rows = np.column_stack([0.9 * u, 0.9 * y])
    rows[70, 0], rows[120, 1] = np.nan, np.nan
    whole, pieces = (copy.deepcopy(shared_model).set_params(forgetting=forgetting) for _ in "ab")
    whole.partial_fit(*rows.T, new_run=True)
    for index, part in enumerate(np.split(rows, sorted(cuts))):
        pieces.partial_fit(*part.T, new_run=index == 0)
    np.testing.assert_allclose(pieces.dynamics_.weights, whole.dynamics_.weights, atol=1e-9)


def test_a_new_run_does_not_read_the_old_ones_lags(model):
    u = steps(np.random.default_rng(1), 100)
    y = recur(bilinear, u, (-3, -3))
    before = model.dynamics_.weights
    joined = copy.deepcopy(model).partial_fit(u, y)
    model.partial_fit(u, y, new_run=True)
    assert rms(model.dynamics_.weights - before) < 0.2 * rms(joined.dynamics_.weights - before)


def test_forgetting_follows_a_drift_and_survives_a_quiet_stretch():
    rng = np.random.default_rng(0)
    u = np.r_[steps(rng, 4000), np.full(50_000, 0.3)]
    y = recur(lambda y, u, k: 0.8 * y[k - 1] + (0.2 if k < 1000 else 0.14) * u[k - 1], u)
    y += 0.03 * rng.normal(size=len(y))
    model = NARX(1, 1, 1, forgetting=0.997).fit(u[:1000], y[:1000])
    model.partial_fit(u[1000:4000], y[1000:4000])
    assert weights(model)["u[k-1]"] == pytest.approx(0.14, abs=0.01)
    model.partial_fit(u[4000:], y[4000:])
    assert weights(model)["u[k-1]"] == pytest.approx(0.14, abs=0.02)
    assert model.terms()["std"].max() < 0.03


def test_bad_rows_leave_the_model_as_it_was(model):
    before = model.dynamics_
    with pytest.raises(ValueError, match="infinite in row 1"):
        model.partial_fit([0, 0], [0, np.inf])
    assert model.dynamics_ is before


def test_the_first_call_fits():
    assert NARX(2, 1, 2).partial_fit(*record(0)[:2]).score(*record(1)[:2]) > 0.98
