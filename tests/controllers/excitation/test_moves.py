"""The moves use the room that the limits give, and keep to those and to the actuators' rules."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from controllers import ExcitationAgent
from tests.controllers.excitation.plants import Lag, NeverDone, gain, without_fits


def test_it_listens_then_moves_a_little_and_then_uses_the_room(finished):
    test, plant = finished
    moves, outputs = np.abs(test.log["u"] - 5), np.abs(np.ravel(plant.outputs) - 10)
    assert not moves[:15].any()
    assert moves[moves > 0].iloc[0] <= 0.1 + 1e-9
    assert 1.5 < outputs.max() < 3
    assert np.abs(np.diff(test.log["u"])).max() <= 1.5 + 1e-9
    assert test.log["u"].round(1).nunique() > 10


@pytest.mark.parametrize(
    "plant",
    [
        {"delay": 60},
        {"gains": [[3.0]]},  # the bounds allow fifty times the limits
        {"gains": [[-0.03]], "pole": 0.99},
        {"gains": [[0.02]], "pole": 1.0},
        {"noise": 0},
        {"gains": [[0.2, -0.18], [0.2, -0.22]]},
    ],
    ids=["dead time", "strong", "slow", "integrating", "exact", "ill-conditioned"],
)
def test_it_stays_within_the_limits_and_uses_them(plant):
    plant = Lag(**plant)
    test = plant.run(without_fits(u_start=[5] * plant.gains.shape[1]), 600)
    assert test.status == "testing"
    assert 1 < np.abs(np.array(plant.outputs) - 10).max() < 3


def test_a_resonant_plant_stays_within_the_limits_and_uses_them():
    test, rng, actions, outputs = without_fits(), np.random.default_rng(0), [], [0]
    for _ in range(200):  # Its period is 11 samples, and its damping 0.03.
        actions.append(test.act([10 + outputs[-1] + rng.normal(0, 0.02)]).item() - 5)
        outputs = lfilter([0.5], [1, -1.654, 0.966], actions)
    assert (test.status, 2 < np.abs(outputs).max() < 3) == ("testing", True)


def test_no_move_is_large_until_a_long_dead_time_has_shown_the_small_ones():
    plant = Lag([[0.7]], pole=0.7, delay=101)  # 13% of the range would reach a limit.
    assert plant.run(without_fits(), 400).status == "testing"
    assert np.abs(np.ravel(plant.actions[: 101 + 200]) - 5).max() < 1.001
    assert 1 < np.abs(np.array(plant.outputs) - 10).max() < 3


def test_it_moves_most_where_the_outputs_answer_least():
    plant = Lag([[0.5, 0.45], [0.45, 0.5]])
    plant.run(without_fits(u_start=[5, 5]), 400)
    first, second = np.transpose(plant.actions[150:])
    assert np.std(first - second) > 1.5 * np.std(first + second)


def test_an_on_off_actuator_begins_with_a_pulse_and_keeps_the_limits():
    plant = Lag([[0.6]], start=0)  # Left on, it would reach 16.
    test = plant.run(ExcitationAgent(0, 0, 1, y_max=13, u_levels=[0, 1], max_samples=600))
    actions = np.ravel(plant.actions)
    assert set(actions) == {0, 1}
    assert actions[actions.argmax() + 1] == 0
    assert np.max(plant.outputs) < 13
    assert gain(test.model) == pytest.approx(6, rel=0.05)
    later = ExcitationAgent(0, 0, 1, y_max=13, u_levels=[0, 1], start_from=test.model)
    assert 1 < lfilter([0, 0.6], [1, -0.9], later.schedule()["u"]).max() < 3


def switches(actions, rule):
    """The samples at which they come."""
    return np.flatnonzero(
        np.diff(np.ravel(actions) > 0 if "u_least" in rule else np.ravel(actions))
    )


@pytest.mark.parametrize("rule", [{"u_levels": [0, 1]}, {"u_least": 0.6}])
def test_a_compressor_keeps_its_least_run_time_and_the_limits(rule):
    plant = Lag([[0.15, 0.1]], pole=0.97, start=0)  # Left on, it would reach 15.
    rules = {key: {"a": value} for key, value in (rule | {"min_hold": 12}).items()}
    test = ExcitationAgent({"a": 0, "b": 0}, 0, 1, y_max=13, **rules, executor=NeverDone())
    plant.run(test, 400)
    compressor, valve = np.transpose(plant.actions)
    assert (test.status, test.limits["min_hold"]) == ("testing", {"a": 12})
    assert compressor[compressor > 0].min() >= 0.6
    assert np.diff(switches(compressor, rule)).min() == 12 > np.diff(switches(valve, {})).min()
    assert 11 < np.max(plant.outputs) < 13
    assert test.gains["gain"].iloc[0] == pytest.approx(5, rel=0.15)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    start=st.integers(0, 10),
    max_move=st.sampled_from([0.05, 1.0, 3.0, np.inf]),
    rule=st.sampled_from([{}, {"u_levels": range(11)}, {"u_least": 1}]),
    hold=st.sampled_from([1, 2, 7]),
    n=st.integers(1, 120),
    seed=st.integers(0, 99),
)
def test_whatever_it_reads_the_actions_keep_their_rules(start, max_move, rule, hold, n, seed):
    rule = rule if max_move >= 1 else {}
    test = ExcitationAgent(
        start, 0, 10, max_move=max_move, **rule, min_hold=hold, max_samples=n, executor=NeverDone()
    )
    rng, live = np.random.default_rng(seed), [start]
    planned = [start, *test.schedule()["u"]] if n >= 20 else live
    while test.samples_left:
        reading = rng.choice([rng.normal() + live[-1], np.nan, 1e9], p=[0.96, 0.03, 0.01])
        live.append(test.act([reading]).item())
    for actions in (live, planned):
        assert (len(actions) <= n + 1, actions[-1]) == (True, start)
        assert 0 <= min(actions) <= max(actions) <= 10
        assert np.abs(np.diff(actions)).max() <= max_move + 1e-9
        assert np.all(np.diff(switches(actions, rule)) >= hold)
        assert "u_levels" not in rule or set(actions) <= set(range(11))
        assert "u_least" not in rule or not any(0 < action < 1 for action in actions)


def test_the_least_run_time_counts_from_an_operators_switch_and_delays_the_safe_action():
    test = ExcitationAgent(1, 0, 1, u_levels=[0, 1], min_hold=6, safe_action=0)
    for _ in range(8):
        test.act([10.0], applied=[0])
    test.stop()
    actions = [test.act([10.0], applied=[1]).item(), *(test.act([10.0]).item() for _ in range(6))]
    assert actions == [1] * 5 + [0] * 2


def test_small_moves_that_show_nothing_soon_reach_a_tenth_of_the_range():
    plant = Lag([[0.0]])
    plant.run(without_fits(), 200)
    sizes = np.abs(np.ravel(plant.actions) - 5)
    assert sizes[:80].max() > 0.85
    assert sizes.max() == pytest.approx(1)
