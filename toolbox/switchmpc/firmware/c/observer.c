/* An observer in two stages. A mode that is told late goes with the sample of its own time, so the newer ones wait. */

enum { SAMPLE = NAME_SENSORS + MEASURED };

static int is_missing(real value) { return !(value <= 0 || value > 0); }

static int is_sample(const real *x)
{
    for (int i = 0; i < NAME_SENSORS; i++)
        if (!all_finite(x + i, 1) && !(HAS_SENSORS && is_missing(x[i]))) return 0;
    return 1;
}

/* The first prediction is the guess, or where this sample would lead if it lasted. */
static void begin(memory *now, const real *sample)
{
    const observer *own = plant_modes[now->mode].watcher;
    real known[SAMPLE + INPUTS + 1], past[NAME_DEPTH * INPUTS], *after = known + NAME_SENSORS;
    for (int i = 0; i < NAME_SENSORS; i++) known[i] = is_missing(sample[i]) ? own->centre[i] : sample[i];
    if (!now->knows_last_input) {
        copy(after, sample + NAME_SENSORS, MEASURED);
        after[MEASURED] = 1;
        multiply(now->last_input, own->start_input, known);
        for (int i = 0; i < INPUTS; i++)
            now->last_input[i] = larger(own->input_box[i], smaller(now->last_input[i], own->input_box[INPUTS + i]));
        if (now->has_guess) copy(now->last_input, plant_modes[now->mode].held + STATES, INPUTS);
        now->knows_last_input = 1;
    }
    write_past_inputs(now, past);
    copy(after, past + (now->waiting - 1) * INPUTS, INPUTS);
    copy(after + INPUTS, sample + NAME_SENSORS, MEASURED);
    after[INPUTS + MEASURED] = 1;
    for (int lag = 0; lag < LOAD_LAGS; lag++) copy(now->parameters + BIASES + lag * MEASURED, after + INPUTS, MEASURED);
    if (now->has_guess) return;
    multiply(now->first_stage, own->start, known);
    for (int i = 0; i < NAME_SENSORS; i++) known[i] -= row_times(own->sensors, i, now->first_stage);
    multiply(now->parameters, own->fit, known);
    multiply(now->gap, own->first_gap, now->parameters);
}

static void predict(memory *now, int last_mode, const real *sample)
{
    enum { LOADS_AT = STATES + NAME_DEPTH * INPUTS, KEPT = LOAD_LAGS * MEASURED };
    real known[LOADS_AT + KEPT + 1], *loads = now->parameters + BIASES;
    copy(known, now->gap, STATES);
    multiply(now->gap, plant_modes[last_mode].watcher->carry, known);
    copy(known, now->first_stage, STATES);
    write_past_inputs(now, known + STATES);
    copy(known + LOADS_AT, loads, KEPT);
    known[LOADS_AT + KEPT] = 1;
    multiply(now->first_stage, plant_modes[last_mode].watcher->ahead, known);
    copy(loads, sample + NAME_SENSORS, MEASURED);
    copy(loads + MEASURED, known + LOADS_AT, KEPT - MEASURED);
}

/* A measurement that is missing is taken to be as expected. Returns the flags. */
static int correct(memory *now, const real *y)
{
    const observer *own = plant_modes[now->mode].watcher;
    real innovation[NAME_SENSORS], state[STATES];
    int flags = NAME_OK;
    for (int i = 0; i < NAME_SENSORS; i++) {
        innovation[i] = clipped(y[i], HUGE_NUMBER) - row_times(own->sensors, i, now->first_stage);
        if (is_missing(y[i])) {
            innovation[i] = row_times(own->expected, i, now->parameters);
            flags |= NAME_MISSING;
        } else if (magnitude(innovation[i]) / (1 + CONSTRAINT) > own->explained[i]) {
            flags |= NAME_UNEXPLAINED;
        }
    }
    for (int i = 0; i < BIASES; i++)
        now->parameters[i] = LOAD_POLE * now->parameters[i] + (1 - LOAD_POLE) * row_times(own->fit, i, innovation);
    for (int i = 0; i < STATES; i++) {
        real change = row_times(own->gain, i, innovation);
        now->first_stage[i] += change;
        now->gap[i] += SMOOTHING * change;
        state[i] = now->first_stage[i] + row_times(own->correction, i, now->parameters);
    }
    show(now->estimate, state);
    multiply(now->load_estimate, own->loads, now->parameters);
    return flags;
}

/* Queue the sample, which is lost if it is NULL, and give the controller's state at the oldest one. */
static int sense(memory *now, int last_mode, const real *x, real *state)
{
    real *newest = now->samples + now->waiting++ * SAMPLE;
    for (int i = 0; i < NAME_SENSORS; i++) newest[i] = x ? x[i] : (real)NAN;
    copy(newest + NAME_SENSORS, now->loads, MEASURED);
    if (now->steps)
        predict(now, last_mode, now->samples);
    else
        begin(now, now->samples);
    int flags = correct(now, now->samples);
    for (int i = 0; i < STATES; i++) state[i] = now->first_stage[i] - now->gap[i];
    return flags;
}

/* Whether the oldest sample's mode has been told. That sample then leaves the queue. */
static int is_due(memory *now)
{
    if (now->waiting <= NAME_MODE_DELAY) return 0;
    copy(now->samples, now->samples + SAMPLE, --now->waiting * SAMPLE);
    return 1;
}

#if HAS_SENSORS
int NAME_set_estimate(NAME_state *state, const NAME_real *estimate)
{
    if (!was_reset(state) || !estimate || !all_finite(estimate, NAME_STATES)) return NAME_BAD_ARGUMENT;
    memory *now = &state->memory;
    if (now->steps || now->waiting) return NAME_BAD_ARGUMENT;
    real known[NAME_STATES + INPUTS + 1];
    copy(known, estimate, NAME_STATES);
    copy(known + NAME_STATES, now->knows_last_input ? now->last_input : trim_input, INPUTS);
    known[NAME_STATES + INPUTS] = 1;
    multiply(now->first_stage, guessing, known);
    now->has_guess = 1;
    return NAME_OK;
}

int NAME_set_loads(NAME_state *state, const NAME_real *loads)
{
    int flags = NAME_OK;
    if (!was_reset(state) || !loads) return NAME_BAD_ARGUMENT;
    for (int i = 0; i < MEASURED; i++) {
        if (all_finite(loads + i, 1))
            state->memory.loads[i] = loads[i];
        else
            flags = NAME_MISSING;
    }
    return flags;
}
#endif
