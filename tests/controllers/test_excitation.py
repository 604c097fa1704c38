"""The plant test, on plants whose laws are known."""

import pickle
import warnings
from concurrent.futures import Future
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import pemfc_gym
from controllers import ExcitationAgent, NMPCAgent, PIAgent
from controllers._excite.fitting import Outcome
from controllers._excite.history import LAGS, N_WEIGHTS, History
from controllers._excite.response import Responses
from controllers._excite.ringing import find_pole
from nsvb_sklearn import NARX

FIT = "fit for control"
TASK = {"u_start": 5, "u_min": 0, "u_max": 10, "y_min": 7, "y_max": 13}


class Lag:
    """y[k + 1] = pole y[k] + gains (u[k - delay] - 5), about a level of 10."""

    def __init__(self, gains=((0.2,),), pole=0.9, delay=0, noise=0.02, start=5):
        self.gains, self.pole, self.noise, self.start = np.array(gains), pole, noise, start
        self.rng, self.state = np.random.default_rng(0), np.zeros(len(self.gains))
        self.actions, self.outputs = [np.full(self.gains.shape[1], start)] * delay, []
        self.delay = delay

    def read(self):
        return 10 + self.state + self.noise * self.rng.normal(size=len(self.state))

    def step(self, action):
        self.actions.append(action)
        acting = self.actions[-1 - self.delay] - self.start
        self.state = self.pole * self.state + self.gains @ acting
        self.outputs.append(10 + self.state)
        return action

    def run(self, test, n=2000):
        for _ in range(n):
            if not test.done:
                self.step(test.act(self.read()))
        return test


class Never:
    """An executor whose fits never end, for the tests that need no model."""

    def __init__(self):
        self.futures = []

    def submit(self, *job):
        self.futures.append((Future(), job))
        return self.futures[-1][0]


def unfitted(**keywords):
    return ExcitationAgent(**TASK | keywords, executor=Never())


def gain(model):
    return model.step_response().table["gain"].to_numpy()


@pytest.fixture(scope="module")
def finished():
    plant = Lag()
    return plant.run(ExcitationAgent(**TASK, max_move=1.5, sample_time=2)), plant


def test_it_ends_by_itself_at_the_start_with_a_model_that_is_fit(finished):
    test, plant = finished
    assert (test.done, test.model.verdict_.grade, test.advice) == (True, FIT, [])
    assert (test.status, test.samples_left) == (f"done: the model is {FIT}", 0)
    assert (gain(test.model), test.model.sample_time) == (pytest.approx(2, rel=0.02), 2)
    assert len(test.log) < 250
    assert test.log["u"].tolist() == np.ravel(plant.actions).tolist()
    assert test.log["u"].iloc[-1] == 5
    assert test.act([10.0]).tolist() == [5]


def test_it_listens_then_moves_a_little_and_then_uses_the_room(finished):
    test, plant = finished
    moves, outputs = np.abs(test.log["u"] - 5), np.abs(np.ravel(plant.outputs) - 10)
    assert not moves[:15].any()
    assert moves[moves > 0].iloc[0] <= 0.1 + 1e-9
    assert 1.5 < outputs.max() < 3
    assert np.abs(np.diff(test.log["u"])).max() <= 1.5 + 1e-9
    assert test.log["u"].round(1).nunique() > 10


def test_the_running_gain_has_a_bar_that_holds_the_truth(finished):
    ((mean, std),) = finished[0].gains.to_numpy()
    assert abs(mean - 2) < 3 * std < 0.2


def test_its_model_and_limits_make_a_controller_that_holds_the_plant(finished):
    test, plant = finished[0], Lag()
    agent = NMPCAgent(test.model, 11.5, **test.limits)
    for _ in range(80):
        plant.step(agent.act(plant.read()))
    assert np.ravel(plant.outputs[-20:]) == pytest.approx(11.5, abs=0.05)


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
    test = plant.run(unfitted(u_start=[5] * plant.gains.shape[1]), 600)
    assert test.status == "testing"
    assert 1 < np.abs(np.array(plant.outputs) - 10).max() < 3


def test_no_move_is_large_until_a_long_dead_time_has_shown_the_small_ones():
    plant = Lag([[0.7]], pole=0.7, delay=101)  # 13% of the range would reach a limit.
    assert plant.run(unfitted(), 400).status == "testing"
    assert np.abs(np.ravel(plant.actions[: 101 + 200]) - 5).max() < 1.001
    assert 1 < np.abs(np.array(plant.outputs) - 10).max() < 3


