/* The public calls, around one control step. `api.h` gives each name its prefix. */
#include <math.h>
#include <string.h>

#include "api.h"
#include "design.h"
#include "plan.h"

typedef struct {
    Constants constants;
    SampleData sample;
    StepState state;
    double tuned_at[N_OUTPUTS]; /* the reference for which the design holds */
} Memory;

#define MEMORY(c) ((Memory *)(c)->memory)
#define ROOM(member) sizeof(((API(controller) *)0)->member)

typedef char the_header_gives_room[sizeof(Memory) == ROOM(memory) ? 1 : -1];
typedef char and_room_to_work[sizeof(Backend) <= ROOM(scratch) ? 1 : -1];

static double scaled(const Constants *constants, int signal, double value) {
    return (value - constants->model.center[signal]) / constants->model.scale[signal];
}

static void forget(double *values, int count) {
    for (int i = 0; i < count; i++) values[i] = NAN;
}

/* All that a step is told for itself alone. */
static void forget_sample(SampleData *sample) {
    double reference[N_OUTPUTS];
    memcpy(reference, sample->reference, sizeof reference);
    forget((double *)sample, COUNT(*sample));
    memcpy(sample->reference, reference, sizeof reference);
}

static int is_valid_reference(const Constants *constants, int j, double reference) {
    double value = scaled(constants, j, reference);
    return fabs(value) <= FAR && value >= constants->sensors.valid[0][j] &&
           value <= constants->sensors.valid[1][j];
}

/* The bounds must leave an actuator a level, and its moves must reach from each to the next. */
static int has_room(const Constants *constants, int i, double low, double high, double max_move) {
#if SWITCHED
    int found = 0;
    for (int l = 0; l < constants->levels.count[i]; l++)
        found |= constants->levels.lows[i][l] <= high && constants->levels.highs[i][l] >= low;
    return found && max_move >= constants->levels.widest_gap[i] * (1 - 1e-9);
#else
    (void)constants, (void)i, (void)low, (void)high, (void)max_move;
    return 1;
#endif
}

/* Interpolate the design at a reference, between the corners of its cell of the grid. */
static void retune(Memory *m, const double *reference) {
    enum { N_SCHEDULED = sizeof scheduled / sizeof *scheduled };
    double *constants = (double *)&m->constants, share[N_OUTPUTS];
    int cell[N_OUTPUTS] = {0};
    memcpy(m->tuned_at, reference, sizeof m->tuned_at);
    if (N_NODES < 2) return;
    for (int j = 0; j < N_OUTPUTS; j++) {
        const double *below = axes[j];
        for (; cell[j] < N_NODES - 2 && m->tuned_at[j] >= below[1]; below++) cell[j]++;
        share[j] = clip((m->tuned_at[j] - below[0]) / (below[1] - below[0]), 0, 1);
    }
    for (int i = 0; i < N_SCHEDULED; i++) constants[scheduled[i]] = first_constants[scheduled[i]];
    for (int corner = 0; corner < 1 << (N_NODES < 2 ? 0 : N_OUTPUTS); corner++) {
        double weight = 1;
        int node = 0;
        for (int j = 0; j < N_OUTPUTS; j++) {
            int above = corner >> j & 1;
            weight *= above ? share[j] : 1 - share[j];
            node = node * N_NODES + cell[j] + above;
        }
        for (int i = 0; i < N_SCHEDULED; i++)
            constants[scheduled[i]] += weight * changes[node][change_column[i]];
    }
}

static void follow(Memory *m, const double *reference) {
    for (int j = 0; j < N_OUTPUTS; j++)
        if (fabs(reference[j] - m->tuned_at[j]) > RETUNE * m->constants.model.scale[j])
            retune(m, reference);
}

/* The design goes by the reference that this step's action serves, which a preview may give. */
static void follow_preview(Memory *m) {
    double served[N_OUTPUTS];
    for (int j = 0; j < N_OUTPUTS; j++) {
        double next = m->sample.preview[0][j];
        served[j] = has_reference[j] && !isnan(next) ? next : m->sample.reference[j];
    }
    follow(m, served);
}

void API(init)(API(controller) * c) {
    Memory *m = MEMORY(c);
    memcpy(&m->constants, first_constants, sizeof m->constants);
    memcpy(m->sample.reference, first_reference, sizeof first_reference);
    API(reset)(c);
}

void API(reset)(API(controller) * c) {
    memset(&MEMORY(c)->state, 0, sizeof(StepState));
    forget_sample(&MEMORY(c)->sample);
    retune(MEMORY(c), MEMORY(c)->sample.reference);
}

