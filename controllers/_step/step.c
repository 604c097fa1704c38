/* One control step: estimate, find the targets, plan, detect faults, act.
 *
 * The mathematics is in the run_* routines, which CasADi writes from the modules beside this file.
 * Each puts its result first. Only their order is here, and the iterations are in the headers.
 */
#include "step.h"

#include <math.h>
#include <string.h>

#define COPY(to, from) memcpy(to, from, sizeof(to))
#define CLEAR(part) memset(&(part), 0, sizeof(part))
#define FINITE(part) all_finite((const double *)&(part), COUNT(part))

/* Give the target problem a node's goal and limits. Returns whether it had others. */
static int load_node(const Constants *c, Setpoints *setpoints, int k) {
    TargetProblem *target_problem = &setpoints->target_problem;
    int changed =
        memcmp(setpoints->goals[k], target_problem->goal, sizeof target_problem->goal) != 0;
    COPY(target_problem->goal, setpoints->goals[k]);
    for (int j = 0; j < N_OUTPUTS; j++) {
        double least = c->limits.saturation[0][j], most = c->limits.saturation[1][j];
        double low = clip(setpoints->lows[k][j], least, most),
               high = clip(setpoints->highs[k][j], least, most);
        changed |= low != target_problem->low[j] || high != target_problem->high[j];
        target_problem->low[j] = low, target_problem->high[j] = high;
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
static void start(const Constants *c, const SampleData *sample, StepState *s) {
    SampleData given = *sample;
    TargetProblem target_problem;
    if (s->progress.started && isnan(given.applied[0])) COPY(given.applied, s->command.physical);
    run_first_target_problem(&target_problem, &c->model, &c->actuators, &given, &s->sensor_state);
    run_find_equilibrium(&s->target, &c->model, &c->target_cost, &target_problem);
    run_first_estimate(&s->estimate, &c->model, &c->filter, &given, &s->positions, &target_problem,
                       &s->target, &s->progress);
    CLEAR(s->positions.deviation);
    CLEAR(s->innovations);
    CLEAR(s->target);
    CLEAR(s->problem);
#if PRICED
    CLEAR(s->forecast);
#endif
    s->progress.planned = 0;
}

/* Backwards, so that the next sample's search starts from the present target. */
static void find_targets(const Constants *c, StepState *s) {
#if PRICED
    rank_targets(c, (const double *)s->forecast.prices, s);
#elif RANKED
    rank_targets(c, NULL, s);
#else
    s->target.wait = fmax(s->target.wait - 1, 0);
    for (int k = HORIZON; k >= 0; k--) {
        if (load_node(c, &s->setpoints, k) || k == HORIZON)
            run_find_target(&s->target, &c->model, &c->target_cost, &s->setpoints.target_problem,
                            &s->target);
        COPY(s->setpoints.targets[k], s->target.point);
    }
#endif
}

/* From the predicted estimate to this sample's problem. Returns whether that is finite. */
static int prepare(const Constants *c, const ScaledActuators *usable, const SampleData *sample,
                   StepState *s) {
    run_screen(&s->innovations, &c->sensors, &s->sensor_state, &s->performance.detuning,
               &s->estimate, &s->innovations);
    run_correct(&s->estimate, &c->filter, &s->performance.detuning, &s->innovations.screening,
                &s->estimate);
    run_read_setpoints(&s->setpoints, &c->model, usable, &c->limits, sample, &s->positions,
                       &s->estimate);
#if SWITCHED
    trim_references(c, s);
#endif
#if PRICED
    read_forecast(c, sample, s);
    if (!FINITE(s->forecast)) return 0;
#endif
    find_targets(c, s);
    run_pose_problem(&s->problem, &c->model, usable, &c->cost, &s->setpoints, &s->problem);
    return FINITE(s->estimate) && FINITE(s->problem.stages);
}

/* ---- The plan ---- */

static int make_plan(Backend *b, const Constants *c, StepState *s) {
#if PRICED
    if (is_economical(c, &s->forecast)) return economise(b, c, s);
#endif
    return optimise(b, &c->cost, s, 0);
}

static int plan(Backend *b, const Constants *c, const ScaledActuators *usable, StepState *s) {
    guess(&s->plan, s->problem.start, s->progress.planned != 0);
    if (!LINEAR && !RANKED) leave_false_bounds(usable, s);
    bound_outputs(&s->setpoints, &s->bounds);
#if SWITCHED
    return plan_switches(b, c, usable, s);
#else
    bound_actions(usable, &s->bounds);
    return make_plan(b, c, s);
#endif
}

/* ---- The step ---- */

static void diagnose(const Constants *c, const ScaledActuators *usable, StepState *s) {
    run_assess(&s->performance, &c->detector.spec, &c->sensors, &s->sensor_state, &s->positions,
               &s->innovations, &s->setpoints, &s->target, &s->performance);
    if (!FINITE(s->performance)) CLEAR(s->performance);
    run_detect_faults(&s->health, &c->detector, usable, &c->limits, &s->progress, &s->sensor_state,
                      &s->positions, &s->innovations, &s->setpoints, &s->target, &s->concessions,
                      &s->performance, &s->command, &s->health);
}

/* The estimator's history of the inputs begins with the newest actions. */
static void remember_action(StepState *s) {
    memcpy(s->estimate.history, s->command.scaled, sizeof s->command.scaled);
}

void control_step(Backend *backend, const Constants *c, const SampleData *sample, StepState *s) {
    Progress *progress = &s->progress;
#if SWITCHED
    const ScaledActuators usable = usable_actuators(c);
    count_switches(c, sample, &s->switches);
#else
    const ScaledActuators usable = c->actuators;
#endif
    run_check_readings(&s->sensor_state, &c->model, &c->sensors, sample, progress,
                       &s->sensor_state);
    run_check_readbacks(&s->positions, &c->model, &c->readbacks, sample, progress, &s->command,
                        &s->positions);
    if (progress->running) {
        run_predict(&s->estimate, &c->model, &c->filter, &s->performance.detuning, sample,
                    &s->positions, &s->estimate);
        progress->running = prepare(c, &usable, sample, s);
        progress->restarts += !progress->running;
    }
    if (!progress->running) {
        start(c, sample, s);
        progress->running = prepare(c, &usable, sample, s);
    }

    progress->iterations = 0;
    int outcome = progress->running ? plan(backend, c, &usable, s) : ESTIMATE_NOT_FINITE;
    progress->planned = is_usable(outcome);
    if (!progress->planned) {
        run_fall_back(&s->plan, &s->problem);
        backend_recover(backend);
    }

    progress->outcome = outcome;
    diagnose(c, &usable, s);
    run_command(&s->command, &c->model, &c->actuators, &c->actuator_limits, &s->positions,
                &s->estimate, &s->plan, &s->health);
#if SWITCHED
    obey(c, &s->switches, &s->command);
#endif
    remember_action(s);
    progress->started = 1;
}
