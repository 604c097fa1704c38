"""The loops around `refine`. CasADi runs them for the design, and writes them as C for a step."""

from dataclasses import replace

import casadi as ca

from controllers._step.equations import Equations, Model
from controllers._step.records import Value, pack_symbols, unpack
from controllers._step.routines import Routine
from controllers._step.target import Aim, Quest, Rest, refine

DOUBLINGS = 5  # a search takes at most 2^5 steps
# For a target's miss, where one scale of error in the weightiest output counts 1.
REACHED, BETTER, FAR_BETTER = 1e-3, 1.3, 4.0
STARTS = 0.0, 1.0, -1.0  # of the actions in fresh searches, all within the data


def searches(equations: Equations) -> tuple[Routine[Rest], Routine[Rest]]:
    """The routines ``settle`` and ``find_target``."""
    layout, search = equations.layout, Routine(refine, equations)
    for _ in range(DOUBLINGS):
        search = _twice(search, equations)

    def afresh(quest: Quest, leak: Value, action: float = 0.0) -> Rest:
        others = ca.DM([0.0] * len(layout.hidden) + [action] * len(layout.manipulated))
        return Rest(point=ca.vertcat(quest.goal[: len(layout.outputs)], others), leak=leak)

    def settle(_: Equations, model: Model, aim: Aim, quest: Quest) -> Rest:
        """The exact point of rest, from no earlier one."""
        rest = search(model, aim, quest, afresh(quest, 0.0))
        return search.unless(rest.settled, model, aim, quest, rest)

    def challenge(_: Equations, model: Model, aim: Aim, quest: Quest, last: Rest) -> Rest:
        """Fresh searches escape a local minimum, such as a deadband at the center of the data.

        And a slow plant that can rest only far from the reference, or nowhere, may yet be kept near
        it for long. That last rival need not be far better, since each step towards the far point
        would make it worse.
        """
        best = search(model, aim, quest, replace(last, leak=aim.leaks[0]))
        starts = [(afresh(quest, aim.leaks[0], action), FAR_BETTER) for action in STARTS]
        for start, factor in [*starts, (afresh(quest, aim.leaks[1]), BETTER)]:
            rival = search(model, aim, quest, start)
            stays = best.miss <= REACHED + factor * rival.miss  # and a NaN does not
            chosen = ca.if_else(stays, pack_symbols(best, layout), pack_symbols(rival, layout))
            best = unpack(Rest, chosen, layout)
        return replace(best, wait=aim.interval, least_miss=best.miss)

    def find_target(_: Equations, model: Model, aim: Aim, quest: Quest, last: Rest) -> Rest:
        """Go on from the last target. A miss is challenged now and then, or once it has grown."""
        rest = search(model, aim, quest, last)
        reached = (rest.miss < REACHED) * (rest.leak == aim.leaks[0])
        as_known = (rest.wait > 0) * (rest.miss < REACHED + FAR_BETTER * rest.least_miss)
        rivals = Routine(challenge, equations, ca.MX)
        return rivals.unless(ca.logic_or(reached, as_known), model, aim, quest, rest)

    return Routine(settle, equations, ca.MX), Routine(find_target, equations, ca.MX)


def _twice(search: Routine[Rest], equations: Equations) -> Routine[Rest]:
    """CasADi has no while loop, but a branch that is not taken costs nothing."""

    def twice(_: Equations, model: Model, aim: Aim, quest: Quest, last: Rest) -> Rest:
        rest = search(model, aim, quest, last)
        return search.unless(rest.settled, model, aim, quest, rest)

    return Routine(twice, equations, ca.MX)
