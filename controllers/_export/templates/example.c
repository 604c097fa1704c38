/* The loop of a control unit, with a terminal for its plant: each line of input is an observation,
 * and each line of output the action. Put your own sensors and actuators in their place. */
#include <stdio.h>

#include "../{{ p }}.h"

static int read_sensors(double *observation) {
    for (int i = 0; i < {{ P }}_N_OBSERVATIONS; i++)
        if (scanf("%lf", &observation[i]) != 1) return 0;
    return 1;
}

static void write_actuators(const double *action) {
    for (int i = 0; i < {{ P }}_N_ACTIONS; i++)
        printf("%.9g%c", action[i], i + 1 < {{ P }}_N_ACTIONS ? ' ' : '\n');
    fflush(stdout);
}

int main(void) {
    static {{ p }}_controller controller;
    const double reference[{{ P }}_N_OUTPUTS] = {{ reference | c_array }};
    double observation[{{ P }}_N_OBSERVATIONS], action[{{ P }}_N_ACTIONS];

    {{ p }}_init(&controller);
    {{ p }}_set_reference(&controller, reference);
    while (read_sensors(observation)) { /* once in each sample */
        int status = {{ p }}_step(&controller, observation, action);
        write_actuators(action);
        if (status != {{ P }}_OK)
            fprintf(stderr, "%s %s\n", {{ p }}_status_text(status), {{ p }}_status_signal(&controller));
    }
    return 0;
}
