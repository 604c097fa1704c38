"""Tracking, limits, previews and model changes, on a heater with a measured load."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from controllers import NMPCAgent
from controllers._problem.families import as_prediction_model
from nsvb_sklearn import NARX
from tests.controllers.plants import exact_model, heater, heater_log, noisy, run_heater


def test_a_wrong_gain_leaves_no_offset_unless_the_estimator_is_off(heater_agent):
    with_it, without = (run_heater(heater_agent(estimator=on), 300, gain=0.1)[0] for on in (1, 0))
    assert with_it[-1] == pytest.approx(0.5, abs=1e-3)
    assert without[-1] < 0.47


@pytest.mark.filterwarnings("ignore:The reference .* lies outside")
def test_a_reference_out_of_reach_gives_the_nearest_point_and_winds_nothing_up(heater_agent):
    agent = heater_agent(5.0)
    levels, actions = run_heater(agent, 500)
    assert actions[-1] == pytest.approx(2, abs=1e-3)
    assert agent.plan.target_outputs == pytest.approx(2, abs=1e-3)

    agent.set_reference({"level": 0.5})
    after, _ = run_heater(agent, 20, level=levels[-1])
    fresh, _ = run_heater(heater_agent(), 20, level=levels[-1])
    assert_allclose(after, fresh, atol=0.05)


def hill(past, parameters):
    return [0.8 * past(0, 1) + 0.2 * past(1, 1) * (2 - past(1, 1))]


def test_beyond_the_top_of_a_hill_the_action_stays_on_the_top():
    agent, level, actions = NMPCAgent(exact_model(hill), 1.5, -1, 3), 0.0, []
    for _ in range(100):
        actions.append(agent.act([level])[0])
        level = 0.8 * level + 0.2 * actions[-1] * (2 - actions[-1])
    assert_allclose(actions[50:], 1.0, atol=0.05)


def pumping(past, parameters):
    """Two lags, and a flaw: it takes the first output to rise when the actions go in circles."""
    a, b = past(2, 1), past(3, 1)
    circling = a * past(3, 2) - b * past(2, 2)
    return [0.98 * past(0, 1) + 0.02 * a + 0.05 * circling, 0.9 * past(1, 1) + 0.1 * b]


def test_far_from_the_target_the_plan_does_not_shake_to_exploit_a_flaw():
    agent = NMPCAgent(exact_model(pumping, n_outputs=2, n_inputs=2), 0, -2, 2)
    outputs, actions = np.array([-8.0, 0.0]), []
    for _ in range(150):
        actions.append(agent.act(outputs))
        outputs = [0.98, 0.9] * outputs + [0.02, 0.1] * actions[-1]
    assert np.abs(np.diff(actions, axis=0)).sum() < 20  # one swing; unguarded, it is 80
    assert_allclose(outputs, 0, atol=0.02)


def test_a_measured_load_is_met_before_it_shows(heater_agent):
    levels, actions = run_heater(heater_agent(), 80, level=0.5, load=lambda k: float(k >= 40))
    assert actions[40] - actions[39] > 0.3
    assert np.abs(levels - 0.5).max() < 0.04


def test_the_feed_forward_learns_a_wrong_gain(heater_agent):
    levels, _ = run_heater(heater_agent(), 800, 0.5, load=lambda k: k // 100 % 2, gain=0.13)
    first, last = (np.abs(levels[k : k + 100] - 0.5).sum() for k in (100, 700))
    assert last < first / 2


def test_a_move_weight_makes_the_moves_smaller(heater_agent):
    moves = [np.diff(run_heater(heater_agent(move_weights=s), 30)[1], prepend=0) for s in (0.01, 9)]
    assert np.abs(moves[1]).max() < np.abs(moves[0]).max() / 3


def test_weights_can_be_read_and_given_by_name(heater_agent):
    agent = heater_agent(input_weights={"heat": 3.0}, move_weights=1.0)
    assert agent.weights["input_weights"] == {"heat": 3.0}
    assert_array_equal(heater_agent(**agent.weights).act([0, 0]), agent.act([0, 0]))
    assert (agent.observation_names, agent.action_names) == (["level", "load"], ["heat"])


def test_a_name_needs_neither_its_unit_nor_its_case(heater_agent):
    u, y = heater_log(noise=0.02)
    model = NARX(1, 1, 1).fit(u.set_axis(["Heat 1 (%)", "load"], axis=1), y.add_suffix(" [m]"))
    agent = heater_agent({"LEVEL": 0.5}, model, manipulated=["heat_1"], u_min={"Heat 1": -2})
    assert agent.act({"Load": 0.1, "level": 0.2}) == heater_agent().act([0.2, 0.1])
    assert model.steady_state({"Heat 1": 1, "load": 0}) == model.steady_state([1, 0])
    with pytest.raises(ValueError, match="names a signal twice"):
        agent.set_reference({"level": 1, "Level [m]": 2})
    with pytest.raises(ValueError, match=r"names \['level \(ft\)'\]"):
        agent.set_reference({"level (ft)": 1})


def test_an_observation_with_names_may_be_in_any_order(heater_agent):
    row = pd.Series({"time": 3.0, "load": 0.7, "level": 0.1})
    assert_array_equal(heater_agent().act(row), heater_agent().act([0.1, 0.7]))
    with pytest.raises(ValueError, match=r"lacks \['level'\]"):
        heater_agent().act({"load": 0.7})


@pytest.mark.filterwarnings("ignore:The reference .* lies outside")
def test_the_action_has_the_order_of_manipulated(heater_model):
    bounds = {"u_min": {"heat": 0, "load": -0.3}, "u_max": pd.Series({"load": 1, "heat": 2})}
    agent = NMPCAgent(heater_model, 9, **bounds, manipulated=["load", 0])
    assert_allclose(run_to_rest(agent), [-0.3, 2], atol=1e-6)


def run_to_rest(agent, level=0.0):
    for _ in range(30):
        load, heat = action = agent.act([level])
        level = heater(level, heat, load)
    return action


def test_an_action_that_was_overridden_is_no_disturbance(heater_agent):
    told, untold, level = heater_agent(), heater_agent(), 0.0
    for _ in range(100):
        told.act([level, 0], applied={"heat": -1.0})
        untold.act([level, 0])
        level = heater(level, -1.0, 0)
    assert told.plan.target_action == pytest.approx(0.5, abs=0.02)
    assert untold.plan.target_action == pytest.approx(2)


def test_a_take_over_at_rest_under_a_load_is_bumpless(heater_agent):
    agent, level, action = heater_agent(), 0.5, 1.2  # a load takes 0.7 off the action
    for _ in range(50):
        (action,) = agent.act([level, 0], applied=action)
        assert action == pytest.approx(1.2, abs=1e-3)
        level = heater(level, action - 0.7, 0)


def test_reset_forgets_the_run(heater_agent):
    agent = heater_agent()
    first = run_heater(agent, 50, reading=noisy(0.02), gain=0.1)
    agent.reset()
    assert (agent.status, agent.plan) == ("not started", None)
    assert_array_equal(run_heater(agent, 50, reading=noisy(0.02), gain=0.1), first)


class TestLimits:
    def test_a_reference_beyond_a_limit_rests_on_the_limit(self, heater_agent):
        levels, _ = run_heater(heater_agent(1.0, y_max=0.6), 200)
        assert levels.max() < 0.61
        assert levels[-1] == pytest.approx(0.6, abs=1e-3)

    def test_a_first_call_beyond_the_limit_acts_against_it(self, heater_agent):
        agent = heater_agent(y_max={"level": 0.6})
        assert agent.act([5.6, 0]) == pytest.approx(-2)
        assert agent.status == "solved"

    @pytest.mark.parametrize("level", [0.0, 0.9])
    def test_no_lower_limit_is_as_a_loose_one(self, heater_agent, level):
        agents = [heater_agent(y_min=low, y_max=0.5) for low in (-np.inf, -50, -1e30)]
        plans = [(agent.act([level, 0]), agent.plan)[1] for agent in agents]
        assert_allclose(plans[1].actions, plans[0].actions, atol=1e-4)
        assert_allclose(plans[2].actions, plans[0].actions, atol=1e-4)
        assert plans[0].y_min == -np.inf

    def test_tightening_keeps_the_stated_probability(self, heater_agent):
        shares = {}
        for probability in (None, 0.95):
            agent = heater_agent(1.0, y_max=0.6, probability=probability)
            levels, _ = run_heater(agent, 5000, reading=noisy(0.02))
            shares[probability] = np.mean(levels[100:] > 0.6)
        assert shares[None] > 0.2
        assert shares[0.95] < 0.05
        assert levels[100:].mean() > 0.57, "and gives up little"

    def test_a_wider_posterior_tightens_more(self, heater_agent, heater_model):
        model, limits = as_prediction_model(heater_model), []
        for factor in (1, 1000):
            unsure = replace(model, covariance=factor * model.covariance)
            agent = heater_agent(1.0, unsure, y_max=0.6, probability=0.95)
            run_heater(agent, 100)
            limits.append(agent.plan.y_max)
        assert limits[1] < limits[0] - 0.005

    def test_a_full_tank_with_a_saturated_sensor_is_brought_down(self, heater_agent, heater_model):
        ranges = {"limits": np.array([[-1], [1.2]]), "sensor": np.array([[-1], [1.0]])}
        agent = heater_agent(0.5, replace(as_prediction_model(heater_model), **ranges))
        for k in range(100):
            agent.act([1.0, 0], applied=2.0 if k else None)
        assert agent.plan.outputs[0] == pytest.approx(1.2)
        levels, _ = run_heater(agent, 150, level=1.2, reading=lambda k, level: min(level, 1.0))
        assert levels[-1] == pytest.approx(0.5, abs=0.01)


class TestPreviews:
    @pytest.fixture
    def plan_with(self, heater_agent):
        def plan(**preview):
            agent = heater_agent(input_weights=0.1, move_weights=0.2)
            agent.act([0.5, 0.0], **preview)
            return agent.plan.actions[:, 0]

        return plan

    @pytest.mark.parametrize(("name", "now"), [("reference_preview", 0.5), ("input_preview", 0.0)])
    def test_the_plan_follows_every_entry(self, plan_with, name, now):
        flat, step = np.full(10, now), now + 0.5 * (np.arange(1, 11) >= 5)
        plain, early = plan_with(), plan_with(**{name: step})
        assert_array_equal(plan_with(**{name: flat}), plain)
        assert early[4] > plain[4] + 0.02, "it moves before the step"
        assert_array_equal(plan_with(**{name: step[:5]}), early)
        assert_array_equal(plan_with(**{name: [*step, 9.0, 9.0]}), early)
        last_alone = plan_with(**{name: [*flat[:-1], now + 0.5]})
        assert abs(last_alone[-1] - plain[-1]) > 0.005

    def test_a_reference_given_by_preview_alone_is_reached(self, heater_agent):
        agent, level = heater_agent(0.0), 0.0
        for _ in range(200):
            level = heater(level, agent.act([level, 0], reference_preview=[0.7])[0], 0, gain=0.13)
        assert level == pytest.approx(0.7, abs=1e-3)

    def test_an_absurd_reference_is_refused_in_a_later_row_too(self, heater_agent):
        with pytest.raises(ValueError, match="same units"):
            heater_agent().act([0.5, 0], reference_preview=[[0.5], [1e9]])

    def test_a_preview_holds_for_one_step(self, heater_agent):
        agent = heater_agent()
        agent.act([0.5, 0], reference_preview=pd.DataFrame({"other": [0.0], "level": [1.0]}))
        assert agent.plan.outputs[-1] == pytest.approx(1.0, abs=0.02)
        agent.act([*agent.plan.outputs[1], 0])
        assert agent.plan.outputs[-1] == pytest.approx(0.5, abs=0.02)


class TestNewModels:
    def largest_move_after(self, agent, model):
        levels, actions = run_heater(agent, 300, gain=0.13)
        agent.set_model(model)
        after = run_heater(agent, 50, level=levels[-1], gain=0.13)[1]
        return np.abs(after - actions[-1]).max()

    def test_a_refit_goes_in_with_no_bump_and_no_build(self, heater_agent, monkeypatch):
        u, y = heater_log(gain=0.13, noise=0.02, seed=5)
        refit = NARX(1, 1, 1, progress=False).fit(0.5 * u + 0.2, 0.5 * y + 0.03)
        agent = heater_agent()
        monkeypatch.setenv("CC", "no-such-compiler")
        assert self.largest_move_after(agent, refit) < 1e-3

    def test_a_feed_forward_that_was_learned_is_not_counted_twice(self, heater_agent):
        def run(n):
            return run_heater(agent, n, 0.5, load=lambda k: k // 100 % 2, gain=0.13)[0]

        agent = heater_agent()
        run(900)
        agent.set_model(NARX(1, 1, 1, progress=False).fit(*heater_log(gain=0.13, noise=0.02)))
        assert np.abs(run(200)[110:] - 0.5).max() < 0.02

    @pytest.mark.filterwarnings("ignore:The model describes 'level' poorly")
    def test_fewer_terms_need_no_build_either(self, heater_agent, monkeypatch):
        u, y = heater_log(gain=0.13, noise=0.02)
        blind = NARX(1, [[1], []], 1, progress=False).fit(u, y)
        agent = heater_agent()
        monkeypatch.setenv("CC", "no-such-compiler")
        assert self.largest_move_after(agent, blind) < 1e-3

    def test_new_terms_and_lags_go_in_with_no_bump(self, heater_agent):
        u, y = heater_log(gain=0.13)
        smoothed = y.ewm(alpha=0.7, adjust=False).mean()
        deeper = NARX(2, 2, 1, progress=False).fit(u, smoothed)
        agent = heater_agent()
        assert self.largest_move_after(agent, deeper) < 1e-3
        assert agent.n_init == 2

    def test_a_streamed_model_acts_only_once_it_is_handed_over(self, heater_agent, heater_model):
        model = copy.deepcopy(heater_model).set_params(forgetting=0.99)
        agent = heater_agent(model=model)
        model.partial_fit(*heater_log(gain=0.1, noise=0.02, seed=1))
        assert_array_equal(agent.act([0, 0]), heater_agent().act([0, 0]))
        agent.set_model(model)
        agent.reset()
        agent.act([0, 0])
        assert agent.plan.target_action == pytest.approx(1.0, abs=0.1)

    def test_a_model_of_another_sample_time_is_refused(self, heater_agent, heater_model):
        quick, slow = (copy.deepcopy(heater_model).set_params(sample_time=t) for t in (0.1, 5))
        agent = heater_agent(model=quick)
        assert agent.sample_time == 0.1
        with pytest.raises(ValueError, match=r"sample time of 0\.1 s, got 5 s"):
            agent.set_model(slow)

    def test_a_refused_model_changes_nothing(self, heater_agent, heater_model):
        u, y = heater_log(noise=0.02)
        agent, twin = heater_agent(), heater_agent()
        assert_array_equal(agent.act([0, 0]), twin.act([0, 0]))
        with pytest.raises(ValueError, match="must keep the outputs"):
            agent.set_model(NARX(1, 1, 1, progress=False).fit(u[["load", "heat"]], y))
        assert_array_equal(agent.act([0.1, 0]), twin.act([0.1, 0]))
