"""What the engineer knows of a plant: signs, ranges, dead times, integrators and the weather."""

import json
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.stats import truncnorm
from sklearn.base import clone

from nsvb_sklearn import NARX, NLSS, DataWarning, identify, load
from nsvb_sklearn._data.knowledge import KEYWORDS, for_file, from_file, read_knowledge
from nsvb_sklearn._models.polynomial.terms import Factor, Term
from nsvb_sklearn._search.constraints import Bound
from nsvb_sklearn._search.dictionary import Dictionary
from nsvb_sklearn._selection.truncation import _moments

pytestmark = pytest.mark.filterwarnings("ignore:The (model describes|record is too short)")
linear = [partial(NARX, degree=1), partial(NLSS, n_curves=0)]
families = pytest.mark.parametrize("family", linear, ids=["NARX", "NLSS"])


def steps(rng, n=300, hold=25):
    return np.repeat(rng.uniform(0, 1, n // hold), hold)


def lag(u, dead_time=0):
    return lfilter([0] * (dead_time + 1) + [0.2], [1, -0.8], u - u[0]) + u[0]


def rig(heater=2.0, lamp=0.0, dead_time=0, noise=0.02, seed=0):
    rng = np.random.default_rng(seed)
    u = pd.DataFrame({"heater": steps(rng), "lamp": steps(rng, hold=30)})
    y = heater * lag(u["heater"].to_numpy(), dead_time) + lamp * lag(u["lamp"].to_numpy())
    return u, pd.DataFrame({"T": y + noise * rng.normal(size=len(y))})


def row(model, name, output="T"):
    return model.step_response().table.loc[output, name]


@families
def test_a_sign_overrules_a_faint_effect_of_the_other_sign(family):
    u, y = rig(lamp=-0.03, noise=0.05)
    assert row(family().fit(u, y), "lamp")["gain"] <= 0
    model = family(gains="+").fit(u, y)
    assert 0 < row(model, "lamp")["gain"] < 0.03
    assert row(model, "heater")["gain"] == pytest.approx(2, rel=0.03)


@families
def test_a_range_holds_the_gain_and_its_bar(family):
    model = family(gains={"T": {"heater": (2.05, 2.1)}}).fit(*rig(noise=0.3))
    heater = row(model, "heater")
    assert 2.05 < heater["gain"] < 2.1
    assert 0 < heater["gain_std"] < 0.05 / 1.96


@families
def test_an_input_with_no_effect_has_none_and_no_bar(family):
    with pytest.warns(DataWarning, match=r"given for 'T'.* gain from 'lamp' is 0\.[45]\d* ± "):
        model = family(gains={"T": {"lamp": 0}}).fit(*rig(lamp=0.5))
    response = model.step_response()
    assert not np.any([response.mean[:, 0, 1], response.std[:, 0, 1]])


@families
def test_each_output_keeps_to_what_is_known_of_it(family):
    u, y = rig(lamp=1.0, dead_time=4)
    y["other"] = rig(heater=0.0, lamp=-1.0)[1]["T"]
    known = {"gains": {"other": [0, "-"]}, "dead_times": {"T": {"heater": 4}}}
    response = family(**known).fit(u, y).step_response()
    assert not response.std[:, 1, 0].any()
    assert np.flatnonzero(response.mean[:, 0, 0])[0] == 5
    assert response.table["gain"].to_numpy() == pytest.approx([2, 1, 0, -1], abs=0.03)


@pytest.mark.filterwarnings("ignore:Input 'heater' was never")
def test_a_wrong_sign_is_kept_and_contradicted():
    with pytest.warns(DataWarning, match=r"gain from 'heater' is (2|1\.9)[.\d]* ± 0\.0"):
        model = identify(*(each[:100] for each in rig()), gains={"T": {"heater": "-"}})
    assert row(model, "heater")["gain"] <= 0 >= row(model.rival_, "heater")["gain"]


@pytest.mark.parametrize("family", [partial(NARX, 1, 1, 3), partial(NLSS, 1)], ids=["NARX", "NLSS"])
def test_a_sign_holds_over_the_whole_range_of_a_curve(family):
    rng = np.random.default_rng(0)
    u = steps(rng, 400, 10)
    y = lag(4 * u * (1.4 - u)) + 0.01 * rng.normal(size=400)  # It falls beyond 0.7.
    with pytest.warns(DataWarning, match=r"gain from 'u' near 0\.8\d* is -"):
        model = family(gains="+").fit(u, y)
    rests = [model.steady_state([level])[0] for level in np.linspace(u.min(), u.max(), 13)]
    assert np.diff(rests).min() > -1e-6
    assert np.diff(rests)[0] > 3 * np.diff(rests)[-1]


@families
def test_a_dead_time_beyond_the_search_is_found_within_its_range(family):
    rng = np.random.default_rng(0)
    u = steps(rng, 600)
    y = lag(u, 83) + 0.02 * rng.normal(size=600)
    table = family(dead_times=(70, 100)).fit(u, y).step_response().table
    assert table[["gain", "dead_time"]].to_numpy()[0] == pytest.approx([1, 83], rel=0.02)


def test_a_wrong_dead_time_is_kept_and_contradicted():
    with pytest.warns(DataWarning, match=r"dead time from 'heater' is [23][.\d]* ± "):
        model = NARX(degree=1, dead_times={"T": {"heater": (10, 20)}}).fit(*rig(dead_time=3))
    assert np.flatnonzero(model.step_response().mean[:, 0, 0])[0] == 11


@families
def test_a_level_integrates_exactly_and_its_range_is_that_of_its_slope(family):
    rng = np.random.default_rng(0)
    u = steps(rng) - 0.5
    y = lfilter([0, 0.1], [1, -1], u) + 0.3 * rng.normal(size=300)
    model = family(integrating=["y"], gains=(0.0505, 0.06), sample_time=2.0).fit(u, y)
    assert np.abs(np.linalg.eigvals(model.linearize([0], [0]).A)).max() == pytest.approx(
        1, abs=1e-7
    )
    assert 0.0505 < model.step_response().table["slope"].item() < 0.06


def test_a_plant_that_settles_contradicts_an_integrator():
    with pytest.warns(DataWarning, match=r"does not integrate.* time constant of 4\.\d+ ± "):
        model = NARX(degree=1, integrating=["T"]).fit(*rig())
    assert not model.step_response().settles


def test_a_range_of_dead_times_may_be_wider_than_the_log_can_tell():
    u, y = (each[:160] for each in rig(dead_time=3))
    model = NARX(degree=1, dead_times=(0, 150)).fit(u, y)
    assert row(model, "heater")["dead_time"] == pytest.approx(3, abs=0.5)


def test_a_slope_contradicts_a_finite_gain_in_the_users_unit():
    u = steps(rng := np.random.default_rng(0)) - 0.5
    y = lfilter([0, 0.1], [1, -1], u) + 0.02 * rng.normal(size=300)
    with pytest.warns(DataWarning, match=r"integrates 'u', with a slope of 0\.0(1|099).* second"):
        NARX(degree=1, gains=(1, 3), sample_time=10.0).fit(u, y)


@pytest.mark.parametrize(
    ("gains", "measured"),
    [
        (["+", None], {"b"}),
        (pd.DataFrame({"y": {"a": "+", "b": np.nan}}), np.array([False, True])),
        ({0: {"A": (0, np.inf)}}, {"b": 1}.keys()),
    ],
)
def test_other_natural_forms(gains, measured):
    keywords = dict(zip(KEYWORDS, [gains, None, None, measured], strict=True))
    again = from_file(json.loads(json.dumps(for_file(keywords, "y", "ab"), allow_nan=False)))
    for known in (read_knowledge(each, ["y"], ["a", "b"]) for each in (keywords, again)):
        assert known.gains[0, 0].tolist() == [0, -np.inf]
        assert known.measured.tolist() == [False, True]


def test_an_update_keeps_the_sign():
    u, y = rig(lamp=0.05)
    model = NARX(1, 1, 1, gains="+", forgetting=0.99).fit(u, y)
    model.partial_fit(*rig(lamp=-0.5, seed=1), new_run=True)
    assert 0 <= row(model, "lamp")["gain"] < 0.01


@families
def test_the_knowledge_is_saved_pickled_and_cloned(family, tmp_path):
    known = {
        "gains": {"T": {"heater": (1, None), "lamp": 0}},
        "dead_times": {"T": {"heater": (0, 3)}},
        "measured": ["lamp"],
    }
    model = family(**known).fit(*rig())
    model.save(tmp_path / "model.json")
    for other in (load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert other.get_params() == model.get_params() == clone(model).get_params()
        assert other.knowledge_.gains[:, 0].tolist() == [[1, 0], [np.inf, 0]]
        assert other.knowledge_.measured.tolist() == [False, True]

    document = json.loads((tmp_path / "model.json").read_text())
    document["given"]["measured"] = [True]
    (tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match='damaged: "measured" is not valid'):
        load(tmp_path / "model.json")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"gains": {"heater": "+"}}, r"gains names 'heater', but the outputs are \['T'\]"),
        ({"gains": {"T": {"fan": "+"}}}, "gains of 'T' names 'fan', but the inputs are"),
        ({"gains": {"T": {"lamp": "+", "Lamp": "-"}}}, "names an input twice"),
        ({"gains": (2, 1)}, "from 'heater' to 'T' is an empty range"),
        ({"gains": (np.nan, 1)}, "is an empty range"),
        ({"gains": 1}, r'must be "\+", "-", 0 or a range'),
        ({"gains": ["+", "-", "+"]}, "has 3 entries"),
        ({"dead_times": -1}, "must lie between 0 and 1,000"),
        ({"dead_times": (0, 1e9)}, "must lie between 0 and 1,000"),
        ({"dead_times": "long"}, "must be a number of samples"),
        ({"dead_times": 400}, "dead_times has 400 samples, which is over half"),
        ({"dead_times": 5, "u_lags": 2}, "u_lags has no lag that suits dead_times"),
        ({"integrating": ["heater"]}, "integrating names 'heater', but the outputs"),
        ({"measured": "sun"}, "measured names 'sun', but the inputs"),
        ({"gains": "+", "method": "one_step"}, 'need method="simulation"'),
    ],
)
def test_bad_knowledge_is_refused_with_its_cause(keywords, message):
    with pytest.raises(ValueError, match=message):
        NARX(**keywords).fit(*rig())


