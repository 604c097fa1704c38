"""The commands and their flags. Each imports its work late, so that ``--help`` answers at once."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Argument, Option
from typer.core import TyperCommand

app = typer.Typer(
    help="From a plant's log to a sparse Bayesian model, and from the model to a controller.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ModelFile = Annotated[Path, Argument(metavar="MODEL", help="A file that nsvb fit wrote.")]
ControllerFile = Annotated[Path, Argument(metavar="CONTROLLER", help="A controller.toml.")]
Report = Annotated[Path | None, Option(metavar="FILE", help="Write an HTML report.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object, for scripts.")]
Time = Annotated[
    str | None,
    Option(metavar="NAME", help='The time column, perhaps with its unit: "t (ms)". Or "none".'),
]
SampleTime = Annotated[
    float | None,
    Option(metavar="SECONDS", help="Resample to this. Without a time column, the rows' spacing."),
]
Decimal = Annotated[
    str | None, Option(metavar="MARK", help='"." or ",", if the log leaves it open.')
]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The code page, such as cp1251.")]
Sheet = Annotated[
    str | None, Option(metavar="NAME", help="The sheet, the channel group, or the file in a zip.")
]
Missing = Annotated[
    list[str] | None, Option(metavar="CODE...", help="What marks a missing value, such as -999.")
]
Timezone = Annotated[
    str | None, Option(metavar="PLACE", help='Whose local time it is: Europe/Berlin. Or "none".')
]
Hold = Annotated[
    bool | None, Option("--hold/--no-hold", help="Whether an empty cell means no change.")
]
Quality = Annotated[
    str | None, Option(metavar="NAME", help='The column that marks bad values. Or "none".')
]


class _CommandWithLists(TyperCommand):
    """Reads ``--inputs A B`` as ``--inputs A --inputs B``, the only form that Typer knows."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        lists = {flag for option in self.params if option.multiple for flag in option.opts}
        spread: list[str] = []
        flag = ""
        for argument in args:
            if argument.startswith("--") and not argument.startswith("---"):
                flag = argument.partition("=")[0]
            elif flag in lists and spread[-1] != flag:
                spread.append(flag)
            spread.append(argument)
        return super().parse_args(ctx, spread)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"nsvb-mpc {version('nsvb-mpc')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the release.")
    ] = False,
) -> None:
    pass


