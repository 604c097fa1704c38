/* The calls by which an agent runs this back end. An export has its own in their place. */
#include <stdlib.h>
#include <time.h>

#include "plan.h"

Backend *nsvb_create(void) { return calloc(1, sizeof(Backend)); }

void nsvb_free(Backend *backend) { free(backend); }

void nsvb_step(Backend *backend, const Constants *constants, const SampleData *sample,
               StepState *state) {
    clock_t begin = clock();
    control_step(backend, constants, sample, state);
    state->progress.solve_time = (double)(clock() - begin) / CLOCKS_PER_SEC;
}
