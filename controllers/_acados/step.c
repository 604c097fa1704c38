/* One control step in one call: estimate, find the targets, let acados plan, act.
 *
 * The mathematics is in the run_* routines, which CasADi generates from controllers/_nmpc, as it
 * does memory.h. This file holds only their loops and the traffic with acados.
 *
 * There are two acados solvers for the same problem. The relaxed one has no inequality, so it
 * needs one Riccati pass and not a dozen. An answer of its that keeps to every bound is also the
 * bounded problem's, and near the reference nearly all do.
 */
#include <math.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "acados_solver_bounded.h"
#include "acados_solver_relaxed.h"
#include "memory.h"

#define EXPORT __attribute__((visibility("default")))
#define COUNT(array) ((int)(sizeof(array) / sizeof(double)))
#define COPY(to, from) memcpy(to, from, sizeof(to))
#define FINITE(array) all_finite((double *)(array), COUNT(array))

/* Outcomes. A positive one is the status with which acados failed. */
enum { SOLVED = 0, ITERATION_LIMIT = -1, ESTIMATE_NOT_FINITE = -2, PLAN_NOT_FINITE = -3 };
enum { TARGET_STEPS = 40 };
/* For a target's miss, where one scale of error in the weightiest output counts 1. */
static const double REACHED = 1e-3, FAR_BETTER = 4;

/* ---- acados, the same for both solvers and across its versions ---- */

typedef struct {
    ocp_nlp_config *config;
    ocp_nlp_dims *dims;
    ocp_nlp_in *in;
    ocp_nlp_out *out;
    ocp_nlp_solver *solver;
} Ocp;

typedef struct {
    relaxed_solver_capsule *relaxed;
    bounded_solver_capsule *bounded;
} Solvers;

#define OCP(c) ((Ocp){(c)->nlp_config, (c)->nlp_dims, (c)->nlp_in, (c)->nlp_out, (c)->nlp_solver})

static void set_guess(Ocp ocp, int k, const char *name, double *value) {
#ifdef OUT_SET_TAKES_IN
    ocp_nlp_out_set(ocp.config, ocp.dims, ocp.out, ocp.in, k, name, value);
#else
    ocp_nlp_out_set(ocp.config, ocp.dims, ocp.out, k, name, value);
#endif
}

static void set_bound(Ocp ocp, int k, const char *name, double *value) {
#ifdef CONSTRAINTS_SET_TAKES_OUT
    ocp_nlp_constraints_model_set(ocp.config, ocp.dims, ocp.in, ocp.out, k, name, value);
#else
    ocp_nlp_constraints_model_set(ocp.config, ocp.dims, ocp.in, k, name, value);
#endif
}

static void set_cost(Ocp ocp, int k, const char *name, void *value) {
    ocp_nlp_cost_model_set(ocp.config, ocp.dims, ocp.in, k, name, value);
}

/* ---- The plan ---- */

/* The fields `states` and `actions`, which lie side by side in the memory. */
#define PLAN(m) ((double *)(m) + offsetof(Memory, states) / sizeof(double))
#define PLAN_SIZE ((HORIZON + 1) * N_STATES + HORIZON * N_ACTIONS)
typedef union {
    struct {
        double states[HORIZON + 1][N_STATES], actions[HORIZON][N_ACTIONS];
    };
    double flat[PLAN_SIZE];
} Plan;

static int all_finite(const double *values, int count) {
    for (int i = 0; i < count; i++)
        if (!isfinite(values[i])) return 0;
    return 1;
}

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

/* The first guess is the last plan moved on by one sample, or else standing still. */
static void guess_plan(Memory *m) {
    if (m->warm) {
        memmove(m->states, m->states + 1, sizeof m->states - sizeof m->states[0]);
        memmove(m->actions, m->actions + 1, sizeof m->actions - sizeof m->actions[0]);
    } else {
        for (int k = 0; k <= HORIZON; k++) COPY(m->states[k], m->start);
        for (int k = 0; k < HORIZON; k++) COPY(m->actions[k], m->history);
    }
    COPY(m->states[0], m->start);
}

