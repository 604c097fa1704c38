/* The QPs of a controller that ranks its aims, with no acados: the back end that step.h asks for.
 *
 * Such plans rest on their bounds, are nearly linear programs and may be long, none of which suits
 * OSQP. This is Mehrotra's interior-point method with a Riccati pass for each Newton step, so the work
 * grows as the horizon does (Rao, Wright and Rawlings, Journal of Optimization Theory and Applications
 * 99, 1998). The rows of a stage are its actions, their moves, and the next outputs.
 */
#include "plan.h"

enum { MOST_ITERATIONS = 60 };

#define ACCURACY 1e-8 /* of the mean product of a slack and its force, and of what is infeasible */
#define NO_BOUND 500  /* scales away */
#define LEAST_ROOM 1e-6
#define FIRST_SLACK 0.2

/* ---- Newton's step, in the stages' coordinates ---- */

static void add_barrier(Riccati *r, const double *weights) {
    for (int i = 0; i < NU; i++) {
        int last = LAST_ACTION_AT + i;
        r->hessian[NX + i][NX + i] += weights[i] + weights[NU + i];
        r->hessian[last][last] += weights[NU + i];
        r->hessian[last][NX + i] -= weights[NU + i];
    }
}

static void factorise(Backend *b, const Cost *cost) {
    Riccati *r = &b->riccati;
    memcpy(r->value, cost->terminal, sizeof r->value);
    for (int k = HORIZON - 1; k >= 0; k--) {
        const double *weights = b->weights + k * STAGE_ROWS;
        for (int j = 0; j < N_OUTPUTS; j++) r->value[j][j] += weights[2 * NU + j];
        find_hessian(r, r->stages + k, b->linears[k].curvature);
        add_barrier(r, weights);
        eliminate(r, r->stages + k);
    }
}

/* The step for the cost's slopes and the rows' pushes, and what it changes of each row. */
static void find_step(Backend *b) {
    const double none[NU] = {0};
    double pull[NX], gradient[NZ], dx[NX] = {0};
    memcpy(pull, b->gradients[HORIZON], sizeof pull);
    for (int k = HORIZON - 1; k >= 0; k--) {
        const double *pushes = b->pushes + k * STAGE_ROWS;
        memcpy(gradient, b->gradients[k], sizeof gradient);
        for (int j = 0; j < N_OUTPUTS; j++) pull[j] -= pushes[2 * NU + j];
        for (int i = 0; i < NU; i++) {
            gradient[NX + i] -= pushes[i] + pushes[NU + i];
            gradient[LAST_ACTION_AT + i] += pushes[NU + i];
        }
        pull_back(b->riccati.stages + k, gradient, pull);
    }
    for (int k = 0; k < HORIZON; k++) {
        double *changes = b->changes + k * STAGE_ROWS, *step = b->steps[k];
        memcpy(step, dx, sizeof dx);
        step_on(b->riccati.stages + k, none, 1, dx, step + NX);
        for (int i = 0; i < NU; i++) {
            changes[i] = step[NX + i];
            changes[NU + i] = step[NX + i] - step[LAST_ACTION_AT + i];
        }
        memcpy(changes + 2 * NU, dx, sizeof(double[N_OUTPUTS]));
    }
    memcpy(b->steps[HORIZON], dx, sizeof dx);
}

/* Go so far along the step. The cost's slopes follow. */
static void advance(Backend *b, const Cost *cost, double length) {
    for (int k = 0; k <= HORIZON; k++)
        for (int i = 0; i < NZ - NU * (k == HORIZON); i++)
            b->moved[k][i] += b->steps[k][i] *= length;
    for (int k = 0; k < HORIZON; k++)
        for (int e = 0; e < COUNT(b->linears[k].curvature); e++)
            b->gradients[k][curvature_row[e]] +=
                b->linears[k].curvature[e] * b->steps[k][curvature_column[e]];
    for (int i = 0; i < NX; i++)
        for (int j = 0; j < NX; j++)
            b->gradients[HORIZON][i] += cost->terminal[i][j] * b->steps[HORIZON][j];
}

/* A first point that obeys the dynamics, so that no later step has a defect to mend. It is the best
 * one if `stiffness` is 0. Otherwise that holds the actions near their guess. */
