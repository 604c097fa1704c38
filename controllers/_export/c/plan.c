/* The QPs of a step with no acados: the back end that step.h asks for.
 *
 * One Riccati pass solves the QP without its inequalities. It also gives coordinates v in which the
 * cost of leaving that plan is |v|^2 / 2, and in which even an unstable plant's response decays.
 * OSQP is given the inequalities in those coordinates, where it converges quickest:
 *
 *     least    |v|^2 / 2 + the weighted squares of the slacks
 *     so that  at each stage the actions, their moves, and the next outputs plus their slacks are
 *              within their bounds.
 *
 * The arrays here and OSQP's are scratch. Each call fills them anew.
 */
#include <math.h>
#include <string.h>

#include "osqp/osqp.h"
#include "step.h"

enum {
    NX = N_STATES,
    NU = N_ACTIONS,
    NZ = NX + NU,
    STAGE_ROWS = 2 * NU + N_OUTPUTS,
    N_FREE = HORIZON * NU,
    N_SLACKS = HORIZON * N_OUTPUTS,
    N_ROWS = HORIZON * STAGE_ROWS,
    N_ENTRIES = HORIZON * (HORIZON + 1) / 2 * NU * STAGE_ROWS + N_SLACKS,
    QP_FAILED = 4
};

extern OSQPSolver QP_SOLVER;
extern double QP_ENTRIES[N_ENTRIES]; /* of its matrix, filled in place to save their room */

static const short slope_row[] = SLOPE_ROWS, slope_column[] = SLOPE_COLUMNS;
static const short curvature_row[] = CURVATURE_ROWS, curvature_column[] = CURVATURE_COLUMNS;

/* With the departure dx from the guess, du = root^-T (v - law [dx, 1]). */
static struct {
    double slopes[sizeof slope_row / sizeof(short)], defect[NX];
    double root[NU][NU], law[NU][NX + 1];
} stages[HORIZON];

/* ---- The plan with no inequality ---- */

/* From the cost to go after stage k, x' value x / 2 + pull' x, to that before it. */
static void step_back(int k, const Linear *linear, double value[NX][NX], double pull[NX]) {
    static double pulled[NZ][NX], hessian[NZ][NZ];
    double gradient[NZ];
    for (int i = 0; i < NX; i++)
        for (int j = 0; j < NX; j++) pull[i] += value[i][j] * stages[k].defect[j];
    memset(pulled, 0, sizeof pulled);
    memset(hessian, 0, sizeof hessian);
    memcpy(gradient, linear->gradient, sizeof gradient);
    for (int e = 0; e < COUNT(linear->slopes); e++) {
        for (int j = 0; j < NX; j++)
            pulled[slope_column[e]][j] += linear->slopes[e] * value[slope_row[e]][j];
        gradient[slope_column[e]] += linear->slopes[e] * pull[slope_row[e]];
    }
    /* Only the upper triangle is kept. */
    for (int e = 0; e < COUNT(linear->slopes); e++)
        for (int j = slope_column[e]; j < NZ; j++)
            hessian[slope_column[e]][j] += linear->slopes[e] * pulled[j][slope_row[e]];
    for (int e = 0; e < COUNT(linear->curvature); e++)
        hessian[curvature_row[e]][curvature_column[e]] += linear->curvature[e];

    /* Cholesky's method eliminates the actions. */
    double(*root)[NU] = stages[k].root, (*law)[NX + 1] = stages[k].law;
    for (int i = 0; i < NU; i++) {
        for (int j = 0; j <= i; j++) {
            double left = hessian[NX + j][NX + i];
            for (int l = 0; l < j; l++) left -= root[i][l] * root[j][l];
            root[i][j] = i == j ? sqrt(left) : left / root[j][j];
        }
        for (int j = 0; j <= NX; j++) {
            double left = j < NX ? hessian[j][NX + i] : gradient[NX + i];
            for (int l = 0; l < i; l++) left -= root[i][l] * law[l][j];
            law[i][j] = left / root[i][i];
        }
    }
    for (int i = 0; i < NX; i++) {
        pull[i] = gradient[i];
        for (int l = 0; l < NU; l++) {
            pull[i] -= law[l][i] * law[l][NX];
            for (int j = i; j < NX; j++) hessian[i][j] -= law[l][i] * law[l][j];
        }
        for (int j = i; j < NX; j++) value[i][j] = value[j][i] = hessian[i][j];
    }
}