/* One real-time iteration of acados from the plan in the memory. */
static int solve(Ocp ocp, Memory *m, Plan *found) {
    set_bound(ocp, 0, "lbx", m->start);
    set_bound(ocp, 0, "ubx", m->start);
    set_cost(ocp, HORIZON, "W", m->terminal_cost);
    set_cost(ocp, HORIZON, "yref", m->terminal_goal);
    for (int k = 0; k <= HORIZON; k++) set_guess(ocp, k, "x", m->states[k]);
    for (int k = 0; k < HORIZON; k++) set_guess(ocp, k, "u", m->actions[k]);

    double begin = seconds();
    int status = ocp_nlp_solve(ocp.solver, ocp.in, ocp.out);
    m->solve_time += seconds() - begin;

    for (int k = 0; k <= HORIZON; k++)
        ocp_nlp_out_get(ocp.config, ocp.dims, ocp.out, k, "x", found->states[k]);
    for (int k = 0; k < HORIZON; k++)
        ocp_nlp_out_get(ocp.config, ocp.dims, ocp.out, k, "u", found->actions[k]);
    return status == ACADOS_SUCCESS && !FINITE(found->flat) ? PLAN_NOT_FINITE : status;
}

static int solve_relaxed(Solvers *s, Memory *m, Plan *found) {
    for (int k = 0; k < HORIZON; k++) {
        COPY(m->stage, m->stages[k]);
        relaxed_acados_update_params(s->relaxed, k, (double *)m, N_PARAMETERS);
    }
    return solve(OCP(s->relaxed), m, found);
}

static double beyond_limits(const Memory *m, int j, double y) {
    return fmax(0, fmax(m->tightened[0][j] - y, y - m->tightened[1][j]));
}

static int keeps_bounds(const Memory *m, const Plan *plan) {
    for (int k = 0; k < HORIZON; k++) {
        for (int i = 0; i < N_ACTIONS; i++) {
            double u = plan->actions[k][i], move = u - plan->states[k][LAST_ACTION_AT + i];
            if (u < m->u_min[i] || u > m->u_max[i]) return 0;
            if (HAS_MAX_MOVE && fabs(move) > m->max_move[i]) return 0;
        }
        for (int j = 0; j < N_LIMITED; j++)
            if (beyond_limits(m, j, plan->states[k + 1][j]) > 0) return 0;
    }
    return 1;
}

/* The barrier is concave, so a QP can only take its tangent at the present plan. The tangent lies
 * above the barrier, and the iterations end where both have the same slope. */
static void set_limits(Ocp ocp, Memory *m, int k) {
    double slope[COUNT(m->barrier_decay)];
    for (int j = 0; j < N_LIMITED; j++) {
        double decay = m->barrier_decay[j] * beyond_limits(m, j, m->states[k][j]);
        slope[j] = m->barrier_slope[k][j] * exp(-decay);
    }
    set_bound(ocp, k, "lbx", m->tightened[0]);
    set_bound(ocp, k, "ubx", m->tightened[1]);
    set_cost(ocp, k, "Zl", m->limit_weights);
    set_cost(ocp, k, "Zu", m->limit_weights);
    set_cost(ocp, k, "zl", slope);
    set_cost(ocp, k, "zu", slope);
}

static int solve_bounded(Solvers *s, Memory *m, Plan *found) {
    Ocp ocp = OCP(s->bounded);
    double least_move[N_ACTIONS];
    for (int i = 0; i < N_ACTIONS; i++) least_move[i] = -m->max_move[i];
    for (int k = 0; k < HORIZON; k++) {
        COPY(m->stage, m->stages[k]);
        bounded_acados_update_params(s->bounded, k, (double *)m, N_PARAMETERS);
        set_bound(ocp, k, "lbu", m->u_min);
        set_bound(ocp, k, "ubu", m->u_max);
        if (HAS_MAX_MOVE) {
            set_bound(ocp, k, "lg", least_move);
            set_bound(ocp, k, "ug", m->max_move);
        }
        if (N_LIMITED) set_limits(ocp, m, k + 1);
    }
    return solve(ocp, m, found);
}

static double dot(const Plan *a, const Plan *b) {
    double sum = 0;
    for (int i = 0; i < PLAN_SIZE; i++) sum += a->flat[i] * b->flat[i];
    return sum;
}

