"""Old processors, read-only containers, moved caches, and other libraries in the process."""

import os
import pickle
import platform
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from controllers._acados import build, install
from tests.controllers.test_builds import WORKER, python

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]


@pytest.mark.skipif(
    platform.machine() != "x86_64" or not (shutil.which("qemu-x86_64") or os.environ.get("CI")),
    reason="needs QEMU on x86-64, which .ci/run installs",
)
def test_a_processor_with_no_avx2_gets_an_error_and_no_signal():
    # The package's own __init__ is passed by: its imports take a minute on the imitated processor.
    code = """
import sys, types
for name in "controllers", "controllers._acados":
    sys.modules[name] = types.ModuleType(name)
    sys.modules[name].__path__ = [name.replace(".", "/")]
from controllers._acados import install, loading
loading.load_acados(install.find_acados())
"""
    command = ["qemu-x86_64", "-cpu", "IvyBridge", sys.executable, "-c", code]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert "RuntimeError: This processor cannot run this build of acados" in done.stderr


def test_with_no_folder_to_write_to_the_packages_still_run(tmp_path):
    # Root may write anywhere, so a file stands where each folder would be made.
    for package in ("nsvb_sklearn", "pemfc_gym"):
        ignore = shutil.ignore_patterns("__pycache__")
        copy = shutil.copytree(ROOT / package, tmp_path / package, ignore=ignore)
        for module in list(copy.rglob("__init__.py")):
            module.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    code = """
import nsvb_sklearn, pemfc_gym
print(nsvb_sklearn.__file__, len(pemfc_gym.rollout(lambda _: [30, 1], duration=1)))
"""
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    output, errors = python(code, tmp_path, **nowhere).communicate()
    assert (output.decode(), errors) == (f"{tmp_path}/nsvb_sklearn/__init__.py 10\n", b"")


def test_with_no_home_a_build_goes_to_a_temporary_folder(heater_agent, monkeypatch, tmp_path):
    expected = heater_agent().act([0, 0])
    (tmp_path / "home").touch()
    monkeypatch.delenv("NSVB_CACHE_DIR")
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    assert heater_agent().act([0, 0]) == expected


def test_a_cache_serves_an_installation_that_was_moved_and_lost_its_times(heater_agent, tmp_path):
    agent, acados = heater_agent(), install.find_acados()
    wheel = Path(find_spec("acados").origin).parent
    assert acados.root.is_relative_to(wheel)
    for folder in (wheel, ROOT / "controllers"):
        shutil.copytree(folder, tmp_path / folder.name, copy_function=shutil.copy)
    worker = python(WORKER, tmp_path, CC="no-such-compiler")
    expected = pickle.dumps(agent), [agent.act([0.1 * k, 0.2]).item() for k in range(5)]
    assert worker.communicate(expected[0]) == (f"{expected[1]}\n".encode(), b"")


def test_the_cache_may_be_deleted_during_a_build(heater_agent, monkeypatch, tmp_path):
    expected, compile_, cache = heater_agent().act([0, 0]), build._compile, tmp_path / "cache"

    def compile_and_delete(*arguments):
        shutil.rmtree(cache)
        return compile_(*arguments)

    monkeypatch.setenv("NSVB_CACHE_DIR", str(cache))
    monkeypatch.setattr(build, "_compile", compile_and_delete)
    assert heater_agent().act([0, 0]) == expected


def test_acados_lends_no_symbol_to_other_libraries(heater_agent, tmp_path):
    """The full CasADi has an HPIPM of another version, which must find its own BLASFEO."""
    code = f"{WORKER}\nimport ctypes\nprint(hasattr(ctypes.CDLL(None), 'blasfeo_dgemm_nt'))"
    output, _ = python(code, tmp_path).communicate(pickle.dumps(heater_agent()))
    assert output.endswith(b"]\nFalse\n")