static void begin(Backend *b, const Cost *cost, const ControlProblem *problem,
                  const Trajectory *guess, double stiffness) {
    Riccati *r = &b->riccati;
    double pull[NX], weights[2 * NU] = {0};
    for (int i = 0; i < NU; i++) weights[i] = stiffness;
    end_of_plan(r, cost, problem, guess, pull);
    memcpy(b->gradients[HORIZON], pull, sizeof pull);
    for (int k = HORIZON - 1; k >= 0; k--) {
        Linear *linear = b->linears + k;
        linearise_stage(r, k, problem, guess, linear, pull);
        memcpy(b->gradients[k], linear->gradient, sizeof linear->gradient);
        add_barrier(r, weights);
        eliminate(r, r->stages + k);
        pull_back(r->stages + k, linear->gradient, pull);
    }
    const double none[NU] = {0};
    double dx[NX] = {0};
    for (int k = 0; k < HORIZON; k++) {
        memcpy(b->steps[k], dx, sizeof dx);
        step_on(r->stages + k, none, 1, dx, b->steps[k] + NX);
        memset(r->stages[k].defect, 0, sizeof dx);
    }
    memcpy(b->steps[HORIZON], dx, sizeof dx);
    memset(b->moved, 0, sizeof b->moved);
    advance(b, cost, 1);
}

static void read_plan(const Backend *b, const Trajectory *guess, Trajectory *found) {
    for (int k = 0; k <= HORIZON; k++) {
        for (int i = 0; i < NX; i++) found->states[k][i] = guess->states[k][i] + b->moved[k][i];
        for (int i = 0; i < NU && k < HORIZON; i++)
            found->actions[k][i] = guess->actions[k][i] + b->moved[k][NX + i];
    }
}

/* ---- The inequalities ---- */

static void add_sides(Backend *b, int row, double value, double low, double high, double price,
                      double square) {
    for (int sign = 1; sign >= -1; sign -= 2) {
        double room = LEAST_ROOM * !price + (sign > 0 ? value - low : high - value);
        if (room > NO_BOUND) continue;
        Side *side = b->sides + b->n_sides++;
        *side = (Side){.row = row,
                       .is_soft = price > 0,
                       .sign = sign,
                       .room = room,
                       .price = price,
                       .square = square};
        if (side->is_soft) {
            side->excess = fmax(-room, 0) + b->first_gap / (b->first_gap / FIRST_SLACK + price);
            side->excess_force = b->first_gap / side->excess;
        }
        side->slack = fmax(room + side->excess, FIRST_SLACK);
        side->force = b->first_gap / side->slack;
    }
}

static void find_sides(Backend *b, const Cost *cost, const ControlProblem *problem,
                       const PlanBounds *bounds, const SlackPrices *prices,
                       const Trajectory *plan) {
    const double *max_move = problem->shared.actuators.max_move;
    b->n_sides = 0;
    for (int k = 0, row = 0; k < HORIZON; k++) {
        const double *u = plan->actions[k], *last = plan->states[k] + LAST_ACTION_AT;
        for (int i = 0; i < NU; i++)
            add_sides(b, row++, u[i], bounds->u_lows[k][i], bounds->u_highs[k][i], 0, 0);
        for (int i = 0; i < NU; i++)
            add_sides(b, row++, u[i] - last[i], -max_move[i], max_move[i], 0, 0);
        for (int j = 0; j < N_OUTPUTS; j++)
            add_sides(b, row++, plan->states[k + 1][j], bounds->lows[k + 1][j],
                      bounds->highs[k + 1][j], prices->limits[k + 1][j], cost->limit_weights[j]);
    }
}

/* How a side answers a change c of its first term, on the way to products of `goal`: its force becomes
 * push - weight c, and its excess grows by rise - share c. The last step corrects the curvature. */
typedef struct {
    double push, weight, rise, share, target_cost, excess_aim;
} Answer;

static inline Answer answer(const Side *s, double goal) {
    double inverse = 1 / s->slack, weight = s->force * inverse;
    Answer a = {.weight = weight, .target_cost = (goal - s->d_slack * s->d_force) * inverse};
    a.push = a.target_cost - weight * (s->room + s->excess - s->slack);
    if (!s->is_soft) return a;
    double own = s->square + s->excess_force / s->excess, yield = 1 / (own + weight);
    a.excess_aim = (goal - s->d_excess * s->d_excess_force) / s->excess;
    a.rise = (a.push + a.excess_aim - s->price - s->square * s->excess) * yield;
    a.share = weight * yield;
    a.push -= weight * a.rise;
    a.weight = own * a.share;
    return a;
}

