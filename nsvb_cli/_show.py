"""``nsvb show``: a model for people and for scripts."""

from pathlib import Path
from typing import Any

from nsvb_cli._errors import CommandError
from nsvb_cli._recipe import Fitted
from nsvb_cli._terminal import say, say_json
from nsvb_sklearn import NLSS, load


def run_show(path: Path, as_json: bool) -> None:
    model = load_model(path)
    if as_json:
        say_json(model_document(model))
    else:
        say(model_text(model))


def load_model(path: Path) -> Fitted:
    try:
        return load(path)
    except ValueError as error:
        raise CommandError(str(error)) from None


def model_facts(model: Fitted) -> dict[str, str]:
    facts = {
        "Inputs": ", ".join(model.input_names_),
        "Outputs": ", ".join(model.output_names_),
        "Sample time": f"{model.sample_time:g} s" if model.sample_time else "not known",
    }
    if isinstance(model, NLSS):
        facts |= {"States": str(model.order_), "Curves": str(model.n_curves_)}
        delays = zip(model.input_names_, model.delays_, strict=True)
        waits = ", ".join(f"{delay} samples for {name}" for name, delay in delays if delay)
        return facts | {"Dead times": waits or "none"}
    terms = (
        f"{len(model.terms())}, of degree up to {model.degree_}, with lags up to {model.n_init_}"
    )
    return facts | {"Terms": terms}


def model_text(model: Fitted) -> str:
    facts = (f"{label + ':':<13}{value}" for label, value in model_facts(model).items())
    return "\n".join([*facts, "", model.equation()])


def model_document(model: Fitted) -> dict[str, Any]:
    return {
        "inputs": model.input_names_,
        "outputs": model.output_names_,
        "sample_time": model.sample_time,
        "equation": model.equation(),
        "terms": model.terms().to_dict("records"),
        "family": type(model).__name__.lower(),
    }
