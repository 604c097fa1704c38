"""Fills the templates: with a validated fit, or with a check of a controller."""

from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from nsvb_cli._errors import worded
from nsvb_cli._overview import Overview
from nsvb_cli._report.sections import Section, overview_sections
from nsvb_cli._report.tables import (
    baseline_table,
    check_table,
    comparison_table,
    model_facts,
    rival_name,
    scenario_table,
    score_table,
    stress_table,
)
from nsvb_cli._validation import ValidatedFit
from nsvb_sklearn import Verdict

if TYPE_CHECKING:
    from controllers import CheckReport

EVIDENCE = "This is evidence on the model, not on the plant, whose faults the log may not show."
DETAIL = 200  # samples of a long scenario that get a figure of their own


def render_report(fit: ValidatedFit, overview: Overview, warnings: Sequence[str]) -> str:
    from nsvb_cli._report import figures  # Matplotlib takes a while, and only a report needs it

    validation, log, response = fit.validation, fit.log, overview.pairs.response
    trained = log if fit.refitted else fit.fitted
    return _render(
        "model.html",
        title=", ".join(Path(span.file).name for span in trained.spans()),
        facts=model_facts(fit.model) | fit.account(),
        verdict=fit.model.verdict_,
        sections=overview_sections(overview),
        steps={
            "figure": figures.step_responses(response),
            "moves": zip(
                log.u, response.u - response.size / 2, response.u + response.size / 2, strict=True
            ),
        },
        warnings=warnings,
        refitted=fit.refitted,
        signals=figures.signals(log, fit.n_fitted),
        validation=validation
        and {
            "scores": score_table(validation),
            "figure": figures.free_run(fit.held_out, validation, fit.n_fitted),
        },
        training={
            "scores": score_table(fit.training),
            "figure": figures.free_run(trained, fit.training),
        },
        residuals=figures.residuals(validation or fit.training, log.sample_time),
        comparison=comparison_table(fit.model),
        curves=getattr(fit.model, "n_curves_", 0) and figures.curves(fit.model),
        terms=fit.model.terms().groupby("output", sort=False),
        equation=fit.model.equation(),
    )


def render_check(
    result: "CheckReport", verdict: Verdict, pi: Section, title: str, sample_time: float | None
) -> str:
    from nsvb_cli._report import figures

    return _render(
        "check.html",
        title=title,
        result=result,
        verdict=verdict,
        evidence=EVIDENCE,
        table=check_table(result, sample_time),
        stresses=stress_table(result),
        pi=pi,
        baseline=baseline_table(result),
        loops=figures.loops(result, sample_time),
    )


def render_scenario(
    result: "CheckReport", verdict: Verdict, rival: Section, title: str, sample_time: float | None
) -> str:
    from nsvb_cli._report import figures

    is_long = len(result.time) > 2 * DETAIL
    return _render(
        "scenario.html",
        title=title,
        result=result,
        verdict=verdict,
        evidence=EVIDENCE,
        table=scenario_table(result, rival, sample_time),
        rival=rival,
        rival_name=rival_name(rival),
        whole=figures.scenario(result, sample_time, len(result.time)),
        detail=is_long and figures.scenario(result, sample_time, DETAIL),
    )


def _render(name: str, **facts: Any) -> str:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    templates = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    templates.filters["worded"] = worded
    return templates.get_template(name).render(facts, version=version("nsvb-mpc"))