def test_it_moves_most_where_the_outputs_answer_least():
    plant = Lag([[0.5, 0.45], [0.45, 0.5]])
    plant.run(unfitted(u_start=[5, 5]), 400)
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
    test = ExcitationAgent({"a": 0, "b": 0}, 0, 1, y_max=13, **rules, executor=Never())
    plant.run(test, 400)
    compressor, valve = np.transpose(plant.actions)
    assert (test.status, test.min_hold) == ("testing", {"a": 12})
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
        start, 0, 10, max_move=max_move, **rule, min_hold=hold, max_samples=n, executor=Never()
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


@pytest.mark.parametrize("fault", ["missing", "frozen", "operator"])
def test_it_goes_back_to_the_start_while_it_is_blind_or_overruled(fault):
    plant = Lag()
    test = plant.run(unfitted(), 100)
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
    plant, test = Lag(pole=0.97, gains=[[0.06]], noise=0.005), unfitted()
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
    test = plant.run(unfitted(valid={"y": (0, 100)}), 60)
    plant.step(test.act([-9999]))
    assert plant.run(test, 40).status == "testing"
    assert test.log["y"].isna().sum() == 1


def test_a_sensor_that_is_stuck_from_the_start_keeps_the_moves_small_and_ends_it():
    plant, test = Lag(), unfitted()
    for _ in range(50):
        plant.step(test.act([10.0]))
    assert test.status == "probing: the reading of 'y' has never changed"
    while test.samples_left:
        plant.step(test.act([10.0]))
    assert "sensor may be stuck" in test.status
    assert (len(test.log) < 350, np.abs(np.ravel(plant.actions) - 5).max()) == (True, 1)


@pytest.mark.parametrize("operators", [5, 5.5])
def test_time_on_manual_is_not_the_tests(operators):
    plant, test = Lag(), unfitted(max_samples=60)
    for _ in range(150):
        test.act(plant.read(), applied=plant.step(np.array([operators], float)))
    assert test.samples_left >= 40
    assert "its time is up" in plant.run(test, 150).status


def test_an_old_log_must_have_the_sample_time():
    log = pd.DataFrame({"u": 5.0, "y": 10.0}, pd.date_range("2024", periods=9, freq="5s"))
    assert ExcitationAgent(**TASK, start_from=log).sample_time == 5
    with pytest.raises(ValueError, match=r"must agree, got \[1, 5.0\] seconds"):
        ExcitationAgent(**TASK, start_from=(log["u"], log["y"]), sample_time=1)


def test_a_pi_does_not_wind_up_while_the_operator_has_the_plant():
    test = unfitted(controller=PIAgent([10], [0], [10], kp=[[1]], ki=[[0.05]], dt=1, bias=[5]))
    actions = [test.act([9.0], applied=[4]).item() for _ in range(100)]
    assert actions[-1] == pytest.approx(4.05)


def test_a_log_at_rest_does_not_make_it_bold():
    rest = np.full(25, 5.0), 10 + np.random.default_rng(0).normal(0, 0.02, 25)
    plant = Lag([[0.6]], delay=45)
    assert plant.run(unfitted(start_from=rest), 400).status == "testing"


def test_dropouts_that_heal_do_not_hold_it_up():
    plant, test, rng = Lag(), unfitted(), np.random.default_rng(1)
    for _ in range(300):
        plant.step(test.act(np.where(rng.random() < 0.1, np.nan, plant.read())))
    assert np.mean(np.ravel(plant.actions[150:]) == 5) < 0.15


def test_a_limit_that_is_passed_ends_it_and_what_was_logged_is_fitted():
    plant = Lag()
    test = plant.run(ExcitationAgent(**TASK, max_move=0.5), 90)
    test.act([13.2])
    plant.run(test, 12)
    assert test.status == "done: 'y' has passed its upper limit of 13"
    assert (test.log["u"].iloc[-1], test.model is None) == (5, False)


def test_it_never_moves_a_plant_that_is_outside_its_limits():
    plant = Lag()
    test = plant.run(ExcitationAgent(5, 0, 10, y_min=11, y_max=15, executor=Never()), 700)
    assert set(np.ravel(plant.actions)) == {5}
    assert "have not come to rest within their limits" in test.status


def test_when_its_time_is_up_it_says_what_is_missing():
    test = Lag([[0.0]]).run(ExcitationAgent(**TASK, max_samples=150))
    assert (test.status, len(test.log)) == ("done: its time is up", 150)
    assert "no effect of 'u'" in test.advice[0] or "does not show its sign" in test.advice[0]


def test_it_advises_a_shorter_sample_time_for_a_plant_that_answers_at_once():
    test = Lag([[1.5]], pole=0.1).run(unfitted(sample_time=10), 150)
    assert "A sample time of 0.5 s would suit it better" in test.advice[0]


