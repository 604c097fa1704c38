/* A plan for actuators that switch. It is part of step.c.
 *
 * The plan is first made as if they could take any value, but for those that must yet hold one. Sum-up
 * rounding (Sager, Jung and Kirches, Mathematical Methods of Operations Research 73, 2011) then picks
 * each one's level, and the plan is made again with that fixed for as long as it must be held. Where
 * that passes a limit which the first plan kept, the level on the other side is tried.
 */
#pragma once
#include "levels.h"

#define WORSE \
    0.01 /* scales times samples beyond a limit, by which one plan is worse than another */
#define AGILE \
    0.03 /* on the roots of an actuator's weights after a choice: it can leap to its next level */

typedef struct {
    Span span;
    int samples; /* for which it is fixed in the plan */
    int stays;
} Choice;

static int make_plan(Backend *b, const Constants *c, StepState *s);

/* A hold makes the ripple lopsided, which no estimator takes for an error. So slow integral action on
 * the reference centres it, once the output has come that near. */
static void trim_references(const Constants *c, StepState *s) {
    const PerformanceSpec *spec = &c->detector.spec;
    for (int j = 0; j < N_OUTPUTS; j++) {
        double error = s->setpoints.goals[0][j] - s->setpoints.target_problem.state[j],
               *trim = s->switches.trim + j;
        double ripple = spec->tracked[j] * spec->ripple[j];
        if (fabs(error) < ripple && !s->positions.manual)
            *trim = clip(*trim + error / (2 * spec->settling), -ripple / 2, ripple / 2);
        for (int k = 0; k <= HORIZON; k++) s->setpoints.goals[k][j] += *trim;
    }
}

static int samples_to_hold(const Constants *c, int i) {
    return (int)fmin(c->levels.hold[i], HORIZON);
}

static double mean_action(const Constants *c, const Trajectory *plan, int i, int samples) {
    double sum = 0;
    for (int k = 0; k < samples; k++) sum += plan->actions[k][i];
    return physical_action(c, i, sum / samples);
}

static int is_past_a_limit(const StepState *s) {
    int past = 0;
    for (int j = 0; j < N_OUTPUTS; j++)
        past |= distance((Span){s->setpoints.lows[0][j], s->setpoints.highs[0][j]},
                         s->problem.start[j]) > WORSE;
    return past;
}

/* To stay commits an actuator for one sample, and to switch for its hold. But past a limit both are
 * judged over the hold, or else one more sample would be the lesser evil for ever. */
static Choice choice_of(const Constants *c, const StepState *s, int i, int level) {
    int stays = !isnan(s->switches.last[i]) && level == level_at(c, i, s->switches.last[i]);
    int samples = stays && !is_past_a_limit(s) ? 1 : samples_to_hold(c, i);
    return (Choice){span_of(c, i, level), samples, stays};
}

static int runs(const Constants *c, const Choice *choices, int i) {
    return choices[i].samples &&
           choices[i].span.low > c->actuator_limits.low[i] + SAME * scale_of(c, i);
}

/* The samples for which an actuator that opposes this one is fixed to run. */
static int opposed_for(const Constants *c, const Choice *choices, int i) {
    int samples = 0;
    for (int j = 0; j < N_ACTIONS; j++)
        if (c->levels.opposed[i][j] && runs(c, choices, j) && choices[j].samples > samples)
            samples = choices[j].samples;
    return samples;
}

static int fights(const Constants *c, const Choice *choices, int i) {
    return runs(c, choices, i) && opposed_for(c, choices, i);
}

