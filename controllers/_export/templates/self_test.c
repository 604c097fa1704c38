/* Replays steps that this controller took on the machine that exported it, in closed loop with its
 * model: new references, its limits, a load, noise, and missing and wild readings. It passes if
 * your compiler and processor give the same actions. */
#include <math.h>
#include <stdio.h>

#include "../{{ p }}.h"

#define TOLERANCE 0.002 /* of an action's range */

static const double range[] = {{ ranges | c_array }};
static const struct {
    double reference[{{ P }}_N_OUTPUTS], observation[{{ P }}_N_OBSERVATIONS];
    double action[{{ P }}_N_ACTIONS];
} steps[] = {
{%- for reference, observation, action in recording %}
    { {{- reference | c_array }}, {{ observation | c_array }}, {{ action | c_array -}} },
{%- endfor %}
};

int main(void) {
    static {{ p }}_controller controller;
    const int count = (int)(sizeof steps / sizeof *steps);
    double worst = 0;

    {{ p }}_init(&controller);
    for (int k = 0; k < count; k++) {
        double action[{{ P }}_N_ACTIONS];
        {{ p }}_set_reference(&controller, steps[k].reference);
        /* The readings answer the recorded actions, so a rounding error must not add up. */
        if (k) {{ p }}_set_applied(&controller, steps[k - 1].action);
        {{ p }}_step(&controller, steps[k].observation, action);
        for (int i = 0; i < {{ P }}_N_ACTIONS; i++) {
            double miss = fabs(action[i] - steps[k].action[i]) / range[i];
            if (!(miss <= TOLERANCE)) {
                printf("FAILED at step %d, in action %d\n", k, i);
                return 1;
            }
            worst = fmax(worst, miss);
        }
    }
    printf("passed: %d steps, within %d millionths of the range\n", count, (int)ceil(1e6 * worst));
    return 0;
}