def test_a_curved_model_needs_a_longer_log(finished):
    plant = Lag()
    test = ExcitationAgent(**TASK, executor=(executor := Never()))
    curved = SimpleNamespace(degree_=2, verdict_=finished[0].model.verdict_)
    rows = []
    while test.samples_left:
        plant.step(test.act(plant.read()))
        for future, (_, u, *_) in executor.futures[len(rows) :]:
            future.set_result(Outcome.of(curved))
            rows.append(len(u))
    assert rows[0] < 250 < 300 < rows[1] == rows[-1]


def test_it_goes_on_while_a_fit_runs_elsewhere_and_takes_the_result():
    plant = Lag()
    test = plant.run(ExcitationAgent(**TASK, min_samples=260, executor=(executor := Never())), 380)
    ((future, (fit, *arguments)),) = executor.futures
    assert (test.status, test.model, len(arguments[0])) == ("testing", None, 260)
    future.set_result(fit(*arguments))
    assert plant.run(test, 1).done
    assert test.model.verdict_.grade == FIT


@pytest.mark.parametrize("kind", ["function", "pi"])
def test_an_unstable_plant_is_tested_under_its_controller(kind):
    plant, pi = (
        Lag([[0.1]], pole=1.05),
        PIAgent([10], [0], [10], kp=[[3]], ki=[[0.2]], dt=1, bias=[5]),
    )
    test = plant.run(ExcitationAgent(**TASK, controller=pi if kind == "pi" else pi.act))
    assert test.status == f"done: the model is {FIT}"
    assert test.gains.index[0] == ("y", "reference of y" if kind == "pi" else "dither on u")
    assert 0.5 < np.abs(np.ravel(plant.outputs) - 10).max() < 3
    assert np.abs(np.linalg.eigvals(test.model.linearize(5, 10).A)).max() == pytest.approx(
        1.05, abs=0.005
    )
    for _ in range(100):
        plant.step(test.act(plant.read()))
    assert (pi.reference.item(), plant.outputs[-1].item()) == (10, pytest.approx(10, abs=0.1))


def test_a_predictive_controller_is_tested_by_its_references(finished):
    plant, agent = Lag(), NMPCAgent(finished[0].model, 10, **finished[0].limits)
    test = plant.run(unfitted(controller=agent), 200)
    assert 0.7 < np.abs(np.ravel(plant.outputs) - 10).max() < 3
    assert (test.sample_time, agent.health.code.is_fault) == (2, False)
    test.reset()
    assert agent.reference.item() == 10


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
    test = plant.run(ExcitationAgent(**TASK, inputs=["a", "b"], start_from=earlier))
    assert test.model.verdict_.grade == FIT
    assert gain(test.model) == pytest.approx([2, 1], rel=0.04)
    assert test.log["b"].std() > test.log["a"].std()
    assert len(test.log) < (300 if kind == "log" else 400)


def test_the_same_seed_gives_the_same_test_after_a_reset_or_a_pickle():
    test = Lag().run(ExcitationAgent(**TASK), 60)
    first, copy = test.log, pickle.loads(pickle.dumps(test))
    assert Lag().run(copy, 20).log.equals(Lag().run(test, 20).log)
    test.reset()
    assert Lag().run(test, 60).log.equals(first)
    test.reset(keep_signals=True)
    assert Lag().run(test, 5).log.isna().all(axis=1).tolist() == [False] * 60 + [True] + [False] * 5


def test_it_runs_the_fuel_cell_in_a_rollout():
    names = {"inputs": pemfc_gym.INPUTS, "outputs": pemfc_gym.OUTPUTS, "manipulated": [0, 1]}
    bounds = pemfc_gym.ACTION_MIN, pemfc_gym.ACTION_MAX
    test = ExcitationAgent([34, 0.5], *bounds, y_min=315, y_max=353, **names)
    table = pemfc_gym.rollout(test, seed=0, duration=60)
    assert test.log.equals(table[[*pemfc_gym.OUTPUTS, *pemfc_gym.INPUTS]])
    assert test.gains.loc[("T_in", "air_flow"), "gain"] < 0
    assert table[["true_T_in", "true_T_out"]].stack().between(315, 353).all()


