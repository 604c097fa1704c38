"""Files that released versions wrote still open, and give what those versions computed."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from controllers import NMPCAgent
from nsvb_sklearn import NARX

HERE = Path(__file__).parent
RAMP = np.linspace(-0.5, 0.5, 20)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


@pytest.fixture
def pickled():
    return pickle.loads((HERE / "version_0.1.0.pickle").read_bytes())


def test_a_pickled_model_simulates_predicts_and_learns(pickled):
    model = pickled["model"]
    mean, std = model.simulate(RAMP, [0.1, 0.2, 0.1], return_std=True)
    assert (mean[-1], std[-1]) == pytest.approx((0.2615276288504667, 0.02075236149021933))
    assert model.predict_ahead(RAMP, RAMP, 3)[-1] == pytest.approx(0.2850851390268393)
    learned = model.partial_fit(RAMP, 0.5 * RAMP).dynamics_.weights
    assert learned == pytest.approx(
        [-0.0207242387, 0.89968693, 0.506519734, 0.125194058, 0.02090054]
    )


def test_a_pickled_model_is_saved_in_the_present_format(pickled, tmp_path):
    pickled["model"].save(tmp_path / "model.json")
    assert NARX.load(tmp_path / "model.json").equation(None) == pickled["model"].equation(None)


def test_a_pickled_regressor_and_validation(pickled):
    assert pickled["regressor"].predict([[0.1, 0.2, 0.3]]) == pytest.approx(0.108542098584079)
    assert pickled["validation"].scores["rmse"].item() == pytest.approx(0.021802, abs=1e-6)


def test_a_pickled_agent_goes_on_with_its_estimate_and_its_weights(pickled):
    agent = pickled["agent"]
    assert (agent.status, agent.horizon, agent.reference) == ("solved", 10, 0.4)
    assert agent.weights["move_weights"] == {"u": pytest.approx(0.06099548)}
    assert agent.plan.actions[0] == pytest.approx(0.343648)
    twin = pickle.loads(pickle.dumps(agent))
    blind = np.array([twin.act([np.nan]).item() for _ in range(5)])
    assert blind[1:] == pytest.approx([0.3504226, 0.357178, 0.3641225, 0.3687201], abs=0.003)
    # The filter now adapts sooner, so it answers an error more firmly than that release did.
    answers = np.array([agent.act([0.25]).item() for _ in range(3)]) - blind[:3]
    assert answers / [0.043714, 0.093588, 0.133219] == pytest.approx([1.45] * 3, abs=0.15)


def test_a_file_of_format_1_goes_on_learning():
    model = NARX.load(HERE / "model_version_1.json").partial_fit(RAMP, 0.5 * RAMP)
    expected = [0.0832858377, 1.22553233, 0.171219329, -0.119142526, -0.486083348]
    assert model.dynamics_.weights == pytest.approx(expected)


def test_a_file_of_format_2_keeps_its_noise_model():
    model = NARX.load(HERE / "model_version_2.json")
    assert "disturbance of +/- 0.071 adds to level, with a time constant of 25" in model.equation()
    mean, std = model.simulate(RAMP, [0.1, 0.2, 0.1], return_std=True)
    assert (mean[-1], std[-1]) == pytest.approx((0.38376321165988697, 0.07851003153252731))
    assert model.predict_ahead(RAMP, RAMP, 3)[-1] == pytest.approx(0.48608379310569183)
    learned = model.partial_fit(RAMP, 0.5 * RAMP).dynamics_.weights
    assert learned == pytest.approx([-0.0525084863, 0.801628877, 0.254333556, 0.0601236444])


def test_a_controller_file_of_version_1():
    agent = NMPCAgent.from_file(HERE / "controller_version_1.toml")
    assert (agent.reference, agent.horizon) == (0.2, 10)
    assert 0 < agent.act([0.0]) <= 1


@pytest.fixture
def second():
    """What the second release pickled: both families, and an agent in mid-run on each."""
    return pickle.loads((HERE / "second_release.pickle").read_bytes())


@pytest.mark.parametrize("again", [False, True])
def test_the_second_releases_models_and_agents_go_on(second, again):
    saved = pickle.loads(pickle.dumps(second)) if again else second
    model, ends = saved["model"], []
    for each in (model, model.rival_):
        ends += [part[-1] for part in each.simulate(RAMP, [0.1, 0.2, 0.1], return_std=True)]
    assert ends == pytest.approx([0.0494413279, 0.0105999563, 0.0315974075, 0.0995249566])
    assert model.comparison_["weights"].to_dict() == {"NARX": 8, "NLSS": 13}
    assert (model.feedthrough, saved["unfitted"].order) == (False, 2)
    actions = [saved["agents"]["NLSS"].act([reading]).item() for reading in (0.15, 0.2, 0.25)]
    assert actions == pytest.approx([-0.051356, 0.192395, 0.614661], abs=1e-4)
    assert saved["agents"]["NARX"].act([0.15]).item() == pytest.approx(1)


def test_a_new_pickle_names_no_class_behind_a_model_or_a_design(second):
    assert b"nsvb_sklearn._models" not in pickle.dumps(second["model"])
    assert b"controllers._design" not in pickle.dumps(second["agents"])
