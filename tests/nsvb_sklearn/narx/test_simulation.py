import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import dlsim, lfilter
from sklearn.model_selection import GridSearchCV

from nsvb_sklearn import NARX, DataWarning, DivergenceError
from tests.nsvb_sklearn.narx.plants import bilinear, record, recur, rms, steps

quiet = pytest.mark.filterwarnings("ignore:Outside the training range")


@pytest.fixture(scope="module")
def squares():
    """Short runs of ``y[k] = y[k-1]^2``."""
    y = np.concatenate([start ** (2.0 ** np.arange(4)) for start in np.linspace(0.5, 1.05, 20)])
    return np.empty((80, 0)), y, np.repeat(np.arange(20), 4)


@pytest.mark.parametrize("method", ["simulation", "one_step"])
def test_a_divergence_raises_and_names_the_step(squares, method):
    model = NARX(1, 0, 2, method=method).fit(*squares)
    with pytest.raises(DivergenceError, match="at step 6") as caught:
        model.simulate(np.empty((30, 0)), [2.0])
    assert caught.value.step == 6


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:One or more of the test scores")
@pytest.mark.filterwarnings("ignore:The model describes")
def test_a_grid_search_survives_a_divergence(squares):
    y = np.r_[squares[1], np.linspace(2, 1, 20)]
    y = np.insert(y, np.arange(4, 84, 4), np.nan)
    split = [(np.arange(100), np.arange(100, 120))]
    search = GridSearchCV(NARX(1, 0), {"degree": [2, 1]}, cv=split, refit=False)
    with pytest.warns(DataWarning, match="diverged"):
        search.fit(np.zeros((120, 0)), y)
    assert search.best_params_ == {"degree": 1}


def test_a_coupled_free_run():
    u = np.random.default_rng(0).normal(size=200)
    y = recur(lambda y, u, k: (0.5 * y[k - 1, 1] + u[k - 1], 0.5 * y[k - 1, 0]), u, [[0.0, 0.0]])
    model = NARX().fit(u, y)
    np.testing.assert_allclose(model.simulate(u, y[: model.n_init_]), y, atol=1e-8)


@pytest.mark.parametrize("method", ["simulation", "one_step"])
def test_an_impulse_arrives_when_it_should(method):
    u = np.random.default_rng(0).normal(size=100)
    model = NARX(1, 3, 1, method=method).fit(u, np.roll(u, 2))
    np.testing.assert_allclose(model.simulate(np.eye(12)[5], np.zeros(3)), np.eye(12)[7], atol=1e-8)
    assert model.terms()["term"].tolist() == ["u[k-2]"]


def test_a_start_that_is_too_short_says_how_many_rows_it_needs(tmp_path):
    u = np.random.default_rng(0).normal(size=200)
    NARX(4, 2, 1).fit(u, lfilter([0, 1], [1, -0.5], u)).save(tmp_path / "model.json")
    model = NARX.load(tmp_path / "model.json")
    assert len(model.terms()) == 2
    with pytest.raises(ValueError, match="y_init has 3 rows, but this model needs at least 4"):
        model.simulate(u, np.zeros(3))


def test_a_long_start_beats_a_short_one():
    rng = np.random.default_rng(0)
    u = steps(rng, 3000, 20, 200)
    truth = lfilter([0, 0.0005], np.poly([0.99, 0.95]), u)
    y = truth + 0.1 * rng.normal(size=3000)
    model = NARX(2, 1, 1).fit(u, y)

    def error(given):
        starts = range(300, 2800, 100)
        runs = [model.simulate(u[k - given : k + 80], y[k - given : k])[given:] for k in starts]
        return rms([run - truth[k : k + 80] for run, k in zip(runs, starts, strict=True)])

    assert error(200) < error(2) / 4
    assert error(2) < 0.2


@quiet
@given(st.integers(0, 2**32 - 1), st.floats(2, 1e4))
def test_a_stable_plant_stays_bounded_far_outside_its_data(shared_model, seed, size):
    u = size * steps(np.random.default_rng(seed), 500, 1, 100)
    assert np.abs(shared_model.simulate(u, [0, 0])).max() < 100 + 5 * size


def test_leaving_the_training_range_gives_one_warning_with_the_step(model):
    with pytest.warns(DataWarning, match="u leaves .* at step 10") as caught:
        model.simulate(np.r_[np.zeros(10), np.full(30, 5.0)], [0, 0])
    assert len(caught) == 1


@quiet
def test_bands_cover_new_readings_and_true_outputs():
    inside = []
    for seed in range(12):
        model = NARX(2, 1, 2).fit(*record(seed, n=300)[:2])
        u, y, truth = record(100 + seed)
        for values, noise in [(y, True), (truth, False)]:
            low, high = model.simulate_interval(u, y[:10], 0.95, noise=noise)
            inside.append(np.mean(((low <= values) & (values <= high))[10:]))
    readings, outputs = np.reshape(inside, (-1, 2)).mean(axis=0)
    assert 0.93 < readings < 0.97
    assert outputs > 0.9


def test_bands_match_a_monte_carlo_of_weights_and_noise():
    rng = np.random.default_rng(0)
    u = rng.normal(size=60)
    y = lfilter([0, 1], [1, -0.8], u) + lfilter([0.3], [1, -0.8], rng.normal(size=60))
    model = NARX(1, 1, 1, method="one_step").fit(u, y)
    d = model.dynamics_
    constant, pole, gain = rng.multivariate_normal(d.weights, d.covariance, 20_000).T
    state, spread = (y[0] - d.center[0]) / d.scale[0], [0]
    for value in (u[:29] - d.center[1]) / d.scale[1]:
        state = constant + pole * state + gain * value + d.process_std * rng.normal(size=20_000)
        spread.append(state.std() * d.scale[0])
    np.testing.assert_allclose(model.simulate(u[:30], y[:1], return_std=True)[1], spread, rtol=0.04)


@pytest.mark.parametrize("ahead", [1, 7])
def test_prediction_ahead_is_the_free_run_from_that_far_back(model, ahead):
    u, y, _ = record(0, n=600)
    predicted = model.predict_ahead(u[:60], y[:60], ahead)
    assert np.isnan(predicted).sum() == model.n_init_ + ahead - 1
    for k in (model.n_init_ + ahead - 1, 30, 59):
        assert predicted[k] == pytest.approx(model.simulate(u[: k + 1], y[: k + 1 - ahead])[k])


def test_the_steady_state_is_the_plants(model):
    assert model.steady_state(0.5) == pytest.approx(
        recur(bilinear, np.full(300, 0.5))[-1], abs=0.02
    )
    np.testing.assert_allclose(model.predict(np.full(9, 0.5)), model.steady_state([0.5])[0])


def test_an_integrator_has_no_steady_state():
    u = np.random.default_rng(0).normal(size=100)
    model = NARX(1, 1, 1).fit(u, lfilter([0, 1], [1, -1], u))
    with pytest.raises(ValueError, match="no single steady state"):
        model.steady_state(1)


def test_the_linearisation_predicts_small_deviations(named_model):
    point = np.array([55, 2e-4])
    rest = named_model.steady_state({"k": 2e-4, "pump (%)": 55})
    nudges = np.pad(np.random.default_rng(0).normal(size=(50, 2)), [(900, 0), (0, 0)]) * [
        1e-3,
        1e-7,
    ]
    _, expected, _ = dlsim((*named_model.linearize(point), 1), nudges)
    deviations = named_model.predict(point + nudges) - rest
    np.testing.assert_allclose(deviations, expected, atol=1e-3 * np.abs(expected).max())
