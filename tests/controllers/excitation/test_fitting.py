"""When the test fits its model, and what it says at its end."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from controllers import ExcitationAgent
from controllers._excite import fitting
from controllers._excite.fitting import FitResult
from nsvb_sklearn import NARX
from tests.controllers.excitation.plants import ARGUMENTS, FIT, Lag, NeverDone, gain, without_fits


def test_it_ends_by_itself_at_the_start_with_a_model_that_is_fit(finished):
    test, plant = finished
    assert (test.done, test.model.verdict_.grade, test.advice) == (True, FIT, [])
    assert (test.status, test.samples_left) == (f"done: the model is {FIT}", 0)
    assert (gain(test.model), test.model.sample_time) == (pytest.approx(2, rel=0.02), 2)
    assert len(test.log) < 250
    assert test.log["u"].tolist() == np.ravel(plant.actions).tolist()
    assert test.log["u"].iloc[-1] == 5
    assert test.act([10.0]).tolist() == [5]


def test_when_its_time_is_up_it_says_what_is_missing():
    test = Lag([[0.0]]).run(ExcitationAgent(**ARGUMENTS, max_samples=150))
    assert (test.status, len(test.log)) == ("done: its time is up", 150)
    assert "no effect of 'u'" in test.advice[0] or "does not show its sign" in test.advice[0]


def test_it_advises_a_shorter_sample_time_for_a_plant_that_answers_at_once():
    test = Lag([[1.5]], pole=0.1).run(without_fits(sample_time=10), 150)
    assert "A sample time of 0.5 s would suit it better" in test.advice[0]


def test_a_nonlinear_model_needs_a_longer_log(finished):
    plant = Lag()
    test = ExcitationAgent(**ARGUMENTS, executor=(executor := NeverDone()))
    nonlinear = SimpleNamespace(degree_=2, verdict_=finished[0].model.verdict_)
    rows = []
    while test.samples_left:
        plant.step(test.act(plant.read()))
        for future, (_, u, *_) in executor.futures[len(rows) :]:
            future.set_result(FitResult(nonlinear))
            rows.append(len(u))
    assert rows[0] < 250 < 300 < rows[1] == rows[-1]


def test_it_goes_on_while_a_fit_runs_elsewhere_and_takes_the_result():
    plant = Lag()
    test = plant.run(
        ExcitationAgent(**ARGUMENTS, min_samples=260, executor=(executor := NeverDone())), 380
    )
    ((future, (fit, *arguments)),) = executor.futures
    assert (test.status, test.model, len(arguments[0])) == ("testing", None, 260)
    future.set_result(fit(*arguments))
    assert plant.run(test, 1).done
    assert test.model.verdict_.grade == FIT


@pytest.mark.parametrize(
    ("curve", "noise", "is_asked"),
    [
        (np.square, 0.01, False),
        (np.square, 0.15, False),
        (lambda x: np.sin(9 * x) + 3 * x**2, 0.01, True),
    ],
    ids=["a polynomial", "a noisy polynomial", "no polynomial"],
)
def test_both_families_are_tried_only_if_a_polynomial_fits_poorly(
    monkeypatch, curve, noise, is_asked
):
    rng, asked = np.random.default_rng(0), []
    u = pd.DataFrame({"u": np.repeat(rng.uniform(-1, 1, 60), 5)})
    y = pd.DataFrame({"y": lfilter([0, 0.5], [1, -0.5], curve(u["u"])) + rng.normal(0, noise, 300)})
    monkeypatch.setattr(fitting, "NARX", lambda: NARX(1, 1, 2))
    monkeypatch.setattr(fitting, "identify", lambda *_, **keywords: asked.append(keywords))
    fitting.fit_model(u, y, [], 2.0, None)
    assert [keywords["sample_time"] for keywords in asked] == [2.0] * is_asked
