"""The fuel cell's controllers in closed loop."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pemfc_gym
from controllers import pemfc
from nsvb_sklearn import NARX


@pytest.fixture(scope="module")
def model():
    log = pemfc.run_experiment(50)
    learner = NARX(2, 2, 2, sample_time=0.1, progress=False)
    return learner.fit(log[pemfc_gym.INPUTS], log[pemfc_gym.OUTPUTS])


def scores(agent, scenario="steps"):
    runs = [pemfc_gym.score(pemfc_gym.rollout(agent, scenario, seed=seed)) for seed in (50, 51)]
    return pemfc_gym.Scores(*np.mean(runs, axis=0))


@pytest.mark.parametrize("scenario", ["steps", "hot_day", "dropouts"])
def test_a_learned_model_beats_the_pi(model, scenario):
    ours, pi = (
        scores(a, scenario) for a in (pemfc.make_agent(model=model), pemfc.make_agent("pi"))
    )
    assert ours.error < 0.85 * pi.error
    assert ours.whole_error < pi.whole_error
    assert ours.travel < 0.1


@pytest.mark.slow
def test_the_default_fit_finds_a_curve_that_neither_temperature_shows_alone():
    log = pemfc.run_experiment(110)
    model = NARX(sample_time=0.1, progress=False)
    model.fit(log[pemfc_gym.INPUTS], log[pemfc_gym.OUTPUTS])
    assert model.degree_ > 1


def test_far_above_the_limit_the_first_action_cools(model):
    agent = pemfc.make_agent(model=model)
    table = pemfc_gym.rollout(agent, "constant", seed=0, options={"state": [351, 358, 358]})
    assert table["air_flow"][0] > 1
    assert table["true_T_out"][100:].max() < 353.15
    assert pemfc_gym.score(table).error < 0.2
    assert agent.status == "solved"


@pytest.mark.parametrize("name", ["nsvb", "ode"])
def test_a_cold_start_at_no_load_does_not_trap_the_target(model, name):
    agent = pemfc.make_agent(name, model=model if name == "nsvb" else None)
    table = pemfc_gym.rollout(agent, "fc_dlc", seed=1000, duration=140)
    assert table["true_T_out"].max() < 345
    assert_allclose(agent.plan.target_outputs, pemfc_gym.REFERENCE, atol=0.5)


def test_the_true_model_predicts_the_plant_and_finds_its_rest():
    agent = pemfc.make_agent("ode", noise_std=0)
    env = pemfc_gym.make("constant", noise_std=0)
    observation, _ = env.reset(seed=0)
    for _ in range(600):
        observation = env.step(agent.act(observation))[0]
    assert_allclose(agent.plan.outputs[1], observation[:2], atol=1e-3)
    assert_allclose(agent.plan.target_action, [33.89, 0.461], rtol=2e-3)


def test_the_papers_recipe_acts_on_the_raw_readings():
    agent = pemfc.make_agent("paper", seed=50)
    table = pemfc_gym.rollout(agent, seed=0, duration=10)
    assert_allclose(agent.plan.outputs[0], table[pemfc_gym.OUTPUTS].iloc[-1])
    assert (agent.horizon, agent.n_init) == (10, 3)


def test_make_agent_refuses_what_it_cannot_use(model):
    with pytest.raises(ValueError, match="Choose from nsvb"):
        pemfc.make_agent("lqr")
    with pytest.raises(ValueError, match="takes no model"):
        pemfc.make_agent("ode", model=model)
    with pytest.raises(ValueError, match=r"sample time is 0\.1 s"):
        pemfc.make_agent(model=model, dt=1.0)
    with pytest.raises(TypeError, match="horizon"):
        pemfc.make_agent("pi", horizon=3)
