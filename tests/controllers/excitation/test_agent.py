"""The test as an agent: its arguments, its state, and the controller that follows it."""

import pickle

import numpy as np
import pandas as pd
import pytest

import pemfc_gym
from controllers import ExcitationAgent, NMPCAgent
from tests.controllers.excitation.plants import ARGUMENTS, Lag


def test_its_model_and_limits_make_a_controller_that_holds_the_plant(finished):
    test, plant = finished[0], Lag()
    agent = NMPCAgent(test.model, 11.5, **test.limits)
    for _ in range(80):
        plant.step(agent.act(plant.read()))
    assert np.ravel(plant.outputs[-20:]) == pytest.approx(11.5, abs=0.05)


def test_the_same_seed_gives_the_same_test_after_a_reset_or_a_pickle():
    test = Lag().run(ExcitationAgent(**ARGUMENTS), 60)
    first, copy = test.log, pickle.loads(pickle.dumps(test))
    assert Lag().run(copy, 20).log.equals(Lag().run(test, 20).log)
    test.reset()
    assert Lag().run(test, 60).log.equals(first)
    test.reset(keep_signals=True)
    assert Lag().run(test, 5).log.isna().all(axis=1).tolist() == [False] * 60 + [True] + [False] * 5


def test_it_runs_the_fuel_cell_in_a_rollout():
    names = {"inputs": pemfc_gym.INPUTS, "outputs": pemfc_gym.OUTPUTS, "manipulated": [0, 1]}
    bounds = pemfc_gym.ACTION_MIN, pemfc_gym.ACTION_MAX
    test = ExcitationAgent([34, 0.5], *bounds, y_min=315, y_max=353, **names)
    table = pemfc_gym.rollout(test, seed=0, duration=60)
    assert test.log.equals(table[[*pemfc_gym.OUTPUTS, *pemfc_gym.INPUTS]])
    assert test.gains.loc[("T_in", "air_flow"), "gain"] < 0
    assert table[["true_T_in", "true_T_out"]].stack().between(315, 353).all()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"u_start": 11}, "u_start must be within u_min and u_max"),
        ({"u_max": np.inf}, "must be finite"),
        ({"u_min": [0, 0], "u_max": [1, 1, 1]}, "u_min needs a number for each"),
        ({"y_min": 14}, "y_min must be below y_max"),
        ({"y_max": {"levle": 3}, "outputs": ["level"]}, "Did you mean 'level'"),
        ({"max_move": 0}, "max_move must be positive"),
        ({"u_levels": [0, 10]}, "u_start must be one of the u_levels"),
        ({"u_levels": [0, 5], "max_move": 1}, "max_move"),
        ({"u_levels": np.linspace(0, 10, 101)}, "2 to 64"),
        ({"u_least": 6}, "u_start must be 0 or at least the u_least"),
        ({"min_hold": 1.5}, "min_hold must hold whole numbers"),
        ({"u_least": 4, "safe_action": 2}, "which its u_least rules out"),
        ({"manipulated": ["a"]}, "manipulated needs inputs"),
        ({"inputs": ["a"], "outputs": ["a"]}, "cannot be both"),
        ({"u_start": [5] * 13}, "from 1 to 12 inputs"),
        ({"max_samples": 10**7}, "max_samples must be a whole number"),
        ({"min_samples": 9, "max_samples": 8}, "min_samples must be a whole number from 1 to 8"),
        ({"controller": 3}, "controller must have act"),
        ({"dither": "references"}, "needs a controller"),
        ({"start_from": "log.csv"}, "start_from must be a NARX or NLSS"),
        ({"start_from": pd.DataFrame({"v": [1, 2], "y": [1, 2]})}, r"lacks the columns \['u'\]"),
    ],
)
def test_wrong_arguments_are_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        ExcitationAgent(**ARGUMENTS | keywords)


def test_its_limits_hold_the_switching_rules_of_those_actuators_that_have_any():
    rules = {"u_levels": {"pump": [0, 1]}, "u_least": {"fan": 0.5}, "min_hold": {"fan": 3}}
    limits = ExcitationAgent({"pump": 0, "fan": 0, "valve": 0}, 0, 1, **rules).limits
    assert [limits[key] for key in rules] == [{"pump": (0, 1)}, {"fan": 0.5}, {"pump": 1, "fan": 3}]
    assert not rules.keys() & ExcitationAgent(**ARGUMENTS).limits.keys()
