/* The QPs of a step, each one real-time iteration of acados.
 *
 * There are two solvers for the same problem: the relaxed one has no inequality.
 */
#include <setjmp.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "acados_solver_bounded.h"
#include "acados_solver_relaxed.h"
#include "step.h"

#define EXPORT __attribute__((visibility("default")))

enum { NO_SOLVER = 99 };
enum { N_OWN = COUNT(((ControlProblem *)0)->stages[0]), N_SHARED = COUNT(SharedParameters) };

struct Backend {
    relaxed_solver_capsule *relaxed;
    bounded_solver_capsule *bounded;
    double sent[2][N_SHARED]; /* the shared parameters as each solver has them */
    int open;
    double seconds;
};

/* ---- The same calls for both solvers and across the versions of acados ---- */

typedef struct {
    ocp_nlp_config *config;
    ocp_nlp_dims *dims;
    ocp_nlp_in *in;
    ocp_nlp_out *out;
    ocp_nlp_solver *solver;
} OcpSolver;

#define OCP(c) \
    ((OcpSolver){(c)->nlp_config, (c)->nlp_dims, (c)->nlp_in, (c)->nlp_out, (c)->nlp_solver})

static void set_guess(OcpSolver ocp, int k, const char *name, const double *value) {
#ifdef OUT_SET_TAKES_IN
    ocp_nlp_out_set(ocp.config, ocp.dims, ocp.out, ocp.in, k, name, (void *)value);
#else
    ocp_nlp_out_set(ocp.config, ocp.dims, ocp.out, k, name, (void *)value);
#endif
}

static void set_bound(OcpSolver ocp, int k, const char *name, const double *value) {
#ifdef CONSTRAINTS_SET_TAKES_OUT
    ocp_nlp_constraints_model_set(ocp.config, ocp.dims, ocp.in, ocp.out, k, name, (void *)value);
#else
    ocp_nlp_constraints_model_set(ocp.config, ocp.dims, ocp.in, k, name, (void *)value);
#endif
}

static void set_cost(OcpSolver ocp, int k, const char *name, const void *value) {
    ocp_nlp_cost_model_set(ocp.config, ocp.dims, ocp.in, k, name, (void *)value);
}

static void get(OcpSolver ocp, const char *name, void *value) {
#ifdef GET_TAKES_CONFIG
    ocp_nlp_get(ocp.config, ocp.solver, name, value);
#else
    ocp_nlp_get(ocp.solver, name, value);
#endif
}

/* acados calls a QP that ran out of iterations a success. The second row of its statistics begins
 * with the QP's own status. Asking for that by name would end the process. */
static int qp_ran_out(OcpSolver ocp) {
    double *statistics;
    int width;
    get(ocp, "stat", &statistics);
    get(ocp, "stat_n", &width);
    return statistics[width] == ACADOS_MAXITER;
}

/* ---- One QP ---- */

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

static void set_inequalities(OcpSolver ocp, const Cost *cost, const ControlProblem *problem,
                             const PlanBounds *bounds, const SlackPrices *prices) {
    const ScaledActuators *actuators = &problem->shared.actuators;
    double least_move[N_ACTIONS], no_slack[N_OUTPUTS] = {0};
    for (int i = 0; i < N_ACTIONS; i++) least_move[i] = -actuators->max_move[i];
    for (int k = 0; k < HORIZON; k++) {
        set_bound(ocp, k, "lbu", bounds->u_lows[k]);
        set_bound(ocp, k, "ubu", bounds->u_highs[k]);
        set_bound(ocp, k, "lg", least_move);
        set_bound(ocp, k, "ug", actuators->max_move);
        set_bound(ocp, k + 1, "lbx", bounds->lows[k + 1]);
        set_bound(ocp, k + 1, "ubx", bounds->highs[k + 1]);
        set_guess(ocp, k + 1, "sl", no_slack); /* so that no step depends on the solver's past */
        set_guess(ocp, k + 1, "su", no_slack);
        set_cost(ocp, k + 1, "Zl", cost->limit_weights);
        set_cost(ocp, k + 1, "Zu", cost->limit_weights);
        set_cost(ocp, k + 1, "zl", prices->limits[k + 1]);
        set_cost(ocp, k + 1, "zu", prices->limits[k + 1]);
    }
}

