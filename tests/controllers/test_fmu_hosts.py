"""The controller's FMU and the model's in other hosts than FMPy, and on other platforms."""

import json
import os
import pickle
import shutil
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import fmpy
import numpy as np
import pandas as pd
import pytest
from fmpy.validation import validate_fmu
from numpy.testing import assert_allclose

import nsvb_cli
from controllers import export
from controllers._compiler.build import build_library, zig_compiler
from controllers._export.sources import c_files
from nsvb_sklearn import NARX
from tests.controllers.fmus import Hosted, packed
from tests.controllers.plants import heater, heater_log
from tests.controllers.test_builds import WORKER, python

pytestmark = pytest.mark.slow

HERE, SECONDS, MINGW = Path(__file__).parent, 0.5, "x86_64-w64-mingw32-gcc"
TEXT = """model = "model.json"
[controller]
reference = 0.3
u_min = -0.8
u_max = 0.8
manipulated = ["heat"]
horizon = 10
"""


def output(*command, **options):
    options |= {"stdout": subprocess.PIPE, "text": True, "timeout": 900}
    return subprocess.run(command, check=True, **options).stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The heater's model, its controller file, their two FMUs, and the C."""
    folder = tmp_path_factory.mktemp("heater")
    NARX(1, 1, 1, sample_time=SECONDS).fit(*heater_log(noise=0.02)).save(folder / "model.json")
    (folder / "controller.toml").write_text(TEXT, encoding="utf-8")
    export(folder / "controller.toml", folder / "c", fmu=folder / "controller.fmu")
    export(folder / "model.json", fmu=folder / "plant.fmu")
    return folder


def references(path):
    return {v.name: v.valueReference for v in fmpy.read_model_description(path).modelVariables}


def answers(path, tmp_path, table, name):
    """An output after each step, in FMPy."""
    hosted, found = Hosted(path, tmp_path), []
    for values in table.to_dict("records"):
        hosted.step(SECONDS, **values)
        found.append(hosted[name])
    return found


def test_libcosim_runs_the_two_fmus_in_one_loop(folder, tmp_path):
    """It reads them with the FMI Library, and shares no code with FMPy."""
    pytest.importorskip("libcosimpy")
    from libcosimpy.CosimExecution import CosimExecution
    from libcosimpy.CosimObserver import CosimObserver
    from libcosimpy.CosimSlave import CosimLocalSlave

    paths, parts, load = [folder / "controller.fmu", folder / "plant.fmu"], 50, 0.4
    loop, seen = (
        CosimExecution.from_step_size(1e9 * SECONDS / parts),
        CosimObserver.create_last_value(),
    )
    slaves = [CosimLocalSlave(str(path), path.stem) for path in paths]
    controller, plant = map(loop.add_local_slave, slaves)
    ours, its = map(references, paths)
    assert loop.connect_real_variables(controller, ours["heat"], plant, its["heat"]) == 0
    assert loop.connect_real_variables(plant, its["level"], controller, ours["level"]) == 0
    loop.real_initial_value(controller, ours["load"], load)
    loop.real_initial_value(plant, its["load"], load)
    loop.real_initial_value(plant, its["start.level"], -0.5)
    loop.boolean_initial_value(plant, its["settle_first"], False)
    loop.add_observer(seen)
    rows = []
    for _ in range(60):
        assert loop.step(parts)
        rows += seen.last_real_values(plant, [its["level"]])
        rows += seen.last_real_values(controller, [ours["heat"]])
    level, heat = np.reshape(rows, (-1, 2)).T
    assert level[0] < -0.2
    assert_allclose(level[1:], heater(level[:-1], heat[1:], load), atol=0.01)
    assert (level[-1], heat[-1]) == pytest.approx((0.3, 0.5), abs=0.01)


def test_the_controller_allows_many_instances_and_passes_on_the_notices(folder):
    path = folder / "controller.fmu"
    declared = fmpy.read_model_description(path).coSimulation
    assert not declared.canBeInstantiatedOnlyOncePerProcess
    assert declared.canNotUseMemoryManagementFunctions
    licences = packed(path, "documentation/licenses")
    assert b"Apache License" in licences["license-osqp.txt"]
    assert b"Stanford" in licences["notice-osqp.txt"]
    assert licences["notice-osqp.txt"] == (folder / "c/src/osqp/NOTICE").read_bytes()
    ours = (HERE.parents[1] / "LICENSE").read_bytes()
    assert (folder / "c/LICENSE-nsvb-mpc.txt").read_bytes() == ours


def test_the_c_needs_no_constant_nan(folder, tmp_path):
    """In recent Windows SDKs, NAN is a call."""
    (tmp_path / "sdk.h").write_text(
        "#include <math.h>\n#undef NAN\n#define NAN nanf(text)\nchar text[1];"
    )
    sources = [folder / "c/test/self_test.c", *(folder / "c/src").glob("*.c")]
    assert "(0 * INFINITY)" in sources[0].read_text("utf-8")
    output("cc", "-std=c99", "-fsyntax-only", "-include", tmp_path / "sdk.h", *sources)


