"""The exported C and the FMU, built and run beside the agent."""

import ctypes
import re
import shutil
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import fmpy
import numpy as np
import pandas as pd
import pytest
from fmpy.fmi2 import FMU2Slave
from fmpy.validation import validate_fmu
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from controllers import HealthCode, NMPCAgent, export
from controllers._export.literals import c_string
from nsvb_sklearn import NARX, NLSS
from tests.controllers.fmus import Hosted
from tests.controllers.plants import heater, heater_log

ODD = 'le"vel */ ??/ <a&b> \\ 水\n\ufffe'
STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic"]
TEXT = """model = "model.json"
[controller]
reference = 0.3
u_min = -0.8
u_max = 0.8
manipulated = [0]
horizon = 10
y_max = 0.6
max_move = 0.5
valid = [[-5, 5], [-1, 1], [-inf, inf]]
"""


def curved(level, heat, load):
    return heater(level, heat + 0.3 * heat**2, load)


def deadband(level, heat, load):
    return heater(level, 1.3 * (heat - np.clip(heat, -0.2, 0.2)), load)


PLANTS = {"nsvb": curved, "other": deadband}


def write(folder, model, more=""):
    model.save(folder / "model.json")
    (folder / "controller.toml").write_text(TEXT + more, encoding="utf-8")
    return folder / "controller.toml"


def fitted(model, plant=curved):
    u, _ = heater_log()
    y = np.zeros(len(u))
    for k in range(1, len(u)):
        y[k] = plant(y[k - 1], *u.iloc[k - 1])
    y += np.random.default_rng(0).normal(0, 0.01, len(y))
    return model.fit(u, pd.DataFrame({ODD: y}))


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def sources(folder):
    """As the README has a user find them."""
    paths = [path.relative_to(folder) for path in folder.rglob("*.c")]
    return [folder / path for path in paths if not re.search("example|test", str(path))]


class Exported:
    """An export behind the agent's calls."""

    def __init__(self, library, prefix="nsvb"):
        self.library, self.prefix, self.memory = library, prefix, np.full(20_000, np.nan)
        self.call("init")

    def call(self, name, *arrays):
        arrays = [each if each is None else np.array(each, float, ndmin=1) for each in arrays]
        pointers = [each if each is None else each.ctypes for each in arrays]
        self.last = arrays[-1] if arrays else None
        return self.library[f"{self.prefix}_{name}"](self.memory.ctypes, *pointers)

    def act(self, observation, applied=None, readback=None):
        if readback is not None:
            self.call("set_readback", readback)
        if applied is not None:
            self.call("set_applied", applied)
        self.status = self.call("step", observation, 0)
        return self.last

    def set_reference(self, reference):
        return self.call("set_reference", reference)

    def set_limits(self, u_min=None, u_max=None, y_min=None, y_max=None, max_move=None):
        return self.call("set_limits", u_min, u_max, y_min, y_max, max_move)


def episode(controller, plant=curved):
    """A take-over, a reference beyond a limit, a derating, a load, and bad readings."""
    rng, level, actions = np.random.default_rng(1), 0.0, []
    for k in range(200):
        if k in (40, 90):
            controller.set_reference(0.8 if k == 40 else -0.3)
        if k == 130:
            controller.set_limits(u_min=-0.1, max_move=0.2)
        reading = {20: 9.0, 21: np.inf}.get(
            k, np.nan if k % 7 == 3 else level + rng.normal(0, 0.01)
        )
        load = 0.5 * (k > 160)
        actions.append(controller.act([reading, load], applied=[0.1] if k < 5 else None)[0])
        level = plant(level, 0.1 if k < 4 else actions[-1], load) - 0.02 * (k > 110)
    return np.array(actions)


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    """A controller of each family, both in one library, and the warnings of its build."""
    root = tmp_path_factory.mktemp("both")
    models = {"nsvb": NARX(1, 1, 2, sample_time=0.5), "other": NLSS(1, 1)}
    for prefix, model in models.items():
        (folder := root / prefix).mkdir()
        fmu = folder / "heater.fmu" if model.sample_time else None
        more = "" if fmu else "calm = 10"
        export(
            write(folder, fitted(model, PLANTS[prefix]), more), folder / "c", fmu=fmu, prefix=prefix
        )
    built = run("cc", *STRICT, "-fPIC", "-shared", *sources(root), "-lm", "-o", root / "both.so")
    return root, ctypes.CDLL(str(root / "both.so")), built.stderr


