"""Actuators that switch, in the agent on both back ends, in the exported C and in the FMU."""

import ctypes
import subprocess

import fmpy
import numpy as np
import pytest
from fmpy.fmi2 import FMU2Slave
from fmpy.validation import validate_fmu
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from controllers import HealthCode, NMPCAgent, export
from tests.controllers.rooms import HORIZON, room_agent, room_model, run_room

RULES = {
    "input_cost": 1,
    "u_least": {"heater": 2.5},
    "u_levels": {"cooler": [0, 3]},
    "min_hold": {"heater": 4, "cooler": 3},
}
TEXT = f"""version = 2
model = "room.json"
[controller]
u_min = 0
u_max = 4
y_min = 20
y_max = 23
input_cost = 1
u_least = {{ heater = 2.5 }}
u_levels = {{ cooler = [0, 3] }}
min_hold = [4, 3]
horizon = {HORIZON}
"""
PRICES = np.column_stack([1 + np.sin(np.arange(200) / 7) / 2, np.ones(200)])
LOWS = 19.0 + (np.arange(200) % 40 > 15)
AIRS = 15 + 14 * (np.arange(200) > 70) + np.sin(np.arange(200) / 5)


def holds(on):
    """The samples between the switches."""
    return np.diff(np.flatnonzero(np.diff(on)))


def obeys(actions):
    heater, cooler = actions.T
    allowed = ((heater == 0) | (heater >= 2.5)).all() and np.isin(cooler, [0, 3]).all()
    return allowed and (holds(heater > 0) >= 4).all() and (holds(cooler) >= 3).all()


def told(k):
    later = slice(k + 1, k + 1 + HORIZON)
    return {
        "cost_preview": PRICES[k : k + HORIZON],
        "y_min_preview": LOWS[later],
        "input_preview": AIRS[later],
    }


def episode(controller):
    return run_room(controller, 140, AIRS.__getitem__, 21.0, told)


@pytest.fixture(scope="module")
def switching():
    return room_agent(safe_action=[2.5, 0], **RULES)


def test_it_keeps_the_band_with_whole_levels_and_names_no_fault(switching):
    switching.reset()
    rooms, actions = episode(switching)
    assert obeys(actions)
    assert min(len(holds(own > 0)) for own in actions.T) >= 4
    assert (rooms > LOWS[:140] - 0.03).all()
    assert rooms.max() < 23.03
    assert switching.health.code is HealthCode.OK


@given(st.lists(st.tuples(st.floats() | st.floats(10, 30), st.floats(0, 40)), max_size=25))
def test_whatever_it_reads_the_actions_keep_to_the_rules(switching, readings):
    switching.reset()
    dead = [[np.nan, 14]] * 60  # which brings in the safe action
    actions = np.array([switching.act(each) for each in [*readings, *dead]])
    assert obeys(actions)
    assert actions[-1].tolist() == [2.5, 0]


def test_an_operators_switch_is_held_too_but_new_bounds_outrank_that(switching):
    switching.reset()
    for applied in [0, 0], [0, 0], [3, 0]:
        action = switching.act([22.9, 22], applied=applied)
    heaters = [action[0], *(switching.act([22.9, 22])[0] for _ in range(3))]
    assert heaters == pytest.approx([2.5, 2.5, 2.5, 0], abs=1e-4)

    switching.reset()
    assert switching.act([19, 10])[0] > 2.5
    switching.set_limits(u_max={"heater": 2})
    assert switching.act([19, 10])[0] == 0
    with pytest.raises(ValueError, match=r"'cooler', 1 to 2, leave it no value that its u_levels"):
        switching.set_limits(u_min={"cooler": 1}, u_max={"cooler": 2})
    switching.set_limits(u_max=4)


def test_an_on_off_heater_holds_a_reference_on_average_and_its_ripple_is_no_fault():
    agent = room_agent(21, input_cost=1, u_levels=[0, 4], min_hold=3)
    rooms, actions = run_room(agent, 400, load=lambda k: -1.5 * (k > 100))
    assert rooms[200:].mean() == pytest.approx(21, abs=0.1)
    assert (set(actions[:, 0]), holds(actions[:, 0]).min()) == ({0, 4}, 3)
    assert not actions[20:, 1].any()
    assert agent.health.code is HealthCode.OK


@pytest.mark.parametrize(("hold", "air"), [(8, 14), (8, 19), (4, 19), (4, 17), (10, 27)])
def test_a_long_hold_neither_sticks_past_a_limit_nor_sets_heating_against_cooling(hold, air):
    agent, codes = room_agent(input_cost=1, u_levels=[0, 4], min_hold=hold), set()
    rooms, actions = run_room(
        agent, 200, lambda k: air, told=lambda k: codes.add(agent.health) or {}
    )
    outside = np.abs(rooms - rooms.clip(20, 23))[50:]
    assert outside.mean() <= 1  # what it would be at 19 with no heating
    assert not (actions.min(axis=1) > 0).any()
    assert actions[50:].sum(axis=1).mean() < 1.5 * (abs(21.5 - air) + 1.5) / 3
    if outside.max() > 1:
        assert (HealthCode.LIMIT_GIVEN_UP, "room") in codes