static void riccati(const Cost *cost, const Problem *problem, const Trajectory *guess) {
    static double value[NX][NX];
    double pull[NX] = {0};
    memcpy(value, cost->terminal, sizeof value);
    for (int i = 0; i < NX; i++)
        for (int j = 0; j < NX; j++)
            pull[i] += value[i][j] * (guess->states[HORIZON][j] - problem->terminal_goal[j]);
    for (int k = HORIZON - 1; k >= 0; k--) {
        Knot knot;
        Linear linear;
        memcpy(knot.state, guess->states[k], sizeof knot.state);
        memcpy(knot.action, guess->actions[k], sizeof knot.action);
        memcpy(knot.stage, problem->stages[k], sizeof knot.stage);
        run_linearise(&linear, &knot, &problem->common);
        memcpy(stages[k].slopes, linear.slopes, sizeof linear.slopes);
        for (int i = 0; i < NX; i++) stages[k].defect[i] = linear.next[i] - guess->states[k + 1][i];
        step_back(k, &linear, value, pull);
    }
}

/* Move dx through stage k, and give its du. Without `whole`, only the part that v causes. */
static void step_on(int k, const double v[NU], int whole, double dx[NX], double du[NU]) {
    double both[NZ];
    for (int i = NU - 1; i >= 0; i--) {
        double left = v[i] - whole * stages[k].law[i][NX];
        for (int j = 0; j < NX; j++) left -= stages[k].law[i][j] * dx[j];
        for (int l = i + 1; l < NU; l++) left -= stages[k].root[l][i] * du[l];
        both[NX + i] = du[i] = left / stages[k].root[i][i];
    }
    for (int i = 0; i < NX; i++) {
        both[i] = dx[i];
        dx[i] = whole * stages[k].defect[i];
    }
    for (int e = 0; e < COUNT(stages[k].slopes); e++)
        dx[slope_row[e]] += stages[k].slopes[e] * both[slope_column[e]];
}

/* The plan for some v, or for none. */
static void roll_out(const Trajectory *guess, const double *v, Trajectory *found) {
    const double none[NU] = {0};
    double dx[NX] = {0}, du[NU];
    *found = *guess;
    for (int k = 0; k < HORIZON; k++) {
        step_on(k, v ? v + k * NU : none, 1, dx, du);
        for (int i = 0; i < NU; i++) found->actions[k][i] += du[i];
        for (int i = 0; i < NX; i++) found->states[k + 1][i] += dx[i];
    }
}

/* ---- The inequalities ---- */

static struct {
    double lengths[N_ROWS], low[N_ROWS], high[N_ROWS];
    double squares[N_FREE + N_SLACKS];
} qp;

