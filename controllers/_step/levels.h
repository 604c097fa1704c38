/* What an actuator's levels and its hold allow, in physical units. It is part of step.c. */
#pragma once

#define SAME 1e-3 /* scales between two values that are one */

typedef struct {
    double low, high;
} Span;

static double scale_of(const Constants *c, int i) { return c->model.scale[action_signal(i)]; }

static double scaled_action(const Constants *c, int i, double value) {
    return (value - c->model.center[action_signal(i)]) / scale_of(c, i);
}

static double physical_action(const Constants *c, int i, double value) {
    return c->model.center[action_signal(i)] + scale_of(c, i) * value;
}

static int has_levels(const Constants *c, int i) { return c->levels.count[i] > 1; }

/* What the bounds leave of a level. */
static Span span_of(const Constants *c, int i, int level) {
    return (Span){fmax(c->levels.lows[i][level], c->actuator_limits.low[i]),
                  fmin(c->levels.highs[i][level], c->actuator_limits.high[i])};
}

static double distance(Span span, double value) {
    return fabs(value - clip(value, span.low, span.high));
}

/* The level that an actuator is at, whatever its bounds are now. */
static int level_at(const Constants *c, int i, double value) {
    int level = 0;
    while (level + 1 < c->levels.count[i] &&
           value > (c->levels.highs[i][level] + c->levels.lows[i][level + 1]) / 2)
        level++;
    return level;
}

/* The nearest to `value` that is within the bounds, and within a move from `last` if any is. A `side`
 * of -1 or 1 asks for one that reaches below or above the value, if there is one. */
static int nearest_level(const Constants *c, int i, double value, double last, int side) {
    double max_move = c->actuators.max_move[i] * scale_of(c, i) * (1 + 1e-9), best[3] = {INFINITY};
    int found = 0;
    for (int level = 0; level < c->levels.count[i]; level++) {
        Span span = span_of(c, i, level);
        double away = clip(value, span.low, span.high) - value;
        double faults[3] = {fmax(distance(span, last) - max_move, 0),
                            side * away < -SAME * scale_of(c, i), fabs(away)};
        int first = 0;
        while (first < 2 && faults[first] == best[first]) first++;
        if (span.low <= span.high && faults[first] < best[first]) found = level, COPY(best, faults);
    }
    return found;
}

/* The bounds, drawn in to the outermost levels within them. */
static ScaledActuators usable_actuators(const Constants *c) {
    ScaledActuators usable = c->actuators;
    for (int i = 0; i < N_ACTIONS; i++) {
        double low = INFINITY, high = -INFINITY;
        for (int level = 0; level < c->levels.count[i]; level++) {
            Span span = span_of(c, i, level);
            if (span.low <= span.high) low = fmin(low, span.low), high = fmax(high, span.high);
        }
        if (has_levels(c, i))
            usable.low[i] = scaled_action(c, i, low), usable.high[i] = scaled_action(c, i, high);
    }
    return usable;
}

static int is_switch(const Constants *c, int i, double from, double to) {
    if (isnan(from)) return 1;
    if (has_levels(c, i)) return level_at(c, i, from) != level_at(c, i, to);
    return fabs(to - from) > SAME * scale_of(c, i) / 2;
}

/* Count the samples since each actuator switched, whoever gave the command. */
static void count_switches(const Constants *c, const SampleData *sample, SwitchState *w) {
    for (int i = 0; i < N_ACTIONS; i++) {
        double acted = isfinite(sample->applied[i]) ? sample->applied[i]
                       : w->known                   ? w->given[i]
                                                    : NAN;
        if (!w->known)
            w->age[i] = c->levels.hold[i];
        else
            w->age[i] = is_switch(c, i, w->last[i], acted) ? 1 : w->age[i] + 1;
        if (!w->known || is_switch(c, i, w->given[i], acted)) w->wish[i] = acted, w->debt[i] = 0;
        w->last[i] = acted;
    }
}

/* The samples for which an actuator must yet keep to `span`. New bounds outrank the hold. */
static int locked_for(const Constants *c, const SwitchState *w, int i, Span *span) {
    double last = w->last[i];
    *span = span_of(c, i, level_at(c, i, last));
    if (!has_levels(c, i)) *span = (Span){fmax(span->low, last), fmin(span->high, last)};
    return span->low <= span->high ? (int)fmax(c->levels.hold[i] - w->age[i], 0) : 0;
}

/* Whatever the plan or a fault has made of the action, it keeps to the rules. */
static void obey(const Constants *c, SwitchState *w, Command *command) {
    for (int i = 0; i < N_ACTIONS; i++) {
        double action = command->physical[i], last = isnan(w->last[i]) ? action : w->last[i];
        Span span;
        if (!locked_for(c, w, i, &span)) {
            span = span_of(c, i, nearest_level(c, i, action, last, 0));
            if (!has_levels(c, i) && c->levels.hold[i] > 1 && !is_switch(c, i, last, action))
                action = last;
        }
        w->given[i] = command->physical[i] = clip(action, span.low, span.high);
        command->scaled[i] = scaled_action(c, i, command->physical[i]);
    }
    w->known = 1;
}
