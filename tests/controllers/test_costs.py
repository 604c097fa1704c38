"""Bands, costs, resting values and their previews, on a room with a heater and a cooler."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import toeplitz
from scipy.optimize import linprog

from controllers import HealthCode, NMPCAgent
from tests.controllers.rooms import GAIN, HORIZON, POLE, room_agent, room_model, run_room, warmed


@pytest.fixture(scope="module")
def thrifty():
    return room_agent(input_cost=1, calm=0.01)


@pytest.fixture
def agent(thrifty):
    thrifty.reset()
    return thrifty


def least_bill(prices, lows, air=14.0, start=20.0):
    """Of the true room over the whole time, by a linear program."""
    n = len(prices)
    effects = np.tril(toeplitz(GAIN * POLE ** np.arange(n)))
    free = air + (start - air) * POLE ** np.arange(1, n + 1)
    rows, room = np.vstack([-effects, effects]), np.concatenate([free - lows, 23 - free])
    return linprog(prices, rows, room, bounds=(0, 4)).fun


def test_at_one_price_it_rests_at_the_nearer_limit_and_never_heats_and_cools_at_once(agent):
    rooms, actions = run_room(agent, 240, air=lambda k: [14, 29, 21.5][k // 80])
    assert rooms[[79, 159, 239]] == pytest.approx([20, 23, 21.5], abs=0.05)
    assert_allclose(actions[[79, 159, 239]], [[2, 0], [0, 2], [0, 0]], atol=0.02)
    assert actions.min(axis=1).max() < 1e-4
    assert agent.health.code is HealthCode.OK


@given(st.integers(0, 10**6))
def test_its_bill_under_any_prices_and_setbacks_is_nearly_the_least(thrifty, seed):
    rng, n = np.random.default_rng(seed), 72
    prices, lows = rng.uniform(1, 3, 25).repeat(4), rng.choice([19.0, 20.0], 9).repeat(12)
    prices[n - 16 :] = prices[n - 17]  # so that it pays to store nothing at the end
    lows[n - 16 :] = 19

    def told(k):
        return {"cost_preview": {"heater": prices[k:]}, "y_min_preview": lows[k + 1 :]}

    thrifty.reset()
    rooms, actions = run_room(thrifty, n, told=told)
    assert prices[:n] @ actions[:, 0] < 1.015 * least_bill(prices[:n], lows[1 : n + 1])
    assert (rooms > lows[:n] - 0.02).all()
    assert rooms.max() < 23.02


def test_it_heats_before_the_price_rises_whatever_the_prices_unit(agent):
    def first_action(**previews):
        agent.reset()
        return agent.act([20.05, 14], applied=[2, 0], **previews)[0]

    rising = np.repeat([[1.0, 1.0], [3.0, 1.0]], [2, 10], axis=0)
    assert first_action() == pytest.approx(2, abs=0.2)
    assert first_action(cost_preview=rising) == pytest.approx(4, abs=1e-3)
    assert first_action(cost_preview=1e-6 * rising) == pytest.approx(4, abs=1e-3)
    assert first_action(cost_preview={"heater": [-1]}) == pytest.approx(4, abs=1e-3)


def test_a_reference_outranks_any_price_and_the_cooler_waits_for_the_heater():
    agent, prices = room_agent(21, input_cost=1), np.tile(np.repeat([1.0, 9.0], 6), 20)
    rooms, _ = run_room(agent, 120, told=lambda k: {"cost_preview": {"heater": prices[k:]}})
    assert np.abs(rooms[40:] - 21).max() < 0.02
    agent.set_reference(18)
    rooms, actions = run_room(agent, 80, room=21, load=lambda k: -1.0 * (k > 30))
    assert rooms[-1] == pytest.approx(18, abs=0.01)
    assert actions.min(axis=1).max() < 1e-3


def test_a_band_is_left_alone_until_a_limit_is_near():
    agent = room_agent(input_target={"cooler": 0})
    first = {0: {"applied": [2.5, 0]}}
    _, actions = run_room(agent, 60, lambda k: 14 + np.sin(k / 9), 21.5, lambda k: first.get(k, {}))
    assert_allclose(actions, [[2.5, 0]] * 60, atol=1e-3)
    rooms, actions = run_room(agent, 150, lambda k: 10.0, room=21.5)
    assert rooms.min() > 19.9
    assert actions[-1] == pytest.approx([10 / 3, 0], abs=0.15)


def test_a_spare_input_rests_where_it_is_told_as_far_as_the_reference_allows():
    agent = room_agent(20, input_target={"cooler": 1.5})
    assert run_room(agent, 150)[1][-1] == pytest.approx([3.5, 1.5], abs=0.01)
    rooms, actions = run_room(agent, 150, air=lambda k: 11.0)
    assert [rooms[-1], *actions[-1]] == pytest.approx([20, 4, 1], abs=0.01)


def test_with_no_cost_it_says_that_heating_and_cooling_work_against_each_other():
    with pytest.warns(UserWarning, match="'heater' and 'cooler' work against each other"):
        agent = room_agent(20, horizon=4)
    report = agent.check(n_plants=1)
    assert report.verdict == "doubtful"
    assert any("input_cost or an input_target" in reason for reason in report.reasons)


def test_a_weight_of_zero_on_the_only_output_leaves_its_limits():
    agent = room_agent(22, output_weights=0, y_min=20, y_max=23, input_cost=1)
    assert np.isnan(agent.reference).all()
    assert agent.weights["output_weights"] == {"room": 0}
    assert run_room(agent, 60)[0][-1] == pytest.approx(20, abs=0.05)
    with pytest.raises(ValueError, match="'room' floats"):
        agent.set_reference(21)


def test_a_limit_that_cannot_be_kept_is_named_with_its_bound_only_once_it_is_passed(agent):
    run_room(agent, 4, air=lambda k: 6.0, room=22.5)
    assert agent.health.code is HealthCode.OK
    _, actions = run_room(agent, 40, air=lambda k: 6.0, room=21.3)
    assert actions[-1] == pytest.approx([4, 0], abs=1e-4)
    assert agent.health == (HealthCode.LIMIT_GIVEN_UP, "room")
    assert agent.health.bound in {("u_max", "heater"), ("u_min", "cooler")}
    assert "the limit of 'room' is given up, because of the u_m" in agent.status
    assert not agent.health.code.trips


def test_a_controller_that_only_tracks_takes_previews_of_its_limits(heater_agent):
    agent = heater_agent(0.5)
    agent.act([0.5, 0.0], y_max_preview=[np.inf] * 5 + [0.2])
    assert agent.plan.outputs[1, 0] > 0.4
    assert agent.plan.outputs[6:, 0].max() < 0.22


def test_a_pickled_one_goes_on_as_it_would_have(agent):
    run_room(agent, 5)
    copy = pickle.loads(pickle.dumps(agent))
    assert_array_equal(run_room(copy, 9)[1], run_room(agent, 9)[1])


def test_its_own_check_passes_and_a_scenario_is_cheaper_than_under_thermostats(agent):
    assert agent.check(n_plants=2).verdict == "passes"
    hours = np.arange(200) / 4
    scenario = pd.DataFrame(
        {"air": 14 + 2 * np.sin(hours / 4), "y_min.room": 19 + (hours % 24 > 7)}
    )
    scenario["input_cost.heater"] = 1 + (hours % 12 > 6)
    report = agent.check(n_plants=2, scenario=scenario)
    own, theirs = report.scores.iloc[0], report.baseline.scores.iloc[0]
    bill = report.actions[0] * np.column_stack([scenario["input_cost.heater"], np.ones(200)])
    assert (report.verdict, own["cost"]) == ("passes", pytest.approx(bill.sum()))
    assert own["cost"] < 0.9 * theirs["cost"]
    assert own["time_outside"] <= theirs["time_outside"]
    assert theirs["switches"] == np.count_nonzero(np.diff(report.baseline.actions[0], axis=0))
    after = warmed(report.outputs[0, :-1, 0], *report.actions[0, :-1].T, scenario["air"][:-1])
    assert_allclose(report.outputs[0, 1:, 0], after, atol=0.01)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"y_min": None, "y_max": None}, "nothing to control"),
        ({"priority": 0}, "priority must hold whole numbers from 1"),
        ({"priority": 1.5}, "priority must hold whole numbers from 1"),
        ({"priority": {"rom": 1}}, "Did you mean 'room'"),
        (
            {"priority": {"room": 1}, "y_min": None, "y_max": None, "input_cost": 1},
            "priority ranks",
        ),
        ({"input_cost": {"air": 1}}, r"input_cost names \['air'\]"),
        ({"input_cost": np.inf}, "input_cost must be finite"),
        ({"input_target": {"cooler": 5}}, "input_target rests 'cooler' at 5, outside its u_min"),
        ({"output_weights": 2}, "output_weights weighs 'room', but reference has no value"),
        ({"barrier": (1, 1)}, "barrier .* cannot go with a reference of None"),
        ({"reading_interval": 0}, "reading_interval must be from 1"),
    ],
)
def test_settings_that_contradict_each_other_are_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        room_agent(**keywords)


@pytest.mark.parametrize(
    ("previews", "message"),
    [
        ({"cost_preview": np.ones((3, 3))}, r"a column for each of \['heater', 'cooler'\]"),
        ({"cost_preview": {"heater": [1, np.nan]}}, "cost_preview must be finite"),
        ({"cost_preview": {"heater": [np.inf]}}, "cost_preview must be finite"),
        ({"cost_preview": {"heatr": [1]}}, "Did you mean 'heater'"),
        ({"input_preview": [14, 1e30]}, "1e.30 for 'air', outside its valid range"),
        ({"y_min_preview": [20, 24]}, "in row 1 'room' has 24 and 23"),
    ],
)
def test_a_wrong_preview_is_refused_before_the_step(agent, previews, message):
    with pytest.raises(ValueError, match=message):
        agent.act([21, 14], **previews)
    assert agent.status == "not started"


def test_a_misspelt_column_of_a_preview_is_warned_of_and_a_foreign_one_is_not(agent):
    agent.act([21, 14], cost_preview=pd.DataFrame({"heater": [1], "hour": [6]}))
    with pytest.warns(UserWarning, match="'coolr'.*Did you mean 'cooler'") as caught:
        agent.act([21, 14], cost_preview=pd.DataFrame({"heater": [1], "coolr": [2]}))
    assert caught[0].filename == __file__


def test_a_failed_plan_of_least_cost_is_called_so_and_the_reference_is_still_held():
    agent = room_agent(21.5, input_cost=1)
    agent._runner.constants.economy.cost.terminal[:] = np.nan
    rooms, _ = run_room(agent, 40)
    assert agent.status.startswith("failed: the plan of least cost could not be found")
    assert rooms[-1] == pytest.approx(21.5, abs=0.01)


def test_prices_need_a_controller_with_costs(heater_agent):
    with pytest.raises(ValueError, match=r"cost_preview needs .* input_cost"):
        heater_agent().act([0, 0], cost_preview=[1])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"y_mn.room": [20, 20]}, "Did you mean 'y_min.room'"),
        ({"reference.room": [20, 20]}, "'room', which floats"),
        ({"y_min.room": [20, 25]}, "In row 1 of the scenario"),
        ({"air": [3]}, "needs 2 to"),
    ],
)
def test_a_wrong_scenario_is_refused(agent, columns, message):
    with pytest.raises(ValueError, match=message):
        agent.check(scenario=pd.DataFrame(columns))


@pytest.mark.parametrize("reference", ["", 'reference = "none"', 'reference = { room = "none" }'])
def test_the_file_can_leave_a_reference_out(tmp_path, agent, reference):
    room_model().save(tmp_path / "room.json")
    (path := tmp_path / "controller.toml").write_text(
        f"version = 2\nmodel = 'room.json'\n[controller]\n{reference}\nu_min = 0\nu_max = 4\n"
        f"y_min = 20\ny_max = 23\ninput_cost = 1\ncalm = 0.01\nhorizon = {HORIZON}\nbackend = 'c'"
    )
    assert_array_equal(run_room(NMPCAgent.from_file(path), 9)[1], run_room(agent, 9)[1])


def test_a_flat_preview_is_of_the_one_priced_action_whatever_its_length():
    agent, actions = room_agent(input_cost={"heater": 1}), []
    for prices in [5, -6], [5, -6, -6]:
        agent.reset()
        actions.append(agent.act([21, 14], cost_preview=prices))
    assert actions[0].tolist() == actions[1].tolist()


def test_weights_that_a_plan_of_least_cost_does_not_read_are_warned_of():
    with pytest.warns(UserWarning, match="do not calm the actions. Raise calm"):
        room_agent(input_cost=1, move_weights=10)