/* Column by column, what each v does to the rows of its own and of later stages. */
static void find_effects(void) {
    double *entry = QP_ENTRIES;
    for (int row = 0; row < N_ROWS; row++) qp.lengths[row] = 1e-12; /* within a dead time */
    for (int column = 0; column < N_FREE; column++) {
        double dx[NX] = {0}, v[NU] = {0};
        v[column % NU] = 1;
        for (int k = column / NU; k < HORIZON; k++, entry += STAGE_ROWS) {
            double *lengths = qp.lengths + k * STAGE_ROWS;
            for (int i = 0; i < NU; i++) entry[NU + i] = -dx[LAST_ACTION_AT + i];
            step_on(k, v, 0, dx, entry);
            for (int i = 0; i < NU; i++) entry[NU + i] += entry[i];
            for (int j = 0; j < N_OUTPUTS; j++) entry[2 * NU + j] = dx[j];
            for (int r = 0; r < STAGE_ROWS; r++) lengths[r] += entry[r] * entry[r];
            v[column % NU] = 0;
        }
    }
    for (int row = 0; row < N_ROWS; row++) qp.lengths[row] = sqrt(qp.lengths[row]);
    entry = QP_ENTRIES;
    for (int column = 0; column < N_FREE; column++)
        for (int row = column / NU * STAGE_ROWS; row < N_ROWS; row++) *entry++ /= qp.lengths[row];
    for (int slack = 0; slack < N_SLACKS; slack++) *entry++ = 1;
}

static void bound(int row, double value, double low, double high) {
    int can_move = qp.lengths[row] > 1e-5;
    qp.low[row] = can_move ? (low - value) / qp.lengths[row] : -OSQP_INFTY;
    qp.high[row] = can_move ? (high - value) / qp.lengths[row] : OSQP_INFTY;
}

/* About the plan with no inequality. A slack counts in lengths of its row. */
static void set_bounds(const Cost *cost, const Problem *problem, const Prices *prices,
                       const Trajectory *plan) {
    const Actuators *a = &problem->common.actuators;
    double *square = qp.squares;
    for (int i = 0; i < N_FREE; i++) *square++ = 1;
    for (int k = 0, row = 0; k < HORIZON; k++) {
        for (int i = 0; i < NU; i++) bound(row++, plan->actions[k][i], a->low[i], a->high[i]);
        for (int i = 0; i < NU; i++) {
            double move = plan->actions[k][i] - plan->states[k][LAST_ACTION_AT + i];
            bound(row++, move, -a->max_move[i], a->max_move[i]);
        }
        for (int j = 0; j < N_OUTPUTS; j++, row++) {
            /* Beyond a limit, a small price on top of the square is the square from nearer. */
            double low = problem->limits[0][j], high = problem->limits[1][j];
            double nearer = fmin(prices->limits[k + 1][j] / cost->limit_weights[j], (high - low) / 3);
            bound(row, plan->states[k + 1][j], low + nearer, high - nearer);
            *square++ = cost->limit_weights[j] * qp.lengths[row] * qp.lengths[row];
        }
    }
}

static int solve_bounded(void) {
    OSQPSolver *solver = &QP_SOLVER;
    /* OSQP adapts rho, and each solve must begin alike. */
    if (osqp_update_data_vec(solver, NULL, qp.low, qp.high) ||
        osqp_update_data_mat(solver, qp.squares, NULL, COUNT(qp.squares), QP_ENTRIES, NULL,
                             N_ENTRIES) ||
        (solver->settings->rho != 1 && osqp_update_rho(solver, 1)) || osqp_solve(solver))
        return QP_FAILED;
    switch (solver->info->status_val) {
    case OSQP_SOLVED:
    case OSQP_SOLVED_INACCURATE: return SOLVED;
    case OSQP_MAX_ITER_REACHED: return ITERATION_LIMIT;
    default: return QP_FAILED;
    }
}

/* ---- The back end ---- */

int backend_solve(Backend *backend, const Cost *cost, const Problem *problem, const Prices *prices,
                  const Trajectory *guess, Trajectory *found) {
    (void)backend;
    riccati(cost, problem, guess);
    roll_out(guess, NULL, found);
    if (!prices) return SOLVED;
    if (!isfinite(found->actions[HORIZON - 1][0])) return PLAN_NOT_FINITE;
    find_effects();
    set_bounds(cost, problem, prices, found);
    int outcome = solve_bounded();
    if (outcome <= SOLVED) roll_out(guess, QP_SOLVER.solution->x, found);
    return outcome;
}

void backend_recover(Backend *backend) { (void)backend; }
