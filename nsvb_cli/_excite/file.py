"""The test's file. Its table ``[test]`` holds the arguments of `ExcitationAgent`.

A controller file will do as well: its model, bounds and limits are then the test's defaults.
"""

import inspect
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controllers import ExcitationAgent, NMPCAgent, PIAgent, convert_setting, read_settings_file
from nsvb_cli._errors import CommandError, controller_errors
from nsvb_cli._fit_options import Fitted
from nsvb_cli._reader import Log, ReadOptions, read_logs
from nsvb_cli._runtime.toml_table import TomlTable
from nsvb_cli._terminal import bullets
from nsvb_sklearn import SignalName, load

_TEST_KEYS = [key for key in inspect.signature(ExcitationAgent).parameters if key != "executor"]
CONTROLLER_KEYS = [*inspect.signature(NMPCAgent).parameters][1:]
_PI_KEYS = [
    key for key in inspect.signature(PIAgent).parameters if key not in {"u_min", "u_max", "dt"}
]
_REQUIRED = "u_start", "u_min", "u_max"
SWITCHING = "u_levels", "u_least", "min_hold"


@dataclass(frozen=True, eq=False)
class TestFile:
    """``settings`` has the test's keys, and ``document`` all that the file holds."""

    path: Path
    document: dict[str, Any]
    settings: dict[str, Any]
    model: Fitted | None
    log_path: Path | None

    @property
    def inputs(self) -> list[str]:
        return self.settings["inputs"]

    @property
    def outputs(self) -> list[str]:
        return self.settings["outputs"]

    @property
    def sources(self) -> list[Path]:
        named = (self.settings.get(key) for key in ("start_from", "controller"))
        return [self.path, *(self.path.parent / name for name in named if isinstance(name, str))]

    def read_logs(self, *paths: Path | None) -> Log | None:
        """At the test's sample time."""
        options = ReadOptions(sample_time=self.settings.get("sample_time"))
        given = [path for path in paths if path]
        return read_logs(given, self.inputs, self.outputs, options) if given else None

    def agent(
        self, log: Log | None, n_tested: int = 0, executor: Executor | None = None
    ) -> ExcitationAgent:
        """A ``log`` takes the place of the file's model. ``n_tested`` samples are spent already."""
        own: dict[str, Any] = self.settings | {"executor": executor}
        for key in ("min_samples", "max_samples"):
            if type(count := own.get(key)) is int and count > 0:
                own[key] = max(count - n_tested, 1)
        with controller_errors():
            try:
                own |= {"start_from": log or self.model, "controller": self._controller()}
                return ExcitationAgent(**own)
            except ValueError as error:
                raise ValueError(f"{self.path}: {error}") from None

    def _controller(self) -> NMPCAgent | PIAgent | None:
        given = self.settings.get("controller")
        if given is None:
            return None
        names: dict[str, Any] = {
            key: self.settings.get(key) for key in ("inputs", "outputs", "manipulated")
        }
        plain = ExcitationAgent(*(self.settings[key] for key in _REQUIRED), **names)
        if isinstance(given, dict):
            bounds: dict[str, Any] = {
                key: [*plain.limits[key].values()] for key in ("u_min", "u_max")
            }
            dt = self.settings.get("sample_time", 1.0)
            bias: dict[str, Any] = {"bias": [*plain.u_start.values()]}
            return PIAgent(**bias | given | bounds, dt=dt)
        agent = NMPCAgent.from_file(self.path.parent / given)
        theirs, ours = ((each.observation_names, each.action_names) for each in (agent, plain))
        if theirs != ours:
            raise ValueError(f"The controller reads and sets {theirs}, but the test {ours}.")
        return agent


def read_test_file(path: Path, out: Path | None = None) -> TestFile:
    """A model that the file names is no start if it is ``out``, which the test is yet to write."""
    with controller_errors():
        document, faults = read_settings_file(path), list[str]()
    top = TomlTable("", document, ("version", "model", "controller", "test", "plant"), faults)
    tables = top.table("controller", [*CONTROLLER_KEYS, *_TEST_KEYS]), top.table("test", _TEST_KEYS)
    settings: dict[str, Any] = {}
    name = top.text("model")
    if name and not (out and (path.parent / name).resolve() == out.resolve()):
        settings["start_from"] = name
    with controller_errors():
        for table in filter(None, tables):
            settings |= _keywords(path, table)
    TomlTable("test", settings, _TEST_KEYS, faults).require(*_REQUIRED)
    if faults:
        raise CommandError("\n".join([f"{path} is no test's file:", *bullets(faults)]))

    start = path.parent / settings["start_from"] if "start_from" in settings else None
    model = None
    if start and start.suffix.lower() == ".json":
        with controller_errors():
            model, start = load(start), None
    plant = document.get("plant")
    _complete(settings, plant if isinstance(plant, dict) else {}, model)
    return TestFile(path, document, settings, model, start)


def _keywords(path: Path, table: TomlTable) -> dict[str, Any]:
    """With their types checked. A ``controller`` is the name of a file, or a PI's table."""
    known = {key: value for key, value in table.entries.items() if key in _TEST_KEYS}
    controller: str | dict[str, Any] | None = None
    if isinstance(known.get("controller", ""), str):
        controller = table.text("controller")
    elif pi := table.table("controller", _PI_KEYS):
        pi.require("reference", "kp", "ki")
        controller = {
            k: convert_setting(path, k, v) for k, v in pi.entries.items() if k in _PI_KEYS
        }
    return {
        key: controller if key == "controller" else convert_setting(path, key, value)
        for key, value in known.items()
    }


def _complete(settings: dict[str, Any], plant: dict[str, Any], model: Fitted | None) -> None:
    """With the names and the sample time that the rest of the file tells."""
    if model:
        settings.setdefault("inputs", list(model.input_names_))
        settings.setdefault("outputs", list(model.output_names_))
    named = next((settings[key] for key in _REQUIRED if isinstance(settings[key], dict)), None)
    moved = settings.get("manipulated", named or [])
    listed = [moved] if isinstance(moved, str | int) else [*moved]
    if not (inputs := settings.setdefault("inputs", listed)):
        raise CommandError("The test's file needs inputs, a list of the inputs' names.")
    if named and "manipulated" not in settings and len(named) < len(inputs):
        settings["manipulated"] = [*named]
    signals = plant.get("signals") if isinstance(plant.get("signals"), dict) else None
    limits = (settings.get(key) for key in ("y_min", "y_max"))
    others = signals or {name: 0 for each in limits if isinstance(each, dict) for name in each}
    names = [str(name) for name in inputs]
    rest = [name for name in others if SignalName.resolve(name, names) not in names]
    if not settings.setdefault("outputs", rest):
        raise CommandError("The test's file needs outputs, a list of the outputs' names.")
    seconds: Any = plant.get("sample_time", model and model.sample_time)
    if type(seconds) in {int, float} and seconds > 0:
        settings.setdefault("sample_time", seconds)
