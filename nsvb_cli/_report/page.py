"""Fills the template with a study."""

from collections.abc import Sequence
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

import jinja2

from nsvb_cli._report.tables import comparison_table, score_table, step_table
from nsvb_cli._show import model_facts
from nsvb_cli._study import Study


def render_report(study: Study, warnings: Sequence[str]) -> str:
    from nsvb_cli._report import figures  # Matplotlib takes a while, and only a report needs it

    source = files("nsvb_cli._report").joinpath("template.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined)
    validation, log, response = study.validation, study.log, study.evidence.response
    trained = log if study.refitted else study.fitted
    return template.render(
        title=", ".join(Path(span.file).name for span in trained.spans()),
        version=version("nsvb-mpc"),
        facts=model_facts(study.model) | study.account(),
        verdict=study.verdict,
        steps={
            "table": step_table(response).set_index("output"),
            "figure": figures.step_responses(response),
            "moves": zip(
                log.u, response.u - response.size / 2, response.u + response.size / 2, strict=True
            ),
        },
        warnings=warnings,
        refitted=study.refitted,
        signals=figures.signals(log, study.n_fitted),
        validation=validation
        and {
            "scores": score_table(validation),
            "figure": figures.free_run(study.held_out, validation, study.n_fitted),
        },
        training={
            "scores": score_table(study.training),
            "figure": figures.free_run(trained, study.training),
        },
        residuals=figures.residuals(validation or study.training, log.sample_time),
        comparison=comparison_table(study.model),
        curves=getattr(study.model, "n_curves_", 0) and figures.curves(study.model),
        terms=study.model.terms().groupby("output", sort=False),
        equation=study.model.equation(),
    )
