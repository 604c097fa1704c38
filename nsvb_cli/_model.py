"""A model as every command loads and tells it: as text for people, and as JSON for scripts."""

from pathlib import Path
from typing import Any

from nsvb_cli._errors import CommandError, worded
from nsvb_cli._fit_options import Fitted
from nsvb_cli._overview import Overview
from nsvb_cli._report import model_facts, overview_sections
from nsvb_cli._terminal import bullets
from nsvb_sklearn import load


def load_model(path: Path) -> Fitted:
    try:
        return load(path)
    except ValueError as error:
        raise CommandError(str(error)) from None


def model_text(model: Fitted, overview: Overview | None) -> str:
    """A model with no input has no ``overview``."""
    sections = overview_sections(overview).values() if overview else ()
    facts = (f"{label + ':':<13}{value}" for label, value in model_facts(model).items())
    return "\n\n".join([*(section.text() for section in sections), "\n".join(facts)])


def model_document(model: Fitted, overview: Overview | None) -> dict[str, Any]:
    return {
        "inputs": model.input_names_,
        "outputs": model.output_names_,
        "sample_time": model.sample_time,
        "equation": model.equation(),
        "terms": model.terms().to_dict("records"),
        "family": type(model).__name__.lower(),
    } | (overview.document() if overview else {})


def verdict_lines(model: Fitted, title: str = "Verdict") -> list[str]:
    verdict = model.verdict_
    advice = "What to log next", *bullets(map(worded, verdict.log_next))
    return [f"{title}: {verdict.grade}", *bullets(verdict.reasons), *advice]


def verdict_document(model: Fitted) -> dict[str, Any]:
    verdict = model.verdict_
    advice = [*map(worded, verdict.log_next)]
    return {"verdict": verdict.grade, "reasons": verdict.reasons, "log_next": advice}