@pytest.mark.parametrize("prefix", ["nsvb", "other"])
def test_it_acts_as_the_agent_does(exports, prefix):
    root, library, _ = exports
    theirs = episode(NMPCAgent.from_file(root / prefix / "controller.toml"), PLANTS[prefix])
    assert_allclose(episode(Exported(library, prefix), PLANTS[prefix]), theirs, atol=1e-4 * 1.6)
    assert theirs[131:].min() == pytest.approx(-0.1)
    assert np.abs(np.diff(theirs)).max() <= 0.5


def test_a_previewed_reference_retunes_the_agent_and_the_c_as_one_that_is_set(exports):
    root, library, _ = exports
    setting, previewing = (NMPCAgent.from_file(root / "nsvb/controller.toml") for _ in range(2))
    exported, level = Exported(library), 0.3
    for k in range(60):
        reference, preview = (-0.3, np.array([-0.3])) if k < 30 else (0.3, None)
        setting.set_reference(reference)
        if preview is not None:
            library.nsvb_set_reference_preview(exported.memory.ctypes, preview.ctypes, 1)
        (action,) = setting.act([level, 0])
        assert previewing.act([level, 0], reference_preview=preview) == pytest.approx(action)
        assert exported.act([level, 0]) == pytest.approx(action, abs=1e-4)
        level = curved(level, action, 0)


def test_a_model_with_a_direct_term_is_checked_and_exported(tmp_path):
    u, y = heater_log()
    file = write(tmp_path, NARX(1, 1, 1).fit(u, y.add(0.2 * u["heat"], axis=0)))
    agent = NMPCAgent.from_file(file)
    assert agent.check().verdict == "passes"
    export(file, tmp_path / "c")
    run("cc", "-fPIC", "-shared", *sources(tmp_path / "c"), "-lm", "-o", tmp_path / "direct.so")
    exported = Exported(ctypes.CDLL(str(tmp_path / "direct.so")))
    assert_allclose(episode(exported), episode(agent), atol=1e-4 * 1.6)


def test_all_that_lasts_is_in_the_callers_struct(exports):
    _, library, _ = exports
    alone, busy, own = episode(Exported(library)), Exported(library), Exported(library)
    act = own.act

    def between_others_steps(*arguments, **keywords):
        busy.set_reference(-2)
        busy.act([1.0, 1e6])
        own.memory = own.memory.copy()
        return act(*arguments, **keywords)

    own.act = between_others_steps
    assert_array_equal(episode(own), alone)


def test_controllers_in_threads_act_as_each_does_alone(exports):
    def run_against_bounds(seed):
        controller, rng = Exported(exports[1]), np.random.default_rng(seed)
        return [controller.act([level, 0])[0] for level in rng.uniform(-1, 1, 400).repeat(2)]

    with ThreadPoolExecutor(3) as pool:
        together = [*pool.map(run_against_bounds, range(3))]
    assert_array_equal(together, [*map(run_against_bounds, range(3))])


def test_the_agent_the_c_and_the_fmu_give_one_health(exports, tmp_path):
    root, library, _ = exports
    agent, controller = NMPCAgent.from_file(root / "nsvb/controller.toml"), Exported(library)
    fmu = Hosted(root / "nsvb/heater.fmu", tmp_path, use_readback=True)
    level, names, seen = fmu.described.modelVariables[0].name, [ODD, "load", "heat", None], set()
    for k in range(300):
        observation = [-0.2 + 0.01 * (k % 3), np.nan if k > 250 else 0.0]
        readback = -0.2 if k < 80 else np.nan if k < 160 else 0.8
        agent.act(observation, readback=readback)
        controller.act(observation, readback=readback)
        fmu.step(0.5, **{level: observation[0], "load": observation[1], "readback.heat": readback})
        places = [fmu.variables[name].valueReference for name in ("status", "status_signal")]
        code, signal = fmu.fmu.getInteger(places)
        assert agent.health == (code, names[signal])
        assert controller.status == code
        seen.add(agent.health.code.name)
    assert seen >= {"OK", "NOT_FOLLOWING", "SATURATED", "SENSOR_DEAD"}
    header = (root / "nsvb/c/nsvb.h").read_text("utf-8")
    assert all(f"NSVB_{code.name} = {code.value}" in header for code in HealthCode)


