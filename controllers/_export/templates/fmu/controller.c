/* ---- The controller ---- */

#include "{{ p }}.h"

enum { P = {{ P }}_N_OUTPUTS, M = {{ P }}_N_ACTIONS, D = {{ P }}_N_OBSERVATIONS - P, N = {{ P }}_HORIZON };

/* A real's value reference is its place here. */
typedef struct {
    double observation[{{ P }}_N_OBSERVATIONS], reference[P], applied[M];
    double u_min[M], u_max[M], y_min[P], y_max[P], max_move[M];
    double action[M], readback[M];
    double reference_preview[N * P], y_min_preview[N * P], y_max_preview[N * P];
{%- if has_measured %}
    double input_preview[N * D];
{%- endif %}
{%- if is_priced %}
    double cost_preview[N * M];
{%- endif %}
} Reals;

enum { N_REALS = sizeof(Reals) / sizeof(double) };

typedef struct {
    {{ p }}_controller controller;
    union {
        Reals named;
        double all[N_REALS];
    } reals;
    int use_applied, use_readback, status, status_signal, bound_setting, bound_signal;
    int reference_rows, limit_rows, input_rows, cost_rows;
    double samples; /* how many have passed */
} Moment;

static void begin(Moment *now) {
    {{ p }}_init(&now->controller);
    now->status_signal = now->bound_setting = now->bound_signal = -1;
}

static const char *preview(Moment *now) {
    {{ p }}_controller *c = &now->controller;
    const Reals *r = &now->reals.named;
    if ({{ p }}_set_reference_preview(c, r->reference_preview, now->reference_rows))
        return "A previewed reference is infinite or outside its valid range, or reference_rows is negative.";
    if ({{ p }}_set_limit_preview(c, r->y_min_preview, r->y_max_preview, now->limit_rows))
        return "A pair of previewed limits leaves no room, or limit_rows is negative.";
{%- if has_measured %}
    if ({{ p }}_set_input_preview(c, r->input_preview, now->input_rows))
        return "A previewed input is infinite or outside its valid range, or input_rows is negative.";
{%- endif %}
{%- if is_priced %}
    if ({{ p }}_set_cost_preview(c, r->cost_preview, now->cost_rows))
        return "A previewed cost is infinite, or cost_rows is negative.";
{%- endif %}
    return NULL;
}

/* The actions keep their start values until the first step. */
static const char *initialise(Moment *now) {
    (void)now;
    return NULL;
}

/* One control step for each sample time that is passed, on the inputs as they stand. A sample at the
 * very end belongs to the host's next step. */
static const char *advance(Moment *now, double from, double to) {
    Reals *r = &now->reals.named;
    (void)from;
    if ({{ p }}_set_limits(&now->controller, r->u_min, r->u_max, r->y_min, r->y_max, r->max_move))
        return "A pair of limits leaves no room or no level, or max_move is too small.";
    if ({{ p }}_set_reference(&now->controller, r->reference))
        return "A reference is not finite, outside its valid range, or far beyond the model's data.";
    for (; now->samples < to - ROUNDING; now->samples++) {
        if (now->use_applied && {{ p }}_set_applied(&now->controller, r->applied))
            return "An applied value is not finite.";
        if (now->use_readback) {{ p }}_set_readback(&now->controller, r->readback);
        const char *fault = preview(now);
        if (fault) return fault;
        now->status = {{ p }}_step(&now->controller, r->observation, r->action);
        now->status_signal = {{ p }}_health(&now->controller).signal;
        now->bound_setting = {{ p }}_bound(&now->controller).setting;
        now->bound_signal = {{ p }}_bound(&now->controller).signal;
    }
    return NULL;
}
