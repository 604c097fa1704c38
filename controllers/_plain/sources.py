"""The C of a step with this back end. It holds none of a design's numbers."""

from pathlib import Path
from typing import Any, NamedTuple

from controllers._plain import solver
from controllers._plain.linearisation import linearisation
from controllers._problem.layout import SignalLayout
from controllers._problem.settings import ControllerSettings
from controllers._step.optimal_control import Trajectory
from controllers._step.program import Program
from controllers._step.routines import Routine, c_source
from controllers._step.structs import size_of

CASADI_PREAMBLE = """\
/* The mathematics, as CasADi writes it. All its functions have one signature, so many of them
 * leave an argument unused, and it adds some that no one calls. */
#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#pragma GCC diagnostic ignored "-Wunused-function"
#endif
#define CASADI_SYMBOL_EXPORT static
"""
MAX_ENTRIES = 300_000
"""Of the QP's matrix. It takes 40 bytes for each, and their number grows as the horizon squared."""

_FRAMES = 4096  # bytes of stack for the calls themselves
_SIDE, _ROW = 13, 7  # doubles of a Side in ``interior.h``, and beside a Row's slopes in a hierarchy


class Sources(NamedTuple):
    """The files by their paths, and the most bytes of scratch and of stack that they need."""

    files: dict[str, str]
    scratch: int
    stack: int


def check_supported(settings: ControllerSettings, layout: SignalLayout) -> None:
    n, m, p = layout.horizon, len(layout.manipulated), len(layout.outputs)
    if settings.barrier is not None:
        raise ValueError(
            'barrier cannot be exported, or run with backend="c". Leave it out: the limits are '
            "then priced by squares."
        )
    entries = n * (n + 1) // 2 * m * (2 * m + p)
    if entries > MAX_ENTRIES and not layout.ranked:
        raise ValueError(
            f'A horizon of {n} cannot be exported, or run with backend="c": its QP has {entries:,} '
            f"entries, and the limit is {MAX_ENTRIES:,}. Give a shorter horizon, or fit the model "
            "at a longer sample time."
        )


def sources_of(program: Program, prefix: str) -> Sources:
    """Every name that they export begins with ``prefix``."""
    linearise, places = linearisation(program)
    routines = [*program.routines, linearise]
    names = [f"run_{routine.function.name()}" for routine in routines]
    names += ["control_step", "backend_solve", "backend_recover"]

    files = program.frame([linearise], **{name: f"{prefix}_{name}" for name in names}, **places)
    files["riccati.h"] = read("riccati.h")
    files["routines.c"] = CASADI_PREAMBLE + c_source(f"{prefix}_routines", routines)
    layout, workspace = program.layout, 0
    files |= {
        f"plan.{end}": read(f"{'interior' if layout.ranked else 'plan'}.{end}") for end in "hc"
    }
    if not layout.ranked:
        osqp, workspace = solver.solver_files(layout, prefix)
        files |= {f"osqp/{name}": text for name, text in osqp.items()}
    return Sources(
        files, workspace + 8 * _scratch(layout, linearise), 8 * _stack(layout, routines) + _FRAMES
    )


def read(name: str) -> str:
    return (Path(__file__).parent / name).read_text("utf-8")


def _scratch(layout: SignalLayout, linearise: Routine[Any]) -> int:
    """The doubles of the back end's struct, at most."""
    n, m, linear = len(layout.state), len(layout.manipulated), size_of(linearise.result, layout)
    riccati = layout.horizon * (linear + m * (n + m)) + 3 * (n + m) ** 2
    if not layout.ranked:
        return riccati + 3 * sum(solver.pattern(layout).shape)
    rows = 2 * m + len(layout.outputs)
    return riccati + (layout.horizon + 1) * (linear + (2 * _SIDE + 3) * rows + 3 * (n + m))


def _stack(layout: SignalLayout, routines: list[Routine[Any]]) -> int:
    """The doubles of the plan's iteration and the target's, and of the routine that takes most."""
    each = (routine.function.sz_w() + size_of(routine.result, layout) for routine in routines)
    n_plans = 3 + 2 * (layout.n_levels > 0)
    ranking = layout.ranked * 6 * layout.sizes["target"] * (layout.sizes["target"] + _ROW)
    return n_plans * size_of(Trajectory, layout) + ranking + max(each)
