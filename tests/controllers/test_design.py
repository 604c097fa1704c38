"""The tuning on drawn plants, its simulator, and its warnings."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from controllers import NMPCAgent
from controllers._design import scaling, tuner
from controllers._design.design import target_cost_of
from controllers._design.draws import changed, draw_plants
from controllers._design.kalman import kalman, noises_of
from controllers._design.pattern_search import descend
from controllers._design.simulation import ControlLaw, LoopSimulator
from controllers._problem.families import as_prediction_model
from nsvb_sklearn import NARX
from tests.controllers.plants import exact_model, heater_log, noisy, run_heater


def lag(past, parameters):
    return [parameters[0] * past(0, 1) + parameters[1] * past(1, 1)]


def lag_model(gain_std=0.0, noise=0.02):
    covariance, std = np.diag([0, (0.2 * gain_std) ** 2]), np.array([noise])
    return exact_model(lag, [0.8, 0.2], covariance=covariance, measurement_std=std)


def run_lag(agent, n, gain=1.0, noise=0.0):
    y, actions, errors = np.zeros(n + 1), np.zeros(n), np.random.default_rng(0).normal(0, noise, n)
    for k in range(n):
        (actions[k],) = agent.act([y[k] + errors[k]])
        y[k + 1] = 0.8 * y[k] + 0.2 * gain * actions[k]
    return y[:-1], actions


def test_the_design_is_the_same_every_time(heater_agent):
    def run():
        return run_heater(heater_agent(), 30, reading=noisy(0.02))

    heater_agent(calm=3, y_max=0.9)  # what it tried must not be taken for this one's
    first, recalled = run(), run()
    tuner._tried_on.cache_clear()
    assert_array_equal([first, recalled], [run()] * 2)


def test_calm_trades_speed_against_travel():
    """The plant is so slow that no tuning gets there in one sample, and no bound holds one back."""
    model, errors, travels = (
        exact_model(lag, [0.98, 0.02], measurement_std=np.array([0.02])),
        [],
        [],
    )
    for calm in (0.05, 1, 20):
        agent, read = NMPCAgent(model, 0.5, -99, 99, calm=calm, horizon=10), noisy(0.02)
        levels, actions = [0.0], [0.0]
        for k in range(300):
            actions.append(agent.act([read(k, levels[-1])])[0])
            levels.append(0.98 * levels[-1] + 0.02 * actions[-1])
        errors.append(np.abs(np.subtract(levels[:40], 0.5)).sum())
        travels.append(np.abs(np.diff(actions)).sum())
    assert errors[0] < errors[1] < errors[2]
    assert travels[0] > travels[1] > travels[2]


@pytest.mark.filterwarnings("ignore:The model is too doubtful")
def test_a_doubtful_model_gets_a_careful_controller():
    sharp, doubtful = (
        NMPCAgent(lag_model(std, 1e-3), 1, -9, 9, horizon=10) for std in (0.01, 0.45)
    )
    margins = [agent.stability_report().gain_margin[1] for agent in (sharp, doubtful)]
    assert 1.6 < margins[0] < margins[1]
    errors = [np.abs(run_lag(agent, 50, gain=0.7)[0] - 1).sum() for agent in (sharp, doubtful)]
    assert errors[0] < errors[1]


@settings(max_examples=12)
@given(st.floats(0.3, 1.15), st.floats(0.1, 2), st.sampled_from([0.65, 1.55]))
def test_any_first_order_plant_is_held_across_the_gain_margin(pole, gain, factor):
    model = exact_model(lag, [pole, gain], measurement_std=np.array([0.02]))
    agent, y = NMPCAgent(model, 0.5, -20, 20, horizon=10), 0.0
    for _ in range(400):
        y = pole * y + factor * gain * agent.act([y])[0]
    assert y == pytest.approx(0.5, abs=0.01)


def delayed(past, parameters):
    return [parameters[0] * past(0, 1) + parameters[1] * past(1, 4)]


def test_the_peak_sensitivity_is_kept_to_2_and_is_what_a_sine_meets():
    model = exact_model(delayed, [0.9, 0.1], measurement_std=np.array([1e-3]))
    agent = NMPCAgent(model, 0, -9, 9, calm=0.1, horizon=10)
    peak, gains = agent.stability_report(n_samples=10).peak_sensitivity, []
    for frequency in np.linspace(0.2, 1.2, 11):  # large enough to keep the fast filter in use
        agent.reset()
        y, line, seen = 0.0, [0.0] * 3, []
        for k in range(300):
            seen.append(y + 0.03 * np.sin(frequency * k))
            line.append(agent.act(seen[-1:])[0])
            y = 0.9 * y + 0.1 * line.pop(0)
        gains.append(np.sqrt(2) * np.std(seen[100:]) / 0.03)
    assert 1.5 < peak <= 2
    assert 0.8 * peak < max(gains) < 1.05 * peak


def test_the_designs_simulator_agrees_with_the_compiled_step():
    agent = NMPCAgent(lag_model(), 0, -9, 9, horizon=10)
    run_lag(agent, 2000)  # the filter settles
    agent.set_reference(1e-3)  # too small to make the filter adapt
    levels, actions = run_lag(agent, 32, gain=1.5)

    design, point = agent._runner.design, agent._runner.design.point()
    model, settings, estimation = design.model, design.settings, design.tuning.estimation
    noises = noises_of(model, point.layout.variables)
    law = ControlLaw(
        point.regulator(scaling.roots(model, settings, point.layout)).gain,
        point.target_map(target_cost_of(model, settings), estimation.lookahead_rate),
        kalman(point, noises.at_rest, estimation.slow).gain,
        estimation.smoothing,
    )
    plant = changed(draw_plants(point, model, 1), point, np.array([[1.5]]), np.zeros(1))
    simulator = LoopSimulator(point, plant, noises, design.tuning.response)
    runs, step = simulator.run(law), simulator.columns["references"].start
    assert_allclose(runs.errors[0, :32, 0, step] + 1, 1e3 * levels, atol=1e-3)
    assert_allclose(runs.actions[0, :32, 0, step], 1e3 * actions, atol=1e-3)


@given(st.tuples(st.integers(-12, 12), st.integers(-12, 12)))
def test_the_lattice_search_finds_the_bottom_of_a_bowl_within_its_box(center):
    def bowl(*at):
        return float(np.sum(np.subtract(at, center) ** 2))

    assert descend(bowl, [(0, 0)], [(-9, 9)] * 2) == tuple(np.clip(center, -9, 9))


def dead_zone(past, parameters):
    return [0.8 * past(0, 1) + 0.2 * past(1, 1) ** 3]


def test_an_input_with_no_slope_at_the_reference_still_gets_a_controller():
    agent, y = NMPCAgent(exact_model(dead_zone), 0, -2, 2), 1.0
    agent.set_reference(0.5)
    for _ in range(100):
        y = 0.8 * y + 0.2 * agent.act([y])[0] ** 3
    assert y == pytest.approx(0.5, abs=0.01)


def dipping(past, parameters):
    """As a fit may leave a deadband: the gain has the wrong sign about the center of the data."""
    return [0.8 * past(0, 1) + 0.2 * (past(1, 1) ** 3 - 0.3 * past(1, 1))]


@pytest.mark.parametrize("reference", [-0.8, 0.8])
def test_the_target_does_not_stay_in_a_dip_of_the_model(reference):
    agent, y = NMPCAgent(exact_model(dipping), 0.5, -2, 2, horizon=10), 0.0
    agent.set_reference(reference)
    for _ in range(100):
        (u,) = agent.act([y])
        y = 0.8 * y + 0.2 * (u**3 - 0.3 * u)
    assert y == pytest.approx(reference, abs=0.01)


class TestWarnings:
    def test_an_input_that_hardly_moved_is_named_with_what_to_log(self):
        u, y = heater_log(noise=0.02)
        model = as_prediction_model(NARX(1, 1, 1, progress=False).fit(u, y))
        unsure = replace(model, covariance=1e6 * model.covariance, verdict=None)
        with pytest.warns(
            UserWarning, match=r"too doubtful.*'heat'.*Log larger steps.*\d+ samples"
        ):
            NMPCAgent(unsure, 0.5, -2, 2, manipulated=["heat"], horizon=10)

    def test_weights_that_lose_drawn_plants(self):
        steep = replace(lag_model(0.2), parameters=np.array([5.0, 0.2]))
        with pytest.warns(UserWarning, match=r"stable on only \d+%"):
            NMPCAgent(steep, 0, -9, 9, input_weights=1, estimator=False, horizon=10)

    def test_an_output_that_the_model_did_not_follow(self):
        strayed = {"disturbance_std": np.array([0.7]), "disturbance_pole": np.array([0.99])}
        with pytest.warns(UserWarning, match="'y0' strayed from it by 70%"):
            NMPCAgent(replace(lag_model(), **strayed), 0, -9, 9, horizon=10)

    def test_a_reference_in_other_units(self, heater_agent):
        with pytest.warns(UserWarning, match=r"273\.65 of 'level' lies outside.*same units.*log"):
            heater_agent(273.65)

    def test_a_previewed_reference_outside_the_data_is_warned_of_once(self, heater_agent):
        agent = heater_agent()
        with pytest.warns(UserWarning, match="3 of 'level' lies outside"):
            agent.act([0, 0], reference_preview=[3])
        agent.act([0, 0], reference_preview=[3])

    def test_a_reference_that_creeps_outwards_is_warned_of_now_and_then(self, heater_agent):
        agent = heater_agent()
        with pytest.warns(UserWarning, match="lies outside") as caught:
            list(map(agent.set_reference, np.linspace(0.5, 3, 100)))
        assert len(caught) <= 4
