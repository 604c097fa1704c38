"""The test starts from a log, a fitted model, or the settings of an estimator."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from controllers import ExcitationAgent
from nsvb_sklearn import NARX, NLSS
from tests.controllers.excitation.plants import ARGUMENTS, FIT, Lag, gain, without_fits


@pytest.fixture(scope="module")
def one_sided_log():
    """Of two inputs, the second has barely moved."""
    rng = np.random.default_rng(0)
    u = 5 + np.repeat(rng.uniform(-1, 1, (30, 2)), 12, axis=0) * [1, 0.003]
    y = 10 + lfilter([0, 1], [1, -0.9], (u - 5) @ [0.2, 0.1]) + rng.normal(0, 0.02, len(u))
    return pd.DataFrame({"a": u[:, 0], "b": u[:, 1], "y": y})


@pytest.mark.parametrize("kind", ["log", "model"])
def test_it_asks_for_what_an_earlier_log_or_model_lacks(one_sided_log, kind):
    log, plant = one_sided_log, Lag([[0.2, 0.1]])
    with warnings.catch_warnings(action="ignore"):  # They say what the log lacks.
        earlier = log if kind == "log" else NARX().fit(log[["a", "b"]], log[["y"]])
    test = plant.run(ExcitationAgent(**ARGUMENTS, inputs=["a", "b"], start_from=earlier))
    assert test.model.verdict_.grade == FIT
    assert gain(test.model) == pytest.approx([2, 1], rel=0.04)
    assert test.log["b"].std() > test.log["a"].std()
    assert len(test.log) < (300 if kind == "log" else 400)


def test_an_old_log_must_have_the_sample_time():
    log = pd.DataFrame({"u": 5.0, "y": 10.0}, pd.date_range("2024", periods=9, freq="5s"))
    assert ExcitationAgent(**ARGUMENTS, start_from=log).sample_time == 5
    with pytest.raises(ValueError, match=r"must agree, got \[1, 5.0\] seconds"):
        ExcitationAgent(**ARGUMENTS, start_from=(log["u"], log["y"]), sample_time=1)


def test_a_log_at_rest_does_not_make_it_bold():
    rest = np.full(25, 5.0), 10 + np.random.default_rng(0).normal(0, 0.02, 25)
    plant = Lag([[0.6]], delay=45)
    assert plant.run(without_fits(start_from=rest), 400).status == "testing"


def test_a_schedule_from_a_model_keeps_the_limits_with_no_readings(finished):
    test = ExcitationAgent(**ARGUMENTS, max_move=0.5, start_from=finished[0].model)
    actions = test.schedule()["u"].to_numpy()
    assert (actions[0], actions[-1], np.abs(np.diff(actions)).max() < 0.5001) == (5, 5, True)
    assert 1 < np.abs(lfilter([0, 0.2], [1, -0.9], actions - 5)).max() < 3


def test_an_estimator_gives_its_settings_and_its_measured_inputs_to_the_fit():
    estimator = NARX(1, 1, 1, gains={"y": {"u": (1, 1.5)}}, measured=["load"])
    test = ExcitationAgent(**ARGUMENTS, inputs=["u", "load"], start_from=estimator, max_samples=120)
    plant, loads = Lag(), iter(np.random.default_rng(0).normal(size=120))
    while not test.done:
        plant.step(test.act([*plant.read(), next(loads)]))
    assert (test.action_names, test.model.y_lags, hasattr(estimator, "verdict_")) == (
        ["u"],
        1,
        False,
    )
    assert 1 <= gain(test.model)[0] <= 1.5  # The plant's is 2.


def test_an_estimator_that_cannot_be_fitted_says_so_while_the_test_goes_on():
    test = Lag().run(ExcitationAgent(**ARGUMENTS, start_from=NARX(degree=-1)), 250)
    assert (test.status, test.model) == ("testing", None)
    assert "degree" in test.advice[0]


def test_an_estimator_tells_a_schedule_nothing():
    plain, told = (
        ExcitationAgent(**ARGUMENTS, max_samples=100, start_from=each) for each in (None, NLSS())
    )
    assert told.schedule().equals(plain.schedule())


@pytest.mark.parametrize(
    ("known", "keywords", "message"),
    [
        ({"gains": {"levle": "+"}}, {}, "Did you mean 'level'"),
        (
            {"dead_times": {"level": {"valve": 3}}},
            {},
            r"dead_times of start_from names \['valve'\]",
        ),
        ({"integrating": "pump"}, {}, r"integrating of start_from names \['pump'\]"),
        ({"measured": [False, True]}, {"manipulated": [1]}, r"calls \['drain'\] measured"),
        ({"measured": ["drain"]}, {"inputs": None}, "needs inputs"),
    ],
)
def test_wrong_names_in_an_estimator_are_refused_before_the_test(known, keywords, message):
    names = {"inputs": ["pump", "drain"], "outputs": ["level"]}
    with pytest.raises(ValueError, match=message):
        ExcitationAgent(**ARGUMENTS | names | keywords, start_from=NARX(**known))