def test_a_schedule_from_a_model_keeps_the_limits_with_no_readings(finished):
    test = ExcitationAgent(**TASK, max_move=0.5, start_from=finished[0].model)
    actions = test.schedule()["u"].to_numpy()
    assert (actions[0], actions[-1], np.abs(np.diff(actions)).max() < 0.5001) == (5, 5, True)
    assert 1 < np.abs(lfilter([0, 0.2], [1, -0.9], actions - 5)).max() < 3


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"u_start": 11}, "u_start must be within u_min and u_max"),
        ({"u_max": np.inf}, "must be finite"),
        ({"u_min": [0, 0], "u_max": [1, 1, 1]}, "u_min needs a number for each"),
        ({"y_min": 14}, "y_min must be below y_max"),
        ({"y_max": {"levle": 3}, "outputs": ["level"]}, "Did you mean 'level'"),
        ({"max_move": 0}, "max_move must be positive"),
        ({"u_levels": [0, 10]}, "u_start must be one of the u_levels"),
        ({"u_levels": [0, 5], "max_move": 1}, "max_move"),
        ({"u_levels": np.linspace(0, 10, 101)}, "2 to 64"),
        ({"u_least": 6}, "u_start must be 0 or at least the u_least"),
        ({"min_hold": 1.5}, "min_hold must hold whole numbers"),
        ({"u_least": 4, "safe_action": 2}, "which its u_least rules out"),
        ({"manipulated": ["a"]}, "manipulated needs inputs"),
        ({"inputs": ["a"], "outputs": ["a"]}, "cannot be both"),
        ({"u_start": [5] * 13}, "from 1 to 12 inputs"),
        ({"max_samples": 10**7}, "max_samples must be a whole number"),
        ({"min_samples": 9, "max_samples": 8}, "min_samples must be a whole number from 1 to 8"),
        ({"controller": 3}, "controller must have act"),
        ({"dither": "references"}, "needs a controller"),
        ({"start_from": "log.csv"}, "start_from must be a fitted model"),
        ({"start_from": pd.DataFrame({"v": [1, 2], "y": [1, 2]})}, r"lacks the columns \['u'\]"),
    ],
)
def test_wrong_arguments_are_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        ExcitationAgent(**TASK | keywords)


def test_the_regressors_are_those_of_a_convolution():
    rng, history = np.random.default_rng(0), History(1, 0.9 * np.exp(0.5j))
    inputs, weights = rng.normal(size=2 * LAGS[-1] + 60), rng.normal(size=N_WEIGHTS)
    for value in inputs[:-50]:
        history.append(np.array([value]))
    impulse = np.diff(history.step(np.arange(LAGS[-1] + 1.0)) @ weights, prepend=0)
    expected = np.convolve(inputs, impulse)[len(inputs) - 50 : len(inputs) + 1]
    assert history.present() @ weights == pytest.approx(expected[0])
    assert history.ahead(inputs[-50:, None], np.arange(1, 51)) @ weights == pytest.approx(
        expected[1:]
    )


@settings(max_examples=10, deadline=None, derandomize=True)
@given(period=st.floats(5, 30), damping=st.floats(0.02, 0.12), seed=st.integers(0, 99))
def test_the_pole_of_a_ringing_is_found_and_a_lag_has_none(period, damping, seed):
    rng, pole = np.random.default_rng(seed), np.exp(2 * np.pi / period * (1j - damping))
    u, noise = np.repeat(rng.normal(size=50), 3), rng.normal(0, 0.02, 150)
    ringing = lfilter([abs(1 - pole) ** 2], np.poly([pole, pole.conjugate()]).real, u)
    assert abs(find_pole([np.c_[u, ringing + noise]], 1) - pole) < 0.3 * (1 - abs(pole))
    assert find_pole([np.c_[u, lfilter([0.1], [1, -abs(pole)], u) + noise]], 1) == 0


def test_a_plant_that_rings_stays_within_the_limits_and_uses_them():
    test, rng, actions, outputs = unfitted(), np.random.default_rng(0), [], [0]
    for _ in range(200):  # Its period is 11 samples, and its damping 0.03.
        actions.append(test.act([10 + outputs[-1] + rng.normal(0, 0.02)]).item() - 5)
        outputs = lfilter([0.5], [1, -1.654, 0.966], actions)
    assert (test.status, 2 < np.abs(outputs).max() < 3) == ("testing", True)


def test_the_running_model_tells_a_response_from_drift():
    rng, responses, times = np.random.default_rng(0), Responses(1, 1), np.array([2, 4, 10, 24])
    u = np.repeat(rng.normal(size=80), 8)
    y = lfilter([0, 0, 0, 0.2], [1, -0.8], u) + np.cumsum(rng.normal(0, 0.02, len(u)))
    for move, reading in zip(np.r_[0, u[:-1]], y + rng.normal(0, 0.05, len(u)), strict=True):
        responses.observe(np.array([move]), np.array([reading]))
    for _ in range(20):
        responses.revise(np.ones((1, 1)) / 100, len(u), np.array([1e-3]), search=True)
    mean, std = (each.ravel() for each in responses.step_response(times))
    assert np.all(np.abs(mean - (1 - 0.8 ** (times - 2))) < 3 * std)
    assert std.max() < 0.05
    assert 0.2 <= responses.drifts.item() <= 0.45
