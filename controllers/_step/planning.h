/* The iteration that finds a plan. It is part of step.c. */
#pragma once

#define UNDER_WAY_TOLERANCE 10 /* tolerances */
#define OPPOSED 1e-2           /* scales squared: the product of two distances from a target */

typedef union {
    Trajectory plan;
    double flat[COUNT(Trajectory)];
} Iterate;

static int is_usable(int outcome) {
    return outcome == SOLVED || outcome == ITERATION_LIMIT || outcome == COST_PLAN_FAILED;
}

/* The first guess is the last plan moved on by one sample, or else standing still. */
static void guess(Trajectory *plan, const double *start, int planned) {
    if (planned) {
        memmove(plan->states, plan->states + 1, sizeof plan->states - sizeof plan->states[0]);
        memmove(plan->actions, plan->actions + 1, sizeof plan->actions - sizeof plan->actions[0]);
    } else {
        for (int k = 0; k <= HORIZON; k++) COPY(plan->states[k], start);
        for (int k = 0; k < HORIZON; k++) COPY(plan->actions[k], start + LAST_ACTION_AT);
    }
    COPY(plan->states[0], start);
}

/* A model's curve may bend back just before a bound. Its slope there would hold an action at that
 * bound for good. So where the terminal law asks for the other side, the guess is the target. */
static void leave_false_bounds(const ScaledActuators *actuators, StepState *s) {
    for (int i = 0; i < N_ACTIONS; i++) {
        double u = s->plan.actions[0][i], rest = s->setpoints.targets[0][N_VARIABLES + i];
        if (!(fmin(u - actuators->low[i], actuators->high[i] - u) < AT_BOUND)) continue;
        Trajectory law;
        run_fall_back(&law, &s->problem);
        if ((u - rest) * (law.actions[0][i] - rest) < -OPPOSED)
            for (int k = 0; k < HORIZON; k++) s->plan.actions[k][i] = rest;
    }
}

static void bound_outputs(const Setpoints *setpoints, PlanBounds *bounds) {
    COPY(bounds->lows, setpoints->lows);
    COPY(bounds->highs, setpoints->highs);
}

static void bound_actions(const ScaledActuators *actuators, PlanBounds *bounds) {
    for (int k = 0; k < HORIZON; k++) {
        COPY(bounds->u_lows[k], actuators->low);
        COPY(bounds->u_highs[k], actuators->high);
    }
}

/* A plan that is no number keeps none. */
static int keeps_bounds(const ControlProblem *problem, const PlanBounds *bounds,
                        const Trajectory *plan) {
    const double *max_move = problem->shared.actuators.max_move;
    for (int k = 0; k < HORIZON; k++) {
        for (int i = 0; i < N_ACTIONS; i++) {
            double u = plan->actions[k][i], move = u - plan->states[k][LAST_ACTION_AT + i];
            if (!(u >= bounds->u_lows[k][i] && u <= bounds->u_highs[k][i] && fabs(move) <= max_move[i]))
                return 0;
        }
        for (int j = 0; j < N_OUTPUTS; j++) {
            double y = plan->states[k + 1][j];
            if (!(y >= bounds->lows[k + 1][j] && y <= bounds->highs[k + 1][j])) return 0;
        }
    }
    return 1;
}

/* A QP with no inequality needs one Riccati pass and not a dozen. An answer of its that keeps to
 * every bound is also the bounded one's, and near the reference nearly all do. */
static int solve(Backend *b, const Cost *cost, const StepState *s, int *bounded,
                 Trajectory *found) {
    *bounded = *bounded ||
               backend_solve(b, cost, &s->problem, NULL, NULL, &s->plan, found) != SOLVED ||
               !keeps_bounds(&s->problem, &s->bounds, found);
    int outcome = SOLVED;
    if (*bounded) {
        SlackPrices prices;
        run_price_limits(&prices, cost, &s->bounds, &s->plan);
        outcome = backend_solve(b, cost, &s->problem, &s->bounds, &prices, &s->plan, found);
    }
    return outcome <= SOLVED && !FINITE(*found) ? PLAN_NOT_FINITE : outcome;
}

static double dot(const Iterate *a, const Iterate *b) {
    double sum = 0;
    for (int i = 0; i < COUNT(a->flat); i++) sum += a->flat[i] * b->flat[i];
    return sum;
}

/* Costs push a target against its bounds, and a plan that leads there will meet them. */
static int is_pushed(const StepState *s) {
    int pushed = 0;
    for (int j = 0; j < N_OUTPUTS; j++)
        pushed |= fmin(s->target.point[j] - s->bounds.lows[0][j],
                       s->bounds.highs[0][j] - s->target.point[j]) < 1e-3;
    for (int i = 0; i < N_ACTIONS; i++) pushed |= s->target.active_bounds[N_VARIABLES + i] != 0;
    return PRICED && pushed;
}

/* Iterate until the plan stays nearly as it was; mostly it does at once.
 *
 * A plan that is `priced` always meets a bound. Its far end leaps between choices that cost nearly the
 * same, so once it is under way, only a leap of its first action calls for another QP. */
static int optimise(Backend *b, const Cost *cost, StepState *s, int priced) {
    Iterate step, last = {.flat = {0}};
    double *plan = (double *)&s->plan, share = 1;
    int bounded = priced || is_pushed(s), first = COUNT(s->plan.states),
        under_way = priced && s->progress.planned;
    double tolerance = cost->tolerance * (under_way ? UNDER_WAY_TOLERANCE : 1);
    for (int count = 0; count < cost->max_iterations; count++) {
        s->progress.iterations++;
        int outcome = solve(b, cost, s, &bounded, &step.plan);
        if (!is_usable(outcome)) return outcome;
        for (int i = 0; i < COUNT(step.flat); i++) step.flat[i] -= plan[i];

        /* Gauss-Newton swings about a kink or a sharp bend. Shorter steps close in on it.
         * After a halving, such a swing leads back by just one half: rounding must not decide it. */
        if (dot(&step, &last) < -0.499 * dot(&last, &last)) share /= 2;
        int moved = 0;
        for (int i = 0; i < COUNT(step.flat); i++) {
            plan[i] += share * step.flat[i];
            if (!under_way || (i >= first && i < first + N_ACTIONS))
                moved |= share * fabs(step.flat[i]) > tolerance;
        }
        /* For a linear model, the QP of a ranked controller is its whole problem. */
        if (!moved || (RANKED && LINEAR)) return outcome;
        last = step;
    }
    return ITERATION_LIMIT;
}
