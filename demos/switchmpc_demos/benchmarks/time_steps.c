/* Reads lines of "is_first mode x...", and prints the seconds that each step took. */
#define _POSIX_C_SOURCE 199309L
#include "mpc.h"

#include <stdio.h>
#include <time.h>

static mpc_state state;

static int read_numbers(double *values, int count)
{
    for (int i = 0; i < count; i++)
        if (scanf("%lf", values + i) != 1) return 0;
    return 1;
}

int main(void)
{
    double line[2 + mpc_STATES], u[mpc_INPUTS];
    while (read_numbers(line, 2 + mpc_STATES)) {
        const double *x = line + 2;
        struct timespec start, end;
        if (line[0] > 0) mpc_reset(&state, NULL);
        clock_gettime(CLOCK_MONOTONIC, &start);
        int result = mpc_step(&state, x, (int)line[1], NULL, u);
        clock_gettime(CLOCK_MONOTONIC, &end);
        if (result != mpc_OK) return 1;
        printf("%.9f\n", (double)(end.tv_sec - start.tv_sec) + 1e-9 * (double)(end.tv_nsec - start.tv_nsec));
    }
    return 0;
}
