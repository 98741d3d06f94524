/* What Python calls besides NAME_reset and NAME_step. */
#include "NAME.c"

long bridge_size(void) { return (long)sizeof(NAME_state); }

/* The closed loop, with the plant [A, B, f] of each mode in doubles. Each line of the log holds a step's result, level,
 * level_raised, reference_limited and target. Returns the steps that were done. */
long bridge_run(NAME_state *state, long steps, const int *modes, const double *plants, const NAME_real *references,
                long stride, double *xs, double *us, double *log)
{
    for (long k = 0; k < steps; k++) {
        double *x = xs + k * STATES, *u = us + k * INPUTS, *line = log + k * (4 + STATES + INPUTS);
        NAME_real measured[STATES], input[INPUTS];
        for (int i = 0; i < STATES; i++) measured[i] = (NAME_real)x[i];
        line[0] = NAME_step(state, measured, modes[k], references ? references + k * stride : NULL, input);
        if (line[0] < 0) return k;
        line[1] = state->memory.level;
        line[2] = state->memory.level_raised;
        line[3] = state->memory.reference_limited;
        for (int i = 0; i < STATES + INPUTS; i++) line[4 + i] = state->memory.target[i];
        for (int i = 0; i < INPUTS; i++) u[i] = input[i];
        for (int i = 0; i < STATES; i++) {
            const double *row = plants + (modes[k] * STATES + i) * (STATES + INPUTS + 1);
            double sum = row[STATES + INPUTS];
            for (int j = 0; j < STATES; j++) sum += row[j] * x[j];
            for (int j = 0; j < INPUTS; j++) sum += row[STATES + j] * u[j];
            x[STATES + i] = sum;
        }
    }
    return steps;
}
