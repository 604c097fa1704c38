"""``nsvb run`` on a real server that stays up."""

import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nsvb_cli import read_log

WATCHED = 'auto = "ns=2;s=auto"\nheartbeat = "ns=2;s=beat"\nstatus = "ns=2;s=state"\n'


def test_by_default_it_writes_nothing_and_logs_what_it_would_have_done(nsvb, plc, configure, log):
    file = configure(plc.port, WATCHED, "safe_action = 0", reference=10)
    for _ in range(2):
        result = nsvb("run", file, "--steps", 6, "--log", log.path)
    rows = log.rows()
    assert (result.code, len(rows), set(rows["mode"])) == (0, 12, {"shadow"})
    assert not any("write" in event for event in plc.events())
    assert (rows["flow"] == 6).all()
    assert (rows["proposed flow"] > 7).all()
    assert "level (m) 8 | flow 6 (would be" in result.err
    assert "neither signed nor encrypted" in result.err
    assert plc.clients(expected=0) == 0  # it has left no connection


def test_it_takes_over_with_no_bump_and_with_one_read_and_one_write(nsvb, plc, configure, log):
    file = configure(plc.port, WATCHED, reference=10)
    assert nsvb("run", file, "--write", "--steps", 30, "--log", log.path).code == 0
    events = [event for event in plc.events() if "write" in event or "level" in event["read"]]
    assert ["read" in event for event in events] == [True, False] * 30 + [False]
    assert all(event.get("bare", True) for event in events)
    assert {name for event in events for name in event.get("write", {})} == {
        "flow",
        "beat",
        "state",
    }
    flows = plc.written()
    assert (flows[0], flows[-1]) == pytest.approx((6, 7), abs=0.05)
    assert plc.written("beat") == [*range(1, len(flows) + 1)]
    assert (plc.written("state")[0], plc.written("state")[-1]) == (2, 0)

    # Row k has the level at k and the flow from k to k + 1, which the tank's law shows.
    rows = log.rows()
    level, flow = rows["level (m)"].to_numpy(), rows["flow"].to_numpy()
    known = np.isfinite(level[1:] + level[:-1])
    assert level[1:][known] == pytest.approx((0.8 * level + 0.4 * flow - 0.8)[:-1][known], abs=1e-5)
    steps = pd.to_datetime(rows["time"]).diff().dt.total_seconds()[1:] / 0.05
    assert steps.to_numpy() == pytest.approx(steps.round(), abs=1e-3)


def test_scales_a_readback_and_a_reference(nsvb, plc, configure, log):
    plc.set(setpoint=5.5, most=6.5)
    flow = """{ node = "nsu=urn:tank;s=counts", scale = 0.005, offset = -2, readback = \
        { node = "ns=2;s=position", scale = 1 } }"""
    level = '{ node = "ns=2;s=level", reference = { node = "ns=2;s=setpoint", scale = 2 } }'
    file = configure(plc.port, controller="max_move = 1", flow=flow, level=level)
    assert nsvb("run", file, "--write", "--steps", 25, "--log", log.path).code == 0
    counts, rows = plc.written("counts"), log.rows()
    assert counts[0] == 1600
    assert {*map(type, counts)} == {int}
    assert np.diff(counts).max() <= 200
    assert (
        max(counts) > 400 + 200 * 7.5
    )  # moves count from the command, whatever the PLC lets through
    assert (rows["reference level (m)"] == 11).all()
    assert rows["flow"][:-1].max() == 6.5


def test_all_that_is_wrong_with_the_nodes_is_listed_before_any_write(nsvb, plc, configure, log):
    plant = 'auto = "ns=2;s=array"\nheartbeat = "ns=2;s=flow"\nstatus = "i=85"'
    nodes = {
        "level": '{ node = "ns=2;s=text", reference = "ns=2;s=absent" }',
        "drain": '"ns=2;s=flow"',
        "flow": '{ node = "ns=2;s=position", readback = "position" }',
    }
    result = nsvb("run", configure(plc.port, plant, **nodes), "--write", "--log", log.path)
    assert result.code == 1
    for fault in (
        "level (m): ns=2;s=text is not numeric: its type is String",
        "reference: ns=2;s=absent does not exist",
        "flow: ns=2;s=position is not writable",
        "readback: position is no node id",
        "auto: ns=2;s=array is an array",
        "status: i=85 is no variable",
        "heartbeat would write to the node of plant.signals.drain",
    ):
        assert fault in result.err
    assert not log.path.exists()
    assert not any("write" in event for event in plc.events())

    narrow = configure(plc.port, flow='{ node = "ns=2;s=byte", scale = 0.01 }')
    assert "Byte, which cannot hold 0 to 1000" in nsvb("run", narrow, "--write").err
    assert nsvb("run", configure(plc.port, flow='"ns=2;s=position"'), "--steps", 1).code == 0


