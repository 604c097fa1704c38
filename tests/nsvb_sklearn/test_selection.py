"""The choice by forecasts, and the logs that engineers really bring."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from benchmarks.identification.short import bump_test
from nsvb_sklearn import NARX, DataWarning, identify
from nsvb_sklearn._data.feedthrough import direct_inputs
from nsvb_sklearn._data.moves import count_levels, find_moves
from nsvb_sklearn._data.record import read_record
from nsvb_sklearn._data.settings import SearchSettings
from nsvb_sklearn._estimation.evidence import with_radius
from nsvb_sklearn._estimation.fit import Fit
from nsvb_sklearn._estimation.state_space.draft import Draft
from nsvb_sklearn._models.polynomial.terms import N_ORDERS, Factor, Term
from nsvb_sklearn._search.data import EstimationData
from nsvb_sklearn._search.state_space.search import state_space_variants
from nsvb_sklearn._selection.clipping import clipped
from nsvb_sklearn._selection.comparison import ForecastErrors, choose
from nsvb_sklearn._selection.folds import Folds
from nsvb_sklearn._selection.selection import process_paths, select_polynomial
from nsvb_sklearn._selection.trials import rectification, runaway
from tests.nsvb_sklearn.narx.plants import lag, record, rms, steps, wander

pytestmark = [
    pytest.mark.filterwarnings("ignore:Outside the training range"),
    pytest.mark.filterwarnings("ignore:The record is too short for the plant to settle"),
]


def test_no_forecast_depends_on_the_readings_that_it_is_scored_against():
    def first_errors(y):
        folds = Folds.of(EstimationData.of(read_record(u, y), SearchSettings(), lambda _: None))
        found = select_polynomial(folds, process_paths(folds)).candidates
        # The first block ends before the readings differ. Growth may stop at another stage.
        sums = {c.submodels[0].spec: c.forecasts.squares[0, 0, 0, 0] * np.var(y) for c in found}
        return sums, folds.prefixes[0].origin

    u, y, _ = record(0, n=200)
    sums, origin = first_errors(y)
    assert origin < 120
    other, _ = first_errors(np.where(np.arange(200) < 140, y, 3 * y**2))
    assert len(both := sums.keys() & other.keys()) >= 7
    assert [other[key] for key in both] == pytest.approx([sums[key] for key in both], rel=1e-3)


@pytest.mark.parametrize(("late_gain", "n_searched"), [(1, 1), (2, 2)])
def test_a_long_record_is_searched_once_unless_its_end_goes_further(late_gain, n_searched):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, 3_000), 10)
    u[-3_000:] *= late_gain
    y = lfilter([0, 0.5], [1, -0.5], u) + 0.02 * rng.normal(size=len(u))
    folds = Folds.of(EstimationData.of(read_record(u, y), SearchSettings(), lambda _: None))
    assert len(folds.searched) == n_searched


def test_the_one_search_of_a_long_record_sees_no_reading_that_it_is_scored_against():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, 3_000), 10)
    y = lfilter([0, 0.5], [1, -0.5], u) + 0.02 * rng.normal(size=len(u))
    (fold,) = Folds.of(
        EstimationData.of(read_record(u, y), SearchSettings(), lambda _: None)
    ).searched
    scaled = fold.data.record.signals[:, 0]
    early, late = scaled[: fold.origin], scaled[fold.origin :]
    late = np.setdiff1d(late, early)
    assert not np.isin(late, fold.data.windows(2).buffer[:, 0]).any()
    assert np.isin(late, fold.data.windows(2, None).buffer[:, 0]).all()


def test_the_change_of_an_early_error_is_not_measured_from_the_end_of_the_record():
    ramp = np.arange(1000.0)[:, None]
    ramp[:50] = np.nan
    forecasts = ForecastErrors.of([ramp])
    changes = np.sqrt(forecasts.squares.sum(axis=0) / forecasts.counts.sum(axis=0))[1:]
    assert changes.ravel() == pytest.approx([96, 24])


def candidate(size, errors):
    forecasts = ForecastErrors.of([errors[:, None]])
    data = SimpleNamespace(open_loop=True, run_length=400, moves=np.ones(10))
    predictor = SimpleNamespace(radius=0.9)
    part = SimpleNamespace(
        problem=SimpleNamespace(data=data), fit=SimpleNamespace(predictor=predictor)
    )
    return SimpleNamespace(
        size=size,
        is_nonlinear=True,
        has_lagged_curves=True,
        has_noise_model=True,
        is_process_model=False,
        bic=0.0,
        n_readings=400,
        responds=True,
        exact=False,
        forecasts=forecasts,
        guarded_loss=forecasts.loss,
        submodels=[part],
    )


def test_in_open_loop_the_error_in_one_step_rules_out_no_stable_model():
    noise = np.random.default_rng(0).normal(size=400)
    sharp, farsighted = candidate(3, noise), candidate(3, noise / 2)
    sharp.bic = -1.0
    assert choose([sharp, farsighted]) is farsighted
    sharp.submodels[0].fit.predictor.radius = 1.05
    assert choose([sharp, farsighted]) is sharp


def test_the_evidence_decides_between_equal_forecasts_unless_there_was_one_move():
    noise = np.random.default_rng(0).normal(size=400)
    simple, likelier = candidate(3, noise), candidate(9, noise)
    likelier.bic = -0.05
    assert choose([simple, likelier]) is likelier
    likelier.submodels[0].problem.data.moves = np.ones(1)
    assert choose([simple, likelier]) is simple


def test_under_feedback_a_model_whose_forecasts_run_wild_loses_though_it_is_sharpest():
    noise = np.random.default_rng(0).normal(size=400)
    wild, sound = candidate(3, 10 * noise), candidate(3, noise)
    wild.bic, wild.submodels[0].problem.data.open_loop = -0.3, False
    assert choose([wild, sound]) is sound


@pytest.mark.parametrize(
    ("excess", "open_loop", "has_noise_model", "is_out"),
    [
        (0.3, False, True, True),
        (0.05, False, True, False),
        (0.3, True, True, False),
        (0.3, False, False, False),
    ],
)
def test_under_feedback_a_fit_that_its_noise_model_leaves_biased_is_out(
    excess, open_loop, has_noise_model, is_out
):
    noise = np.random.default_rng(0).normal(size=400)
    sharp, blunt = candidate(5, noise), candidate(3, noise / 3)
    sharp.is_nonlinear, sharp.submodels[0].problem.data.open_loop = False, open_loop
    blunt.bic, blunt.has_noise_model = excess, has_noise_model
    assert choose([sharp, blunt]) is (sharp if is_out else blunt)
    sharp.has_noise_model = False  # With no loads, the forecasts are fair judges.
    assert choose([sharp, blunt]) is blunt


def test_of_curves_that_forecast_alike_those_of_the_first_order_are_the_simpler():
    noise = np.random.default_rng(0).normal(size=400)
    short, first = candidate(5, noise), candidate(9, noise)
    first.has_lagged_curves = False
    assert choose([short, first]) is first


def test_a_larger_model_must_win_by_more_than_chance():
    noise = np.random.default_rng(0).normal(size=400)
    simple, lucky = candidate(3, noise), candidate(9, noise * np.repeat([0.7, 1.2] * 4, 50))
    assert lucky.forecasts.loss < simple.forecasts.loss
    assert choose([lucky, simple]) is simple
    assert choose([better := candidate(9, 0.95 * noise), simple]) is better


@given(
    st.lists(st.integers(0, 4), min_size=2, max_size=12), st.floats(1e-3, 1e3), st.integers(1, 3)
)
def test_moves_and_levels_are_counted_through_jitter_and_slow_steps(levels, unit, rise):
    held = np.repeat([0, 4, *(2 * (level // 2) for level in levels)], 200).astype(float)
    u = lfilter(np.ones(rise) / rise, 1, held) + np.random.default_rng(0).uniform(
        0, 0.01, len(held)
    )
    assert find_moves(unit * u[:, None]).sum() == np.count_nonzero(np.diff(held))
    assert count_levels(unit * np.where(u > 2, u.max(), u.min())[:, None]) == 2


def test_one_pulse_buys_few_weights_and_no_curve():
    u = np.repeat([3.0, 6.0, 3.0], [100, 100, 200])
    drops = (lfilter([0, 1 - a], [1, -a], u - 3) for a in (0.5, 0.9, 0.98, 0.997))
    y = 4.2 - 0.02 * u - 0.01 * np.sqrt(sum(drops) + 1)
    model = identify(u, y + 1e-5 * np.random.default_rng(0).normal(size=400))
    assert model.comparison_["weights"].max() <= 12
    for each in (model, model.rival_):
        assert getattr(each, "degree_", 1) + getattr(each, "n_curves_", 0) == 1
        assert each.linearize(4).D.item() == pytest.approx(-0.02, rel=0.05)


@pytest.mark.slow
def test_the_bars_hold_the_gains_of_short_bump_tests():
    inside, shares = [], []
    for rig, run in map(bump_test, range(6)):
        response = NARX(degree=1).fit(run.u, run.y).step_response()
        true, table = rig.gains(response.u, response.size).ravel(), response.table
        inside += [*(abs(table["gain"] - true) <= 1.96 * table["gain_std"])]
        shares += [*(table["gain_std"] / true)[::3]]
    assert np.mean(inside) > 0.85
    assert np.median(shares) < 0.15


def test_an_effect_that_was_left_out_has_a_bar_that_holds_it():
    rng = np.random.default_rng(0)
    u = np.column_stack([steps(rng, 300, 20, 50) for _ in range(2)])
    model = NARX(degree=1).fit(u, lag(u @ [1, 0.005]) + 0.1 * rng.normal(size=300))
    gain, std = model.step_response().table[["gain", "gain_std"]].iloc[1]
    assert "u1" not in model.equation()
    assert gain == 0
    assert 0.01 / 1.96 < std < 0.06


@pytest.mark.filterwarnings("ignore:The model describes")
@pytest.mark.parametrize("seed", range(3))
def test_a_daily_load_that_nobody_logged_leaves_the_gain_within_its_bar(seed):
    rng, hour = np.random.default_rng(seed), np.arange(720) % 72
    cooking = np.maximum(0, np.sin(2 * np.pi * hour / 72)) * np.repeat(rng.uniform(3, 6, 10), 72)
    heater = np.repeat(rng.uniform(0, 4, 80), 9) + 4 * (hour >= 36)
    y = lag(heater + cooking) + 0.05 * rng.normal(size=720)
    gain, std = NARX().fit(heater, y).step_response().table[["gain", "gain_std"]].iloc[0]
    assert abs(gain - 2) < max(0.3, 3 * std)


def thermostat(rng, n):
    outside, u, y, room, radiator = wander(rng, n, 0.995), np.zeros(n), np.zeros(n), 5.0, 0.0
    for k in range(n):
        y[k] = round(room + 0.03 * rng.normal(), 1)
        u[k] = u[k - 1] if 4.6 < y[k] < 5.4 else y[k] < 5
        radiator += 0.25 * (u[k] - radiator)
        room += 0.02 * (outside[k] + 12 * radiator - room) + 0.02 * rng.normal()
    return np.column_stack([u, outside]), y


@given(st.integers(0, 999))
def test_a_thermostat_is_feedback_and_the_same_switches_at_other_times_are_not(seed):
    u, y = thermostat(np.random.default_rng(seed), 1200)
    logged, shifted = (
        EstimationData.of(read_record(own, y), SearchSettings(), print) for own in (u, u[::-1])
    )
    assert (logged.open_loop, shifted.open_loop) == (False, True)


def test_after_a_ramp_the_band_covers_a_step():
    u, step = np.linspace(0, 10, 400), np.repeat([2.0, 8.0], [20, 100])
    model = NARX().fit(u, lag(u) + 0.05 * np.random.default_rng(0).normal(size=400))
    truth = 4 + lag(step - 2)
    low, high = model.simulate_interval(step, truth[:20])
    assert np.mean(((low <= truth) & (truth <= high))[20:]) > 0.9
    assert model.simulate(step, truth[:20])[-1] == pytest.approx(16, abs=0.5)


@pytest.mark.parametrize("length", [4, 20])
def test_bursts_of_wild_readings_are_left_out(length):
    u = steps(np.random.default_rng(0), 400)
    y = 310 + lag(u) + 0.02 * np.random.default_rng(1).normal(size=400)
    y[100:103], y[250 : 250 + length] = 850, -40
    with pytest.warns(DataWarning, match="Wild readings .* rows 100, 101, 102, 250, 251, 252, 253"):
        model = NARX(1, 1, 1).fit(u, y)
    assert rms(model.simulate(u, [310]) - 310 - lag(u)) < 0.02


@given(st.integers(0, 999), st.floats(0.3, 3), st.sampled_from([0, 0.1]), st.sampled_from([0, 0.3]))
def test_a_controller_is_never_taken_for_a_direct_term(seed, gain, integral_gain, dither):
    rng = np.random.default_rng(seed)
    reference, y = steps(rng, 600, 40, 90), 0.05 * rng.normal(size=600)
    u, state, integral = dither * rng.normal(size=600), 0.0, 0.0
    for k in range(600):
        y[k] += state
        integral += integral_gain * (reference[k] - y[k])
        u[k] += gain * (reference[k] - y[k]) + integral
        state = 0.9 * state + 0.2 * u[k]
    assert not direct_inputs(read_record(u, y), SearchSettings()).any()


@given(st.integers(0, 999), st.sampled_from([0, 0.5, 2]), st.booleans())
def test_a_direct_term_is_found_in_open_loop(seed, direct, held):
    rng = np.random.default_rng(seed)
    u = steps(rng, 400) if held else rng.normal(size=400)
    y = direct * u + lag(u) + 0.05 * rng.normal(size=400)
    assert direct_inputs(read_record(u, y), SearchSettings()).item() == bool(direct)


def test_a_prefixs_model_is_the_same_plant_in_the_scale_of_the_whole():
    u, y, _ = record(0, n=200)
    whole = EstimationData.of(
        read_record(u + np.arange(200) / 50, y), SearchSettings(order=2), lambda _: None
    )
    prefix = whole.head(100)
    (search,) = state_space_variants(prefix, prefix.earliest_lags, 1.0)
    predictor = search.guesses(2, coloured=False)[0]
    stretch, shift = whole.rescaling(prefix)
    assert np.abs(shift).max() > 0.3
    rows = np.nan_to_num(whole.record.signals)
    carried = Draft.of(predictor).rescaled(stretch, shift).predictor().respond(rows)
    assert carried * stretch[0] + shift[0] == pytest.approx(
        predictor.respond(rows * stretch + shift)
    )


def test_a_step_test_shows_the_doubt_that_quick_moves_leave_about_a_slow_gain():
    def variance(hold):
        rng = np.random.default_rng(0)
        u = np.resize(np.repeat([-1.0, 1.0], hold), 600)
        y = lfilter([0, 0.02], [1, -0.98], u) + 0.02 * rng.normal(size=600)
        folds = Folds.of(EstimationData.of(read_record(u, y), SearchSettings(), lambda _: None))
        return process_paths(folds)[0].candidates[0].trial_variances[0] * np.var(y)

    assert variance(10) > 10 * variance(100)


@pytest.mark.parametrize(("weight", "runs_away"), [(0.0, False), (0.2, True)])
def test_a_term_that_runs_away_just_outside_the_record_counts_against_it(weight, runs_away):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, 30), 20)
    y = lfilter([0, 0.2], [1, -0.8], u + 0.3 * u**2) + 0.01 * rng.normal(size=600)
    folds = Folds.of(EstimationData.of(read_record(u, y), SearchSettings(), lambda _: None))
    fit = select_polynomial(folds, []).chosen.submodels[0].fit
    assert fit.predictor.degree > 1

    # A high power of the input is slight within the record, and large just beyond it.
    terms = [*fit.predictor.terms, Term(0, (Factor(1, 1),) * 21)]
    steep, most = fit.predictor.with_terms(terms), np.abs(fit.predictor.buffer[:, 1]).max()
    steep.weights[steep.terms.index(terms[-1])] = weight / most**21
    assert (runaway(Fit(steep)) > 1) == runs_away


@pytest.mark.parametrize(("weight", "narrowed"), [(1e-9, False), (0.02, True)])
def test_an_output_is_clipped_before_a_high_power_would_trap_it(weight, narrowed):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, 30), 20)
    y = lfilter([0, 0.2], [1, -0.8], u) + 0.01 * rng.normal(size=600)
    settings = SearchSettings(y_lags=((1,),), u_lags=((1,),), degree=1)
    folds = Folds.of(EstimationData.of(read_record(u, y), settings, lambda _: None))
    linear = select_polynomial(folds, []).chosen.submodels[0].fit.predictor
    steep = linear.with_terms([*linear.terms, power := Term(0, (Factor(0, 1),) * 9)])
    steep.weights[steep.terms.index(power)] = weight / np.abs(linear.buffer[:, 0]).max() ** 9

    wide, held, rest = (
        steep.with_clip_margin(1.0),
        clipped(steep, folds, error=0.01),
        np.zeros((200, 2)),
    )
    assert (wide.respond(rest, 10.0)[-1] > 10) == narrowed
    assert held.respond(rest, 10.0)[-1] == pytest.approx(0, abs=0.05)
    assert np.array_equal(held.ranges.hold, wide.ranges.hold) != narrowed
    assert np.array_equal(held.ranges.hold[:, N_ORDERS:], wide.ranges.hold[:, N_ORDERS:])


@pytest.mark.parametrize(
    ("order", "jitter", "rectifies"),
    [(0, 0, False), (1, 0, True), (1, 0.003, True), (1, 0.3, False)],
    ids=["a curve", "quick moves", "with a noisy readback", "which the record has tried"],
)
def test_a_lasting_effect_of_quick_moves_counts_against_a_model_but_a_curve_does_not(
    order, jitter, rectifies
):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, 30), 20) + jitter * np.random.default_rng(1).normal(size=600)
    y = lfilter([0, 0.05], [1, -0.95], u) + 0.01 * rng.normal(size=600)
    settings = SearchSettings(y_lags=((1,),), u_lags=((1, 2),), degree=1)
    folds = Folds.of(EstimationData.of(read_record(u, y), settings, lambda _: None))
    linear = select_polynomial(folds, []).chosen.submodels[0].fit.predictor
    curved = linear.with_terms([*linear.terms, square := Term(0, (Factor(1, 1, order),) * 2)])
    curved.weights[curved.terms.index(square)] = 0.15
    assert (rectification(Fit(curved)) > 0) == rectifies


def level(gain):
    """The folds of a tank that integrates its inflow and a load, under a proportional law."""
    rng = np.random.default_rng(0)
    moves, load = np.repeat(rng.uniform(-1, 1, 20), 20), np.cumsum(rng.normal(0, 0.01, 400))
    u, y, x = np.zeros(400), 0.02 * rng.normal(size=400), 0.0
    for k in range(400):
        y[k] += x
        u[k] = moves[k] - gain * y[k]
        x += 0.1 * (u[k] + load[k])
    return Folds.of(EstimationData.of(read_record(u, y), SearchSettings(), lambda _: None))


def test_an_integrator_is_forecast_in_short_runs_only_under_feedback():
    assert (level(2).horizon, level(0).horizon) == (20, None)


def test_an_integrators_fit_is_moved_to_a_pole_at_one_at_little_cost():
    fit = level(2).whole.polynomial_searches([0])[-1].unbounded_fits[1][True]
    moved = with_radius(fit, 1.0)
    assert abs(fit.predictor.radius - 1) > 1e-4 > 100 * abs(moved.radius - 1)
    assert moved.cost < fit.predictor.cost + 5
