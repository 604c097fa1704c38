/* The plan that costs least. It is part of step.c.
 *
 * References outrank costs. So a first plan tracks them, and a second makes the cost least while those
 * outputs keep to the course of the first. With no reference there is only the second.
 */
#pragma once
#include "planning.h"
#include "ranking.h"

/* Only the ratios of the prices count. */
static void read_prices(const Constants *c, const SampleData *sample, PriceForecast *forecast) {
    double unit = 0;
    for (int i = 0; i < N_ACTIONS; i++) {
        double price = c->economy.prices[i], mean = 0;
        for (int k = 0; k < HORIZON; k++) {
            double given = sample->cost_preview[k][i] * c->model.scale[action_signal(i)];
            forecast->prices[k][i] = price = isfinite(given) ? given : price;
            mean += fabs(price) / HORIZON;
        }
        if (c->actuators.low[i] < c->actuators.high[i]) unit = fmax(unit, mean);
    }
    for (int k = 0; k < HORIZON; k++)
        for (int i = 0; i < N_ACTIONS; i++) forecast->prices[k][i] *= unit > 0 ? 1 / unit : 0;
}

static int rows_differ(const double *rows, int n_rows, int width) {
    return memcmp(rows, rows + width, (n_rows - 1) * width * sizeof *rows) != 0;
}

#define CHANGES(table) \
    rows_differ((const double *)(table), COUNT(table) / COUNT((table)[0]), COUNT((table)[0]))

static int is_economical(const Constants *c, const PriceForecast *forecast) {
    return c->economy.always || forecast->changes;
}

/* What a plan leaves behind is valued as if the means of the forecasts then held for good. */
static void read_forecast(const Constants *c, const SampleData *sample, StepState *s) {
    PriceForecast *forecast = &s->forecast;
    Setpoints *setpoints = &s->setpoints;
    read_prices(c, sample, forecast);
    forecast->changes = CHANGES(forecast->prices) || CHANGES(setpoints->goals) ||
                        CHANGES(setpoints->lows) || CHANGES(setpoints->highs);
    if (!is_economical(c, forecast)) return;

    Findings found;
    double prices[N_ACTIONS] = {0};
    load_node(c, setpoints, HORIZON);
    for (int i = N_OUTPUTS; i < COUNT(setpoints->target_problem.goal); i++) {
        setpoints->target_problem.goal[i] = 0;
        for (int k = 0; k < HORIZON; k++)
            setpoints->target_problem.goal[i] += setpoints->goals[k][i] / HORIZON;
    }
    for (int k = 0; k < HORIZON; k++)
        for (int i = 0; i < N_ACTIONS; i++) prices[i] += forecast->prices[k][i] / HORIZON;
    rank_target(c, &setpoints->target_problem, prices, &forecast->target, &found);
    run_value_end_state(&forecast->terminal_value, &c->model, &c->economy.cost,
                        &setpoints->target_problem, &forecast->target, &found.multipliers);
}

static void charge(const PriceForecast *forecast, double share, ControlProblem *problem) {
    for (int k = 0; k < HORIZON; k++)
        for (int i = 0; i < N_ACTIONS; i++)
            problem->stages[k][PRICES_AT + i] = share * forecast->prices[k][i];
    for (int i = 0; i < N_STATES; i++)
        problem->stages[HORIZON - 1][WORTH_AT + i] = share * forecast->terminal_value.worth[i];
}

static int economise(Backend *b, const Constants *c, StepState *s) {
    SharedParameters *shared = &s->problem.shared;
    int tracking = SOLVED, tracked = 0;
    for (int j = 0; j < N_OUTPUTS; j++) tracked += c->target_cost.output_roots[j] > 0;
    if (tracked && !is_usable(tracking = optimise(b, &c->cost, s, 0))) return tracking;
    for (int k = 0; k <= HORIZON; k++)
        for (int j = 0; j < N_OUTPUTS; j++)
            if (c->target_cost.output_roots[j] > 0)
                s->bounds.lows[k][j] = s->bounds.highs[k][j] = s->plan.states[k][j];

    RootWeights weights = shared->weights;
    shared->weights = c->economy.cost.weights;
    COPY(shared->weights.moves, s->forecast.terminal_value.moves);
    COPY(shared->gain, c->economy.cost.gain);
    charge(&s->forecast, 1, &s->problem);
    int outcome = optimise(b, &c->economy.cost, s, 1);
    charge(&s->forecast, 0, &s->problem);
    shared->weights = weights;
    COPY(shared->gain, c->cost.gain);
    bound_outputs(&s->setpoints, &s->bounds);
    if (tracked && !is_usable(outcome)) { /* the last iterate still tracks */
        backend_recover(b);
        return COST_PLAN_FAILED;
    }
    return outcome == SOLVED ? tracking : outcome;
}
