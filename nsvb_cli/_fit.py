"""``nsvb fit``: from logs to a validated model and its report."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from nsvb_cli._controller_file import starting_file
from nsvb_cli._errors import CommandError, collect_warnings
from nsvb_cli._files import check_paths, replacing
from nsvb_cli._fit_options import FitOptions, KnownFlags
from nsvb_cli._model import model_document, model_text, verdict_document, verdict_lines
from nsvb_cli._overview import Overview, Pairs
from nsvb_cli._reader import ReadOptions, read_logs
from nsvb_cli._report import comparison_table, render_report, score_table
from nsvb_cli._terminal import remark_warnings, say, say_json
from nsvb_cli._validation import ValidatedFit, findings, fit_and_validate

HOLDOUT = 0.3


def run_fit(
    paths: Sequence[Path],
    inputs: Sequence[str],
    outputs: Sequence[str],
    options: ReadOptions,
    *,
    fit_options: FitOptions,
    known: KnownFlags,
    holdout: float | None,
    validation_paths: Sequence[Path],
    out: Path,
    report: Path | None,
    controller: Path | None,
    as_json: bool,
) -> None:
    if holdout is not None and validation_paths:
        raise CommandError("Give either --holdout or --validate.")
    if holdout is not None and not 0 <= holdout < 1:
        raise CommandError(f"--holdout is a share from 0 to below 1, such as 0.3; got {holdout:g}.")
    check_paths(
        [*paths, *validation_paths], {"--out": out, "--report": report, "--controller": controller}
    )
    if controller and controller.exists():
        raise CommandError(f"--controller {controller} exists, and may hold your own settings.")

    of_logs: list[str] = []
    with collect_warnings(of_logs):
        log = read_logs([*paths, *validation_paths], inputs, outputs, options)
    remark_warnings(of_logs)  # before the fit, which the user may not want after reading them
    if validation_paths:
        n_fitted = int(log.origin["file"].isin(map(str, paths)).sum())
        if n_fitted == len(log):
            raise CommandError(
                "--validate holds only a copy of rows that are fitted, and so tests nothing. Log a "
                "second test, or leave --validate out."
            )
    else:
        n_fitted = len(log) - round(len(log) * (HOLDOUT if holdout is None else holdout))

    of_model: list[str] = []
    fit_options = replace(fit_options, known=known.keywords(log))
    fit = fit_and_validate(fit_options, log, n_fitted, not validation_paths, of_model)
    response = fit.model.step_response()
    of_model += findings(fit, response)
    overview = Overview.of(Pairs.of(fit.model, response))

    with ExitStack() as stack:  # the other files appear only if the model does
        if report:
            page = render_report(fit, overview, of_logs + of_model)
            stack.enter_context(replacing(report)).write(page)
        if controller:
            text = starting_file(log, fit.model.knowledge_.measured, out, controller)
            stack.enter_context(replacing(controller)).write(text)
        fit.model.save(out)
    if as_json:
        say_json(_document(fit, overview, of_logs + of_model))
    else:
        say(_text(fit, overview))
        say("\nWrote " + ", ".join(str(each) for each in (out, report, controller) if each))
    remark_warnings(of_model)


def _text(fit: ValidatedFit, overview: Overview) -> str:
    lines = [*verdict_lines(fit.model), "", model_text(fit.model, overview), ""]
    lines += [f"{label + ':':<14}{text}" for label, text in fit.account().items()]
    if (table := comparison_table(fit.model)) is not None:
        lines += ["", "The families, on the saved model's own rows", table.to_string()]
    validated = "first fit" if fit.refitted else "saved model"
    for title, validation in [
        (f"Free run of the {validated} on the validation rows", fit.validation),
        ("Free run of the saved model on its own rows (no validation)", fit.training),
    ]:
        if validation is not None:
            lines += ["", title, score_table(validation).to_string(col_space=[8, 8, 17])]
    return "\n".join([*lines, "", fit.model.equation()])


def _document(fit: ValidatedFit, overview: Overview, warnings: list[str]) -> dict[str, Any]:
    validation, comparison = fit.validation, getattr(fit.model, "comparison_", None)
    return (
        model_document(fit.model, overview)
        | verdict_document(fit.model)
        | {
            "fitted": [asdict(span) for span in fit.fitted.spans()],
            "validated": [asdict(span) for span in fit.held_out.spans()],
            "refitted": fit.refitted,
            "scores": validation and validation.scores[["rmse", "fit", "cover"]].to_dict("index"),
            "comparison": None if comparison is None else comparison.to_dict("index"),
            "warnings": warnings,
        }
    )
