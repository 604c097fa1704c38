"""OSQP's own C, with a workspace for the QP of ``plan.c``. Its sources stay as they are."""

import re
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

from controllers._plain.workspace import workspace_files
from controllers._problem.layout import SignalLayout

MAX_ITERATIONS = 4000

_SETTINGS = {
    "scaling": 0,  # the rows come with length 1, and the Hessian as the identity
    "rho": 1.0,
    "rho_is_vec": False,
    "adaptive_rho_interval": 25,
    "check_termination": 5,
    "eps_abs": 1e-6,
    "eps_rel": 1e-6,
    "eps_prim_inf": 1e-15,  # there is always a solution
    "eps_dual_inf": 1e-15,
    "warm_starting": False,
    "max_iter": MAX_ITERATIONS,
    "verbose": False,
}
_DEFINITION = re.compile(r"^(?!static)(?:\w[\w *]*[ *])?(\w+)\s*(?:\([^;{}]*\)\s*\{|\[\] = )", re.M)


def pattern(layout: SignalLayout) -> sparse.csc_matrix:
    """Where the constraints' matrix has entries, as ``plan.c`` describes and fills them."""
    n, m, p = layout.horizon, len(layout.manipulated), len(layout.outputs)
    effects = sparse.kron(np.tri(n), np.ones((2 * m + p, m)))
    slacks = sparse.kron(sparse.eye(n), np.eye(2 * m + p, p, -2 * m).repeat(2, axis=1))
    matrix = sparse.bmat([[effects, slacks], [None, sparse.eye(2 * n * p)]], format="csc")
    matrix.eliminate_zeros()
    return matrix


def solver_files(layout: SignalLayout, prefix: str) -> tuple[dict[str, str], int]:
    """By name, all for one folder, and the bytes of the workspace."""
    import osqp

    matrix, solver = pattern(layout), osqp.OSQP()
    columns, wide = matrix.shape[1], np.ones(matrix.shape[0])
    solver.setup(
        sparse.eye(columns, format="csc"), np.zeros(columns), matrix, -wide, wide, **_SETTINGS
    )
    with tempfile.TemporaryDirectory() as name:
        options = {"parameters": "matrices", "extension_name": None, "force_rewrite": True}
        solver.codegen(name, prefix=f"{prefix}_qp_", **options)
        paths = [path for path in Path(name).rglob("*.[ch]") if path.name != "emosqp.c"]
        files = {path.name.removeprefix(f"{prefix}_qp_"): path.read_text("utf-8") for path in paths}

    sources = (
        text for name, text in files.items() if name.endswith(".c") and name != "workspace.c"
    )
    defined = sorted({name for text in sources for name in _DEFINITION.findall(text)})
    macros = {name for text in files.values() for name in re.findall(r"#\s*define (\w+)", text)}
    renames = "".join(f"#define {name} {prefix}_{name}\n" for name in defined if name not in macros)
    configured = (
        f"{files['osqp_configure.h']}\n/* So that two controllers link together. */\n{renames}"
    )
    workspace, size = workspace_files(files["workspace.c"], f"{prefix}_qp_")
    return files | workspace | {"osqp_configure.h": configured}, size
