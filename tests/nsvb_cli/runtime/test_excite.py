"""``nsvb excite`` on a real server, and its schedule."""

import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controllers import ExcitationAgent, NMPCAgent
from nsvb_cli._runtime.switches import Switches
from nsvb_sklearn import load

TEST = """
inputs = ["flow", "drain"]
u_start = { flow = 6 }
u_min = 0
u_max = 10
y_min = 5
y_max = 11
max_move = 1.0
"""


@pytest.fixture
def describe(tmp_path):
    def write(port=1, test="", plant="", base=TEST):
        signals = "\n".join(f'{name} = "ns=2;s={name}"' for name in ("level", "drain", "flow"))
        plant = f"url = 'opc.tcp://127.0.0.1:{port}'\nsample_time = 0.03\n{plant}"
        text = f"[test]{base}{test}\n[plant]\n{plant}\n[plant.signals]\n{signals}"
        (path := tmp_path / "test.toml").write_text(text, encoding="utf-8")
        return path

    return write


def test_by_default_it_writes_nothing(nsvb, plc, describe):
    result = nsvb("excite", describe(plc.port), "--steps", 30)
    assert (result.code, plc.written(), Path("model.json").exists()) == (0, [], False)
    assert "shadow, listening | at most 0:05:00 left" in result.err


@pytest.mark.slow
def test_a_killed_test_is_resumed_and_leaves_a_controller(nsvb, plc, describe, log, tmp_path):
    file = describe(plc.port, "safe_action = 6", 'heartbeat = "ns=2;s=beat"')
    arguments = ["excite", file, "--write", "--log", log.path]
    with subprocess.Popen([sys.executable, "-m", "nsvb_cli", *arguments], cwd=tmp_path) as first:
        try:
            log.until("control", 70)
        finally:
            first.kill()
    n_first = len(log.rows())
    assert n_first >= len(plc.written()) - 1  # The kill may fall between a write and its row.

    result = nsvb(*arguments)
    assert (result.code, f"has run for {n_first} samples" in result.err) == (0, True)
    assert plc.written()[-1] == 6
    assert np.abs(np.diff(plc.written())).max() < 1.001
    assert log.rows()["level"].dropna().between(5, 11).all()
    gains = load("model.json").step_response().table["gain"]
    assert gains["level", "flow"] == pytest.approx(2, rel=0.05)
    assert "fit for control" in Path("report.html").read_text(encoding="utf-8")
    agent = NMPCAgent.from_file("controller.toml")
    assert (agent.limits["y_max"], agent.action_names) == ({"level": 11}, ["flow"])
    assert agent.safe_action == {"flow": 6}
    assert agent.reference == pytest.approx([8], abs=3)
    assert tomllib.loads(Path("controller.toml").read_text())["plant"]["heartbeat"] == "ns=2;s=beat"


def test_a_test_that_is_stopped_goes_back_within_max_move(nsvb, plc, describe, log):
    plc.set(flow=6.0)
    file = describe(plc.port, base=TEST.replace("flow = 6", "flow = 6.5").replace("1.0", "0.02"))
    result = nsvb("excite", file, "--write", "--log", log.path, "--steps", 3)
    flows = np.array(plc.written())
    assert (result.code, flows[-1], len(log.rows())) == (3, 6.5, len(flows) - 1)
    assert np.abs(np.diff(flows)).max() < 0.0201
    assert "it was stopped" in result.out


def test_an_interruption_leads_to_the_safe_action_within_max_move(nsvb, plc, describe, log):
    file = describe(plc.port, "safe_action = 2.5")
    assert nsvb("excite", file, "--write", "--log", log.path, "--steps", 8).code == 3
    assert plc.written()[-6:] == [6, 5, 4, 3, 2.5, 2.5]


