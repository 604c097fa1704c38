"""The settings, the mode logic, the clock and the conversions, with no server."""

import asyncio
import math
import time
from dataclasses import replace

import numpy as np
import pytest
from asyncua import ua
from asyncua.ua import ua_binary
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from controllers import HealthCode, NMPCAgent
from nsvb_cli._runtime.config import read_plant
from nsvb_cli._runtime.link import IOPoint
from nsvb_cli._runtime.modes import Mode, ModeLogic
from nsvb_cli._runtime.opcua.nodes import NUMBERS, NodeInfo, as_data, as_reading, find_faults
from nsvb_cli._runtime.realtime import GRACE, Clock
from nsvb_cli._runtime.sample import PlantSample, StalenessCheck

NAN = math.nan


def test_all_faults_of_the_table_are_listed_at_once(nsvb, configure):
    plant = "timeout = -1\nsample_time = 2\nhartbeat = 'i=1'\nsecurty = 'none'\nauto = 3"
    signals = {"level": "{ scale = 0, ofset = 1 }", "drain": None, "flow": "4", "drian": "'i=1'"}
    result = nsvb("run", configure("port", plant, **signals))
    assert result.code == 1
    for fault in (
        "plant.url must be like",
        "plant.timeout must be a number of seconds",
        "the model holds only for 0.05 s",
        "Did you mean heartbeat?",
        "Did you mean security?",
        "plant.auto must be a node in quotes or a table",
        "level (m).node is missing",
        "level (m).scale must not be 0",
        "Did you mean offset?",
        "signals.drain is missing",
        "signals.flow must be a node",
    ):
        assert fault in result.err


def test_a_missing_extra_gets_one_line(nsvb, monkeypatch):
    monkeypatch.setattr("nsvb_cli._runtime.opcua.find_spec", lambda _: None)
    for command in (["run", "controller.toml"], ["serve"]):
        assert nsvb(*command).err.endswith('pip install "nsvb-mpc[plant]"\n')


@pytest.fixture
def parts(configure):
    def make(controller=""):
        agent = NMPCAgent.from_file(file := configure(plant="timeout = 0.3", controller=controller))
        return agent, read_plant(file, agent)

    return make


def sample(level, flow=6.0, auto=True, reference=NAN):
    return PlantSample(np.array([level, 4.0]), np.array([flow]), np.array([reference]), auto)


EVENTS = st.tuples(
    st.sampled_from([1, 1, 1, 3, 20]),
    st.sampled_from([True, True, True, False, None]),
    st.sampled_from(["good", "good", "blind", "no readback", "offline", "wild"]),
    st.floats(-2, 12),
    st.integers(1, 12),
)


@pytest.mark.parametrize("safe", ["", "safe_action = 0"])
def test_whatever_happens_it_writes_within_bounds_in_auto_and_starts_with_no_bump(parts, safe):
    agent, plant = parts(f"max_move = 2\n{safe}")

    @settings(max_examples=60, suppress_health_check=[HealthCheck.too_slow])
    @given(st.lists(EVENTS, max_size=12))
    def check(events):
        mode_logic, tick, level, last = ModeLogic(agent, plant, True), -1, 8.0, None
        for gap, auto, kind, flow, count in events:
            for ahead in [gap] + [1] * count:
                tick, level = tick + ahead, 0.8 * level + 0.4 * flow - 0.8
                reading = {"blind": NAN, "wild": 1e30}.get(kind, level)
                taken = sample(reading, NAN if kind == "no readback" else flow, auto)
                decision = mode_logic.step(tick, None if kind == "offline" else taken)
                if (action := decision.action) is not None:
                    assert (auto, kind != "offline", 0 <= action[0] <= 10) == (True, True, True)
                    taken_over = last is not Mode.CONTROL or ahead > 6
                    if decision.mode is Mode.CONTROL and taken_over and kind != "no readback":
                        assert action[0] == np.clip(flow, 0, 10)
                    mode_logic.wrote(action)
                    flow = action[0]
                last = decision.mode

    check()


def test_a_short_dropout_is_bridged_and_a_frozen_sensor_ends_the_writing(parts):
    mode_logic, rng = ModeLogic(*parts(), True), np.random.default_rng(0)
    levels = [*rng.normal(8, 0.05, 60), *[NAN] * 5, *rng.normal(8, 0.05, 20), *[8.02] * 60]
    modes = [mode_logic.step(k, sample(level)).mode for k, level in enumerate(levels)]
    assert (set(modes[:90]), modes[-1]) == ({Mode.CONTROL}, Mode.STOPPED)


def test_a_frozen_sensor_is_not_trusted_again_after_a_reconnection(parts):
    mode_logic, rng = ModeLogic(*parts(), True), np.random.default_rng(0)
    samples = [*map(sample, [*rng.normal(8, 0.05, 60), *[8.02] * 60]), *[None] * 9]
    samples += map(sample, [*[8.02] * 30, 8.0, 8.05])
    decisions = [mode_logic.step(k, each) for k, each in enumerate(samples)]
    after = {(each.mode, each.health) for each in decisions[129:159]}
    assert after == {(Mode.STOPPED, (HealthCode.SENSOR_STUCK, "level (m)"))}
    assert decisions[-1].mode is Mode.CONTROL


@pytest.mark.parametrize("first", [sample(9999.0), sample(8.0, flow=9999.0)])
def test_it_does_not_take_over_on_an_error_value(parts, first):
    mode_logic = ModeLogic(*parts(), True)
    modes = [mode_logic.step(k, each).mode for k, each in enumerate([first] * 3 + [sample(8.0)])]
    assert modes == [Mode.STOPPED] * 3 + [Mode.CONTROL]


