"""The verdict as the library gives it. The command's tests follow its advice."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from nsvb_sklearn import NARX, NLSS, DataWarning, NSVBRegressor, identify, load, make_lagged
from nsvb_sklearn._models.support import SPANS, variogram
from tests.nsvb_sklearn.narx.plants import wander

RELEASED = Path(__file__).parents[1] / "released"


def tank(noise=0.02, pole=0.9, n_steps=12):
    rng = np.random.default_rng(0)
    u = pd.DataFrame({"flow": np.repeat(rng.uniform(20, 60, n_steps), 25)})
    level = lfilter([0, 0.2], [1, -pole], u["flow"] - 40) + noise * rng.normal(size=len(u))
    return u, pd.DataFrame({"level": level})


@pytest.mark.parametrize("model", [NARX(1, 1, 1), NLSS(1, 0)], ids=["NARX", "NLSS"])
def test_the_verdict_is_the_same_from_a_file_and_a_pickle(model, tmp_path):
    with pytest.raises(NotFittedError):
        _ = model.verdict_
    verdict = model.fit(*tank(noise=1)).verdict_
    assert verdict.grade == "fit for control"
    assert verdict.log_next[0].startswith("Nothing")
    model.save(tmp_path / "model.json")
    assert load(tmp_path / "model.json").verdict_ == verdict
    assert pickle.loads(pickle.dumps(model)).verdict_ == verdict


@pytest.mark.filterwarnings("ignore:The model describes")
def test_the_advice_stays_within_the_log_and_follows_the_sample_time():
    u, y = tank(noise=80)
    model = NARX(1, 1, 1).fit(u, y)
    assert model.verdict_.grade != "fit for control"
    pattern = (
        r"(\d+) steps of 'flow' between (\S+) and (\S+)\. .* about (\d+) {0}, which takes (\d+) {0}"
    )
    count, low, high, hold, whole = map(
        float, re.search(pattern.format("rows"), model.verdict_.log_next[0]).groups()
    )
    assert u["flow"].min() <= low < u["flow"].min() + 1
    assert u["flow"].max() - 1 < high <= u["flow"].max()
    assert whole == count * hold
    timed = model.set_params(sample_time=10.0).verdict_.log_next[0]
    assert float(re.search(pattern.format("s"), timed)[4]) == 10 * hold


def test_a_warning_to_log_more_is_never_met_by_advice_to_log_nothing():
    with pytest.warns(DataWarning, match="too short for the plant to settle") as caught:
        model = NARX(1, 1, 1).fit(*tank(pole=0.993))
    (advice,) = model.verdict_.log_next
    assert str(caught[0].message).endswith(advice)


@pytest.mark.filterwarnings("ignore:The model describes")
def test_loads_larger_than_the_steps_are_outweighed_by_enough_steps():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice([-1.0, 1.0], 300), 8)
    y = lfilter([0, 0.3], [1, -0.7], u) + lfilter([0.8], [1, -0.9], rng.normal(size=len(u)))
    short, long = (NARX(1, 1, 1).fit(u[:n], y[:n]).verdict_ for n in (160, 2400))
    assert (short.grade != "fit for control", long.grade) == (True, "fit for control")
    assert re.search(r"is (7[6-9]|[89]\d)% of that of assuming no change", " ".join(long.reasons))


def test_a_level_whose_loop_hides_a_drifting_load_is_fit_though_its_free_run_strays():
    rng = np.random.default_rng(0)
    reference, load = np.repeat(rng.uniform(-1, 1, 40), 25), wander(rng, 1000, 0.995)
    u, y, level, integral = np.zeros(1000), 0.01 * rng.normal(size=1000), 0.0, 0.0
    for k in range(1000):
        y[k] += level
        integral += (reference[k] - y[k]) / 50
        u[k] = reference[k] - y[k] + integral
        level += 0.1 * (u[k] + 0.3 * load[k]) - 0.001 * level
    with pytest.warns(DataWarning, match="describes 'y' poorly"):
        assert NARX(degree=1).fit(u, y).verdict_.grade == "fit for control"


def test_a_plant_that_runs_away_is_to_be_tested_under_feedback():
    u, y = tank(pole=1, n_steps=2)
    model = NARX(1, 1, 1, integrating=["level"]).fit(u.assign(flow=u["flow"][::-1].to_numpy()), y)
    assert re.search("reference of 'level' between .* under feedback", model.verdict_.log_next[0])


def test_a_model_with_no_forecasts_is_doubtful_until_a_second_test():
    u, y = tank()
    model = NARX(1, 1, 1, method="one_step").fit(u[:200], y[:200])
    assert (model.verdict_.grade, "no forecasts" in model.verdict_.reasons[0]) == ("doubtful", True)
    model.validate(u, y)
    assert model.verdict_.grade == "doubtful"
    model.validate(u[150:], y[150:], for_verdict=True)
    assert model.verdict_.grade == "fit for control"


@pytest.mark.filterwarnings("ignore::nsvb_sklearn.DataWarning")
@pytest.mark.parametrize("method", ["simulation", "one_step"])
def test_a_fault_of_the_record_outlasts_an_update_and_a_second_test(method, tmp_path):
    u, y = tank()
    model = NARX(1, 1, 1, method=method).fit(u[15:33], y[15:33])
    model.partial_fit(u[33:100], y[33:100]).validate(u[100:], y[100:], for_verdict=True)
    model.save(tmp_path / "model.json")
    verdict = load(tmp_path / "model.json").verdict_
    assert (verdict.grade, "too few rows" in verdict.reasons[0]) == ("not fit for control", True)


@pytest.mark.filterwarnings("ignore::nsvb_sklearn.DataWarning")
def test_a_record_too_short_to_spare_rows_claims_no_forecasts():
    u = np.random.default_rng(0).normal(size=24)
    model = NARX(1, 1, 1).fit(u, lfilter([0, 1], [1, -0.5], u) + 0.01 * u[::-1])
    assert model.verdict_.reasons == ["The model holds no forecasts of rows that it had not seen."]


def test_each_family_is_judged_by_its_own_findings():
    u, y = tank(pole=0.997, n_steps=8)
    with pytest.warns(DataWarning, match="too short for the plant to settle"):
        chosen = identify(u, y + 0.3 * y.shift(6, fill_value=0))
    for model in (chosen, chosen.rival_):
        with pytest.warns(DataWarning):
            alone = clone(model).fit(u, y + 0.3 * y.shift(6, fill_value=0))
        assert model.verdict_ == alone.verdict_


def test_a_model_with_nothing_to_move_is_not_fit():
    model = NARX(1, 1, 1, measured=["flow"]).fit(*tank())
    assert model.verdict_.grade == "not fit for control"


@given(st.floats(0.1, 10), st.integers(40, 200), st.floats(-100, 100))
def test_a_ramp_changes_with_the_span_whatever_lies_between_its_runs(slope, n, jump):
    rows = np.arange(2 * n)
    found = variogram((slope * rows + jump * (rows >= n))[:, None], rows == n)[:, 0]
    assert found[:5] == pytest.approx((slope * SPANS[:5]) ** 2)
    assert np.isnan(found[n <= SPANS]).all()


@pytest.mark.parametrize("path", sorted(RELEASED.glob("**/*.json")), ids=lambda path: path.stem)
def test_a_released_file_gets_a_verdict_but_no_trust(path):
    assert load(path).verdict_.grade in ("doubtful", "not fit for control")


def test_a_pipelines_model_has_no_range_to_advise():
    columns, targets = make_lagged(*tank(), 1, 1)
    pipeline = make_pipeline(PolynomialFeatures(1), NSVBRegressor()).fit(columns, targets)
    assert "as large as the plant allows" in NARX.from_pipeline(pipeline).verdict_.log_next[0]


def test_a_gentle_second_test_of_the_other_sign_condemns_the_model():
    u, y = tank()
    model = NARX(1, 1, 1).fit(u, y)
    model.validate(40 + 0.3 * (u - 40), -0.3 * y, for_verdict=True)
    assert model.verdict_.grade == "not fit for control"


def test_each_input_is_judged_after_its_own_dead_time_and_each_output_needs_an_actuator():
    u, y = tank()
    u["late"] = np.repeat(np.random.default_rng(1).uniform(20, 60, 15), 20)
    y["warmth"] = late = lfilter([0] * 31 + [0.1], [1, -0.9], u["late"] - u["late"][0])
    y["level"] += late
    lags = {"y_lags": 1, "u_lags": [[1], [31]], "degree": 1}
    assert NARX(**lags).fit(u, y[["level"]]).verdict_.grade == "fit for control"
    y["warmth"] += np.random.default_rng(2).normal(0, 0.02, 300)
    known = {"measured": ["late"], "gains": {"warmth": {"flow": 0}}}
    assert NARX(**lags, **known).fit(u, y).verdict_.reasons == ["No actuator moves 'warmth'."]


def test_updated_weights_are_untested():
    u, y = tank()
    model = NARX(1, 1, 1).fit(u[:200], y[:200])
    assert model.verdict_.grade == "fit for control"
    assert model.partial_fit(u[200:], y[200:]).verdict_.grade == "doubtful"
