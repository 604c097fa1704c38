/* The target of a controller that ranks its aims, as ranking.py describes it. It is part of step.c. */
#pragma once
#include "hierarchy.h"

enum { U_MIN, U_MAX, Y_MIN, Y_MAX, REFERENCE }; /* as health.py has them */
enum { LINEARISATIONS = LINEAR ? 1 : 20 };

#define LABEL(setting, signal) ((setting) * N_SIGNALS + (signal))
#define UNMET 1e-3    /* scales; a smaller miss is the solver's own */
#define LONGEST 3.0   /* scales that a nonlinear model's variables move on one linearisation */
#define NO_FORCE 1e-5 /* a multiplier that inertia alone could cause */

typedef struct {
    Concessions concessions;
    Multipliers multipliers;
    int outranked[N_OUTPUTS]; /* a limit that is given up for a limit of a higher rank */
} Findings;

/* The row that most holds back `own`: an earlier bound or limit, or else any rival. */
static int culprit(const Hierarchy *h, const Row *own) {
    int found = NO_LABEL;
    double most = 0;
    for (const Row *row = h->rows; row < h->rows + h->n_rows; row++) {
        if (row == own || row->label == NO_LABEL || fabs(row->force) < NO_FORCE) continue;
        int is_bound = row->label < LABEL(REFERENCE, 0);
        double claim = fabs(row->force) * (is_bound && row < h->rows + h->n_frozen ? 1e6 : 1);
        if (claim > most)
            most = claim, found = row->label + (is_bound && row->force > 0) * N_SIGNALS;
    }
    return found;
}

static int meets_a_limit(const Hierarchy *h) {
    for (const Row *row = h->rows; row < h->rows + h->n_frozen; row++)
        if (row->label / N_SIGNALS == Y_MIN && fabs(row->force) > NO_FORCE) return 1;
    return 0;
}

/* Solve a rank of limits or of references, and note what it gives up. */
static void concede(Hierarchy *h, int of_references, Findings *found) {
    satisfy(h);
    for (const Row *row = h->rows + h->n_frozen; row < h->rows + h->n_rows; row++) {
        int j = row->label % N_SIGNALS;
        if (fabs(miss(row, row->value)) < UNMET) continue;
        found->concessions.shortfall[of_references][j] = miss(row, row->value);
        found->concessions.bound[of_references][j] = culprit(h, row);
        if (!of_references) found->outranked[j] = meets_a_limit(h);
    }
    freeze_rank(h);
}

static void rank_outputs(Hierarchy *h, const Constants *c, const TargetProblem *target_problem,
                         Findings *found) {
    const double *roots = c->target_cost.output_roots;
    for (int rank = 0; rank < c->ranks.count; rank++) {
        for (int j = 0; j < N_OUTPUTS; j++)
            if (c->ranks.rank[j] == rank)
                confine(h, j, target_problem->low[j], target_problem->high[j], LABEL(Y_MIN, j));
        concede(h, 0, found);
    }
    for (int rank = 0; rank < c->ranks.count; rank++) {
        double most = 0;
        for (int j = 0; j < N_OUTPUTS; j++)
            if (c->ranks.rank[j] == rank) most = fmax(most, roots[j]);
        for (int j = 0; j < N_OUTPUTS; j++)
            if (c->ranks.rank[j] == rank && roots[j] > 0)
                confine(h, j, target_problem->goal[j], target_problem->goal[j], LABEL(REFERENCE, j))
                    ->weight = roots[j] / most;
        concede(h, 1, found);
    }
}

/* The least cost is the nearest to one that is out of reach. */
static void rank_cost(Hierarchy *h, const Constants *c, const TargetProblem *target_problem,
                      const double *prices, Multipliers *multipliers) {
    double size = 0;
    for (int i = 0; i < N_ACTIONS; i++) size += prices[i] * prices[i];
    if (!((size = sqrt(size)) > 0)) return;
    Row *row = add_row(h, -INFINITY, -1, NO_LABEL);
    for (int i = N_VARIABLES; i < N_TARGET; i++) {
        double slope = row->slopes[i] = prices[i - N_VARIABLES] / size;
        row->high +=
            slope * ((slope > 0 ? target_problem->low[i] : target_problem->high[i]) - h->point[i]);
    }
    satisfy(h);
    for (int i = 0; i < N_VARIABLES; i++)
        multipliers->equations[i] =
            h->rows[N_TARGET + i].force * c->target_cost.equation_weights[i] * size / row->force;
    freeze_rank(h);
}

static void rank_spare_inputs(Hierarchy *h, const Ranks *ranks, const double *last) {
    for (int wanted = 1; wanted >= 0; wanted--) {
        for (int i = 0; i < N_ACTIONS; i++) {
            double value = wanted ? ranks->resting_value[i] : ranks->stays * last[i];
            if (ranks->has_resting_value[i] == wanted)
                confine(h, N_VARIABLES + i, value, value, NO_LABEL);
        }
        satisfy(h);
        freeze_rank(h);
    }
}

