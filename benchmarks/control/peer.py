"""Solves a recorded series of control problems with do-mpc. `speed` runs it.

It reads JSON and prints JSON, in an environment that has do-mpc and none of this project. do-mpc is
given every advantage: fixed weights are constants, soft limits are a plain penalty with no slack
variables, each solve starts from the last, and neither estimator nor target is in its time.
"""

import json
import sys
import time
from typing import Any

import casadi as ca
import do_mpc
import numpy as np


def varying_values(spec: dict[str, Any], step: dict[str, Any], k: int) -> list[float]:
    """Stage k's own parameters, the shared ones that ever change, and the terminal goal."""
    changing = [step["shared"][i] for i in spec["changing"]]
    return [*step["stages"][min(k, len(step["stages"]) - 1)], *changing, *step["terminal_target"]]


def build(spec: dict[str, Any]) -> tuple[Any, Any]:
    """The controller, and the table of values that vary, which is filled before each step."""
    dynamics, residual = (ca.Function.deserialize(spec[key]) for key in ("dynamics", "residual"))
    first = spec["steps"][0]
    nx, n_varying = len(first["start"]), len(varying_values(spec, first, 0))

    model = do_mpc.model.Model("discrete", "SX")
    x, u = model.set_variable("_x", "x", nx), model.set_variable("_u", "u", dynamics.numel_in(1))
    varying = model.set_variable("_tvp", "varying", n_varying)
    n_own, shared = len(first["stages"][0]), ca.SX(ca.DM(first["shared"]))
    for place, i in enumerate(spec["changing"], start=n_own):
        shared[i] = varying[place]
    parameters = ca.vertcat(varying[:n_own], shared)

    low, high = map(ca.DM, first["limits"])
    beyond = ca.fmax(0, ca.fmax(low - x[: low.numel()], x[: low.numel()] - high))
    penalty = ca.dot(ca.DM(spec["limit_weights"]), beyond**2)
    model.set_rhs("x", dynamics(x, u, parameters))
    model.set_expression("stage", ca.sumsqr(residual(x, u, parameters)) + penalty)
    model.set_expression("end", ca.bilin(ca.DM(spec["terminal_cost"]), x - varying[-nx:]) + penalty)
    model.setup()

    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = len(first["actions"]), 1.0
    mpc.settings.store_lagr_multiplier, mpc.settings.store_solver_stats = False, []
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(lterm=model.aux["stage"], mterm=model.aux["end"])
    mpc.set_rterm(u=0)
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = spec["u_min"], spec["u_max"]
    table = mpc.get_tvp_template()
    mpc.set_tvp_fun(lambda _: table)
    mpc.setup()
    mpc.x0 = np.array(first["start"])
    mpc.set_initial_guess()
    return mpc, table


def main() -> None:
    spec = json.load(sys.stdin)
    series = np.array([step["shared"] for step in spec["steps"]])
    spec["changing"] = np.flatnonzero((series != series[0]).any(axis=0)).tolist()
    mpc, table = build(spec)
    times, differences = [], []
    for step in spec["steps"]:
        for k in range(len(step["stages"]) + 1):
            table["_tvp", k, "varying"] = varying_values(spec, step, k)
        start = np.array(step["start"])
        begin = time.process_time()  # a solve is long enough to be interrupted on a busy machine
        action = mpc.make_step(start)
        times.append(1e6 * (time.process_time() - begin))
        differences.append(np.abs(action.ravel() - step["actions"][0]).max())
    print(json.dumps({"version": do_mpc.__version__, "times": times, "differences": differences}))


if __name__ == "__main__":
    main()
