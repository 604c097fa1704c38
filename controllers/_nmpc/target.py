"""The target: the point of rest nearest to the reference that the bounds and limits allow."""

import casadi as ca

from controllers._acados.routines import Updates
from controllers._nmpc.layout import Slot
from controllers._nmpc.memory import SymbolicMemory, by_slot, clip, column, is_finite

# Three aims in falling order, as factors on their residuals: be at rest, be at the reference, and
# keep spare inputs near their usual values.
REST, SPARE = 1e4, 1e-3
FAR = 1e3  # scales from the center; stands for no bound
SETTLED = 1e-4  # a Gauss-Newton step this short leaves an error of about its square


def set_goals(m: SymbolicMemory) -> Updates:
    """The reference and measured inputs at each stage, and the tightened output limits."""
    layout = m.layout
    now = by_slot(layout.history, m.history)
    goals = [column([m.reference, *(now[signal, 0] for signal in layout.measured)])]
    for k in range(layout.horizon):
        ahead = m.scaled(layout.observed, m.preview[k, :].T)
        goals.append(ca.if_else(is_finite(ahead), ahead, goals[-1]))

    low, high = m.y_range[0, :].T, m.y_range[1, :].T
    margin = ca.fmin(m.quantile * ca.sqrt(_variance(m, goals[0])), (high - low) / 2.01)
    return {"goals": ca.horzcat(*goals).T, "tightened": ca.horzcat(low + margin, high - margin).T}


def _variance(m: SymbolicMemory, goal: ca.SX) -> ca.SX:
    """Of the true outputs about the last target: from the estimate, the loop and the weights."""
    variance = ca.diag(m.covariance)[: len(m.layout.outputs)] + m.loop_variance
    if m.layout.n_uncertain:
        effect = m.loop_gain @ ca.jacobian(
            _imbalance(m, goal), m.parameters[: m.layout.n_uncertain]
        )
        variance += ca.sum2((effect @ m.parameter_covariance) * effect)
    return ca.fmax(variance, 0)


def resting(m: SymbolicMemory, rest: ca.SX, goal: ca.SX) -> dict[Slot, ca.SX]:
    """Every slot when the signals have long stood at ``rest`` and the goal's measured inputs."""
    layout = m.layout
    entries = rest.elements() + goal.elements()[len(layout.outputs) :]
    values = dict(zip(layout.at_rest + layout.measured, entries, strict=True))
    return {slot: values[slot[0]] for slot in layout.lags + layout.history}


def _imbalance(m: SymbolicMemory, goal: ca.SX) -> ca.SX:
    """What the equations would add to the variables at ``rest``: zero if it is a point of rest.

    With a leak, zero if one implicit Euler step of ``1 / leak`` samples leads there from the
    present. That is the same once the plant has arrived, and it keeps slower modes as they are.
    """
    layout, known = m.layout, resting(m, m.rest, goal)
    now = by_slot(layout.lags, m.estimate - m.withheld) | by_slot(layout.history, m.history)
    for signal, age in layout.lags + layout.history:
        if age:
            known[signal, age] = (known[signal, age - 1] + m.leak * now[signal, age]) / (1 + m.leak)
    after = m.predict(known, m.disturbance)
    return column(after[s] - known[s, 0] - m.leak * (known[s, 0] - now[s, 0]) for s in after)


def refine(m: SymbolicMemory) -> Updates:
    """One step of bounded Gauss-Newton towards the target of ``goal``, by the active-set method."""
    layout = m.layout
    p, n_variables = len(layout.outputs), len(layout.variables)
    low, high = _bounds(m)
    imbalance = _imbalance(m, m.goal)
    residual = ca.vertcat(
        REST * m.rest_weights * imbalance,
        m.output_roots * (m.rest[:p] - m.goal[:p]),
        SPARE * m.rest[n_variables:],
    )
    rest = ca.if_else(m.pinned < 0, low, ca.if_else(m.pinned > 0, high, clip(m.rest, low, high)))
    residual, jacobian = ca.substitute([residual, ca.jacobian(residual, m.rest)], [m.rest], [rest])

    free = m.pinned == 0
    resistance = 1e-6 + (1 - free) + ca.vertcat(ca.SX(n_variables, 1), m.damping + 0 * m.u_min)
    step = free * _least_squares(jacobian @ ca.diag(free), residual, resistance)

    # Go as far as the nearest bound, which is then pinned, and no further than one scale.
    room = ca.if_else(step != 0, (ca.if_else(step > 0, high, low) - rest) / step, ca.inf)
    length = ca.fmin(ca.mmin(room), 1 / ca.fmax(1, ca.norm_inf(step)))
    pinned = m.pinned + (room <= length) * ca.sign(step)
    # After a whole step, release the bound that most holds the solution back.
    pull = (length == 1) * m.pinned * (jacobian.T @ (residual + jacobian @ step))
    pinned *= 1 - (pull == ca.mmax(pull)) * (pull > 1e-7)

    # Steps that swing back and forth circle a fold, where an input has lost its effect.
    move = length * step[n_variables:]
    swings = ca.dot(move, m.last_step) < -0.5 * ca.sumsqr(m.last_step)
    settled = (ca.norm_inf(step) < SETTLED) * (ca.norm_inf(pinned - m.pinned) == 0)
    return {
        "rest": rest + length * step,
        "pinned": pinned,
        "damping": ca.if_else(swings, clip(4 * m.damping, 0.05, 100), m.damping / 1.5 + 1e-12),
        "last_step": (1 - settled) * move,
        "settled": settled,
        "miss": ca.sumsqr(residual + length * jacobian @ step),
    }


def _bounds(m: SymbolicMemory) -> tuple[ca.SX, ca.SX]:
    far = ca.DM.ones(len(m.layout.hidden)) * FAR
    low, high = (clip(m.tightened[i, :], m.saturation[0, :], m.saturation[1, :]).T for i in (0, 1))
    return ca.vertcat(low, -far, m.u_min), ca.vertcat(high, far, m.u_max)


def _least_squares(jacobian: ca.SX, residual: ca.SX, resistance: ca.SX) -> ca.SX:
    """The step that minimises ``|residual + jacobian step|^2 + |resistance * step|^2``.

    By QR, with the residual as a last column: the normal equations would lose the lowest aim.
    """
    n = jacobian.size2()
    rows = ca.blockcat(jacobian, residual, ca.diag(resistance), ca.SX(n, 1))
    _, triangle = ca.qr(rows)
    return -ca.solve(triangle[:n, :n], triangle[:n, n])
