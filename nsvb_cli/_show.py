"""``nsvb show``: a model for people and for scripts."""

from pathlib import Path
from typing import Any

from nsvb_cli._errors import CommandError
from nsvb_cli._terminal import say, say_json
from nsvb_sklearn import NARX


def run_show(path: Path, as_json: bool) -> None:
    model = load_model(path)
    if as_json:
        say_json(model_document(model))
    else:
        say(model_text(model))


def load_model(path: Path) -> NARX:
    try:
        return NARX.load(path)
    except ValueError as error:
        raise CommandError(str(error)) from None


def model_facts(model: NARX) -> dict[str, str]:
    return {
        "Inputs": ", ".join(model.input_names_),
        "Outputs": ", ".join(model.output_names_),
        "Sample time": f"{model.sample_time:g} s" if model.sample_time else "not known",
        "Terms": f"{len(model.terms())}, of degree up to {model.degree_}, "
        f"with lags up to {model.n_init_}",
    }


def model_text(model: NARX) -> str:
    facts = (f"{label + ':':<13}{value}" for label, value in model_facts(model).items())
    return "\n".join([*facts, "", model.equation()])


def model_document(model: NARX) -> dict[str, Any]:
    return {
        "inputs": model.input_names_,
        "outputs": model.output_names_,
        "sample_time": model.sample_time,
        "equation": model.equation(),
        "terms": model.terms().to_dict("records"),
    }