def test_the_safe_action_waits_for_the_least_run_time(nsvb, plc, describe, log):
    plc.set(flow=0.0)
    rules = "u_least = 4\nmin_hold = 6\nsafe_action = 0"
    file = describe(plc.port, rules, base=TEST.replace("max_move = 1.0", ""))
    assert nsvb("excite", file, "--write", "--log", log.path, "--steps", 8).code == 3
    flows = np.array(plc.written())
    assert (flows[flows > 0].min(), np.count_nonzero(flows), flows[-1]) == (4, 6, 0)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    rule=st.sampled_from([{}, {"u_levels": [0, 2, 3, 5, 8]}, {"u_least": 2}]),
    ends=st.permutations([0, 2, 5, 8]),
    max_move=st.sampled_from([3, 4.5, np.inf]),
    hold=st.integers(1, 4),
)
def test_the_loop_and_the_test_take_the_same_way_to_the_safe_action(rule, ends, max_move, hold):
    start, safe = np.array(ends[:2], float)[:, None]
    test = ExcitationAgent(start, 0, 8, max_move=max_move, **rule, min_hold=hold, safe_action=safe)
    switches, last = Switches(SimpleNamespace(action_names=["u"], **test.limits)), start
    switches.note(-1, 8.0 * (start == 0), start, exact=True)  # It has just switched.
    test.stop()
    for tick in range(16):
        action = switches.towards(tick, last, safe, np.array([max_move]))
        switches.note(tick, last, action, exact=True)
        assert test.act([0.0]) == action
        last = action
    assert last == safe


def test_it_ends_although_the_plant_refuses_the_way_back(nsvb, plc, describe, log):
    plc.set(flow=9.5, locked=True)
    result = nsvb("excite", describe(plc.port), "--write", "--log", log.path, "--steps", 3)
    assert result.code == 1


def test_on_manual_it_leaves_the_actuators_alone(nsvb, plc, describe, log):
    plc.set(auto=False)
    file = describe(plc.port, plant='auto = "ns=2;s=auto"')
    assert nsvb("excite", file, "--write", "--log", log.path, "--steps", 25).code == 3
    assert (plc.written(), set(log.rows()["mode"])) == ([], {"manual"})


def test_a_plan_is_a_schedule_with_a_picture(nsvb, describe):
    result = nsvb("excite", describe(test="max_samples = 400"), "--plan", "plan.csv")
    plan = pd.read_csv("plan.csv")
    assert (result.code, list(plan), len(plan)) == (0, ["time (s)", "flow"], 400)
    assert (plan["flow"].iloc[[0, -1]].tolist(), plan["time (s)"][100]) == ([6, 6], 3)
    assert 1 < (plan["flow"] - 6).abs().max() <= 2
    assert plan["flow"].diff().abs().max() < 1.001
    assert Path("plan.png").read_bytes().startswith(b"\x89PNG")


def test_a_controller_file_gives_a_test_its_model_limits_and_rules(nsvb, configure):
    file = configure(controller="y_min = 6\ny_max = 10\nmin_hold = 25\n[test]\nu_start = 6")
    assert nsvb("excite", file, "--plan", "plan.csv").code == 0
    flows = pd.read_csv("plan.csv")["flow"]
    assert 0.2 < (flows - 6).abs().max() < 1  # The gain is 2.
    assert np.diff(np.flatnonzero(np.diff(flows))).min() >= 25
    assert NMPCAgent.from_file(file).min_hold == {"flow": 25}


@pytest.mark.parametrize(
    ("test", "flags", "message"),
    [
        ("", ["--write"], "--write needs --log"),
        ("", ["--plan", "plan.csv"], "needs max_samples or start_from"),
        ("", ["--plan", "plan.csv", "--write"], "takes no other flag"),
        ("max_sample = 5", [], "Did you mean max_samples?"),
        ("max_samples = true", [], "max_samples must be a number"),
        ("u_levels = [0, 1]", [], "u_start must be one of the u_levels"),
        ("safe_action = 12", [], "safe_action must be within u_min and u_max"),
        ("start_from = 'none.csv'", [], "none.csv"),
        ("controller = { reference = [8], kp = [[1]] }", [], "test.controller.ki is missing"),
        ("controller = { reference = 8, kp = [[true]], ki = [[1]] }", [], "kp must be a list of"),
        ("= 3", [], "is not valid TOML"),
    ],
)
def test_faults_are_named_before_anything_is_written(nsvb, describe, test, flags, message):
    result = nsvb("excite", describe(test=test), *flags)
    assert (result.code, message in result.err) == (1, True), result.err