/* All ranks on the model as it is linearised at `target`, with actions that move `reach` at most. */
static void rank_once(Hierarchy *h, const Constants *c, const TargetProblem *target_problem,
                      const double *prices, const Target *target, double reach, Findings *found) {
    LinearEquilibrium linear;
    run_linearise_equilibrium(&linear, &c->model, &c->target_cost, target_problem, target);
    memset(found, 0, sizeof *found);
    h->n_rows = 0;
    COPY(h->point, target->point);
    for (int i = 0; i < N_TARGET; i++) {
        int is_action = i >= N_VARIABLES;
        double low = i < N_OUTPUTS ? c->limits.saturation[0][i] : target_problem->low[i];
        double high = i < N_OUTPUTS ? c->limits.saturation[1][i] : target_problem->high[i];
        if (is_action) low = fmax(low, h->point[i] - reach), high = fmin(high, h->point[i] + reach);
        confine(h, i, low, high,
                is_action ? LABEL(U_MIN, action_signal(i - N_VARIABLES)) : NO_LABEL);
    }
    freeze_rank(h);
    for (int i = 0; i < N_VARIABLES; i++)
        COPY(add_row(h, -linear.imbalance[i], -linear.imbalance[i], NO_LABEL)->slopes,
             linear.slopes[i]);
    satisfy(h);
    freeze_rank(h);
    rank_outputs(h, c, target_problem, found);
    if (prices) rank_cost(h, c, target_problem, prices, &found->multipliers);
    rank_spare_inputs(h, &c->ranks, target_problem->state + LAST_ACTION_AT);
}

/* Go on from the last target, within a trust region that shrinks while the steps swing. */
static void rank_target(const Constants *c, const TargetProblem *target_problem,
                        const double *prices, Target *target, Findings *found) {
    Hierarchy h;
    double reach = LINEAR ? INFINITY : 1, last[N_TARGET] = {0}, *point = target->point;
    target->lookahead_rate = c->target_cost.lookahead_rates[0];
    for (int i = N_VARIABLES; i < N_TARGET; i++)
        point[i] = clip(point[i], target_problem->low[i], target_problem->high[i]);
    for (int count = 0; count < LINEARISATIONS; count++) {
        rank_once(&h, c, target_problem, prices, target, reach, found);
        double size = 0, move = 0, turn = 0;
        for (int i = 0; i < N_TARGET; i++) {
            double step = h.point[i] - point[i];
            size = fmax(size, fabs(step));
            if (i >= N_VARIABLES) move = fmax(move, fabs(step)), turn += step * last[i];
            last[i] = step;
        }
        double share = LINEAR ? 1 : fmin(1, LONGEST / size);
        for (int i = 0; i < N_TARGET; i++) point[i] += share * last[i];
        if (size < UNMET) break;
        if (turn < 0 && move > reach / 2) reach /= 2;
    }
    for (int i = N_VARIABLES; i < N_TARGET; i++) {
        target->active_bounds[i] = point[i] < target_problem->low[i] + UNMET
                                       ? -1
                                       : point[i] > target_problem->high[i] - UNMET;
        point[i] = clip(point[i], target_problem->low[i], target_problem->high[i]);
    }
}

/* Backwards, as find_targets. A limit that yields to a higher one does so in the plan too. One that
 * only the actuators' bounds defeat stays there, since a slow plant may yet keep it for long. */
static void rank_targets(const Constants *c, const double *prices, StepState *s) {
    Setpoints *setpoints = &s->setpoints;
    Findings found;
    const double *last_prices = NULL;
    int first = c->ranks.at_every_node ? HORIZON : 0;
    for (int k = first; k >= 0; k--) {
        const double *own = prices ? prices + N_ACTIONS * (k - (k == HORIZON)) : NULL;
        int changed = load_node(c, setpoints, k) || k == first;
        if (changed || (own && memcmp(own, last_prices, sizeof(double[N_ACTIONS]))))
            rank_target(c, &setpoints->target_problem, own, &s->target, &found);
        last_prices = own;
        COPY(setpoints->targets[k], s->target.point);
        for (int j = 0; j < N_OUTPUTS; j++) {
            if (!found.outranked[j]) continue;
            setpoints->lows[k][j] = fmin(setpoints->lows[k][j], s->target.point[j]);
            setpoints->highs[k][j] = fmax(setpoints->highs[k][j], s->target.point[j]);
        }
    }
    for (int k = first + 1; k <= HORIZON; k++) COPY(setpoints->targets[k], s->target.point);
    s->concessions = found.concessions;
}
