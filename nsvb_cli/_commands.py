"""The commands and their flags. Each imports its work late, so that ``--help`` answers at once."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.callback()
def nsvb() -> None:
    """From a plant's log to a sparse Bayesian model, and from the model to a controller."""


@app.command()
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
) -> None:
    """Learn a simulated fuel cell from noisy data and control it beside a PI baseline."""
    from nsvb_cli._demo import run_demo

    run_demo(out)
