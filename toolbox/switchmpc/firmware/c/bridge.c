/* What Python calls besides NAME_reset and NAME_step. */
#include "NAME.c"

#ifdef __cplusplus
extern "C" {
#endif

long bridge_size(void) { return (long)sizeof(NAME_state); }

int bridge_step(NAME_state *state, const NAME_real *x, int mode, const NAME_real *reference, int kind, NAME_real *u)
{
    return take_step(state, x, mode, reference, kind, u);
}

enum { LINE = 5 + 2 * NAME_STATES + INPUTS + NAME_LOADS };

/* After a step's result: its level, level_raised, reference_limited, work, target, estimate and load_estimate. */
void bridge_note(const NAME_state *state, double *line)
{
    const memory *now = &state->memory;
    line[1] = now->level;
    line[2] = now->level_raised;
    line[3] = now->reference_limited;
    line[4] = (double)NAME_work(state);
    line += 5;
    for (int i = 0; i < NAME_STATES + INPUTS; i++) *line++ = now->target[i];
    for (int i = 0; i < NAME_STATES; i++) *line++ = now->estimate[i];
    for (int i = 0; i < NAME_LOADS; i++) *line++ = now->load_estimate[i];
}

/* The closed loop of a plant whose states are measured and that has no delay, with [A, B, f] of each mode in doubles.
 * The log has a line a step. Returns the steps that were done. */
long bridge_run(NAME_state *state, long steps, const int *modes, const double *plants, const NAME_real *references,
                int kind, long stride, double *xs, double *us, double *log)
{
    for (long k = 0; k < steps; k++) {
        double *x = xs + k * STATES, *u = us + k * INPUTS, *line = log + k * LINE;
        NAME_real measured[STATES], input[INPUTS];
        for (int i = 0; i < STATES; i++) measured[i] = (NAME_real)x[i];
        line[0] = take_step(state, measured, modes[k], references ? references + k * stride : NULL, kind, input);
        if (line[0] < 0) return k;
        bridge_note(state, line);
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

#ifdef __cplusplus
}
#endif