def test_in_manual_the_operator_has_the_actuators_even_at_the_end(plc, configure, log, run_through):
    def story():
        log.until("control", 2)
        plc.set(auto=False)
        log.until("manual", 2)
        plc.set(flow=3.0)
        log.until("manual", 5)
        plc.notes.unlink()
        plc.set(auto=True)
        log.until("control", 8)
        plc.set(auto=False)
        log.until("manual", 2)

    configure(plc.port, WATCHED, "safe_action = 0")
    result = run_through(story)
    assert (result.code, "left alone" in result.out) == (0, True)
    assert plc.written()[0] == 3
    assert min(plc.written()[1:]) > 3


@pytest.mark.parametrize("quality", ["BadSensorFailure", "UncertainLastUsableValue", "frozen"])
def test_with_no_usable_reading_it_stops_writing_and_says_so(
    quality, plc, configure, log, run_through
):
    def story():
        log.until("control", 2)
        plc.set(quality=quality)
        log.until("stopped", 3)
        plc.notes.unlink()
        log.until("stopped", 2)
        assert (plc.written(), plc.written("beat"), set(plc.written("state"))) == ([], [], {4})
        plc.set(flow=2.0, quality="Good")
        log.until("control", 2)

    level = '{ node = "ns=2;s=level", max_age = 0.12 }'
    configure(plc.port, WATCHED + "timeout = 0.3", level=level)
    result = run_through(story)
    assert (result.code, plc.written()[0]) == (0, 2)
    assert "no usable reading of level (m) for over 0.3 s" in result.err
    assert f"level (m) is {quality.replace('frozen', 'stale')}" in result.err
    stopped = log.rows().query("mode == 'stopped'")
    assert stopped["level (m)"].isna().all()
    assert set(stopped["health"] + " " + stopped["health signal"]) == {"SENSOR_DEAD level (m)"}


def test_the_safe_action_holds_until_the_operator_has_taken_over(plc, configure, log, run_through):
    def story():
        log.until("control", 2)
        plc.set(quality="BadDeviceFailure")
        log.until("safe", 2)
        plc.set(quality="Good")
        log.until("safe", 4)
        assert (plc.written()[-1], plc.written("state")[-1]) == (1, 5)
        plc.set(auto=False)
        log.until("manual")
        plc.set(auto=True)
        log.until("control", 4)

    configure(plc.port, WATCHED + "timeout = 0.3", "safe_action = 1")
    result = run_through(story, signal.SIGINT)
    assert (result.code, "Wrote the safe action" in result.out) == (0, True)
    assert plc.written()[-2] > plc.written()[-1] == 1


def test_refused_writes_stop_the_heartbeat_and_are_never_called_safe(
    plc, configure, log, run_through
):
    def story():
        log.until("control", 2)
        plc.set(locked=True)
        log.until("control", 2, "refused")
        plc.notes.unlink()
        log.until("control", 2, "refused")

    configure(plc.port, WATCHED, "safe_action = 1")
    result = run_through(story)
    assert (result.code, plc.written("beat"), plc.written("state")[0]) == (1, [], 3)
    assert "The safe action was NOT written: the write to flow was refused" in result.err


def test_a_log_of_something_else_is_left_alone_and_a_cut_row_is_dropped(nsvb, plc, configure):
    run = ["run", configure(plc.port), "--steps", 8, "--log"]
    Path("other.csv").write_text("a,b\n1,2\n")
    assert "is no log of a run" in nsvb(*run, "other.csv").err
    assert Path("other.csv").read_text() == "a,b\n1,2\n"
    assert "would overwrite" in nsvb(*run, "controller.toml").err

    nsvb(*run, "run.csv")
    Path("run.csv").write_bytes(Path("run.csv").read_bytes()[:-20])
    nsvb(*run, "run.csv")
    assert len(pd.read_csv("run.csv").dropna(subset="mode")) == 15
    with pytest.warns(UserWarning, match="gap|run|step"):
        assert set(read_log("run.csv", ["flow", "drain"], ["level"])["flow"]) == {6}


def test_a_log_of_the_first_format_is_continued_in_it(nsvb, plc, configure):
    old = Path(__file__).with_name("log_version_1.csv").read_text("utf-8")
    Path("run.csv").write_text(old, encoding="utf-8")
    assert nsvb("run", configure(plc.port), "--steps", 3, "--log", "run.csv").code == 0
    text = Path("run.csv").read_text("utf-8")
    assert text.startswith(old)
    assert [line.count(",") for line in text.splitlines()] == [8] * 7


def test_no_server_gets_one_line(nsvb, configure):
    result = nsvb("run", configure(port=1))
    assert (result.code, result.err.count("\n")) == (1, 1)
    assert "opc.tcp://127.0.0.1:1: nothing listens there" in result.err
