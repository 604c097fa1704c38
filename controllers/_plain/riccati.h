/* Riccati's recursion on the stages of a plan, for both of the solvers. */
#pragma once
#include <math.h>
#include <string.h>

#include "step.h"

enum { QP_FAILED = 4 };
enum {
    NX = N_STATES,
    NU = N_ACTIONS,
    NZ = NX + NU,
    STAGE_ROWS = 2 * NU + N_OUTPUTS,
    N_ROWS = HORIZON * STAGE_ROWS
};

/* With the departure dx from the guess, du = root^-T (v - law [dx, 1]). */
typedef struct {
    double slopes[N_SLOPES], defect[NX];
    double root[NU][NU], law[NU][NX + 1];
} Stage;

/* The cost to go is x' value x / 2 + pull' x. */
typedef struct {
    Stage stages[HORIZON];
    double value[NX][NX], pulled[NZ][NX], hessian[NZ][NZ];
} Riccati;

static const short slope_row[] = SLOPE_ROWS, slope_column[] = SLOPE_COLUMNS;
static const short curvature_row[] = CURVATURE_ROWS, curvature_column[] = CURVATURE_COLUMNS;

/* Of a stage's own cost and the cost to go after it. Only the upper triangle is kept. */
static inline void find_hessian(Riccati *r, const Stage *stage, const double *curvature) {
    memset(r->pulled, 0, sizeof r->pulled);
    memset(r->hessian, 0, sizeof r->hessian);
    for (int e = 0; e < N_SLOPES; e++) {
        const double slope = stage->slopes[e], *restrict from = r->value[slope_row[e]];
        double *restrict to = r->pulled[slope_column[e]];
        for (int j = 0; j < NX; j++) to[j] += slope * from[j];
    }
    for (int e = 0; e < N_SLOPES; e++) {
        const double slope = stage->slopes[e];
        const int row = slope_row[e], column = slope_column[e];
        for (int j = column; j < NZ; j++) r->hessian[column][j] += slope * r->pulled[j][row];
    }
    for (int e = 0; e < (int)(sizeof curvature_row / sizeof *curvature_row); e++)
        r->hessian[curvature_row[e]][curvature_column[e]] += curvature[e];
}

/* Cholesky's method eliminates the actions, which leaves the value before the stage. */
static inline void eliminate(Riccati *r, Stage *stage) {
    double (*hessian)[NZ] = r->hessian, (*root)[NU] = stage->root, (*law)[NX + 1] = stage->law;
    for (int i = 0; i < NU; i++) {
        for (int j = 0; j <= i; j++) {
            double left = hessian[NX + j][NX + i];
            for (int l = 0; l < j; l++) left -= root[i][l] * root[j][l];
            root[i][j] = i == j ? sqrt(left) : left / root[j][j];
        }
        double inverse = 1 / root[i][i];
        for (int j = 0; j < NX; j++) {
            double left = hessian[j][NX + i];
            for (int l = 0; l < i; l++) left -= root[i][l] * law[l][j];
            law[i][j] = left * inverse;
        }
    }
    for (int i = 0; i < NX; i++) {
        for (int j = i; j < NX; j++) {
            double left = hessian[i][j];
            for (int l = 0; l < NU; l++) left -= law[l][i] * law[l][j];
            r->value[i][j] = r->value[j][i] = left;
        }
    }
}

/* From the pull after an eliminated stage to that before it. `own` is its own cost's gradient. */
static inline void pull_back(Stage *stage, const double *own, double pull[NX]) {
    double gradient[NZ], (*law)[NX + 1] = stage->law;
    memcpy(gradient, own, sizeof gradient);
    for (int e = 0; e < N_SLOPES; e++)
        gradient[slope_column[e]] += stage->slopes[e] * pull[slope_row[e]];
    for (int i = 0; i < NU; i++) {
        double left = gradient[NX + i];
        for (int l = 0; l < i; l++) left -= stage->root[i][l] * law[l][NX];
        law[i][NX] = left / stage->root[i][i];
    }
    for (int i = 0; i < NX; i++) {
        double left = gradient[i];
        for (int l = 0; l < NU; l++) left -= law[l][i] * law[l][NX];
        pull[i] = left;
    }
}

static inline void end_of_plan(Riccati *r, const Cost *cost, const ControlProblem *problem,
                               const Trajectory *guess, double pull[NX]) {
    memcpy(r->value, cost->terminal, sizeof r->value);
    for (int i = 0; i < NX; i++) {
        pull[i] = 0;
        for (int j = 0; j < NX; j++)
            pull[i] += r->value[i][j] * (guess->states[HORIZON][j] - problem->terminal_target[j]);
    }
}

/* Stage k at the guess, up to its Hessian. The pull takes in what the guess lacks of its dynamics. */
static inline void linearise_stage(Riccati *r, int k, const ControlProblem *problem,
                                   const Trajectory *guess, Linear *linear, double pull[NX]) {
    Stage *stage = r->stages + k;
    Knot knot;
    memcpy(knot.state, guess->states[k], sizeof knot.state);
    memcpy(knot.action, guess->actions[k], sizeof knot.action);
    memcpy(knot.stage, problem->stages[k], sizeof knot.stage);
    run_linearise(linear, &knot, &problem->shared);
    memcpy(stage->slopes, linear->slopes, sizeof stage->slopes);
    for (int i = 0; i < NX; i++) stage->defect[i] = linear->next[i] - guess->states[k + 1][i];
    for (int i = 0; i < NX; i++)
        for (int j = 0; j < NX; j++) pull[i] += r->value[i][j] * stage->defect[j];
    find_hessian(r, stage, linear->curvature);
}

/* Move dx through a stage, and give its du. Without `whole`, only the part that v causes. */
static inline void step_on(const Stage *stage, const double *v, int whole, double dx[NX],
                           double du[NU]) {
    double both[NZ];
    for (int i = NU - 1; i >= 0; i--) {
        double left = v[i] - whole * stage->law[i][NX];
        for (int j = 0; j < NX; j++) left -= stage->law[i][j] * dx[j];
        for (int l = i + 1; l < NU; l++) left -= stage->root[l][i] * du[l];
        both[NX + i] = du[i] = left / stage->root[i][i];
    }
    for (int i = 0; i < NX; i++) {
        both[i] = dx[i];
        dx[i] = whole * stage->defect[i];
    }
    for (int e = 0; e < N_SLOPES; e++) dx[slope_row[e]] += stage->slopes[e] * both[slope_column[e]];
}
