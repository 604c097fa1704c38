"""The controller file."""

import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from controllers import NMPCAgent
from controllers._problem.file import read_controller_file
from tests.controllers.plants import run_heater

TEXT = """\
model = "models/heater.json"

[controller]
reference = { level = 0.5 }
u_min = -2
u_max = [2]
manipulated = ["heat"]
horizon = 10
"""


@pytest.fixture
def path(tmp_path, heater_model):
    (tmp_path / "models").mkdir()
    heater_model.save(tmp_path / "models" / "heater.json")
    return tmp_path / "controller.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_it_gives_the_agent_of_its_arguments(path, heater_agent, encoding):
    path.write_text(TEXT + "y_max = 0.45\ny_min = -inf\n", encoding=encoding, newline="\r\n")
    own, given = NMPCAgent.from_file(str(path)), heater_agent(y_max=0.45)
    assert_array_equal(run_heater(own, 30), run_heater(given, 30))


FAULTS = {
    "'max_mov' is not known. Did you mean 'max_move'": TEXT + "max_mov = 1",
    "'controler' is not known. Did you mean 'controller'": TEXT.replace("troller]", "troler]"),
    "'zzz' is not known. The keys there are reference,": TEXT + "zzz = 1",
    r"'calm' belongs under \[controller\]": "calm = 2\n" + TEXT,
    r"'model' belongs above \[controller\]": TEXT + "model = 'a.json'",
    "lacks u_min": TEXT.replace("u_min = -2", ""),
    "Did you mean 'level'": TEXT.replace("level", "levle"),
    "Did you mean 'heat'": TEXT.replace('"heat"', '"haet"'),
    "calm must be a number.*got 'high'": TEXT + "calm = 'high'",
    "estimator must be true or false": TEXT + "estimator = 'no'",
    "patience must be a number.*got True": TEXT + "patience = true",
    "u_min must be below u_max": TEXT.replace("-2", "3"),
    "version 3, newer than the 2": "version = 3\n" + TEXT,
    "not valid TOML.*line 9": TEXT + "calm 2",
    "'single quotes'": TEXT.replace("models/h", "C:\\models\\h"),
    "cannot read the model .*absent.json": TEXT.replace("heater", "absent"),
    "needs the path of a model": TEXT.partition("\n")[2],
    "over 1,000,000 bytes": TEXT + "#" * 10**6,
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named_with_the_file(path, message):
    path.write_text(FAULTS[message], encoding="utf-8")
    with pytest.raises(ValueError, match=rf"controller\.toml.*{message}"):
        NMPCAgent.from_file(path)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(["u_max", "calm", "y_max", "barrier", "horizon", "manipulated", "safe_action"]),
    st.recursive(st.booleans() | st.text("ab1", max_size=2), st.lists, max_leaves=3).filter(bool),
)
def test_a_value_of_the_wrong_kind_is_refused_by_its_key(path, key, value):
    lines = [line for line in TEXT.splitlines() if not line.startswith(key)]
    path.write_text("\n".join([*lines, f"{key} = {json.dumps(value)}"]), encoding="utf-8")
    with pytest.raises(ValueError, match=key):
        NMPCAgent.from_file(path)


def test_what_it_leaves_out_has_the_agents_default(path):
    path.write_text(TEXT, encoding="utf-8")
    assert read_controller_file(path, NMPCAgent).keywords["max_iterations"] == 20
