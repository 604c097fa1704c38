/* The controller behind FMI 2.0, for co-simulation.
 *
 * It keeps its own clock, whatever steps the host takes: a step of the host that passes sample times
 * runs one control step for each, on the inputs as they were at its beginning.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "fmi2Functions.h"
#include "{{ p }}.h"

enum { P = {{ P }}_N_OUTPUTS, M = {{ P }}_N_ACTIONS };

/* A real's value reference is its place here. */
typedef struct {
    double observation[{{ P }}_N_OBSERVATIONS], reference[P], applied[M];
    double u_min[M], u_max[M], y_min[P], y_max[P], max_move[M];
    double action[M];
} Reals;

enum { N_REALS = sizeof(Reals) / sizeof(double) };

typedef struct {
    {{ p }}_controller controller;
    union {
        Reals named;
        double all[N_REALS];
    } reals;
    int use_applied, status;
    double start, samples; /* the first sample's time, and how many have passed */
} Moment;

typedef struct {
    Moment now;
    fmi2CallbackFunctions host;
    char name[];
} Instance;

#define NOW(c) (&((Instance *)(c))->now)

static fmi2Status refuse(fmi2Component c, const char *why) {
    const Instance *i = c;
    if (i->host.logger)
        i->host.logger(i->host.componentEnvironment, i->name, fmi2Error, "logStatusError", "%s", why);
    return fmi2Error;
}

/* ---- Its life ---- */

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2Reset(fmi2Component c) {
    static const double starts[N_REALS] = {{ starts | c_array }};
    memset(NOW(c), 0, sizeof(Moment));
    memcpy(NOW(c)->reals.all, starts, sizeof starts);
    {{ p }}_init(&NOW(c)->controller);
    return fmi2OK;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *host, fmi2Boolean visible,
                              fmi2Boolean logging) {
    (void)resources, (void)visible, (void)logging;
    if (!name || !guid || !host) return NULL;
    Instance *i = malloc(sizeof *i + strlen(name) + 1);
    if (!i) return NULL;
    memcpy(&i->host, host, sizeof *host);
    strcpy(i->name, name);
    fmi2Reset(i);
    if (type == fmi2CoSimulation && !strcmp(guid, "{{ guid }}")) return i;
    refuse(i, "This FMU is for co-simulation, and under the GUID of its own description.");
    free(i);
    return NULL;
}

void fmi2FreeInstance(fmi2Component c) { free(c); }

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance,
                               fmi2Real start, fmi2Boolean has_stop, fmi2Real stop) {
    (void)has_tolerance, (void)tolerance, (void)has_stop, (void)stop;
    NOW(c)->start = start;
    return fmi2OK;
}

/* ---- A step ---- */

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean no_way_back) {
    Moment *now = NOW(c);
    Reals *r = &now->reals.named;
    (void)no_way_back;
    if (!(step >= 0 && isfinite(time + step))) return refuse(c, "The step is no length of time.");
    if ({{ p }}_set_limits(&now->controller, r->u_min, r->u_max, r->y_min, r->y_max, r->max_move))
        return refuse(c, "A lower limit is not below its upper one, or max_move is not above 0.");
    if ({{ p }}_set_reference(&now->controller, r->reference))
        return refuse(c, "A reference is not finite, or is far beyond the model's data.");
    /* A sample at the very end, give or take the host's rounding, belongs to the next step. */
    double due = (time + step - now->start) / {{ P }}_SAMPLE_TIME - 1e-4;
    for (; now->samples < due; now->samples++) {
        if (now->use_applied && {{ p }}_set_applied(&now->controller, r->applied))
            return refuse(c, "An applied value is not finite.");
        now->status = {{ p }}_step(&now->controller, r->observation, r->action);
    }
    return fmi2OK;
}

/* ---- Its variables ---- */
{% for type, field, count in [("Real", "reals.all[references[k]]", "N_REALS"), ("Boolean", "use_applied", 1), ("Integer", "status", 1)] %}
fmi2Status fmi2Get{{ type }}(fmi2Component c, const fmi2ValueReference references[], size_t n,
                         fmi2{{ type }} values[]) {
    for (size_t k = 0; k < n; k++) {
        if (references[k] >= {{ count }}) return refuse(c, "There is no such variable.");
        values[k] = NOW(c)->{{ field }};
    }
    return fmi2OK;
}

fmi2Status fmi2Set{{ type }}(fmi2Component c, const fmi2ValueReference references[], size_t n,
                         const fmi2{{ type }} values[]) {
    for (size_t k = 0; k < n; k++) {
        if (references[k] >= {{ count }}) return refuse(c, "There is no such variable.");
        NOW(c)->{{ field }} = values[k];
    }
    return fmi2OK;
}
{% endfor %}
fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) {
    if (!*state && !(*state = malloc(sizeof(Moment)))) return refuse(c, "There is no memory.");
    memcpy(*state, NOW(c), sizeof(Moment));
    return fmi2OK;
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) {
    memcpy(NOW(c), state, sizeof(Moment));
    return fmi2OK;
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) {
    (void)c;
    free(*state);
    *state = NULL;
    return fmi2OK;
}

/* ---- What FMI asks for and this FMU has no use for. A host fails to load one that lacks any. ---- */

#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif
#define REFERENCES const fmi2ValueReference references[], size_t n
#define NOT_OFFERED { return refuse(c, "This FMU does not offer that call."); }
#define NONE_OF_THOSE { return n ? refuse(c, "There is no such variable.") : fmi2OK; }
#define NEVER_PENDING { return fmi2Discard; }

fmi2Status fmi2EnterInitializationMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2ExitInitializationMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2Terminate(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t n, const fmi2String kinds[]) {
    return fmi2OK;
}
fmi2Status fmi2GetString(fmi2Component c, REFERENCES, fmi2String values[]) NONE_OF_THOSE
fmi2Status fmi2SetString(fmi2Component c, REFERENCES, const fmi2String values[]) NONE_OF_THOSE
fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *n) NOT_OFFERED
fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t n) NOT_OFFERED
fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t n, fmi2FMUstate *state) NOT_OFFERED
fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, REFERENCES, const fmi2ValueReference known[],
                                        size_t n_known, const fmi2Real seed[], fmi2Real slopes[]) NOT_OFFERED
fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, REFERENCES, const fmi2Integer orders[],
                                       const fmi2Real values[]) NOT_OFFERED
fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, REFERENCES, const fmi2Integer orders[],
                                        fmi2Real values[]) NOT_OFFERED
fmi2Status fmi2CancelStep(fmi2Component c) NOT_OFFERED
fmi2Status fmi2GetStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Status *value) NEVER_PENDING
{%- for type in ("Real", "Integer", "Boolean", "String") %}
fmi2Status fmi2Get{{ type }}Status(fmi2Component c, const fmi2StatusKind kind, fmi2{{ type }} *value) NEVER_PENDING
{%- endfor %}