/* Iterate until the plan stays nearly as it was; mostly it does at once. */
static int optimise(Solvers *s, Memory *m) {
    Plan step, last = {0};
    double share = 1;
    int bounded = 0;
    while (m->iterations < m->max_iterations) {
        m->iterations++;
        int status = bounded ? 0 : solve_relaxed(s, m, &step);
        bounded = bounded || status != ACADOS_SUCCESS || !keeps_bounds(m, &step);
        if (bounded && (status = solve_bounded(s, m, &step)) != ACADOS_SUCCESS) return status;
        for (int i = 0; i < PLAN_SIZE; i++) step.flat[i] -= PLAN(m)[i];

        /* Gauss-Newton swings about a kink or a sharp bend. Shorter steps close in on it. */
        if (dot(&step, &last) < -0.5 * dot(&last, &last)) share /= 2;
        int moved = 0;
        for (int i = 0; i < PLAN_SIZE; i++) {
            PLAN(m)[i] += share * step.flat[i];
            moved |= share * fabs(step.flat[i]) > m->tolerance;
        }
        if (!moved) return SOLVED;
        last = step;
    }
    return ITERATION_LIMIT;
}

/* ---- The targets ---- */

typedef struct {
    double rest[COUNT(((Memory *)0)->rest)], pinned[COUNT(((Memory *)0)->pinned)], miss;
} Target;

static Target recall(const Memory *m) {
    Target target = {.miss = m->miss};
    COPY(target.rest, m->rest);
    COPY(target.pinned, m->pinned);
    return target;
}

static void adopt(Memory *m, const Target *target) {
    COPY(m->rest, target->rest);
    COPY(m->pinned, target->pinned);
}

static Target search(Memory *m, const Target *from, double leak) {
    adopt(m, from);
    m->leak = leak;
    m->settled = 0;
    for (int i = 0; i < TARGET_STEPS && !m->settled; i++) run_refine(m);
    return recall(m);
}

/* Mostly the search from the last target reaches the reference. If not, two rivals are tried.
 * A fresh search escapes a false minimum. And a slow plant that can rest only far from the
 * reference, or nowhere, may yet be kept near it for long: that is the best of the short run. */
static void find_target(Memory *m) {
    Target last = recall(m), fresh = {0}, best = search(m, &last, m->leaks[0]);
    memcpy(fresh.rest, m->goal, sizeof m->reference);
    for (int i = 0; i < COUNT(m->leaks) && !(best.miss < REACHED); i++) {
        Target rival = search(m, &fresh, m->leaks[i]);
        if (REACHED + FAR_BETTER * rival.miss < best.miss || isnan(best.miss)) best = rival;
    }
    adopt(m, &best);
}

/* Backwards, so that the next sample's search starts from the present target. */
static void find_targets(Memory *m) {
    for (int k = HORIZON; k >= 0; k--) {
        if (k == HORIZON || memcmp(m->goals[k], m->goal, sizeof m->goal)) {
            COPY(m->goal, m->goals[k]);
            find_target(m);
        }
        COPY(m->targets[k], m->rest);
    }
}

/* ---- The step ---- */

static int open_solvers(Solvers *s) {
    return relaxed_acados_create(s->relaxed) || bounded_acados_create(s->bounded);
}

static void close_solvers(Solvers *s) {
    relaxed_acados_free(s->relaxed);
    bounded_acados_free(s->bounded);
}

EXPORT int nsvb_step(Solvers *s, Memory *m) {
    if (m->running) run_predict(m);
    run_correct(m);
    run_set_goals(m);
    find_targets(m);
    run_set_stages(m);
    guess_plan(m);

    m->iterations = m->solve_time = 0;
    m->running = FINITE(m->start) && FINITE(m->covariance) && FINITE(m->stages);
    int outcome = m->running ? optimise(s, m) : ESTIMATE_NOT_FINITE;
    m->warm = outcome == SOLVED || outcome == ITERATION_LIMIT;
    if (!m->warm) {
        run_fall_back(m);
        /* Nothing of a failed solve may reach the next. acados has a reset, but it prints. */
        close_solvers(s);
        open_solvers(s);
    }
    run_commit(m);
    return outcome;
}

EXPORT Solvers *nsvb_create(void) {
    Solvers *s = malloc(sizeof *s);
    if (!s) return NULL;
    *s = (Solvers){relaxed_acados_create_capsule(), bounded_acados_create_capsule()};
    return open_solvers(s) ? NULL : s;
}

EXPORT void nsvb_free(Solvers *s) {
    close_solvers(s);
    relaxed_acados_free_capsule(s->relaxed);
    bounded_acados_free_capsule(s->bounded);
    free(s);
}
