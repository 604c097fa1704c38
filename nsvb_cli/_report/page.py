"""Fills the template with a study."""

from collections.abc import Sequence
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

import jinja2
import pandas as pd

from nsvb_cli._recipe import Fitted
from nsvb_cli._show import model_facts
from nsvb_cli._study import Study
from nsvb_sklearn import Validation


def score_table(validation: Validation) -> pd.DataFrame:
    """The scores as text, with a row for each output."""
    scores = validation.scores
    columns = {
        "RMSE": scores["rmse"].map("{:.3g}".format),
        "fit": scores["fit"].map("{:.1f}%".format),
        "in the 95% band": scores["cover"].map("{:.0%}".format),
    }
    return pd.DataFrame(columns).rename_axis(None)


def comparison_table(model: Fitted) -> pd.DataFrame | None:
    """What `identify` compared, as text with a row for each family."""
    if (table := getattr(model, "comparison_", None)) is None:
        return None
    columns = {
        "weights": table["weights"].map(str),
        "evidence": table["evidence"].map("{:.1f}".format),
        "held-back error": table["held_back"].map("{:.3g}".format),
        "risk": table["risk"].map("{:.3g}".format),
        "chosen": table["chosen"].map({True: "yes", False: "no"}),
    }
    return pd.DataFrame(columns).rename_axis(None)


def render_report(study: Study, warnings: Sequence[str]) -> str:
    from nsvb_cli._report import figures  # Matplotlib takes a while, and only a report needs it

    source = files("nsvb_cli._report").joinpath("template.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined)
    validation, log = study.validation, study.log
    trained = log if study.refitted else study.fitted
    return template.render(
        title=", ".join(Path(span.file).name for span in trained.spans()),
        version=version("nsvb-mpc"),
        facts=model_facts(study.model) | study.account(),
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