/* The first and the second choice of an actuator that is free to switch. */
static void choose(const Constants *c, const StepState *s, int i, Choice choices[2]) {
    const SwitchState *w = &s->switches;
    int samples = samples_to_hold(c, i);
    double next = mean_action(c, &s->plan, i, 1), mean = mean_action(c, &s->plan, i, samples);
    double last = physical_action(c, i, s->problem.start[LAST_ACTION_AT + i]);
    if (!has_levels(c, i)) {
        double max_move = c->actuators.max_move[i] * scale_of(c, i);
        double value = clip(clip(mean, last - max_move, last + max_move), c->actuator_limits.low[i],
                            c->actuator_limits.high[i]);
        choices[0] = choices[1] = (Choice){{value, value}, samples > 1 ? samples : 0, 0};
        return;
    }
    int present = nearest_level(c, i, last, last, 0), level = present;
    int below = nearest_level(c, i, next, last, -1), above = nearest_level(c, i, next, last, 1);
    if (!c->levels.idle) {
        /* A switch must suit both the next sample and all those for which it holds. */
        int at_once = (int)clip(nearest_level(c, i, next + w->debt[i], last, 0), below, above);
        int on_the_whole = nearest_level(c, i, mean + w->debt[i] / samples, last, 0);
        if ((at_once - present) * (on_the_whole - present) > 0) level = on_the_whole;
    }
    choices[0] = choice_of(c, s, i, level);
    int other = level < below ? below : level > above ? above : level == below ? above : below;
    choices[1] = choice_of(c, s, i, other == level ? present : other);
}

/* An actuator that is not fixed goes off while one that opposes it runs, as quickly as it may. */
static void fix(const Constants *c, const ScaledActuators *usable, const Choice *choices,
                StepState *s) {
    PlanBounds *bounds = &s->bounds;
    bound_actions(usable, bounds);
    for (int i = 0; i < N_ACTIONS; i++) {
        double least = s->problem.start[LAST_ACTION_AT + i];
        for (int k = 0; k < opposed_for(c, choices, i) && k < HORIZON; k++) {
            if (k < choices[i].samples)
                least = scaled_action(c, i, choices[i].span.low);
            else
                least -= usable->max_move[i];
            bounds->u_highs[k][i] = clip(least, usable->low[i], usable->high[i]);
        }
        for (int k = 0; k < choices[i].samples && k < HORIZON; k++) {
            bounds->u_lows[k][i] =
                clip(scaled_action(c, i, choices[i].span.low), usable->low[i], usable->high[i]);
            bounds->u_highs[k][i] =
                clip(scaled_action(c, i, choices[i].span.high), usable->low[i], usable->high[i]);
        }
    }
}

static int keeps_to(const Constants *c, const Trajectory *plan, int i, Choice choice) {
    for (int k = 0; k < choice.samples; k++)
        if (distance(choice.span, physical_action(c, i, plan->actions[k][i])) >
            SAME * scale_of(c, i))
            return 0;
    return 1;
}

/* How far and how long the plan passes the limits, with those of a higher rank counting more. */
static double excess(const Constants *c, const StepState *s) {
    double sum = 0, least = INFINITY;
    for (int j = 0; j < N_OUTPUTS; j++) {
        least = fmin(least, c->cost.limit_weights[j]);
        for (int k = 1; k <= HORIZON; k++)
            sum += c->cost.limit_weights[j] *
                   distance((Span){s->setpoints.lows[k][j], s->setpoints.highs[k][j]},
                            s->plan.states[k][j]);
    }
    return sum / least;
}

/* Plan with the first choices, and take a second one wherever it keeps the limits better. */
static int plan_choices(Backend *b, const Constants *c, const ScaledActuators *usable, StepState *s,
                        Choice *choices, const Choice *seconds) {
    double relaxed = excess(c, s);
    RootWeights *weights = &s->problem.shared.weights, own = *weights;
    for (int i = 0; i < N_ACTIONS; i++) {
        int top = (int)c->levels.count[i] - 1;
        if (top && c->levels.lows[i][top] == c->levels.highs[i][top])
            weights->moves[i] *= AGILE, weights->inputs[i] *= AGILE;
    }
    fix(c, usable, choices, s);
    int outcome = make_plan(b, c, s);
    for (int i = 0; i < N_ACTIONS && is_usable(outcome); i++) {
        double best = excess(c, s);
        if (best < relaxed + WORSE || seconds[i].span.low == choices[i].span.low) continue;
        Trajectory plan = s->plan;
        Choice first = choices[i];
        choices[i] = seconds[i];
        if (fights(c, choices, i)) {
            choices[i] = first;
            continue;
        }
        fix(c, usable, choices, s);
        int second = make_plan(b, c, s);
        if (!is_usable(second)) backend_recover(b);
        if (!is_usable(second) || excess(c, s) > best - WORSE) s->plan = plan, choices[i] = first;
    }
    *weights = own;
    return outcome;
}

