/* One control step in one call: estimate, find the targets, let acados plan, act.
 *
 * The mathematics is in the run_* routines, which CasADi generates from controllers/_nmpc, as it
 * does memory.h. This file holds only their loops and the traffic with acados.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "acados/utils/timing.h"
#include "acados_solver_plan.h"
#include "memory.h"

#define EXPORT __attribute__((visibility("default")))
#define COUNT(array) ((int)(sizeof(array) / sizeof(double)))
#define COPY(to, from) memcpy(to, from, sizeof(to))
#define FINITE(array) all_finite((double *)(array), COUNT(array))

#define SOLVER s->nlp_config, s->nlp_dims
#ifdef OUT_SET_TAKES_IN
#define SET_GUESS(k, name, value) ocp_nlp_out_set(SOLVER, s->nlp_out, s->nlp_in, k, name, value)
#else
#define SET_GUESS(k, name, value) ocp_nlp_out_set(SOLVER, s->nlp_out, k, name, value)
#endif
#ifdef CONSTRAINTS_SET_TAKES_OUT
#define SET_BOUND(k, name, value) \
    ocp_nlp_constraints_model_set(SOLVER, s->nlp_in, s->nlp_out, k, name, value)
#else
#define SET_BOUND(k, name, value) ocp_nlp_constraints_model_set(SOLVER, s->nlp_in, k, name, value)
#endif
#define SET_COST(k, name, value) ocp_nlp_cost_model_set(SOLVER, s->nlp_in, k, name, value)

/* Outcomes. A positive one is the status with which acados failed. */
enum { SOLVED = 0, ITERATION_LIMIT = -1, ESTIMATE_NOT_FINITE = -2, PLAN_NOT_FINITE = -3 };
enum { TARGET_STEPS = 40, FULL_STEPS = 5 };

typedef plan_solver_capsule Solver;

static int all_finite(const double *values, int count) {
    for (int i = 0; i < count; i++)
        if (!isfinite(values[i])) return 0;
    return 1;
}

static void settle(Memory *m, int k) {
    COPY(m->goal, m->goals[k]);
    m->settled = 0;
    for (int i = 0; i < TARGET_STEPS && !m->settled; i++) run_refine(m);
}

/* Backwards, so that the next sample's search starts from the present target. */
static void find_targets(Memory *m) {
    for (int k = HORIZON; k >= 0; k--) {
        if (k == HORIZON || memcmp(m->goals[k], m->goal, sizeof m->goal)) settle(m, k);
        COPY(m->targets[k], m->rest);
    }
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

static void set_problem(Solver *s, Memory *m) {
    double least_move[COUNT(m->max_move)];
    for (int i = 0; i < COUNT(least_move); i++) least_move[i] = -m->max_move[i];

    SET_BOUND(0, "lbx", m->start);
    SET_BOUND(0, "ubx", m->start);
    for (int k = 0; k < HORIZON; k++) {
        COPY(m->stage, m->stages[k]);
        plan_acados_update_params(s, k, (double *)m, N_PARAMETERS);
        SET_BOUND(k, "lbu", m->u_min);
        SET_BOUND(k, "ubu", m->u_max);
        if (HAS_MAX_MOVE) {
            SET_BOUND(k, "lg", least_move);
            SET_BOUND(k, "ug", m->max_move);
        }
        if (N_LIMITED) {
            SET_BOUND(k + 1, "lbx", m->tightened[0]);
            SET_BOUND(k + 1, "ubx", m->tightened[1]);
            SET_COST(k + 1, "Zl", m->limit_weights);
            SET_COST(k + 1, "Zu", m->limit_weights);
        }
    }
    SET_COST(HORIZON, "W", m->terminal_cost);
    SET_COST(HORIZON, "yref", m->terminal_goal);
}

/* The barrier is concave, so a QP can only take its tangent at the present plan. The tangent lies
 * above the barrier, and the iterations end where both have the same slope. */
static void set_barrier(Solver *s, Memory *m) {
    for (int k = 1; N_LIMITED && k <= HORIZON; k++) {
        double slope[COUNT(m->barrier_slope)];
        for (int j = 0; j < N_LIMITED; j++) {
            double y = m->states[k][j];
            double beyond = fmax(0, fmax(m->tightened[0][j] - y, y - m->tightened[1][j]));
            double price = k < HORIZON ? m->barrier_slope[j] : 0;
            slope[j] = price ? price * exp(-beyond * m->barrier_decay[j]) : 0;
        }
        SET_COST(k, "zl", slope);
        SET_COST(k, "zu", slope);
    }
}

/* Move `values` by `share` of the way to what acados found, and return how far that is. */
static double follow(Solver *s, int k, const char *name, double *values, int count, double share) {
    double found[count], distance = 0;
    ocp_nlp_out_get(SOLVER, s->nlp_out, k, name, found);
    for (int i = 0; i < count; i++) {
        distance = fmax(distance, fabs(found[i] - values[i]));
        values[i] += share * (found[i] - values[i]);
    }
    return distance;
}

/* Real-time iterations until one leaves the plan nearly as it was; mostly the first does. */
static int optimise(Solver *s, Memory *m) {
    double share = 1, last_change = INFINITY;
    set_problem(s, m);
    while (m->iterations++ < m->max_iterations) {
        set_barrier(s, m);
        for (int k = 0; k <= HORIZON; k++) SET_GUESS(k, "x", m->states[k]);
        for (int k = 0; k < HORIZON; k++) SET_GUESS(k, "u", m->actions[k]);

        acados_timer timer;
        acados_tic(&timer);
        int status = plan_acados_solve(s);
        m->solve_time += acados_toc(&timer);
        if (status != ACADOS_SUCCESS) return status;

        double change = 0;
        for (int k = 0; k < HORIZON; k++) {
            change = fmax(change, follow(s, k, "u", m->actions[k], COUNT(m->action), share));
            change = fmax(change, follow(s, k + 1, "x", m->states[k + 1], COUNT(m->start), share));
        }
        if (!FINITE(m->states) || !FINITE(m->actions)) return PLAN_NOT_FINITE;
        if (change < m->tolerance) return SOLVED;
        /* Gauss-Newton can circle a solution; shorter steps bring it in. */
        if (m->iterations >= FULL_STEPS && change > 0.8 * last_change) share = fmax(share / 2, 0.1);
        last_change = change;
    }
    m->iterations = m->max_iterations;
    return ITERATION_LIMIT;
}

EXPORT int nsvb_step(Solver *s, Memory *m) {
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
        plan_acados_free(s);
        plan_acados_create(s);
    }
    run_commit(m);
    return outcome;
}

EXPORT Solver *nsvb_create(void) {
    Solver *s = plan_acados_create_capsule();
    return plan_acados_create(s) == ACADOS_SUCCESS ? s : NULL;
}

EXPORT void nsvb_free(Solver *s) {
    plan_acados_free(s);
    plan_acados_free_capsule(s);
}