def test_fmpy_compiles_the_sources(folder, tmp_path):
    path = tmp_path / "again.fmu"
    path.write_bytes((folder / "plant.fmu").read_bytes())
    tools = {"PATH": f"{sys.prefix}/bin{os.pathsep}{os.environ['PATH']}"}  # FMPy brings CMake
    output(sys.executable, "-m", "fmpy.cli", "compile", path, env=os.environ | tools)
    assert packed(path, "binaries") != packed(folder / "plant.fmu", "binaries")
    table = heater_log(50)[0]
    found, expected = (answers(p, tmp_path, table, "level") for p in (path, folder / "plant.fmu"))
    assert_allclose(found, expected, atol=1e-12)


def test_zig_puts_several_platforms_into_one_fmu(folder, tmp_path):
    path = tmp_path / "both.fmu"
    flags = [f"--platform={name}" for name in ("linux64", "aarch64-darwin", "linux64")]
    with pytest.raises(SystemExit, match=r"^0$"):
        nsvb_cli.main(["export", str(folder / "model.json"), "--fmu", str(path), *flags])
    assert validate_fmu(str(path)) == []
    binaries = packed(path, "binaries")
    assert list(binaries) == ["linux64/nsvb_model.so", "aarch64-darwin/nsvb_model.dylib"]
    apple = binaries["aarch64-darwin/nsvb_model.dylib"]
    assert apple.startswith(bytes.fromhex("cffaedfe 0c000001"))  # Mach-O for 64-bit Arm
    assert "license-zig.txt" in packed(path, "documentation/licenses")
    table = heater_log(50)[0]
    found, expected = (answers(p, tmp_path, table, "level") for p in (path, folder / "plant.fmu"))
    assert_allclose(found, expected, atol=1e-12)


def test_zig_stands_in_where_there_is_no_compiler(folder, tmp_path, monkeypatch):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    export(folder / "model.json", fmu=(path := tmp_path / "zig.fmu"))
    assert "license-zig.txt" in packed(path, "documentation/licenses")
    assert Hosted(path, tmp_path, heat=0.5, load=0)["level"] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("backend", ["c", "acados"])
def test_zig_builds_an_agent_where_there_is_no_compiler(heater_agent, tmp_path, backend):
    agent = heater_agent(backend=backend)
    nothing = {"CC": "", "PATH": str(tmp_path), "NSVB_CACHE_DIR": str(tmp_path)}
    printed, errors = python(WORKER, tmp_path, **nothing).communicate(pickle.dumps(agent))
    assert errors == b""
    expected = [agent.act([0.1 * k, 0.2]).item() for k in range(5)]
    assert_allclose(json.loads(printed), expected, atol=1e-6)


def test_unoptimised_c_links_for_windows_and_offers_its_calls(folder, tmp_path):
    """So an export is built on Windows itself, and it then calls more of the C library."""
    texts = {
        path.relative_to(folder / "c").as_posix(): path.read_text("utf-8")
        for path in (folder / "c").rglob("*.[ch]")
    }
    library = build_library(zig_compiler("win64"), texts, tmp_path, c_files(texts))
    assert b"\0nsvb_step\0" in library.read_bytes(), "a stripped library names only its exports"


@pytest.fixture(scope="module")
def wine(tmp_path_factory):
    """Builds a program for Windows and runs it."""
    if not (all(map(shutil.which, ("wine", MINGW))) or os.environ.get("CI")):
        pytest.skip("needs Wine and MinGW, which .ci/run installs")
    home = tmp_path_factory.mktemp("wine")
    slow = {"WINEDEBUG": "-all", "WINEDLLOVERRIDES": "mscoree,mshtml="}  # asks for no download
    variables = os.environ | slow | {"WINEPREFIX": str(home / "prefix")}

    def run(sources, *arguments, text=""):
        flags = "-std=c99", "-O2", "-s", f"-I{files('fmpy') / 'c-code'}"
        output(MINGW, *flags, *sources, "-o", home / "program.exe", cwd=home)
        return output("wine", home / "program.exe", *arguments, input=text, env=variables)

    yield run
    subprocess.run(["wineserver", "--kill"], env=variables, check=False)  # that of this prefix


def test_the_self_test_passes_under_wine(wine, folder):
    sources = [path for path in (folder / "c").rglob("*.c") if path.name != "example.c"]
    assert wine(sources).startswith("passed")


@pytest.mark.parametrize(
    ("file", "twin", "read", "name"),
    [("controller.toml", "controller", "level", "heat"), ("model.json", "plant", "heat", "level")],
)
def test_the_windows_binary_answers_as_this_machines(
    wine, folder, tmp_path, file, twin, read, name
):
    export(folder / file, fmu=(path := tmp_path / "windows.fmu"), platforms="win64")
    assert "license-mingw.txt" in packed(path, "documentation/licenses")
    (library,) = Path(fmpy.extract(path, tmp_path / "windows")).glob("binaries/win64/*.dll")
    table = pd.concat(heater_log(100, noise=0.02), axis=1)[[read, "load"]]
    arguments = fmpy.read_model_description(path).guid, str(SECONDS), str(references(path)[name])
    text = table.to_csv(sep=" ", header=False, index=False)
    found = wine([HERE / "fmu_host.c"], f"Z:{library}", *arguments, text=text).split()
    expected = answers(folder / f"{twin}.fmu", tmp_path, table, name)
    assert np.ptp(expected) > 0.5
    assert_allclose(np.array(found, float), expected, atol=1e-6)
