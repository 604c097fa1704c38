"""A model alone as an FMU, beside the model's own free run, and the choice of platforms."""

import platform
import subprocess
import sys
from importlib.resources import files
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import nsvb_cli
from controllers import export
from controllers._compiler.platforms import library_suffix, this_platform
from controllers._export.fmu.description import Contents, FmuVariable, describe
from nsvb_sklearn import NARX, load
from tests.controllers.fmus import Hosted, packed
from tests.controllers.plants import heater_log

ROOT = Path(__file__).parents[2]
SECONDS = 0.5


def exported(model, folder):
    model.set_params(sample_time=SECONDS).save(folder / "model.json")
    export(folder / "model.json", fmu=folder / "plant.fmu")
    return folder / "plant.fmu"


@pytest.fixture(scope="module")
def heater(heater_model, tmp_path_factory):
    """Its FMU, as the command writes it."""
    folder = tmp_path_factory.mktemp("heater")
    heater_model.save(folder / "model.json")
    load(folder / "model.json").set_params(sample_time=SECONDS).save(folder / "model.json")
    with pytest.raises(SystemExit, match=r"^0$"):
        nsvb_cli.main(["export", str(folder / "model.json"), "--fmu", str(folder / "plant.fmu")])
    return folder / "plant.fmu"


@pytest.mark.filterwarnings("ignore:Outside the training range")
@pytest.mark.parametrize("name", ["model_version_2", "nlss_version_1"])
def test_it_gives_the_models_free_run_from_rest(name, tmp_path):
    model = load(ROOT / f"tests/released/{name}.json")
    path, p = exported(model, tmp_path), len(model.output_names_)
    moves = np.random.default_rng(0).uniform(-2, 2, (20, len(model.input_names_))).repeat(5, 0)
    u = model.dynamics_.center[p:] + model.dynamics_.scale[p:] * moves
    table = pd.DataFrame(u, columns=model.input_names_)
    found = Hosted(path, tmp_path, 7.0, **table.iloc[0]).run(table, model.output_names_, SECONDS)
    assert validate_fmu(str(path)) == []
    assert_allclose(found, model.predict(table).reshape(found.shape), atol=1e-7)


def test_two_outputs_keep_their_limits_and_show_a_direct_effect_a_sample_late(tmp_path):
    u, y = heater_log()
    y = y.assign(level=y["level"].clip(upper=0.5), fast=y["level"] + 0.2 * u["heat"])
    model = NARX(1, 1, 1).fit(u, y)
    found = Hosted(exported(model, tmp_path), tmp_path, **u.iloc[0]).run(u, list(y), SECONDS)
    late = np.outer(u["heat"].diff().fillna(0), model.linearize([0, 0]).D[:, 0])
    assert np.abs(late[:, 1]).max() > 0.2
    assert found[:, 0].max() == pytest.approx(0.5)
    assert_allclose(found, model.predict(u) - late, atol=1e-7)


def test_it_takes_the_mean_input_of_each_sample_whatever_the_hosts_steps(heater, tmp_path):
    whole, parted, long = (Hosted(heater, tmp_path / name, heat=0, load=0) for name in "abc")
    first = whole["level"]
    parted.step(SECONDS / 4, heat=1.0)
    assert parted["level"] == first
    parted.step(SECONDS * 3 / 4, heat=0.2)
    whole.step(SECONDS, heat=0.4)
    assert parted["level"] == pytest.approx(whole["level"]) == pytest.approx(0.08, abs=0.01)
    for _ in range(3):
        whole.step(SECONDS)
    long.step(SECONDS * 2.5, heat=0.4)
    long.step(SECONDS * 1.5)
    assert long["level"] == pytest.approx(whole["level"])


def test_it_can_begin_away_from_rest_and_go_back_to_a_saved_state(heater, tmp_path):
    plant = Hosted(heater, tmp_path, heat=0.0, load=0.0, settle_first=False, **{"start.level": 0.5})
    saved, levels = plant.fmu.getFMUstate(), [plant["level"]]
    for _ in range(2):
        plant.fmu.setFMUstate(saved)
        plant.fmu.doStep(0, SECONDS)
        levels.append(plant["level"])
    assert levels == pytest.approx([0.5, 0.4, 0.4], abs=0.01)


@pytest.mark.parametrize(("heat", "message"), [(np.nan, "not finite"), (1e200, "has diverged")])
def test_a_step_that_fails_says_why(heater, tmp_path, capsys, heat, message):
    with pytest.raises(FMICallException, match="error"):
        Hosted(heater, tmp_path).step(SECONDS, heat=heat)
    assert message in capsys.readouterr().out


