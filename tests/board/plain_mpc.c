/* A plain MPC on DAQP's C, in closed loop. It prints each step's exit flag and instructions. The QP is stored as DAQP's
 * own code generation has it: the point nearest to the origin, within bounds that are linear in the parameters. Those
 * are the state, the last input, and the target's state and input. Each solve starts from the last one's active rows. */
#include <stdio.h>
#include <string.h>

#include "api.h"
#include "timer.h"
#include "utils.h"

#include "problem.h"

enum { PAIR = STATES + INPUTS, PARAMETERS = 2 * PAIR };

static DAQPWorkspace work;
static c_float upper[ROWS], lower[ROWS], solution[VARIABLES];
static DAQPProblem problem = {VARIABLES, ROWS, 0, NULL, NULL, normals, upper, lower, NULL, NULL, 0, 0};

static c_float dot(const c_float *a, const c_float *b, int count)
{
    c_float sum = 0;
    for (int i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

static int step(const c_float *parameters, c_float *u)
{
    DAQPResult result = {.x = solution};
    for (int row = 0; row < ROWS; row++) {
        c_float unforced = dot(on_parameters + row * PARAMETERS, parameters, PARAMETERS);
        upper[row] = highest[row] - unforced;
        lower[row] = lowest[row] - unforced;
    }
    daqp_update_ldp(DAQP_UPDATE_d, &work, &problem);
    daqp_solve(&result, &work);
    for (int i = 0; i < INPUTS; i++) {
        const c_float *row = first_input + i * (VARIABLES + PARAMETERS + 1);
        u[i] = dot(row, solution, VARIABLES) + dot(row + VARIABLES, parameters, PARAMETERS) + row[VARIABLES + PARAMETERS];
    }
    return result.exitflag;
}

int main(void)
{
    start_timer();
    for (int run = 0; run < RUNS; run++) {
        c_float parameters[PARAMETERS], pair[PAIR + 1] = {[PAIR] = 1};
        memcpy(upper, highest, sizeof upper);
        memcpy(lower, lowest, sizeof lower);
        memset(&work, 0, sizeof work);
        if (setup_daqp(&problem, &work, NULL) < 0) return 1;
        memcpy(parameters, starts + run * PAIR, sizeof(c_float[PAIR]));
        for (int sample = 0; sample < STEPS; sample++) {
            memcpy(parameters + PAIR, targets + (run * STEPS + sample) * PAIR, sizeof(c_float[PAIR]));
            uint32_t before = ticks_left();
            int flag = step(parameters, pair + STATES);
            double instructions = instructions_since(before);
            printf("%d %.0f\n", flag, instructions);
            memcpy(pair, parameters, sizeof(c_float[STATES]));
            for (int i = 0; i < STATES; i++) parameters[i] = dot(dynamics + i * (PAIR + 1), pair, PAIR + 1);
            memcpy(parameters + STATES, pair + STATES, sizeof(c_float[INPUTS]));
        }
        free_daqp_workspace(&work);
        free_daqp_ldp(&work);
    }
    return 0;
}