@app.command(cls=_CommandWithLists)
def fit(
    logs: Annotated[
        list[Path], Argument(metavar="LOG", help="Text, workbooks, MATLAB, MDF, TDMS, zip.")
    ],
    inputs: Annotated[
        list[str],
        Option(metavar="NAME...", help="Columns that drive the plant, by name or from 1."),
    ],
    outputs: Annotated[list[str], Option(metavar="NAME...", help="Columns to predict.")],
    out: Annotated[Path, Option(metavar="FILE", help="Where to save the model.")],
    report: Report = None,
    controller: Annotated[
        Path | None, Option(metavar="FILE", help="Write a controller file to start from.")
    ] = None,
    holdout: Annotated[
        float | None,
        Option(metavar="SHARE", help="Validate on this last share of the rows.  [default: 0.3]"),
    ] = None,
    validate: Annotated[
        list[Path] | None, Option(metavar="LOG...", help="Validate on these logs instead.")
    ] = None,
    family: Annotated[
        Literal["narx", "nlss", "auto"],
        Option(help="A polynomial, a state-space model with curves, or the better of the two."),
    ] = "narx",
    y_lags: Annotated[int | None, Option(metavar="N", min=1, help="Past outputs to use.")] = None,
    u_lags: Annotated[int | None, Option(metavar="N", min=1, help="Past inputs to use.")] = None,
    degree: Annotated[int | None, Option(metavar="N", min=1, help="Most factors a term.")] = None,
    order: Annotated[int | None, Option(metavar="N", min=1, help="States, for nlss.")] = None,
    curves: Annotated[int | None, Option(metavar="N", min=0, help="Curves, for nlss.")] = None,
    feedthrough: Annotated[
        bool | None,
        Option(
            "--feedthrough/--no-feedthrough",
            help="Whether an input may act within its own row. By default the log tells.",
            show_default=False,
        ),
    ] = None,
    gain: Annotated[
        list[str] | None,
        Option(metavar="INPUT OUTPUT SIGN", help="What you know of a gain: +, -, 0 or LOW:HIGH."),
    ] = None,
    dead_time: Annotated[
        list[str] | None,
        Option(metavar="INPUT OUTPUT N", help="A dead time that you know: samples, or LOW:HIGH."),
    ] = None,
    integrating: Annotated[
        list[str] | None, Option(metavar="NAME...", help="Outputs that integrate, as a level does.")
    ] = None,
    measured: Annotated[
        list[str] | None, Option(metavar="NAME...", help="Inputs that nobody can move.")
    ] = None,
    jobs: Annotated[int | None, Option(metavar="N", min=1, max=256, help="Cores to use.")] = None,
    time: Time = None,
    sample_time: SampleTime = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    missing: Missing = None,
    timezone: Timezone = None,
    hold: Hold = None,
    quality: Quality = None,
    as_json: AsJson = False,
) -> None:
    """Identify a model from logs, validate it and save it.

    The lags and the degree, or the order and the curves, are searched for unless they are given.
    """
    from nsvb_cli._fit import run_fit
    from nsvb_cli._fit_options import FitOptions, KnownFlags
    from nsvb_cli._reader import ReadOptions

    given = {
        "y_lags": y_lags,
        "u_lags": u_lags,
        "degree": degree,
        "order": order,
        "n_curves": curves,
    }
    run_fit(
        logs,
        inputs,
        outputs,
        ReadOptions(
            time, sample_time, decimal, encoding, sheet, missing or (), timezone, hold, quality
        ),
        fit_options=FitOptions(
            family, {k: v for k, v in given.items() if v is not None}, feedthrough, jobs
        ),
        known=KnownFlags(
            inputs, outputs, gain or [], dead_time or [], integrating or [], measured or []
        ),
        holdout=holdout,
        validation_paths=validate or [],
        out=out,
        report=report,
        controller=controller,
        as_json=as_json,
    )


@app.command(cls=_CommandWithLists)
def simulate(
    model: ModelFile,
    log: Annotated[Path, Argument(metavar="LOG", help="The inputs, and outputs to start from.")],
    out: Annotated[Path | None, Option(metavar="FILE", help="Write here, not to stdout.")] = None,
    time: Time = None,
    sample_time: SampleTime = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    missing: Missing = None,
    timezone: Timezone = None,
    hold: Hold = None,
    quality: Quality = None,
    as_json: AsJson = False,
) -> None:
    """Write a model's free run on the inputs of a log as CSV."""
    from nsvb_cli._reader import ReadOptions
    from nsvb_cli._simulate import run_simulate

    options = ReadOptions(
        time, sample_time, decimal, encoding, sheet, missing or (), timezone, hold, quality
    )
    run_simulate(model, log, options, out, as_json)


@app.command(cls=_CommandWithLists)
def show(
    file: Annotated[Path, Argument(metavar="FILE", help="A log, or a model that nsvb fit wrote.")],
    time: Time = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    missing: Missing = None,
    timezone: Timezone = None,
    as_json: AsJson = False,
) -> None:
    """List a log's channels, or print a model's gains, PI settings and equations."""
    from nsvb_cli._reader import ReadOptions
    from nsvb_cli._show import run_show

    options = ReadOptions(time, None, decimal, encoding, sheet, missing or (), timezone)
    run_show(file, options, as_json)


@app.command(cls=_CommandWithLists)
def check(
    controller: ControllerFile,
    report: Report = None,
    plants: Annotated[int, Option(metavar="N", min=1, max=1000, help="How many to try.")] = 8,
    scenario: Annotated[
        Path | None,
        Option(metavar="LOG", help="Your own references, limits, loads and prices over time."),
    ] = None,
    time: Time = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    missing: Missing = None,
    timezone: Timezone = None,
    as_json: AsJson = False,
) -> None:
    """Try a controller in closed loop, on plants drawn from its model, beside a PI or a thermostat.

    The exit code is 0 if it passes, 3 if it is doubtful, and 4 if it fails.
    """
    from nsvb_cli._check import run_check
    from nsvb_cli._reader import ReadOptions

    options = ReadOptions(time, None, decimal, encoding, sheet, missing or (), timezone)
    raise typer.Exit(run_check(controller, report, plants, as_json, scenario, options))


