import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pemfc_gym
from controllers.pemfc._experiment import run_experiment
from pemfc_gym import INPUTS, OUTPUTS, REFERENCE

TRUE = ["true_T_in", "true_T_out"]


@pytest.fixture(scope="module")
def log():
    return run_experiment(0)


def test_the_log_moves_about_the_reference_by_more_than_the_noise(log):
    assert len(log) == 10_000
    assert log[TRUE].mean().tolist() == pytest.approx(REFERENCE, abs=0.5)
    assert (log[TRUE].var() > 2 * 0.7).all()


def test_the_log_covers_the_loads_of_the_default_scenario(log):
    counts, _ = np.histogram(log["current"], bins=5, range=(90, 230))
    assert counts.min() > 1000
    assert log["current"].min() < 90
    assert log["current"].max() > 230


def test_each_input_moves_independently_of_the_others_and_of_the_outputs(log):
    inflation = np.diag(np.linalg.inv(log[INPUTS + OUTPUTS].corr()))
    assert inflation.max() < 5


def test_a_seed_fixes_the_log_and_differs_from_the_episode_of_that_seed():
    table = run_experiment(1, 50)
    assert table.equals(run_experiment(1, 50))
    assert not table.equals(run_experiment(2, 50))
    episode = pemfc_gym.rollout(lambda _: [30, 1], seed=1, duration=1)
    assert table["true_T_in"][0] != episode["true_T_in"][0]


def test_feedback_finds_the_operating_point_of_another_plant():
    table = run_experiment(0, 1500, dt=1, parameters={"cells": 110, "radiator_area": 0.07})
    assert table[TRUE][500:].mean().tolist() == pytest.approx(REFERENCE, abs=0.5)


@given(
    seed=st.integers(0, 2**64),
    dt=st.sampled_from([0.5, 1, 5]),
    scenario=st.sampled_from(pemfc_gym.SCENARIOS),
    noise_std=st.sampled_from([0, 0.84, 2.5]),
)
def test_the_stack_stays_well_short_of_overheating(seed, dt, scenario, noise_std):
    table = run_experiment(seed, round(300 / dt), dt=dt, scenario=scenario, noise_std=noise_std)
    assert table["true_T_out"].max() < 358


@pytest.mark.parametrize("seed", range(3))
def test_the_steps_give_way_to_cooling_on_a_plant_with_little_to_spare(seed):
    table = run_experiment(seed, 400, dt=1, parameters={"radiator_area": 0.05})
    hottest = table.loc[table["true_T_out"].idxmax()]
    assert 357 < hottest["true_T_out"] < 363.15
    assert hottest[INPUTS[:2]].tolist() == pytest.approx([60, 2])


def test_a_given_load_replaces_the_steps():
    assert run_experiment(0, 20, load=123)["current"].tolist() == [123] * 20


def test_a_plant_that_cannot_be_cooled_raises():
    with pytest.raises(RuntimeError, match="overheated"):
        run_experiment(0, 500, dt=1, parameters={"radiator_area": 0.001})


@pytest.mark.parametrize(
    "keywords",
    [
        {"n_samples": 0},
        {"n_samples": 2.5},
        {"n_samples": 10**12},
        {"current_range": (200, 100)},
        {"dt": -1},
    ],
)
def test_bad_arguments_are_refused_by_name(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        run_experiment(0, **keywords)