static void gather(Backend *b, double goal) {
    memset(b->weights, 0, sizeof b->weights);
    memset(b->pushes, 0, sizeof b->pushes);
    for (const Side *s = b->sides; s < b->sides + b->n_sides; s++) {
        Answer a = answer(s, goal);
        b->weights[s->row] += a.weight;
        b->pushes[s->row] += s->sign * a.push;
    }
}

/* The sides' part of the step. Returns the longest length, up to 1, that keeps them positive. */
static double scatter(Backend *b, double goal) {
    double length = 1;
    for (Side *s = b->sides; s < b->sides + b->n_sides; s++) {
        Answer a = answer(s, goal);
        double change = s->sign * b->changes[s->row];
        s->d_force = a.push - a.weight * change - s->force;
        if (s->is_soft) {
            s->d_excess = a.rise - a.share * change;
            s->d_excess_force = a.excess_aim - s->excess_force * (1 + s->d_excess / s->excess);
        }
        s->d_slack = change + s->d_excess + s->room + s->excess - s->slack;
        if (s->slack + length * s->d_slack < 0) length = -s->slack / s->d_slack;
        if (s->force + length * s->d_force < 0) length = -s->force / s->d_force;
        if (s->excess + length * s->d_excess < 0) length = -s->excess / s->d_excess;
        if (s->excess_force + length * s->d_excess_force < 0)
            length = -s->excess_force / s->d_excess_force;
    }
    return length;
}

/* The mean product of the complementary pairs, so far along the step. */
static double mean_gap(const Backend *b, double length) {
    double sum = 0, count = 0;
    for (const Side *s = b->sides; s < b->sides + b->n_sides; s++) {
        sum += (s->slack + length * s->d_slack) * (s->force + length * s->d_force) +
               (s->excess + length * s->d_excess) * (s->excess_force + length * s->d_excess_force);
        count += 1 + s->is_soft;
    }
    return sum / fmax(count, 1);
}

static void advance_sides(Backend *b, double length) {
    for (Side *s = b->sides; s < b->sides + b->n_sides; s++) {
        s->room += length * s->sign * b->changes[s->row];
        s->slack += length * s->d_slack, s->force += length * s->d_force;
        s->excess += length * s->d_excess, s->excess_force += length * s->d_excess_force;
        s->d_slack = s->d_force = s->d_excess = s->d_excess_force = 0;
    }
}

static int iterate(Backend *b, const Cost *cost) {
    double gap = mean_gap(b, 0), infeasible = 1;
    for (int count = 0; count < MOST_ITERATIONS; count++) {
        gather(b, 0);
        factorise(b, cost);
        find_step(b);
        double progress = gap > 0 ? mean_gap(b, scatter(b, 0)) / gap : 0;
        double goal = fmax(progress * progress * progress * gap, ACCURACY / 10);
        gather(b, goal);
        find_step(b);
        double length = scatter(b, goal);
        if (length < 1) length *= fmax(0.995, 1 - gap);
        if (!isfinite(gap = mean_gap(b, length))) return QP_FAILED;
        advance(b, cost, length);
        advance_sides(b, length);
        infeasible *= 1 - length;
        if (gap < ACCURACY && infeasible < ACCURACY) return SOLVED;
    }
    return infeasible < 1e-4 ? ITERATION_LIMIT : QP_FAILED;
}

/* ---- The back end ---- */

int backend_solve(Backend *b, const Cost *cost, const ControlProblem *problem,
                  const PlanBounds *bounds, const SlackPrices *prices, const Trajectory *guess,
                  Trajectory *found) {
    /* The forces will be about as large as the prices. */
    if (bounds) b->first_gap = clip(prices->limits[HORIZON][0] / 10, 0.03, 1);
    begin(b, cost, problem, guess, bounds ? b->first_gap / (FIRST_SLACK * FIRST_SLACK) : 0);
    read_plan(b, guess, found);
    if (!bounds) return SOLVED;
    if (!isfinite(found->actions[HORIZON - 1][0])) return PLAN_NOT_FINITE;
    find_sides(b, cost, problem, bounds, prices, found);
    int outcome = iterate(b, cost);
    read_plan(b, guess, found);
    return outcome;
}

void backend_recover(Backend *b) { (void)b; }
