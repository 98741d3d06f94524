/* Replays a run that the Python toolbox recorded, and compares the inputs. The exit status is 0 if they agree.
 *
 *     cc -std=c99 -O2 NAME.c NAME_example.c -lm && ./a.out
 */
#include "NAME.h"

#include <stdio.h>

/* GENERATED: run */

static NAME_state loop;

int main(void)
{
    NAME_real worst = 0;
    NAME_reset(&loop, NULL);
    for (int k = 0; k < LENGTH; k++) {
        NAME_real u[NAME_INPUTS];
        const NAME_real *reference = k < FIRST_GIVEN ? NULL : given + k * GIVEN_SIZE;
        int result = NAME_step(&loop, states + k * NAME_SENSORS, modes[k], reference, u);
        if (result != NAME_OK && result != NAME_UNEXPLAINED) {
            printf("FAILED: step %d returned %d\n", k, result);
            return 1;
        }
        for (int i = 0; i < NAME_INPUTS; i++) {
            NAME_real error = (u[i] - inputs[k * NAME_INPUTS + i]) / ranges[i];
            if (error < 0) error = -error;
            if (error > worst) worst = error;
        }
    }
    printf("%s: over %d steps, the inputs differ by at most %.1e of their range\n", worst <= TOLERANCE ? "ok" : "FAILED",
           (int)LENGTH, (double)worst);
    return worst <= TOLERANCE ? 0 : 1;
}
