/* The plan that costs least. It is part of step.c.
 *
 * References outrank costs. So a first plan tracks them, and a second makes the cost least while those
 * outputs keep to the course of the first. With no reference there is only the second.
 */
#pragma once
#include "planning.h"
#include "ranking.h"

/* Only the ratios of the prices count. */
static void read_prices(const Design *d, const Sample *sample, Outlook *outlook) {
    double unit = 0;
    for (int i = 0; i < N_ACTIONS; i++) {
        double price = d->economy.prices[i], mean = 0;
        for (int k = 0; k < HORIZON; k++) {
            double given = sample->cost_preview[k][i] * d->model.scale[action_signal(i)];
            outlook->prices[k][i] = price = isfinite(given) ? given : price;
            mean += fabs(price) / HORIZON;
        }
        if (d->actuators.low[i] < d->actuators.high[i]) unit = fmax(unit, mean);
    }
    for (int k = 0; k < HORIZON; k++)
        for (int i = 0; i < N_ACTIONS; i++) outlook->prices[k][i] *= unit > 0 ? 1 / unit : 0;
}

static int rows_differ(const double *rows, int n_rows, int width) {
    return memcmp(rows, rows + width, (n_rows - 1) * width * sizeof *rows) != 0;
}

#define CHANGES(table) \
    rows_differ((const double *)(table), COUNT(table) / COUNT((table)[0]), COUNT((table)[0]))

static int is_economical(const Design *d, const Outlook *outlook) {
    return d->economy.always || outlook->changes;
}

/* What a plan leaves behind is valued as if the means of the forecasts then held for good. */
static void look_ahead(const Design *d, const Sample *sample, State *s) {
    Outlook *outlook = &s->outlook;
    Course *course = &s->course;
    read_prices(d, sample, outlook);
    outlook->changes = CHANGES(outlook->prices) || CHANGES(course->goals) ||
                       CHANGES(course->lows) || CHANGES(course->highs);
    if (!is_economical(d, outlook)) return;

    Findings found;
    double prices[N_ACTIONS] = {0};
    aim_at_node(d, course, HORIZON);
    for (int i = N_OUTPUTS; i < COUNT(course->quest.goal); i++) {
        course->quest.goal[i] = 0;
        for (int k = 0; k < HORIZON; k++) course->quest.goal[i] += course->goals[k][i] / HORIZON;
    }
    for (int k = 0; k < HORIZON; k++)
        for (int i = 0; i < N_ACTIONS; i++) prices[i] += outlook->prices[k][i] / HORIZON;
    rank_target(d, &course->quest, prices, &outlook->rest, &found);
    run_appraise(&outlook->appraisal, &d->model, &d->economy.cost, &course->quest, &outlook->rest,
                 &found.multipliers);
}

static void charge(const Outlook *outlook, double share, Problem *problem) {
    for (int k = 0; k < HORIZON; k++)
        for (int i = 0; i < N_ACTIONS; i++)
            problem->stages[k][PRICES_AT + i] = share * outlook->prices[k][i];
    for (int i = 0; i < N_STATES; i++)
        problem->stages[HORIZON - 1][WORTH_AT + i] = share * outlook->appraisal.worth[i];
}

static int economise(Backend *b, const Design *d, State *s) {
    Common *common = &s->problem.common;
    int tracking = SOLVED, tracked = 0;
    for (int j = 0; j < N_OUTPUTS; j++) tracked += d->aim.output_roots[j] > 0;
    if (tracked && !is_usable(tracking = optimise(b, &d->cost, s, 0))) return tracking;
    for (int k = 0; k <= HORIZON; k++)
        for (int j = 0; j < N_OUTPUTS; j++)
            if (d->aim.output_roots[j] > 0)
                s->bounds.lows[k][j] = s->bounds.highs[k][j] = s->plan.states[k][j];

    Weights weights = common->weights;
    common->weights = d->economy.cost.weights;
    COPY(common->weights.moves, s->outlook.appraisal.moves);
    COPY(common->gain, d->economy.cost.gain);
    charge(&s->outlook, 1, &s->problem);
    int outcome = optimise(b, &d->economy.cost, s, 1);
    charge(&s->outlook, 0, &s->problem);
    common->weights = weights;
    COPY(common->gain, d->cost.gain);
    bound_outputs(&s->course, &s->bounds);
    if (tracked && !is_usable(outcome)) { /* the last iterate still tracks */
        backend_recover(b);
        return COST_PLAN_FAILED;
    }
    return outcome == SOLVED ? tracking : outcome;
}