def test_our_code_is_clean_and_asks_for_no_heap_or_output(exports):
    root, _, warnings = exports
    assert [w for w in re.findall(r"\S+: warning.*", warnings) if "/osqp/" not in w] == []
    symbols = [line.split()[-2:] for line in run("nm", "-D", root / "both.so").stdout.splitlines()]
    needed = {name.partition("@")[0] for kind, name in symbols if kind == "U"}
    assert not [name for name in needed if re.search("alloc|free|print|put|exit|abort|clock", name)]
    defined = [name for kind, name in symbols if kind in "TDBR"]
    assert len(defined) > 200
    assert not [name for kind, name in symbols if kind == "B"], "no memory is shared"
    assert [name for name in defined if not name.startswith(("nsvb_", "other_"))] == []


def test_faults_and_refusals_have_their_codes_and_names(exports):
    root, library, _ = exports
    codes = dict(re.findall(r"NSVB_(\w+) = (-?\d)", (root / "nsvb/c/nsvb.h").read_text("utf-8")))
    controller = Exported(library)
    before = controller.memory.copy()
    refused = [controller.set_reference(value) for value in (np.nan, 5.1)]
    refused += [controller.set_limits(**{key: 0.9}) for key in ("u_min", "y_min")]
    refused += [
        controller.set_limits(u_max=0.5, max_move=0),
        controller.call("set_applied", np.inf),
    ]
    assert refused == [int(codes["REFUSED"])] * 6
    assert_array_equal(controller.memory, before)

    assert all(-0.8 <= controller.act([np.nan, 0])[0] <= 0.8 for _ in range(100))
    assert controller.status == int(codes["SENSOR_DEAD"])
    library.nsvb_status_signal.restype = library.nsvb_status_text.restype = ctypes.c_char_p
    assert library.nsvb_status_signal(controller.memory.ctypes).decode() == ODD
    assert library.nsvb_status_text(controller.status) == b"fault: a sensor is dead"
    controller.call("reset")
    assert controller.act([0.3, 0]) == Exported(library).act([0.3, 0])
    assert controller.status == int(codes["OK"]) == 0


def test_cmake_builds_the_self_test_and_the_example_under_the_sanitizers(exports, tmp_path):
    root, library, _ = exports
    cmake = shutil.which("cmake", path=f"{sys.prefix}/bin") or "cmake"  # FMPy brings one
    flags = "-DCMAKE_C_FLAGS=-fsanitize=address,undefined -fno-sanitize-recover=all"
    run(cmake, "-S", root / "nsvb/c", "-B", tmp_path, flags, "-DCMAKE_BUILD_TYPE=None")
    run(cmake, "--build", tmp_path)
    assert run(tmp_path / "self_test").stdout.startswith("passed")
    lines = run(tmp_path / "example", input="0.1 0\nnan 0\n1e300 -inf\n").stdout.split()
    controller = Exported(library)
    expected = [controller.act(seen)[0] for seen in ([0.1, 0], [np.nan, 0], [1e300, -np.inf])]
    assert_allclose(np.array(lines, float), expected, atol=1e-6)


def test_the_self_test_notices_another_controller(exports, tmp_path):
    root, _, _ = exports
    swapped = [
        f"-Dnsvb_{name}=other_{name}" for name in ("init", "step", "set_reference", "set_applied")
    ]
    text = (root / "nsvb/c/test/self_test.c").read_text("utf-8").replace("../", f"{root}/nsvb/c/")
    roomy = text.replace("static nsvb_controller controller;", "static nsvb_controller all[9];")
    (tmp_path / "test.c").write_text(roomy.replace("&controller", "all"), encoding="utf-8")
    run("cc", *swapped, tmp_path / "test.c", root / "both.so", "-lm", "-o", tmp_path / "test")
    done = subprocess.run(tmp_path / "test", capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout[:6]) == (1, "FAILED")