int API(set_reference)(API(controller) * c, const double *reference) {
    Memory *m = MEMORY(c);
    double *own = m->sample.reference;
    for (int j = 0; j < N_OUTPUTS; j++)
        if (has_reference[j] && !is_valid_reference(&m->constants, j, reference[j]))
            return CODE(REFUSED);
    for (int j = 0; j < N_OUTPUTS; j++) own[j] = has_reference[j] ? reference[j] : own[j];
    follow(m, own);
    return CODE(OK);
}

int API(set_applied)(API(controller) * c, const double *applied) {
    if (!all_finite(applied, N_ACTIONS)) return CODE(REFUSED);
    memcpy(MEMORY(c)->sample.applied, applied, sizeof(double[N_ACTIONS]));
    return CODE(OK);
}

void API(set_readback)(API(controller) * c, const double *readback) {
    for (int i = 0; i < N_ACTIONS; i++)
        MEMORY(c)->sample.readback[i] = isnan(readback[i]) ? INFINITY : readback[i];
}

int API(set_limits)(API(controller) * c, const double *u_min, const double *u_max,
                    const double *y_min, const double *y_max, const double *max_move) {
    Constants *constants = &MEMORY(c)->constants;
    ActuatorLimits actuator_limits = constants->actuator_limits;
    ScaledActuators actuators = constants->actuators;
    OutputLimits limits = constants->limits;
    RootWeights weights = constants->cost.weights;
    for (int i = 0; i < N_ACTIONS; i++) {
        int signal = action_signal(i);
        if (u_min) actuator_limits.low[i] = u_min[i];
        if (u_max) actuator_limits.high[i] = u_max[i];
        if (!(isfinite(actuator_limits.high[i] - actuator_limits.low[i]) &&
              actuator_limits.low[i] <= actuator_limits.high[i]))
            return CODE(REFUSED);
        actuators.low[i] = clip(scaled(constants, signal, actuator_limits.low[i]), -FAR, FAR);
        actuators.high[i] = clip(scaled(constants, signal, actuator_limits.high[i]), -FAR, FAR);
        if (!has_room(constants, i, actuator_limits.low[i], actuator_limits.high[i],
                      max_move ? max_move[i] : INFINITY))
            return CODE(REFUSED);
        if (!max_move) continue;
        if (!(max_move[i] > 0)) return CODE(REFUSED);
        double move = actuators.max_move[i] =
            fmin(max_move[i] / constants->model.scale[signal], 2 * FAR);
        weights.moves[i] = sqrt(move_weight[i] + rate_weight[i] / (move * move));
    }
    for (int j = 0; j < N_OUTPUTS; j++) {
        if ((y_min && isnan(y_min[j])) || (y_max && isnan(y_max[j]))) return CODE(REFUSED);
        if (y_min) limits.given[0][j] = clip(scaled(constants, j, y_min[j]), -FAR, FAR);
        if (y_max) limits.given[1][j] = clip(scaled(constants, j, y_max[j]), -FAR, FAR);
        if (limits.given[0][j] >= limits.given[1][j]) return CODE(REFUSED);
    }
    constants->actuator_limits = actuator_limits;
    constants->actuators = actuators;
    constants->limits = limits;
    constants->cost.weights = weights;
    return CODE(OK);
}

/* Into some columns of a table of the sample, whose rows are `width` long. */
static int set_rows(double *table, int width, const double *rows, int n_rows, int n_columns) {
    for (int k = 0; k < HORIZON; k++)
        for (int i = 0; i < n_columns; i++)
            table[k * width + i] = rows && k < n_rows ? rows[k * n_columns + i] : NAN;
    return CODE(OK);
}

static int are_usable(const double *rows, int n_rows, int n_columns) {
    for (int i = 0; i < n_columns * (n_rows < HORIZON ? n_rows : HORIZON); i++)
        if (isinf(rows[i])) return 0;
    return n_rows >= 0;
}

int API(set_reference_preview)(API(controller) * c, const double *rows, int n_rows) {
    Memory *m = MEMORY(c);
    if (!are_usable(rows, n_rows, N_OUTPUTS)) return CODE(REFUSED);
    for (int i = 0; i < N_OUTPUTS * (n_rows < HORIZON ? n_rows : HORIZON); i++)
        if (has_reference[i % N_OUTPUTS] && !isnan(rows[i]) &&
            !is_valid_reference(&m->constants, i % N_OUTPUTS, rows[i]))
            return CODE(REFUSED);
    return set_rows((double *)m->sample.preview, CODE(N_OBSERVATIONS), rows, n_rows, N_OUTPUTS);
}