def test_an_integrator_begins_at_its_start_and_says_so_if_asked_to_settle(tmp_path, capsys):
    u, _ = heater_log()
    level = pd.DataFrame({"level": 0.1 * u["heat"].shift(fill_value=0).cumsum()})
    path = exported(NARX(1, 1, 1).fit(u[["heat"]], level), tmp_path)
    tank = Hosted(path, tmp_path / "a", heat=1.0, **{"start.level": 2.0})
    tank.step(10 * SECONDS)
    assert tank["level"] == pytest.approx(3, abs=0.01)
    assert "does not settle" not in capsys.readouterr().out
    assert Hosted(path, tmp_path, heat=1.0, settle_first=True, **{"start.level": 2.0})["level"] == 2
    assert "does not settle" in capsys.readouterr().out


def test_it_declares_its_heap_and_carries_our_licence(heater, tmp_path):
    declared = Hosted(heater, tmp_path).described.coSimulation
    assert declared.canNotUseMemoryManagementFunctions
    assert not declared.canBeInstantiatedOnlyOncePerProcess
    licences = packed(heater, "documentation/licenses")
    assert set(licences) == {"license.txt", "license-fmi.txt"}
    assert licences["license.txt"].endswith((ROOT / "LICENSE").read_bytes())
    assert b"2-Clause BSD" in licences["license-fmi.txt"]


def test_its_sources_are_clean_and_give_a_prefix_to_a_header_that_takes_one(heater, tmp_path):
    """FMPy's header takes none, so this one does what the standard's does."""
    for name, text in packed(heater, "sources").items():
        (tmp_path / name).write_bytes(text)
    (tmp_path / "fmi2Functions.h").write_text(
        "#define PASTE(a, b) a##b\n#define JOIN(a, b) PASTE(a, b)\n"
        f'#include "{files("fmpy") / "c-code/fmi2Functions.h"}"\n'
        "#undef fmi2FullName\n#define fmi2FullName(name) JOIN(FMI2_FUNCTION_PREFIX, name)\n"
    )
    strict = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    subprocess.run(["cc", *strict, "-c", "fmu.c"], cwd=tmp_path, check=True)
    listed = subprocess.check_output(["nm", "-g", "--defined-only", "fmu.o"], cwd=tmp_path)
    names = listed.decode().split()[2::3]
    assert sum(name.startswith("nsvb_model_fmi2") for name in names) == 34
    assert all(name.startswith("nsvb_model_") for name in names)


@given(st.lists(st.text(st.characters() | st.sampled_from('<&"_\n'), max_size=3), min_size=1))
def test_any_names_become_distinct_names_in_xml(names):
    variables = [FmuVariable(name, "input", 0.0, "") for name in names]
    text = describe(Contents("a", "", 1.0, variables, "", {}, {}), [], "")
    found = [each.get("name") for each in ElementTree.fromstring(text).iter("ScalarVariable")]
    assert len(set(found) - {""}) == len(names)
    assert all(
        new.startswith(old) for old, new in zip(names, found, strict=True) if old.isprintable()
    )


@pytest.mark.parametrize(
    ("system", "processor", "binary"),
    [
        ("Windows", "AMD64", "win64.dll"),
        ("Linux", "x86_64", "linux64.so"),
        ("Linux", "aarch64", "aarch64-linux.so"),
        ("Darwin", "x86_64", "darwin64.dylib"),
        ("Darwin", "arm64", "aarch64-darwin.dylib"),
    ],
)
def test_a_binarys_folder_is_named_as_fmi_asks(monkeypatch, system, processor, binary):
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setattr(platform, "machine", lambda: processor)
    assert this_platform() + library_suffix(this_platform()) == binary


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"fmu": "a.fmu"}, ValueError, "no sample time"),
        ({"out": "c"}, ValueError, "is a model, which is exported as an FMU alone"),
        ({"out": "c", "platforms": "win64"}, ValueError, "no FMU is asked for"),
        ({"fmu": "a.fmu", "platforms": ["win65"]}, ValueError, "Did you mean 'win64'"),
        ({"fmu": "a.fmu", "platforms": ["win64"]}, ImportError, r"nsvb-mpc\[compiler\]"),
    ],
)
def test_refusals_name_their_cause(heater_model, tmp_path, monkeypatch, keywords, error, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "ziglang", None)
    heater_model.save("model.json")
    with pytest.raises(error, match=message):
        export("model.json", **keywords)
    assert [path.name for path in tmp_path.iterdir()] == ["model.json"]
