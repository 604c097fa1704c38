"""jax-sysid: a linear state-space model plus a network of one layer, as its manual suggests."""

import io
from contextlib import redirect_stdout
from typing import Any, NamedTuple

import numpy as np

from benchmarks.identification.cases import Array, Case, Simulator

EPOCHS = 1000
"""Of Adam, and then at most twice as many evaluations of L-BFGS-B."""


class Setting(NamedTuple):
    states: int
    neurons: int
    penalty: float


SMALL = [Setting(2, 0, 1e-4), Setting(4, 0, 1e-4), Setting(8, 0, 1e-3)]
SMALL += [Setting(2, 8, 1e-4), Setting(4, 8, 1e-4), Setting(4, 8, 1e-3), Setting(6, 16, 1e-4)]
LARGE = [Setting(2, 16, 1e-8), Setting(6, 16, 1e-8), Setting(24, 0, 1e-8)]


def fit(case: Case, setting: Setting) -> Simulator:
    import jax
    from jax_sysid.models import Model

    jax.config.update("jax_enable_x64", True)
    n, h, q, p = setting.states, setting.neurons, case.train.u.shape[1], case.train.y.shape[1]

    def layer(x: Any, u: Any, weights: Any) -> Any:
        direct, inner, bias, outer, level = weights
        both = jax.numpy.concatenate([x, u])
        return direct @ both + outer @ jax.nn.sigmoid(inner @ both + bias) + level

    rng, first = np.random.default_rng(0), []
    for rows in (n, p):
        shapes = (rows, n + q), (h, n + q), (h,), (rows, h), (rows,)
        first += [
            size * rng.normal(size=s)
            for size, s in zip((0.1, 0.5, 0.5, 0.1, 0), shapes, strict=True)
        ]
    first[0][:, :n] = 0.5 * np.eye(n)
    model = Model(
        n,
        p,
        q,
        state_fcn=jax.jit(lambda x, u, params: layer(x, u, params[:5])),
        output_fcn=jax.jit(lambda x, u, params: layer(x, u * case.feedthrough, params[5:])),
    )
    runs = case.runs()
    with redirect_stdout(io.StringIO()):
        model.init(params=first)
        model.loss(rho_x0=setting.penalty, rho_th=setting.penalty)
        model.optimization(adam_epochs=EPOCHS, lbfgs_epochs=2 * EPOCHS, iprint=-1)
        y, u = [run.y for run in runs], [run.u for run in runs]
        model.fit(*((y, u) if len(runs) > 1 else (y[0], u[0])))

    def simulate(u: Array, start: Array) -> Array:
        with redirect_stdout(io.StringIO()):
            state = model.learn_x0(
                u[: len(start)], start, RTS_epochs=10, verbosity=False, LBFGS_refinement=True
            )
        return np.asarray(model.predict(state, u)[0])

    return simulate
