/* Reads the upper bounds of one QP a line, and prints the seconds that OSQP's generated code took for each. */
#define _POSIX_C_SOURCE 199309L
#include "osqp.h"
#include "workspace.h"

#include <stdio.h>
#include <time.h>

int main(void)
{
    static OSQPFloat lower[ROWS], upper[ROWS];
    for (;;) {
        struct timespec start, end;
        for (int i = 0; i < ROWS; i++) {
            lower[i] = -OSQP_INFTY;
            if (scanf("%lf", upper + i) != 1) return 0;
        }
        clock_gettime(CLOCK_MONOTONIC, &start);
        osqp_update_data_vec(&solver, NULL, lower, upper);
        osqp_solve(&solver);
        clock_gettime(CLOCK_MONOTONIC, &end);
        printf("%.9f\n", (double)(end.tv_sec - start.tv_sec) + 1e-9 * (double)(end.tv_nsec - start.tv_nsec));
    }
}
