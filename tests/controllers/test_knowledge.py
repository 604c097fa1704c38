"""What was known of a plant, and its model's verdict, as the controller takes them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from controllers import NMPCAgent
from controllers._design.draws import draw_plants, step_responses
from nsvb_sklearn import NARX

pytestmark = pytest.mark.filterwarnings("ignore:The model describes")


def room(noise, **known):
    rng = np.random.default_rng(0)
    u = pd.DataFrame({"sun": np.sin(np.arange(200) / 9), "heat": np.repeat(rng.random(10), 20)})
    y = lfilter([0, 0.2], [1, -0.8], 2 * u["heat"] + u["sun"]) + noise * rng.normal(size=200)
    return NARX(1, 1, 1, measured=["sun"], **known).fit(u, y)


def test_a_measured_input_is_left_alone_and_a_fit_model_draws_no_warning():
    model = room(0.05)
    assert model.verdict_.grade == "fit for control"
    assert NMPCAgent(model, 1, 0, 1, horizon=10).action_names == ["heat"]


def test_the_agent_repeats_the_verdict_and_draws_only_plants_of_the_known_sign():
    model = room(6.0, gains="+")
    verdict = model.verdict_
    assert verdict.grade != "fit for control"
    with pytest.warns(UserWarning, match=verdict.grade) as caught:
        agent = NMPCAgent(model, 1, 0, 1, horizon=10)
    (said,) = (str(each.message) for each in caught if "doubtful" in str(each.message))
    assert said.endswith(" ".join(verdict.reasons + verdict.log_next))

    point, known = (design := agent._runner.design).point(), design.model
    free, signed = (
        step_responses(draw_plants(point, each, 200), point, 1000)
        for each in (replace(known, gains=None), known)
    )
    assert free.min() < 0 <= signed.min()
