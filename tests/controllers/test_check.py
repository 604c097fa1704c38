"""A controller tried on plants drawn from its model."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from controllers import Health, HealthCode, NMPCAgent
from controllers._nmpc.runner import Runner
from controllers._problem.families import as_prediction_model
from tests.controllers.plants import heater, run_heater
from tests.controllers.test_design import lag_model


def test_the_scores_are_those_of_a_loop_run_by_hand(heater_agent):
    agent = heater_agent(0.1, y_max=0.4)
    run_heater(agent, 5)
    untouched = copy.deepcopy(agent)
    report = agent.check(n_plants=3)
    assert_array_equal(run_heater(agent, 5), run_heater(untouched, 5))
    assert report.verdict == "passes"

    length = len(report.time) // len(report.scores.index.unique("stretch"))
    agent.reset()
    agent.set_reference(report.references[length])
    usual = agent._model.center[2]
    levels, actions = run_heater(agent, length, level=0.1, load=lambda k: usual)
    assert_allclose(report.outputs[0, length : 2 * length, 0], levels, atol=0.01)
    step, scores = levels[-1] - 0.1, report.scores.loc["step of level", 0]
    unsettled = np.abs(levels - levels[-1]) > 0.05 * abs(step)
    assert scores["settling_time"] == pytest.approx(np.flatnonzero(unsettled)[-1] + 1, abs=1)
    assert scores["overshoot"] == pytest.approx(((levels - levels[-1]) / step).max(), abs=0.02)
    before = (0.1 - heater(0.1, 0, usual)) / 0.2
    moves = np.abs(np.diff(actions, prepend=before)).sum()
    assert scores["travel"] == pytest.approx(moves / 4, rel=0.1)

    assert report.references.max() > 0.4
    assert np.nanmax(report.outputs[0]) < 0.41
    assert not np.array_equal(report.outputs[1], report.outputs[2])


def test_an_injected_fault_counts_only_if_it_is_missed(heater_agent, monkeypatch):
    agent = heater_agent(0.1, safe_action=-1)
    report = agent.check(n_plants=2)
    named = report.stresses.droplevel("plant")[["health", "signal"]]
    assert report.verdict == "passes"
    assert named.loc["level frozen"].tolist() == ["SENSOR_STUCK", "level"]
    assert named.loc["load with an error value"].tolist() == ["SENSOR_DEAD", "load"]
    assert named.loc["heat without power"].tolist() == ["SATURATED", "heat"]
    assert report.stresses.loc["heat without power", "lost"].all()

    monkeypatch.setattr(Runner, "health", Health(HealthCode.OK))
    report = agent.check(n_plants=2)
    assert report.verdict == "doubtful"
    assert str(report).splitlines()[:2] == ["Verdict: doubtful", f"- {report.reasons[0]}"]
    assert (
        "With heat without power, the loop lost its plant and reported no fault." in report.reasons
    )


def test_a_plant_too_unstable_for_the_margins_is_doubtful():
    steep = replace(lag_model(), parameters=np.array([2.5, 2.0]))
    report = NMPCAgent(steep, 0.1, -9, 9, horizon=10).check(n_plants=1)
    assert report.verdict == "doubtful"
    assert any("With 0.62 times the gain" in reason for reason in report.reasons)


def test_a_reference_beyond_the_actions_reach_fails(heater_agent):
    report = heater_agent(-0.5, u_min=0).check(n_plants=1)
    assert report.verdict == "fails"
    assert "rests no nearer to the reference -0.5 of 'level'" in report.reasons[0]


@pytest.mark.filterwarnings("ignore:The model is too doubtful")
def test_a_model_whose_draws_differ_in_sign_fails(heater_agent, heater_model):
    model = as_prediction_model(heater_model)
    report = heater_agent(model=replace(model, covariance=3e5 * model.covariance)).check(n_plants=3)
    assert report.verdict == "fails"
    assert "ran away, kept swinging or missed its reference" in report.reasons[0]
    assert not report.scores["lost"].xs(0, level="plant").any()