def test_an_actuator_with_an_offset_is_controlled_and_a_cold_spell_trips_nothing(parts):
    mode_logic, level, flow = ModeLogic(*parts("max_move = 0.1\nsafe_action = 0"), True), 8.0, 6.0
    for k in range(500):
        decision = mode_logic.step(k, sample(level, flow))
        assert decision.mode is Mode.CONTROL
        mode_logic.wrote(decision.action)
        flow = decision.action[0] + 0.2
        level = 0.8 * level + 0.4 * flow - 0.8 - 2.2 * (100 <= k < 300)
        if k in (99, 499):
            assert (level, decision.notes) == (pytest.approx(8, abs=0.05), ())
        if k == 299:
            assert decision.health == (HealthCode.SATURATED, "flow")


def test_an_absurd_reference_is_refused_for_as_long_as_it_stands(parts):
    mode_logic = ModeLogic(*parts(), True)
    for k in range(3):
        (note,) = mode_logic.step(k, sample(8.0, reference=-5000)).notes
        assert "the reference -5000 of level (m) is refused" in note
    assert mode_logic.agent.reference == 8
    for k in range(3, 6):
        assert "outside the model's data" in mode_logic.step(k, sample(8.0, reference=30)).notes[0]


def test_the_safe_action_keeps_max_move_and_a_fault_in_manual_is_forgotten(parts):
    agent, plant = parts("max_move = 2\nsafe_action = -5")
    mode_logic, actions = ModeLogic(agent, replace(plant, timeout=60), True), []
    for k in range(100):
        mode_logic.step(k, sample(8.0 if k in {0, 99} else NAN, auto=False))
    assert mode_logic.step(100, sample(8.0)).mode is Mode.CONTROL
    for k in range(101, 200):
        if (decision := mode_logic.step(k, sample(NAN))).mode is Mode.SAFE:
            mode_logic.wrote(decision.action)
            actions += decision.action.tolist()
    assert actions[:4] == [4, 2, 0, 0]
    assert "the sensor of 'level (m)' is dead" in decision.notes[-1]


def test_it_waits_for_the_plants_reference_and_keeps_the_last_good_one(parts):
    agent, plant = parts()
    outputs = [replace(plant.outputs[0], reference=IOPoint("reference", "i=1"))]
    mode_logic = ModeLogic(agent, replace(plant, outputs=outputs), True)
    given = [NAN, 9.0, NAN, 1e300]
    modes = [mode_logic.step(k, sample(8.0, reference=value)).mode for k, value in enumerate(given)]
    assert (modes, agent.reference) == ([Mode.STOPPED, *[Mode.CONTROL] * 3], 9)


@pytest.mark.parametrize(
    ("stamps", "max_age", "first_stale"),
    [
        ([*range(20)] + [19] * 20, None, 25),
        ([k - k % 3 for k in range(40)] + [39] * 20, None, 55),
        ([k + 1e6 for k in range(20)] + [19 + 1e6] * 20, 3, 23),  # the server's clock is off
        ([-100] * 40, 3, 0),
        ([-100] * 40, None, None),  # a value that never changes
        ([math.isqrt(4 * k) for k in range(40)] + [12] * 40, None, None),  # or ever more seldom
        ([None] * 40, 3, None),
    ],
)
def test_stale_values(stamps, max_age, first_stale):
    freshness = StalenessCheck(max_age)
    stale = [k for k, stamp in enumerate(stamps) if freshness.is_stale(stamp, k)]
    assert stale == ([] if first_stale is None else [*range(first_stale, len(stamps))])


def test_stamps_of_changes_alone_show_no_rhythm():
    freshness, values = StalenessCheck(None), [*range(30)] + [29] * 50
    assert not any(freshness.is_stale(value, k, value) for k, value in enumerate(values))


def test_the_clock_keeps_its_grid_and_leaves_out_what_is_past():
    async def ticks():
        clock, stop, tick = Clock(0.02), asyncio.Event(), -1
        for work in (0, 0.005, 0.07, 0, 0):
            tick = await clock.next_tick(tick, stop)
            yield tick, clock.since(tick)
            time.sleep(work)
        stop.set()
        assert await clock.next_tick(tick, stop) is None

    async def collect():
        return [each async for each in ticks()]

    numbers, delays = np.transpose(asyncio.run(collect()))
    assert (np.diff(numbers) >= [1, 1, 4, 1]).all()
    assert 0 <= np.median(delays) <= GRACE * 0.02


@settings(max_examples=200)
@given(
    st.sampled_from(list(NUMBERS)),
    st.floats(-3, 3).map(lambda power: 10**power),
    st.sampled_from([1, -1]),
    st.floats(-50, 50),
    st.floats(0.1, 10),
    st.floats(0, 1),
)
def test_a_written_value_has_the_nodes_type_and_keeps_its_bounds(kind, size, sign, offset, top, at):
    point = IOPoint("flow", "i=1", sign * size, offset, span=(0.05, top))
    if not [*find_faults(point, NodeInfo(ua.NodeId(1), kind, False, 3), True, True)]:
        wanted = 0.05 + at * (top - 0.05)
        sent = ua_binary.struct_to_binary(as_data(point, kind, wanted))
        data = ua_binary.struct_from_binary(ua.DataValue, ua.utils.Buffer(sent))
        value = as_reading(point, data).value
        assert (sent[0], data.Value.VariantType) == (1, kind)  # a value, and nothing else
        assert 0.05 - 1e-6 * size <= value <= top + 1e-6 * size
        assert value == pytest.approx(wanted, abs=size)
