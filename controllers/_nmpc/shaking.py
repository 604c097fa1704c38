"""Move weights high enough that no plan gains by shaking the actions.

A product of two actions of different ages does not average out when the actions oscillate, so the
model predicts a lasting effect from shaking. In a fitted model that is nearly always a flaw: the
record held steps and could not tell. The plan's gain from it grows with the distance from the
target and the price of a move does not, so far enough away any fixed weight gives in.
"""

import math

import casadi as ca
import numpy as np

from controllers._nmpc.layout import Slot
from controllers._nmpc.memory import SymbolicMemory, column

MARGIN = 2.0  # the price of shaking over the most that it could gain
N_FREQUENCIES = 4  # from one period in the horizon to one in two samples


def least_move_weights(m: SymbolicMemory, known: dict[Slot, ca.SX], costate: ca.SX) -> ca.SX:
    """For each action, at the signals in ``known``. Zero if the model has no such product.

    ``costate`` is half the slope of the cost to go in the variables. Oscillating with complex
    amplitudes v adds ``v* G v`` to the cost beyond what a steady offset would. The weights outdo G
    at each frequency, by Gershgorin's bound on its eigenvalues.
    """
    layout, n = m.layout, len(m.layout.manipulated)
    least = ca.SX(n, 1)
    slots = [slot for slot in layout.read if slot[0] in layout.manipulated]
    ages = np.array([age for _, age in slots])
    if len(set(ages)) == 1:
        return least
    actions, slope = ca.SX.sym("actions", len(slots)), ca.SX.sym("slope", costate.numel())
    after = m.predict(known | dict(zip(slots, actions.elements(), strict=True)), m.disturbance)
    curvature = ca.hessian(ca.dot(slope, column(after.values())), actions)[0]
    curvature = ca.substitute(
        curvature, ca.vertcat(actions, slope), column([*(known[slot] for slot in slots), costate])
    )

    owner = ca.sparsify(
        ca.DM([[float(signal == own) for own in layout.manipulated] for signal, _ in slots])
    )
    for frequency in np.geomspace(2 * math.pi / max(layout.horizon, 2), math.pi, N_FREQUENCIES):
        phase = frequency * (ages[:, None] - ages)
        real, imaginary = (
            owner.T @ (curvature * ca.sparsify(ca.DM(part))) @ owner
            for part in (np.cos(phase) - 1, np.sin(phase))
        )
        sizes = ca.sqrt(real**2 + imaginary**2)
        gain = ca.sum2(sizes) - ca.diag(sizes) - ca.diag(real)
        least = ca.fmax(least, (MARGIN * gain - m.input_roots**2) / (2 - 2 * math.cos(frequency)))
    return least
