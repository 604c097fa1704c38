/* One control step: estimate, find the targets, plan, look out for faults, act.
 *
 * The mathematics is in the run_* routines, which CasADi writes from the modules beside this file.
 * Each puts its result first. Only their order is here, and the iterations are in the headers.
 */
#include "step.h"

#include <math.h>
#include <string.h>

#define COPY(to, from) memcpy(to, from, sizeof(to))
#define CLEAR(record) memset(&(record), 0, sizeof(record))
#define FINITE(record) all_finite((const double *)&(record), COUNT(record))

/* Give the quest a node's goal and limits. Returns whether it had others. */
static int aim_at_node(const Design *d, Course *course, int k) {
    Quest *quest = &course->quest;
    int changed = memcmp(course->goals[k], quest->goal, sizeof quest->goal) != 0;
    COPY(quest->goal, course->goals[k]);
    for (int j = 0; j < N_OUTPUTS; j++) {
        double least = d->limits.saturation[0][j], most = d->limits.saturation[1][j];
        double low = clip(course->lows[k][j], least, most),
               high = clip(course->highs[k][j], least, most);
        changed |= low != quest->low[j] || high != quest->high[j];
        quest->low[j] = low, quest->high[j] = high;
    }
    return changed;
}

#include "planning.h"
#if RANKED
#include "ranking.h"
#endif
#if PRICED
#include "economy.h"
#endif
#if SWITCHED
#include "switching.h"
#endif

/* ---- The estimate and the targets ---- */

/* After a lost estimate, the action goes on from the last one. */
static void start(const Design *d, const Sample *sample, State *s) {
    Sample told = *sample;
    Quest quest;
    if (s->progress.started && isnan(told.applied[0])) COPY(told.applied, s->command.physical);
    run_first_quest(&quest, &d->model, &d->actuators, &told, &s->signals);
    run_settle(&s->rest, &d->model, &d->aim, &quest);
    run_first_estimate(&s->estimate, &d->model, &d->filter, &told, &s->positions, &quest, &s->rest,
                       &s->progress);
    CLEAR(s->positions.deviation);
    CLEAR(s->evidence);
    CLEAR(s->rest);
    CLEAR(s->problem);
#if PRICED
    CLEAR(s->outlook);
#endif
    s->progress.planned = 0;
}

/* Backwards, so that the next sample's search starts from the present target. */
static void find_targets(const Design *d, State *s) {
#if PRICED
    rank_targets(d, (const double *)s->outlook.prices, s);
#elif RANKED
    rank_targets(d, NULL, s);
#else
    s->rest.wait = fmax(s->rest.wait - 1, 0);
    for (int k = HORIZON; k >= 0; k--) {
        if (aim_at_node(d, &s->course, k) || k == HORIZON)
            run_find_target(&s->rest, &d->model, &d->aim, &s->course.quest, &s->rest);
        COPY(s->course.targets[k], s->rest.point);
    }
#endif
}

/* From the predicted estimate to this sample's problem. Returns whether that is finite. */
static int prepare(const Design *d, const Actuators *usable, const Sample *sample, State *s) {
    run_screen(&s->evidence, &d->sensors, &s->signals, &s->performance.care, &s->estimate,
               &s->evidence);
    run_correct(&s->estimate, &d->filter, &s->performance.care, &s->evidence.screening,
                &s->estimate);
    run_set_course(&s->course, &d->model, usable, &d->limits, sample, &s->positions, &s->estimate);
#if SWITCHED
    trim_references(d, s);
#endif
#if PRICED
    look_ahead(d, sample, s);
    if (!FINITE(s->outlook)) return 0;
#endif
    find_targets(d, s);
    run_pose(&s->problem, &d->model, usable, &d->cost, &s->course, &s->problem);
    return FINITE(s->estimate) && FINITE(s->problem.stages);
}

/* ---- The plan ---- */

static int make_plan(Backend *b, const Design *d, State *s) {
#if PRICED
    if (is_economical(d, &s->outlook)) return economise(b, d, s);
#endif
    return optimise(b, &d->cost, s, 0);
}

static int plan(Backend *b, const Design *d, const Actuators *usable, State *s) {
    guess(&s->plan, s->problem.start, s->progress.planned != 0);
    bound_outputs(&s->course, &s->bounds);
#if SWITCHED
    return plan_switches(b, d, usable, s);
#else
    bound_actions(usable, &s->bounds);
    return make_plan(b, d, s);
#endif
}

/* ---- The step ---- */

static void diagnose(const Design *d, const Actuators *usable, State *s) {
    run_assess(&s->performance, &d->watch.standard, &d->sensors, &s->signals, &s->positions,
               &s->evidence, &s->course, &s->rest, &s->performance);
    if (!FINITE(s->performance)) CLEAR(s->performance);
    run_look_out(&s->health, &d->watch, usable, &d->limits, &s->progress, &s->signals,
                 &s->positions, &s->evidence, &s->course, &s->rest, &s->concessions,
                 &s->performance, &s->command, &s->health);
}

void control_step(Backend *backend, const Design *d, const Sample *sample, State *s) {
    Progress *progress = &s->progress;
#if SWITCHED
    const Actuators usable = usable_actuators(d);
    count_switches(d, sample, &s->switches);
#else
    const Actuators usable = d->actuators;
#endif
    run_admit(&s->signals, &d->model, &d->sensors, sample, progress, &s->signals);
    run_follow(&s->positions, &d->model, &d->readbacks, sample, progress, &s->command,
               &s->positions);
    if (progress->running) {
        run_predict(&s->estimate, &d->model, &d->filter, &s->performance.care, sample,
                    &s->positions, &s->estimate);
        progress->running = prepare(d, &usable, sample, s);
        progress->restarts += !progress->running;
    }
    if (!progress->running) {
        start(d, sample, s);
        progress->running = prepare(d, &usable, sample, s);
    }

    progress->iterations = 0;
    int outcome = progress->running ? plan(backend, d, &usable, s) : ESTIMATE_NOT_FINITE;
    progress->planned = is_usable(outcome);
    if (!progress->planned) {
        run_fall_back(&s->plan, &s->problem, &s->course);
        backend_recover(backend);
    }

    progress->outcome = outcome;
    diagnose(d, &usable, s);
    run_command(&s->command, &d->model, &d->actuators, &d->outlet, &s->positions, &s->estimate,
                &s->plan, &s->health);
#if SWITCHED
    obey(d, &s->switches, &s->command);
#endif
    memcpy(s->estimate.history, s->command.scaled, sizeof s->command.scaled);
    progress->started = 1;
}