@app.command()
def export(
    file: Annotated[Path, Argument(metavar="FILE", help="A controller.toml, or a model.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="The folder for the C.")] = None,
    fmu: Annotated[Path | None, Option(metavar="FILE", help="A co-simulation FMU.")] = None,
    prefix: Annotated[str, Option(metavar="NAME", help="Of every name in the C.")] = "nsvb",
    platform: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="A binary for the FMU: win64, linux64, darwin64, aarch64-linux or aarch64-darwin. "
            "Repeat it for more. By default, this machine's.",
        ),
    ] = None,
) -> None:
    """Write a controller as C99 that needs only libm or as an FMU, or a model as an FMU."""
    from nsvb_cli._export import run_export

    run_export(file, out, fmu, prefix, platform or [])


@app.command(cls=_CommandWithLists)
def run(
    controller: ControllerFile,
    write: Annotated[
        bool, Option("--write", help="Move the actuators. By default it only reads.")
    ] = False,
    steps: Annotated[int | None, Option(metavar="N", min=1, help="End after this many.")] = None,
    log: Annotated[Path | None, Option(metavar="FILE", help="Append a row each sample.")] = None,
    forecast: Annotated[
        Path | None,
        Option(metavar="FILE", help="A log of times to come. It is read again when it changes."),
    ] = None,
    time: Time = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    missing: Missing = None,
    timezone: Timezone = None,
) -> None:
    """Run a controller on a plant, over OPC UA.

    The flags from --time on say how to read the forecast.
    The exit code is 3 if it could not control the plant at its end.
    """
    from nsvb_cli._reader import ReadOptions
    from nsvb_cli._run import run_plant

    options = ReadOptions(time, None, decimal, encoding, sheet, missing or (), timezone)
    raise typer.Exit(run_plant(controller, write, steps, log, forecast, options))


@app.command()
def excite(
    file: Annotated[Path, Argument(metavar="FILE", help="A TOML file with [test] and [plant].")],
    write: Annotated[
        bool, Option("--write", help="Move the actuators. By default it only reads.")
    ] = False,
    log: Annotated[
        Path | None, Option(metavar="FILE", help="Append a row each sample, and resume from it.")
    ] = None,
    out: Annotated[Path, Option(metavar="FILE", help="The model.")] = Path("model.json"),
    report: Annotated[
        Path | None, Option(metavar="FILE", help="By default report.html, beside the model.")
    ] = None,
    controller: Annotated[
        Path | None, Option(metavar="FILE", help="By default controller.toml, beside the model.")
    ] = None,
    steps: Annotated[int | None, Option(metavar="N", min=1, help="Stop after this many.")] = None,
    plan: Annotated[
        Path | None, Option(metavar="FILE", help="Only write a schedule as CSV, with a picture.")
    ] = None,
) -> None:
    """Test a plant over OPC UA, with no model to begin with, and leave a model and a controller.

    The exit code is 3 if the test leaves no model that is fit for control.
    """
    from nsvb_cli._errors import CommandError
    from nsvb_cli._excite.live import run_test
    from nsvb_cli._excite.plan import write_plan
    from nsvb_cli._excite.results import Destinations

    if plan is None:
        raise typer.Exit(
            run_test(file, write, steps, log, Destinations.beside(out, report, controller))
        )
    if write or log or steps or report or controller:
        raise CommandError("--plan only writes a schedule, so it takes no other flag.")
    write_plan(file, plan)


@app.command()
def serve(
    port: Annotated[int, Option(metavar="N", min=0, max=65535, help="0 takes a free one.")] = 4840,
    seed: Annotated[int, Option(metavar="N", min=0, help="Of the loads and the noise.")] = 0,
) -> None:
    """Serve the simulated fuel cell over OPC UA on this machine, to try nsvb run."""
    from nsvb_cli._serve import run_serve

    run_serve(port, seed)


@app.command()
def demo(out: Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]) -> None:
    """Learn a simulated fuel cell and control it beside a PI baseline."""
    from nsvb_cli._demo import run_demo

    run_demo(out)
