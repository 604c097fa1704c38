import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pemfc_gym
from pemfc_gym import OUTPUTS, Parameters


def run(scenario="steps", seed=0, **keywords):
    return pemfc_gym.rollout(lambda _: [50.0, 1.0], scenario, seed=seed, **keywords)


@pytest.mark.parametrize("scenario", pemfc_gym.SCENARIOS)
def test_each_scenario_lasts_its_time_at_any_sample_time(scenario):
    seconds = {"fc_dlc": 1181, "fouling": 600}.get(scenario, 300)
    assert [len(run(scenario, dt=dt)) for dt in (0.5, 1)] == [2 * seconds, seconds]


def test_the_current_is_redrawn_every_30_seconds():
    current = run(duration=900)["current"].to_numpy()
    np.testing.assert_array_equal(np.flatnonzero(np.diff(current)) + 1, np.arange(300, 9000, 300))
    assert 90 <= current.min() < 110
    assert 210 < current.max() <= 230


def test_a_seed_gives_one_load_whatever_the_other_settings():
    other = run("hot_day", dt=1, noise_std=0, dropout=0.5, preview=4)
    np.testing.assert_array_equal(run()["current"][::10], other["current"])


def test_the_standard_cycle_has_its_landmarks_and_repeats():
    per_cent = run("fc_dlc", dt=1, duration=2 * 1181)["current"].to_numpy() / 2.8
    landmarks = {14: 0, 15: 12.5, 143: 41.7, 600: 12.5, 840: 5, 841: 58.3, 1116: 100, 1160: 0}
    assert per_cent[list(landmarks)] == pytest.approx(list(landmarks.values()))
    assert np.count_nonzero(np.diff(per_cent[:1181])) == 34
    np.testing.assert_array_equal(per_cent[:1181], per_cent[1181:])


def test_a_hot_day_rejects_the_same_heat_from_a_hotter_tank():
    hot = run("hot_day", load=160, dt=10, duration=1000)["true_T_tank"].iloc[-1]
    mild = run("constant", dt=10, duration=1000)["true_T_tank"].iloc[-1]
    assert 15 < hot - mild < 17  # a hotter stack also releases a little more heat


def test_a_fouled_radiator_acts_as_a_smaller_one_and_is_clean_after_a_reset():
    env = pemfc_gym.make("fouling", dt=1, load=160)
    fouled = pemfc_gym.rollout(lambda _: [50, 1], env, seed=0)
    last, after = fouled.iloc[-2], fouled.iloc[-1]
    states = ["true_T_in", "true_T_tank", "true_T_out"]
    smaller = {"radiator_area": 0.16 / (1 + last["time"] / 900)}
    twin = run("constant", dt=1, parameters=smaller, options={"state": last[states]})
    np.testing.assert_allclose(twin[states].iloc[1], after[states].astype(float), rtol=1e-10)
    assert pemfc_gym.rollout(lambda _: [50, 1], env, seed=0).equals(fouled)


def test_dropouts_hide_a_tenth_of_the_readings_and_leave_the_rest():
    gappy, whole = run("dropouts"), run()
    missing = gappy[OUTPUTS].isna()
    assert missing.mean().tolist() == pytest.approx([0.1, 0.1], abs=0.02)
    assert missing.all(axis=1).mean() == pytest.approx(0.01, abs=0.007)
    assert gappy.fillna(whole).equals(whole)


def test_only_a_space_with_dropouts_holds_a_missing_reading():
    gap = np.array([np.nan, 340, 100])
    assert gap in pemfc_gym.make("dropouts").observation_space
    assert gap + 1000 not in pemfc_gym.make("dropouts").observation_space
    assert gap not in pemfc_gym.make().observation_space


def test_changed_parameters_build_on_the_scenario():
    env = gym.make("PemfcCooling-v0", scenario="hot_day", parameters={"cells": 100})
    assert env.unwrapped.parameters == Parameters(cells=100, ambient=313.15)


@given(st.lists(st.floats(0, 300), min_size=1, max_size=20))
def test_an_array_load_is_followed_and_its_last_value_held(load):
    assert run(load=load, duration=2.5)["current"].tolist() == load + load[-1:] * (25 - len(load))


def test_a_function_load_equals_its_samples_and_is_not_asked_past_the_end():
    def ramp(time):
        assert time <= 120
        return 100 + time

    samples = 100 + np.arange(1201) / 10
    assert run(load=ramp, duration=120).equals(run(load=samples, duration=120))


def test_a_function_load_out_of_range_names_the_time_and_leaves_the_plant_as_it_was():
    currents = {0: 100, 1: 500}
    env, twin = pemfc_gym.make(load=currents.get, dt=1), pemfc_gym.make(load=100, dt=1)
    env.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises(ValueError, match="got 500 at 1 s"):
        env.step([30, 1])
    currents[1] = 100
    np.testing.assert_array_equal(env.step([30, 1])[0], twin.step([30, 1])[0])


@pytest.mark.parametrize("load", [None, np.linspace(50, 250, 1100), lambda time: 100 + time])
def test_the_preview_shows_the_currents_that_then_act(load):
    seen = []
    table = pemfc_gym.rollout(
        lambda observation: seen.append(observation[2:]) or [50, 1],
        seed=0,
        load=load,
        preview=4,
        duration=125,
    )
    windows = np.lib.stride_tricks.sliding_window_view(table["current"], 5)
    np.testing.assert_array_equal(seen[:-4], windows)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"scenario": "storm"}, "Choose from steps"),
        ({"dt": 0}, "dt must be"),
        ({"dt": np.nan}, "dt must be"),
        ({"noise_std": -1}, "noise_std must be"),
        ({"dropout": 10}, "dropout must be"),
        ({"fouling": -0.1}, "fouling must be"),
        ({"preview": 1.5}, "whole number"),
        ({"preview": 10**9}, "preview must be"),
        ({"duration": 0.01}, "duration must be"),
        ({"duration": 10, "max_episode_steps": 10}, "not both"),
        ({"load": []}, "shape"),
        ({"load": [[100, 200]]}, "shape"),
        ({"load": "fc_dlc"}, "load must be a current"),
        ({"load": [100, 400]}, "got 400 at step 1"),
        ({"load": [np.nan]}, "got nan"),
        ({"parameters": {"mass": 1}}, "Choose from cells"),
        ({"parameters": {"stack_mass": 1e-9}}, "too fast"),
    ],
)
def test_bad_settings_are_refused_by_name(keywords, message):
    with pytest.raises(ValueError, match=message):
        pemfc_gym.make(**keywords)
