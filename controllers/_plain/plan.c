/* The QPs of a step with no acados: the back end that step.h asks for.
 *
 * One Riccati pass solves the QP without its inequalities. It also gives coordinates v in which the
 * cost of leaving that plan is |v|^2 / 2, and in which even an unstable plant's response decays.
 * OSQP is given the inequalities in those coordinates, where it converges quickest:
 *
 *     least    |v|^2 / 2 + the slacks at their prices + their weighted squares
 *     so that  at each stage the actions, their moves, and the next outputs plus one slack and less
 *              another are within their bounds, and no slack is negative.
 */
#include "plan.h"

/* ---- The plan with no inequality ---- */

static void riccati(Riccati *r, const Cost *cost, const ControlProblem *problem,
                    const Trajectory *guess) {
    double pull[NX];
    end_of_plan(r, cost, problem, guess, pull);
    for (int k = HORIZON - 1; k >= 0; k--) {
        Linear linear;
        linearise_stage(r, k, problem, guess, &linear, pull);
        eliminate(r, r->stages + k);
        pull_back(r->stages + k, linear.gradient, pull);
    }
}

/* The plan for some v, or for none. */
static void roll_out(const Backend *b, const Trajectory *guess, const double *v,
                     Trajectory *found) {
    const double none[NU] = {0};
    double dx[NX] = {0}, du[NU];
    *found = *guess;
    for (int k = 0; k < HORIZON; k++) {
        step_on(b->riccati.stages + k, v ? v + k * NU : none, 1, dx, du);
        for (int i = 0; i < NU; i++) found->actions[k][i] += du[i];
        for (int i = 0; i < NX; i++) found->states[k + 1][i] += dx[i];
    }
}

/* ---- The inequalities ---- */

/* Column by column, what each v does to the rows of its own and of later stages. */
static void find_effects(Backend *b) {
    double *entry = b->osqp.data_A_csc_x; /* filled in place, to save its room */
    for (int row = 0; row < N_ROWS; row++) b->lengths[row] = 1e-12; /* within a dead time */
    for (int column = 0; column < N_FREE; column++) {
        double dx[NX] = {0}, v[NU] = {0};
        v[column % NU] = 1;
        for (int k = column / NU; k < HORIZON; k++, entry += STAGE_ROWS) {
            double *lengths = b->lengths + k * STAGE_ROWS;
            for (int i = 0; i < NU; i++) entry[NU + i] = -dx[LAST_ACTION_AT + i];
            step_on(b->riccati.stages + k, v, 0, dx, entry);
            for (int i = 0; i < NU; i++) entry[NU + i] += entry[i];
            for (int j = 0; j < N_OUTPUTS; j++) entry[2 * NU + j] = dx[j];
            for (int r = 0; r < STAGE_ROWS; r++) lengths[r] += entry[r] * entry[r];
            v[column % NU] = 0;
        }
    }
    for (int row = 0; row < N_ROWS; row++) b->lengths[row] = sqrt(b->lengths[row]);
    entry = b->osqp.data_A_csc_x;
    for (int column = 0; column < N_FREE; column++)
        for (int row = column / NU * STAGE_ROWS; row < N_ROWS; row++) *entry++ /= b->lengths[row];
    for (int slack = 0; slack < N_SLACKS; slack++) {
        *entry++ = slack % 2 ? -1 : 1;
        *entry++ = 1;
    }
}

static void bound(Backend *b, int row, double value, double low, double high) {
    int can_move = b->lengths[row] > 1e-5;
    b->low[row] = can_move ? (low - value) / b->lengths[row] : -OSQP_INFTY;
    b->high[row] = can_move ? (high - value) / b->lengths[row] : OSQP_INFTY;
}

/* About the plan with no inequality. A slack counts in lengths of its row. */
static void set_bounds(Backend *b, const Cost *cost, const ControlProblem *problem,
                       const PlanBounds *bounds, const SlackPrices *prices,
                       const Trajectory *plan) {
    const ScaledActuators *a = &problem->shared.actuators;
    int row = 0, column = 0;
    for (; column < N_FREE; column++) b->squares[column] = 1, b->prices[column] = 0;
    for (int k = 0; k < HORIZON; k++) {
        for (int i = 0; i < NU; i++)
            bound(b, row++, plan->actions[k][i], bounds->u_lows[k][i], bounds->u_highs[k][i]);
        for (int i = 0; i < NU; i++) {
            double move = plan->actions[k][i] - plan->states[k][LAST_ACTION_AT + i];
            bound(b, row++, move, -a->max_move[i], a->max_move[i]);
        }
        for (int j = 0; j < N_OUTPUTS; j++, row++) {
            bound(b, row, plan->states[k + 1][j], bounds->lows[k + 1][j], bounds->highs[k + 1][j]);
            for (int side = 0; side < 2; side++, column++) {
                b->squares[column] = cost->limit_weights[j] * b->lengths[row] * b->lengths[row];
                b->prices[column] = prices->limits[k + 1][j] * b->lengths[row];
            }
        }
    }
    for (; row < N_ROWS + N_SLACKS; row++) b->low[row] = 0, b->high[row] = OSQP_INFTY;
}

static int solve_bounded(Backend *b, OSQPSolver *solver) {
    if (osqp_update_data_vec(solver, b->prices, b->low, b->high) ||
        osqp_update_data_mat(solver, b->squares, NULL, COUNT(b->squares), b->osqp.data_A_csc_x,
                             NULL, COUNT(b->osqp.data_A_csc_x)) ||
        osqp_solve(solver))
        return QP_FAILED;
    switch (solver->info->status_val) {
    case OSQP_SOLVED:
    case OSQP_SOLVED_INACCURATE: return SOLVED;
    case OSQP_MAX_ITER_REACHED: return ITERATION_LIMIT;
    default: return QP_FAILED;
    }
}

/* ---- The back end ---- */

int backend_solve(Backend *b, const Cost *cost, const ControlProblem *problem,
                  const PlanBounds *bounds, const SlackPrices *prices, const Trajectory *guess,
                  Trajectory *found) {
    riccati(&b->riccati, cost, problem, guess);
    roll_out(b, guess, NULL, found);
    if (!bounds) return SOLVED;
    if (!isfinite(found->actions[HORIZON - 1][0])) return PLAN_NOT_FINITE;
    OSQPSolver *solver = open_workspace(&b->osqp);
    find_effects(b);
    set_bounds(b, cost, problem, bounds, prices, found);
    int outcome = solve_bounded(b, solver);
    if (outcome <= SOLVED) roll_out(b, guess, solver->solution->x, found);
    return outcome;
}

void backend_recover(Backend *b) { (void)b; }
