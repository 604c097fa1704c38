"""What a test leaves beside its log: the model, its report, and a controller file."""

import math
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from controllers import ExcitationAgent
from nsvb_cli._controller_file import relative_name
from nsvb_cli._errors import CommandError, collect_warnings
from nsvb_cli._excite.file import CONTROLLER_KEYS, SWITCHING, TestFile
from nsvb_cli._files import replacing
from nsvb_cli._fit_options import FitOptions
from nsvb_cli._model import model_text, verdict_lines
from nsvb_cli._overview import Overview, Pairs
from nsvb_cli._report import render_report
from nsvb_cli._terminal import bullets, remark, say
from nsvb_cli._validation import ValidatedFit
from nsvb_sklearn import DivergenceError

_HEAD = """\
# A controller for `nsvb check`, `nsvb export` and `nsvb run`, with the test's bounds and limits.
# Unless you gave one, the reference is where the outputs stood at the start. Put your own there.
"""
_FIRST_ROWS = 20
_COPIED = *SWITCHING, "safe_action"  # from the test's table to the controller's


@dataclass(frozen=True)
class Destinations:
    model: Path
    report: Path
    controller: Path

    @classmethod
    def beside(cls, model: Path, report: Path | None, controller: Path | None) -> "Destinations":
        default = model.parent / "report.html", model.parent / "controller.toml"
        return cls(model, report or default[0], controller or default[1])

    @property
    def by_flag(self) -> dict[str, Path | None]:
        """Those that will be written. A controller file may hold the user's own settings."""
        controller = None if self.controller.exists() else self.controller
        return {"--out": self.model, "--report": self.report, "--controller": controller}


def write_results(test: ExcitationAgent, file: TestFile, log_path: Path, to: Destinations) -> None:
    """The model comes first, as the rest can be made from it."""
    model = test.model
    assert model
    model.save(to.model)
    overview = Overview.of(Pairs.of(model, model.step_response()))
    told = *model.verdict_.reasons, *model.verdict_.log_next
    advice = [text for text in test.advice if text not in told]
    say("\n".join([*verdict_lines(model), *bullets(advice), "", model_text(model, overview)]))
    written = [log_path, to.model]
    if to.controller.exists():
        remark(f"{to.controller} exists, and was left as it is.")
    else:
        with replacing(to.controller) as text:
            text.write(_HEAD + tomli_w.dumps(_controller(test, file, to)))
        written.append(to.controller)
    try:
        with collect_warnings([]):
            log = file.read_logs(file.log_path, log_path)
            assert log
            training = model.validate(*log.record)
        study = ValidatedFit(
            FitOptions(type(model).__name__.lower(), {}, None),
            model,
            log,
            len(log),
            None,
            False,
            training,
        )
        with replacing(to.report) as page:
            page.write(render_report(study, overview, advice))
        written.append(to.report)
    except (CommandError, DivergenceError, ValueError) as error:
        remark(f"warning: There is no report. {error}")
    say(f"\nWrote {', '.join(map(str, written))}")


def _controller(test: ExcitationAgent, file: TestFile, to: Destinations) -> dict[str, Any]:
    given = file.document.get("controller", {})
    own = {key: value for key, value in given.items() if key in CONTROLLER_KEYS}
    start = test.log[file.outputs].dropna()[:_FIRST_ROWS].mean()
    reference = {name: float(f"{value:.6g}") for name, value in start.fillna(0).items()}
    if isinstance(pi := file.settings.get("controller"), dict):
        reference = pi["reference"]
    finite: dict[str, Any] = {
        kind: {name: value for name, value in by_name.items() if math.isfinite(value)}
        for kind, by_name in test.limits.items()
        if kind not in SWITCHING
    }
    shared = {key: value for key, value in file.document.get("test", {}).items() if key in _COPIED}
    table = {"manipulated": test.action_names, "reference": reference}
    table |= {kind: values for kind, values in finite.items() if values} | shared | own
    plant = deepcopy(file.document["plant"])
    if isinstance(security := plant.get("security"), dict):
        for key in security.keys() - {"policy"}:
            security[key] = relative_name(file.path.parent / security[key], to.controller)
    model = relative_name(to.model, to.controller)
    return {"version": 2, "model": model, "controller": table, "plant": plant}