def by_pair(values):
    def by_signal(each, names):
        listed = st.lists(st.none() | each, min_size=2, max_size=2)
        return values | listed | st.dictionaries(st.sampled_from([names[0], 1]), st.none() | each)

    return by_signal(by_signal(values, ["a", "b"]), ["x", "y"])


ranges = st.tuples(st.sampled_from([None, 0, 1.5]), st.sampled_from([2, np.inf, None]))


@given(
    by_pair(st.sampled_from(["+", "-", 0]) | ranges),
    by_pair(st.integers(0, 9) | ranges),
)
def test_every_way_to_write_it_means_the_same_after_a_file(gains, dead_times):
    keywords = dict(zip(KEYWORDS, [gains, dead_times, ("y",), "a"], strict=True))
    again = from_file(json.loads(json.dumps(for_file(keywords, "xy", "ab"), allow_nan=False)))
    before, after = (read_knowledge(each, ["x", "y"], ["a", "b"]) for each in (keywords, again))
    assert all(np.array_equal(getattr(before, key), getattr(after, key)) for key in KEYWORDS)


@given(st.floats(-2, 2), st.floats(0.5, 3), st.sampled_from([0.1, 2, np.inf]))
def test_the_moments_are_those_of_a_truncated_gaussian(center, std, high):
    mean, variance = truncnorm.stats(-center / std, (high - center) / std, center, std)
    found = _moments(center, std, Bound(0, None, 0, high))
    assert found == pytest.approx((mean, variance + (mean - center) ** 2), rel=0.05)


@pytest.mark.filterwarnings("ignore:The model describes")
def test_an_effect_that_only_its_sign_brings_in_has_one_weight():
    rng = np.random.default_rng(0)
    u = np.column_stack([np.sin(np.arange(200) / 9), np.repeat(rng.random(10), 20)])
    y = lfilter([0, 0.2], [1, -0.8], u @ [1, 2]) + 6 * rng.normal(size=200)
    terms = NARX(1, 1, 1, gains="+").fit(u, y).dynamics_.terms
    assert len(set(terms)) == len(terms) == 4


def test_a_term_that_a_known_sign_brings_in_has_a_rank_and_a_penalty():
    dictionary = Dictionary((((1, 2), (1, 2)),), smooth=(False, False))
    offered, brought = (Term(0, (Factor(1, lag),)) for lag in (2, 5))
    assert dictionary.order_of([brought]) == 2
    assert dictionary.penalties([brought]) == dictionary.penalties([offered])