/* acados copies each parameter into every function of every stage. So of those that the stages share,
 * which are mostly the model's, it is sent only the ones that have changed. */
static void set_parameters(Backend *b, int bounded, const ControlProblem *problem) {
    const double *shared = (const double *)&problem->shared;
    double values[N_OWN + N_SHARED], *sent = b->sent[bounded];
    int places[N_OWN + N_SHARED], count = 0;
    for (; count < N_OWN; count++) places[count] = count;
    for (int i = 0; i < N_SHARED; i++)
        if (shared[i] != sent[i]) places[count] = N_OWN + i, values[count++] = sent[i] = shared[i];
    for (int k = 0; k < HORIZON; k++) {
        memcpy(values, problem->stages[k], sizeof problem->stages[k]);
        if (bounded)
            bounded_acados_update_params_sparse(b->bounded, k, places, values, count);
        else
            relaxed_acados_update_params_sparse(b->relaxed, k, places, values, count);
    }
}

int backend_solve(Backend *b, const Cost *cost, const ControlProblem *problem,
                  const PlanBounds *bounds, const SlackPrices *prices, const Trajectory *guess,
                  Trajectory *found) {
    if (!b->open) return NO_SOLVER;
    OcpSolver ocp = prices ? OCP(b->bounded) : OCP(b->relaxed);
    set_parameters(b, prices != NULL, problem);
    for (int k = 0; k < HORIZON; k++) set_guess(ocp, k, "u", guess->actions[k]);
    for (int k = 0; k <= HORIZON; k++) set_guess(ocp, k, "x", guess->states[k]);
    set_bound(ocp, 0, "lbx", problem->start);
    set_bound(ocp, 0, "ubx", problem->start);
    set_cost(ocp, HORIZON, "W", cost->terminal);
    set_cost(ocp, HORIZON, "yref", problem->terminal_target);
    if (prices) set_inequalities(ocp, cost, problem, bounds, prices);

    double begin = now();
    int status = ocp_nlp_solve(ocp.solver, ocp.in, ocp.out);
    b->seconds += now() - begin;

    for (int k = 0; k <= HORIZON; k++)
        ocp_nlp_out_get(ocp.config, ocp.dims, ocp.out, k, "x", found->states[k]);
    for (int k = 0; k < HORIZON; k++)
        ocp_nlp_out_get(ocp.config, ocp.dims, ocp.out, k, "u", found->actions[k]);
    return status == ACADOS_SUCCESS && qp_ran_out(ocp) ? ITERATION_LIMIT : status;
}

/* ---- The solvers' life ---- */

static _Thread_local jmp_buf opening;

/* The solvers' generated code is compiled to call this where it would end the process. */
_Noreturn void leave_solver(int status) { longjmp(opening, 1); }

/* A solver that is half made cannot be freed, and is left behind. */
static void open_solvers(Backend *b) {
    memset(b->sent, 0, sizeof b->sent); /* as `generate` gives them to a new solver */
    if (setjmp(opening)) return;
    if (relaxed_acados_create(b->relaxed)) return;
    b->open = !bounded_acados_create(b->bounded);
}

static void close_solvers(Backend *b) {
    if (!b->open) return;
    relaxed_acados_free(b->relaxed);
    bounded_acados_free(b->bounded);
    b->open = 0;
}

/* acados has a reset, but it prints. If the solvers do not open, each later step tries again. */
void backend_recover(Backend *b) {
    close_solvers(b);
    open_solvers(b);
}

EXPORT void nsvb_free(Backend *b) {
    close_solvers(b);
    relaxed_acados_free_capsule(b->relaxed);
    bounded_acados_free_capsule(b->bounded);
    free(b);
}

EXPORT Backend *nsvb_create(void) {
    Backend *b = malloc(sizeof *b);
    if (!b) return NULL;
    *b = (Backend){relaxed_acados_create_capsule(), bounded_acados_create_capsule()};
    if (b->relaxed && b->bounded) open_solvers(b);
    if (b->open) return b;
    nsvb_free(b);
    return NULL;
}

EXPORT void nsvb_step(Backend *b, const Constants *constants, const SampleData *sample,
                      StepState *state) {
    b->seconds = 0;
    control_step(b, constants, sample, state);
    state->progress.solve_time = b->seconds;
}