def test_a_hold_alone_makes_steps_of_any_size():
    agent = room_agent(21, input_cost=1, u_levels={"cooler": [0, 4]}, min_hold={"heater": 5})
    rooms, actions = run_room(agent, 150, air=lambda k: 14 - k / 50)
    assert holds(actions[:, 0]).min() >= 5
    assert len(set(actions[:, 0])) > 15
    assert np.abs(rooms[50:] - 21).max() < 0.05


def test_acados_acts_as_the_plain_c_does(switching):
    switching.reset()
    on_acados = room_agent(backend="acados", **RULES)
    assert_allclose(episode(on_acados)[1], episode(switching)[1], atol=0.01)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    root = tmp_path_factory.mktemp("room")
    room_model().save(root / "room.json")
    (root / "controller.toml").write_text(TEXT + "backend = 'c'")
    export(root / "controller.toml", root / "c", fmu=root / "room.fmu")
    return root, episode(NMPCAgent.from_file(root / "controller.toml"))[1]


def test_the_exported_c_is_clean_and_takes_the_same_previews(exported):
    root, expected = exported
    strict = ["cc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-fPIC", "-shared"]
    subprocess.run([*strict, *(root / "c/src").glob("*.c"), "-lm", "-o", root / "c.so"], check=True)
    library, memory = ctypes.CDLL(str(root / "c.so")), np.zeros(20_000)

    def call(name, *given):
        arrays = [np.array(each, float) if np.ndim(each) else each for each in given]
        pointers = [getattr(each, "ctypes", each) for each in arrays]
        return library[f"nsvb_{name}"](memory.ctypes, *pointers), arrays

    class Controller:
        def act(self, observation, cost_preview, y_min_preview, input_preview):
            assert not call("set_cost_preview", cost_preview, HORIZON)[0]
            assert not call("set_limit_preview", y_min_preview, None, HORIZON)[0]
            assert not call("set_input_preview", input_preview, HORIZON)[0]
            return call("step", observation, [0, 0])[1][1]

    call("init")
    assert_allclose(episode(Controller())[1], expected, atol=1e-4)
    assert call("set_limit_preview", [20, 24], None, 2)[0] == -1
    assert call("set_input_preview", [14, 1e30], 2)[0] == -1
    assert call("set_cost_preview", [np.inf, 1], 1)[0] == -1
    assert call("set_limits", [0, 1], [4, 2], None, None, None)[0] == -1
    assert not (root / "c/src/osqp").exists()


def test_the_fmu_takes_them_too_and_says_what_it_gives_up(exported, tmp_path):
    root, expected = exported
    path = str(root / "room.fmu")
    assert validate_fmu(path) == []
    described = fmpy.read_model_description(path)
    place = {each.name: each.valueReference for each in described.modelVariables}
    folder = fmpy.extract(path, tmp_path)
    fmu = FMU2Slave(guid=described.guid, unzipDirectory=folder, modelIdentifier="nsvb")
    fmu.instantiate()
    fmu.setupExperiment(startTime=0)

    class Controller:
        time = 0

        def act(self, observation, **previews):
            fmu.setReal([place["room"], place["air"]], observation)
            counts = [place[f"{kind}_rows"] for kind in ("cost", "limit", "input")]
            fmu.setInteger(counts, [HORIZON * bool(previews)] * 3)
            signals = ["heater", "cooler"], ["room"], ["air"]
            for (kind, rows), names in zip(previews.items(), signals, strict=False):
                names = [f"{kind}.{name}[{k + 1}]" for k in range(HORIZON) for name in names]
                fmu.setReal([place[name] for name in names], rows.ravel().tolist())
            fmu.doStep(self.time, 900)
            self.time += 900
            return fmu.getReal([place["heater"], place["cooler"]])

    rooms, actions = episode(controller := Controller())
    assert_allclose(actions, expected, atol=1e-4)
    run_room(controller, 60, air=lambda k: 3.0, room=rooms[-1])
    said = ("status", "status_signal", "bound_setting", "bound_signal")
    code, signal, *bound = fmu.getInteger([place[name] for name in said])
    assert (code, signal) == (HealthCode.LIMIT_GIVEN_UP, 0)
    assert bound in ([1, 2], [0, 3])  # the heater's u_max, or the cooler's u_min
    fmu.freeInstance()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"u_levels": [0, 5]}, "u_levels of 'heater' holds 5, outside its u_min and u_max"),
        ({"u_levels": {"heater": [1]}}, "u_levels needs a list of 2 to 64"),
        ({"u_levels": list(np.linspace(0, 4, 65))}, "u_levels needs a list of 2 to 64"),
        ({"u_levels": [[0, 1]]}, "u_levels needs a list for each of"),
        ({"u_levels": [0, 4], "u_least": 1}, "'heater' has both u_levels and u_least"),
        ({"u_least": 5}, "u_least of 'heater' is 5, above its u_max"),
        ({"u_least": -1}, "u_least must be finite and above 0"),
        ({"u_least": 2, "u_min": 1}, "u_least lets 'heater' be off, so its u_min must be 0"),
        ({"u_levels": [0, 4], "max_move": 1}, "max_move of 'heater' is 1, but its u_levels"),
        ({"u_least": 2, "safe_action": 1}, "safe_action sets 'heater' to 1, which its u_least"),
        ({"min_hold": 2.5}, "min_hold must hold whole numbers"),
    ],
)
def test_rules_that_contradict_each_other_are_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        room_agent(**keywords)