/* A ripple is no error that another actuator should fight. While the outputs are within it of their
 * references, and it takes none to a limit, an actuator that is off at the target stays off. */
static ScaledActuators without_idle(const Constants *c, ScaledActuators actuators,
                                    const StepState *s) {
    const PerformanceSpec *spec = &c->detector.spec;
    int tracked = 0;
    for (int j = 0; j < N_OUTPUTS; j++) {
        double now = s->problem.start[j], ripple = spec->ripple[j];
        for (int k = 0; k <= HORIZON; k++) {
            if (now - ripple < s->setpoints.lows[k][j] || now + ripple > s->setpoints.highs[k][j])
                return actuators;
            if (spec->tracked[j] && fabs(now - s->setpoints.goals[k][j]) > ripple) return actuators;
        }
        tracked |= spec->tracked[j] != 0;
    }
    for (int i = 0; i < N_ACTIONS && tracked; i++) {
        int rests = s->problem.start[LAST_ACTION_AT + i] < actuators.low[i] + SAME;
        for (int k = 0; k <= HORIZON; k++)
            rests &= s->setpoints.targets[k][N_VARIABLES + i] < actuators.low[i] + SAME;
        if (rests) actuators.high[i] = actuators.low[i];
    }
    return actuators;
}

static int plan_switches(Backend *b, const Constants *c, const ScaledActuators *bounds,
                         StepState *s) {
    const ScaledActuators narrowed = without_idle(c, *bounds, s), *usable = &narrowed;
    SwitchState *w = &s->switches;
    Choice choices[N_ACTIONS], seconds[N_ACTIONS];
    int locked[N_ACTIONS], kept = 1;
    for (int i = 0; i < N_ACTIONS; i++) {
        choices[i].stays = 1;
        locked[i] = choices[i].samples = locked_for(c, w, i, &choices[i].span);
        seconds[i] = choices[i];
        if (has_levels(c, i) && !c->levels.idle && !locked[i] && isfinite(w->wish[i]))
            s->problem.stages[0][ROUNDING_AT + i] =
                scaled_action(c, i, w->wish[i]) - s->problem.start[LAST_ACTION_AT + i];
    }
    fix(c, usable, choices, s);
    int outcome = make_plan(b, c, s);
    if (!is_usable(outcome)) return outcome;

    double wishes[N_ACTIONS], sums[2][N_ACTIONS];
    for (int i = 0; i < N_ACTIONS; i++) {
        wishes[i] = sums[0][i] = mean_action(c, &s->plan, i, 1);
        sums[1][i] = samples_to_hold(c, i) * mean_action(c, &s->plan, i, samples_to_hold(c, i));
        if (locked[i]) continue;
        Choice both[2];
        choose(c, s, i, both);
        choices[i] = both[0], seconds[i] = both[1];
    }
    for (int i = 0; i < N_ACTIONS; i++) {
        if (locked[i]) continue;
        if (has_levels(c, i) && fights(c, choices, i)) {
            int off = nearest_level(c, i, c->actuator_limits.low[i], w->last[i], 0);
            choices[i] = seconds[i] = choice_of(c, s, i, off);
        }
        kept &= keeps_to(c, &s->plan, i, choices[i]);
    }
    if (!kept && !is_usable(outcome = plan_choices(b, c, usable, s, choices, seconds)))
        return outcome;

    /* Moves count from the wish, so that a plan can gather pace while its actuator stands still. */
    for (int i = 0; i < N_ACTIONS; i++) {
        if (!has_levels(c, i)) continue;
        if (!locked[i] || wishes[i] > choices[i].span.low + SAME * scale_of(c, i))
            w->wish[i] = wishes[i];
        if (locked[i]) continue;
        int samples = choices[i].stays ? 1 : choices[i].samples;
        double most = c->levels.widest_gap[i] * samples_to_hold(c, i);
        w->debt[i] += sums[samples > 1][i] - samples * mean_action(c, &s->plan, i, samples);
        w->debt[i] = clip(w->debt[i], -most, most);
    }
    return outcome;
}
