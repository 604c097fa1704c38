"""Lost sensors, operators and passed limits make the test wait or end."""

import numpy as np
import pytest

from controllers import ExcitationAgent
from tests.controllers.excitation.plants import ARGUMENTS, Lag, NeverDone, without_fits


@pytest.mark.parametrize("fault", ["missing", "frozen", "operator"])
def test_it_goes_back_to_the_start_while_it_is_blind_or_overruled(fault):
    plant = Lag()
    test = plant.run(without_fits(), 100)
    stuck = {"missing": [np.nan], "frozen": plant.read()}.get(fault)
    for _ in range(12):
        told = {"applied": plant.step(np.array([5.5]))} if fault == "operator" else {}
        action = test.act(plant.read() if stuck is None else stuck, **told)
        plant.step(action) if stuck is not None else None
    assert (action.item(), test.status[:8]) == (5, "waiting:")
    assert fault != "operator" or (test.log["u"].iloc[-13:-1] == 5.5).all()
    assert plant.run(test, 60).status == "testing"
    assert np.ptp(plant.actions[-30:]) > 0.5


def test_a_coarse_sensor_is_frozen_only_if_it_fails_to_follow():
    plant, test = Lag(pole=0.97, gains=[[0.06]], noise=0.005), without_fits()
    for k in range(300):
        reading = plant.read().round(1) + 0.1 * (k in {1, 3})
        plant.step(test.act(reading))
        assert not test.status.startswith("waiting")
    for _ in range(150):
        plant.step(test.act(reading))
    assert (test.status, plant.actions[-1].item()) == ("waiting: the reading of 'y' is lost", 5)
    assert np.abs(np.ravel(plant.outputs) - 10).max() < 3


def test_an_impossible_reading_passes_no_limit():
    plant = Lag()
    test = plant.run(without_fits(valid={"y": (0, 100)}), 60)
    plant.step(test.act([-9999]))
    assert plant.run(test, 40).status == "testing"
    assert test.log["y"].isna().sum() == 1


def test_a_sensor_that_is_stuck_from_the_start_keeps_the_moves_small_and_ends_it():
    plant, test = Lag(), without_fits()
    for _ in range(50):
        plant.step(test.act([10.0]))
    assert test.status == "probing: the reading of 'y' has never changed"
    while test.samples_left:
        plant.step(test.act([10.0]))
    assert "sensor may be stuck" in test.status
    assert (len(test.log) < 350, np.abs(np.ravel(plant.actions) - 5).max()) == (True, 1)


@pytest.mark.parametrize("operators", [5, 5.5])
def test_time_on_manual_is_not_the_tests(operators):
    plant, test = Lag(), without_fits(max_samples=60)
    for _ in range(150):
        test.act(plant.read(), applied=plant.step(np.array([operators], float)))
    assert test.samples_left >= 40
    assert "its time is up" in plant.run(test, 150).status


def test_dropouts_that_heal_do_not_hold_it_up():
    plant, test, rng = Lag(), without_fits(), np.random.default_rng(1)
    for _ in range(300):
        plant.step(test.act(np.where(rng.random() < 0.1, np.nan, plant.read())))
    assert np.mean(np.ravel(plant.actions[150:]) == 5) < 0.15


def test_a_limit_that_is_passed_ends_it_and_what_was_logged_is_fitted():
    plant = Lag()
    test = plant.run(ExcitationAgent(**ARGUMENTS, max_move=0.5), 90)
    test.act([13.2])
    plant.run(test, 12)
    assert test.status == "done: 'y' has passed its upper limit of 13"
    assert (test.log["u"].iloc[-1], test.model is None) == (5, False)


def test_it_never_moves_a_plant_that_is_outside_its_limits():
    plant = Lag()
    test = plant.run(ExcitationAgent(5, 0, 10, y_min=11, y_max=15, executor=NeverDone()), 700)
    assert set(np.ravel(plant.actions)) == {5}
    assert "have not come to rest within their limits" in test.status