@pytest.mark.parametrize("parts", [1, 3])
def test_the_fmu_is_valid_and_keeps_its_own_clock_in_closed_loop(exports, tmp_path, parts):
    root, library, _ = exports
    path = root / "nsvb/heater.fmu"
    assert validate_fmu(str(path)) == []
    with zipfile.ZipFile(path) as archive:
        listed = ElementTree.fromstring(archive.read("modelDescription.xml")).iter("File")
        assert {f"sources/{file.get('name')}" for file in listed} < set(archive.namelist())
    described = fmpy.read_model_description(path)
    place = {each.name: each.valueReference for each in described.modelVariables}
    name = ODD[:-2] + 2 * "\ufffd"
    fmu = FMU2Slave(
        guid=described.guid, unzipDirectory=fmpy.extract(path, tmp_path), modelIdentifier="nsvb"
    )
    fmu.instantiate()
    fmu.setupExperiment(startTime=7)
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()

    class Stepped:
        time = 7

        def set_reference(self, reference):
            fmu.setReal([place[f"reference.{name}"]], [reference])

        def set_limits(self, **limits):
            fmu.setReal([place[f"{key}.heat"] for key in limits], list(limits.values()))

        def act(self, observation, applied):
            fmu.setReal([place[name], place["load"]], observation)
            fmu.setReal([place["applied.heat"]], applied or [0])
            fmu.setBoolean([place["use_applied"]], [applied is not None])
            for _ in range(parts):
                fmu.doStep(self.time, 0.5 / parts)
                self.time += 0.5 / parts
            return fmu.getReal([place["heat"]])

    assert_allclose(episode(Stepped()), episode(Exported(library)), atol=1e-4)
    fmu.terminate()
    fmu.freeInstance()


def test_a_second_export_replaces_only_what_the_first_left(exports, tmp_path):
    folder = shutil.copytree(exports[0] / "other", tmp_path / "copy")
    (folder / "c/LICENSE").write_text("mine")
    (folder / "controller.toml").write_text(TEXT.replace("0.3", "0.25"), encoding="utf-8")
    export(folder / "controller.toml", folder / "c", prefix="other")
    example = folder / "c/example/example.c"
    assert "{0.25}" in example.read_text("utf-8")
    assert (folder / "c/LICENSE").read_text() == "mine"
    example.write_text("my own loop")
    with pytest.raises(ValueError, match=r"example\.c is not as an export left it"):
        export(folder / "controller.toml", folder / "c", prefix="other")
    assert example.read_text() == "my own loop"


@pytest.mark.parametrize(
    ("more", "keywords", "message"),
    [
        ("barrier = [100, 1]", {}, "barrier cannot be exported"),
        ("", {"prefix": "a; evil()"}, "prefix"),
        ("", {"prefix": "step"}, "prefix"),
        ("", {"fmu": "a.fmu"}, "no sample time"),
        ("", {"fmu": "model.json"}, r"must end in \.fmu"),
    ],
)
def test_what_cannot_be_exported_is_refused_by_name(
    tmp_path, heater_model, more, keywords, message
):
    with pytest.raises(ValueError, match=message):
        export(write(tmp_path, heater_model, more), tmp_path / "c", **keywords)
    assert not (tmp_path / "c").exists()


def test_a_horizon_past_the_limit_is_refused(tmp_path, heater_model):
    path = write(tmp_path, heater_model)
    path.write_text(TEXT.replace("horizon = 10", "horizon = 500"), encoding="utf-8")
    with pytest.raises(ValueError, match="A horizon of 500 cannot be exported"):
        export(path, tmp_path / "c")


@given(st.text(st.characters(codec="utf-8") | st.sampled_from('*/?"\\\n')))
def test_any_text_is_one_string_of_c_that_no_comment_can_end_in(text):
    literal = c_string(text)
    assert re.fullmatch(r'"([^"\\*?\n]|\\[0-7]{3})*"', literal)
    assert literal[1:-1].encode().decode("unicode_escape").encode("latin-1") == text.encode()
