"""Move weights high enough that no plan gains by making the actions oscillate.

A product of two signals of different ages does not average out when they oscillate, so the model
predicts a lasting effect from chatter. In a fitted model that is nearly always a flaw: the log
held steps and could not tell. The plan's gain from it grows with the distance from the target and
the price of a move does not, so far enough away any fixed weight gives in.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from controllers._problem.layout import SignalLayout, Slot
from controllers._problem.model import Array
from controllers._step.equations import ModelNumbers, TracedEquations
from controllers._step.expressions import column
from controllers._step.structs import Struct, Value, sized

N_FREQUENCIES = 4
MARGIN = 1.5  # the price of chatter over the most that it could gain


@dataclass(frozen=True, eq=False)
class MoveSuppression(Struct):
    # The complex amplitudes with which the variables follow each oscillating action.
    real: Value = sized(N_FREQUENCIES, "responses")
    imaginary: Value = sized(N_FREQUENCIES, "responses")
    price: Value = sized(
        N_FREQUENCIES, "actions"
    )  # that it has with no move weight; infinite if it is let be
    decay: Value = sized()  # of raised weights, since chatter passes points that show no gain


def frequencies(layout: SignalLayout) -> Array:
    """In radians per sample, from one period in the horizon to one in two samples."""
    return np.geomspace(2 * np.pi / max(layout.horizon, 2), np.pi, N_FREQUENCIES)


def least_move_weights(
    equations: TracedEquations,
    model: ModelNumbers,
    move_suppression: MoveSuppression,
    known: dict[Slot, Value],
    disturbance: Value,
    costate: Value,
) -> Value:
    """Their square roots, at the signals in ``known``. Zero if the model has no such product.

    ``costate`` is half the slope of the cost to go in the variables. Actions that oscillate with
    complex amplitudes v add ``v* G v`` to the cost, beyond what they would if all factors had one
    age. The weights outdo G at each frequency, by Gershgorin's bound on its eigenvalues.
    """
    layout, n = equations.layout, len(equations.layout.manipulated)
    least = ca.SX(n, 1)
    # A model that reads no change of an action is spared the second derivatives.
    if len({age for signal, age in layout.read if signal in layout.manipulated}) == 1:
        return least
    slots = [slot for slot in layout.read if slot[0] in layout.at_rest]
    rows, ages = [layout.at_rest.index(signal) for signal, _ in slots], np.array(slots)[:, 1]

    # The Hessian of the equations in these slots, weighted by the costate.
    signals, weights = ca.SX.sym("signals", len(slots)), ca.SX.sym("weights", costate.numel())
    moved = known | dict(zip(slots, signals.elements(), strict=True))
    after = column(equations.predict(model, moved, disturbance).values())
    hessian = ca.hessian(ca.dot(weights, after), signals)[0]
    values = column([*(known[slot] for slot in slots), costate])
    curvature = ca.substitute(hessian, ca.vertcat(signals, weights), values)

    for k, frequency in enumerate(frequencies(layout)):
        phase = frequency * (ages[:, None] - ages)
        c, s = (curvature * ca.sparsify(ca.DM(part)) for part in (np.cos(phase) - 1, np.sin(phase)))
        x = ca.vertcat(move_suppression.real[k, :].reshape((n, -1)).T, ca.SX.eye(n))[rows, :]
        y = ca.vertcat(move_suppression.imaginary[k, :].reshape((n, -1)).T, ca.SX(n, n))[rows, :]
        p, q = c @ x - s @ y, c @ y + s @ x  # G = (x + iy)* (c + is) (x + iy) = (x + iy)* (p + iq)
        real, imaginary = x.T @ p + y.T @ q, x.T @ q - y.T @ p
        sizes = ca.sqrt(real**2 + imaginary**2)
        gain = ca.sum2(sizes) - ca.diag(sizes) - ca.diag(real)
        least = ca.fmax(
            least, (MARGIN * gain - move_suppression.price[k, :].T) / (2 - 2 * np.cos(frequency))
        )
    return ca.sqrt(least)
