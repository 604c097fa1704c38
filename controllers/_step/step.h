/* One control step, and the little that it asks of a back end. */
#pragma once
#include <math.h>

#include "structs.h"

#define COUNT(array) ((int)(sizeof(array) / sizeof(double)))

static inline int all_finite(const double *values, int count) {
    for (int i = 0; i < count; i++)
        if (!isfinite(values[i])) return 0;
    return 1;
}

static inline double clip(double value, double low, double high) {
    return fmin(fmax(value, low), high);
}

/* An action's number among the model's signals. */
static inline int action_signal(int i) {
    static const int signals[] = MANIPULATED;
    return signals[i];
}

/* Outcomes. A positive one is the back end's own code for a failure. */
enum {
    SOLVED = 0,
    ITERATION_LIMIT = -1,
    ESTIMATE_NOT_FINITE = -2,
    PLAN_NOT_FINITE = -3,
    COST_PLAN_FAILED = -4 /* but there is a plan that tracks the references */
};

typedef struct Backend Backend;

/* Solve the QP of the problem linearised about `guess`. With no `bounds` it has no inequality.
 * ITERATION_LIMIT means that `found` is usable but not exact. */
int backend_solve(Backend *backend, const Cost *cost, const ControlProblem *problem,
                  const PlanBounds *bounds, const SlackPrices *prices, const Trajectory *guess,
                  Trajectory *found);

/* After a failure: let nothing of it reach the next solve. */
void backend_recover(Backend *backend);

/* Leaves the action in `state->command`, the outcome in `progress`, and its code in `health`. */
void control_step(Backend *backend, const Constants *constants, const SampleData *sample,
                  StepState *state);