int API(set_input_preview)(API(controller) * c, const double *rows, int n_rows) {
    enum { WIDTH = CODE(N_OBSERVATIONS), N_MEASURED = WIDTH - CODE(N_OUTPUTS) };
    const Constants *constants = &MEMORY(c)->constants;
    if (!are_usable(rows, n_rows, N_MEASURED)) return CODE(REFUSED);
    for (int signal = N_OUTPUTS; signal < WIDTH + N_ACTIONS; signal++) {
        int i = signal_numbers[signal];
        for (int k = 0; i < WIDTH && k < n_rows && k < HORIZON; k++) {
            double value = scaled(constants, signal, rows[k * N_MEASURED + i - N_OUTPUTS]);
            if (value < constants->sensors.valid[0][i] || value > constants->sensors.valid[1][i])
                return CODE(REFUSED);
        }
    }
    return set_rows((double *)MEMORY(c)->sample.preview + N_OUTPUTS, WIDTH, rows, n_rows,
                    N_MEASURED);
}

int API(set_cost_preview)(API(controller) * c, const double *rows, int n_rows) {
#if PRICED
    if (!are_usable(rows, n_rows, N_ACTIONS)) return CODE(REFUSED);
    return set_rows((double *)MEMORY(c)->sample.cost_preview, N_ACTIONS, rows, n_rows, N_ACTIONS);
#else
    (void)c, (void)rows;
    return n_rows ? CODE(REFUSED) : CODE(OK);
#endif
}

int API(set_limit_preview)(API(controller) * c, const double *y_min, const double *y_max,
                           int n_rows) {
    Memory *m = MEMORY(c);
    if (n_rows < 0) return CODE(REFUSED);
    for (int j = 0; j < N_OUTPUTS; j++) {
        double low = m->constants.limits.given[0][j], high = m->constants.limits.given[1][j];
        for (int i = j; i < N_OUTPUTS * (n_rows < HORIZON ? n_rows : HORIZON); i += N_OUTPUTS) {
            if (y_min && !isnan(y_min[i])) low = scaled(&m->constants, j, y_min[i]);
            if (y_max && !isnan(y_max[i])) high = scaled(&m->constants, j, y_max[i]);
            if (low >= high) return CODE(REFUSED);
        }
    }
    set_rows((double *)m->sample.low_preview, N_OUTPUTS, y_min, n_rows, N_OUTPUTS);
    return set_rows((double *)m->sample.high_preview, N_OUTPUTS, y_max, n_rows, N_OUTPUTS);
}

int API(step)(API(controller) * c, const double *observation, double *action) {
    Memory *m = MEMORY(c);
    memcpy(m->sample.observation, observation, sizeof m->sample.observation);
    follow_preview(m);
    control_step((Backend *)c->scratch, &m->constants, &m->sample, &m->state);
    forget_sample(&m->sample);
    memcpy(action, m->state.command.physical, sizeof m->state.command.physical);
    return (int)m->state.health.code;
}

API(diagnosis) API(health)(const API(controller) * c) {
    const Diagnosis *found = &((const Memory *)c->memory)->state.health;
    API(diagnosis) health = {(int)found->code, -1};
    if (health.code != CODE(OK) && found->signal >= 0)
        health.signal = signal_numbers[(int)found->signal];
    return health;
}

API(cause) API(bound)(const API(controller) * c) {
    const Diagnosis *found = &((const Memory *)c->memory)->state.health;
    API(cause) cause = {-1, -1};
    if (found->code >= CODE(REFERENCE_GIVEN_UP) && found->bound >= 0) {
        cause.setting = (int)found->bound / N_SIGNALS;
        cause.signal = signal_numbers[(int)found->bound % N_SIGNALS];
    }
    return cause;
}

const char *API(status_signal)(const API(controller) * c) {
    int signal = API(health)(c).signal, action = signal - CODE(N_OBSERVATIONS);
    return signal < 0   ? ""
           : action < 0 ? API(observation_names)[signal]
                        : API(action_names)[action];
}

const char *API(status_text)(int status) {
    static const char *const texts[] = STATUS_TEXTS;
    return status >= 0 && status < (int)(sizeof texts / sizeof *texts) ? texts[status] : "refused";
}

const char *const API(observation_names)[] = OBSERVATION_NAMES;
const char *const API(action_names)[] = ACTION_NAMES;
