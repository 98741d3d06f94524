/* An observer in two stages. A mode that is told late goes with the sample of its own time, so the newer ones wait. */

/* A sample has the measurement, the measured loads, and whether one of those was missing. */
enum { LOADS_AT = NAME_SENSORS, FLAG_AT = LOADS_AT + MEASURED, SAMPLE = FLAG_AT + 1, KEPT_LOADS = LOAD_LAGS * MEASURED };

static int is_missing(real value) { return !(value <= 0 || value > 0); }

static int is_sample(const real *x)
{
    for (int i = 0; i < NAME_SENSORS; i++)
        if (!all_finite(x + i, 1) && !(HAS_SENSORS && is_missing(x[i]))) return 0;
    return 1;
}

static void fill(real *filled, const real *values, const real *usual, int count)
{
    for (int i = 0; i < count; i++) filled[i] = is_missing(values[i]) ? usual[i] : values[i];
}

/* Clip each input, and then draw all of them toward the centre's until they keep their joint limits too. */
static void keep_within_limits(const plant_mode *mode, real *u)
{
    const real *low = mode->watcher->input_box, *high = low + INPUTS, *centre = mode->centre_pair + STATES;
    real off[INPUTS];
    for (int i = 0; i < INPUTS; i++) {
        u[i] = larger(low[i], smaller(u[i], high[i]));
        off[i] = u[i] - centre[i];
    }
    real factor = largest_product(mode->watcher->input_use, off, 1);
    for (int i = 0; factor > 1 + FLAT && i < INPUTS; i++) u[i] = centre[i] + off[i] / factor;
}

static void write_held_input(const memory *now, real *u)
{
    copy(u, now->last_input, INPUTS);
    keep_within_limits(plant_modes + now->mode, u);
}

/* The input before the first step, where the user gave none. */
static void assume_last_input(memory *now, const real *seen, const real *loads)
{
    const plant_mode *mode = plant_modes + now->mode;
    real known[SAMPLE];
    now->knows_last_input = 1;
    if (now->first_estimate == OF_SHOWN_STATES && HIDES_STATES) {
        copy(now->last_input, mode->trim + STATES, INPUTS);
    } else if (now->first_estimate != NO_ESTIMATE) {
        copy(now->last_input, mode->centre_pair + STATES, INPUTS);
    } else {
        copy(known, seen, NAME_SENSORS);
        copy(known + LOADS_AT, loads, MEASURED);
        known[FLAG_AT] = 1;
        multiply(now->last_input, mode->watcher->start_input, known);
        keep_within_limits(mode, now->last_input);
    }
}

/* The first prediction is the given estimate, or where this sample would lead if it lasted. */
static void begin(memory *now, const real *sample, const real *loads)
{
    const observer *own = plant_modes[now->mode].watcher;
    real known[NAME_SENSORS + NAME_STATES + INPUTS + NAME_LOADS + 1], past[NAME_DEPTH * INPUTS];
    real last_load[NAME_LOADS], *history = now->parameters + BIASES;
    fill(known, sample, own->usual_measurement, NAME_SENSORS);
    if (!now->knows_last_input) assume_last_input(now, known, loads);
    write_past_inputs(now, past);
    const real *last_input = past + (now->waiting - 1) * INPUTS;
    copy(last_load, now->last_load, NAME_LOADS);
    for (int i = 0; i < MEASURED; i++) {
        if (!now->knows_last_load) last_load[measured_loads[i]] = loads[i];
        for (int lag = 0; lag < LOAD_LAGS; lag++) history[lag * MEASURED + i] = lag ? last_load[measured_loads[i]] : loads[i];
    }
    now->parameters[NAME_PARAMETERS - 1] = 1;

    if (now->first_estimate == OF_SHOWN_STATES && HIDES_STATES) {
        copy(known, now->first_stage, NAME_STATES);
        copy(known + NAME_STATES, last_input, INPUTS);
        copy(known + NAME_STATES + INPUTS, last_load, NAME_LOADS);
        known[NAME_STATES + INPUTS + NAME_LOADS] = 1;
        multiply(now->first_stage, own->from_estimate, known);
    } else if (now->first_estimate == NO_ESTIMATE) {
        copy(known + NAME_SENSORS, last_input, INPUTS);
        for (int i = 0; i < MEASURED; i++) known[NAME_SENSORS + INPUTS + i] = last_load[measured_loads[i]];
        known[NAME_SENSORS + INPUTS + MEASURED] = 1;
        multiply(now->first_stage, own->start, known);
        for (int i = 0; i < NAME_SENSORS; i++) known[i] -= row_times(own->sensors, i, now->first_stage);
        multiply(now->parameters, own->fit, known);
        multiply(now->gap, own->first_gap, now->parameters);
    }
}

static void predict(memory *now, int last_mode, const real *loads)
{
    enum { HISTORY_AT = STATES + NAME_DEPTH * INPUTS };
    const observer *own = plant_modes[last_mode].watcher;
    real known[HISTORY_AT + KEPT_LOADS + 1], *history = now->parameters + BIASES;
    copy(known, now->gap, STATES);
    multiply(now->gap, own->gap_carry, known);
    copy(known, now->first_stage, STATES);
    write_past_inputs(now, known + STATES);
    copy(known + HISTORY_AT, history, KEPT_LOADS + 1);
    multiply(now->first_stage, own->prediction, known);
    copy(history, loads, MEASURED);
    copy(history + MEASURED, known + HISTORY_AT, KEPT_LOADS - MEASURED);
    if (!MISSES_CORRECTIONS) return;
    copy(known, now->missed, STATES);
    multiply(now->missed, own->free_motion, known);
    copy(known, now->missed_gap, STATES);
    multiply(now->missed_gap, own->gap_carry, known);
}

/* A measurement that is missing is taken to be as expected. Returns the flags. */
static int correct(memory *now, const real *sample)
{
    const observer *own = plant_modes[now->mode].watcher;
    real innovation[NAME_SENSORS], unseen[NAME_SENSORS] = {0}, of_the_bias[NAME_SENSORS], state[STATES];
    int flags = sample[FLAG_AT] > 0 ? NAME_MISSING : NAME_OK;
    if (MISSES_CORRECTIONS) multiply(unseen, own->sensors, now->missed);
    for (int i = 0; i < NAME_SENSORS; i++) {
        innovation[i] = clipped(sample[i], HUGE_NUMBER) - row_times(own->sensors, i, now->first_stage);
        if (is_missing(sample[i])) {
            innovation[i] = row_times(own->expected_innovation, i, now->parameters) + unseen[i];
            flags |= NAME_MISSING;
        } else if (magnitude(innovation[i]) / (1 + CONSTRAINT) > own->largest_innovation[i]) {
            flags |= NAME_UNEXPLAINED;
        }
        of_the_bias[i] = innovation[i] - unseen[i];
    }
    for (int i = 0; MISSES_CORRECTIONS && i < STATES; i++) {
        real change = row_times(own->missed_correction, i, now->parameters) - row_times(own->gain, i, unseen);
        now->missed[i] += change;
        now->missed_gap[i] += SMOOTHING * change;
    }
    for (int i = 0; i < BIASES; i++)
        now->parameters[i] = own->pole * now->parameters[i] + (1 - own->pole) * row_times(own->fit, i, of_the_bias);
    for (int i = 0; i < STATES; i++) {
        real change = row_times(own->gain, i, innovation);
        now->first_stage[i] += change;
        now->gap[i] += SMOOTHING * change;
        state[i] = now->first_stage[i] + row_times(own->correction, i, now->parameters);
        if (MISSES_CORRECTIONS) state[i] += now->missed[i];
    }
    show(now->estimate, state);
    multiply(now->load_estimate, own->loads, now->parameters);
    return flags;
}

/* A certified state may not move, so the steady states move the other way, which gives the same input. */
static void make_up_for_missed_corrections(workspace *work, const memory *now, real *state)
{
    real missed[STATES];
    for (int i = 0; i < STATES; i++) missed[i] = now->missed[i] - now->missed_gap[i];
    add_times(LOADS == COVERED ? work->rest_offset : state, 1, missed, STATES);
    for (int i = 0; LOADS == COVERED && i < STATES; i++)
        work->drift[i] += row_times(plant_modes[now->mode].watcher->free_motion, i, missed) - missed[i];
}

/* Queue the sample, which is lost if it is NULL. Give the controller's state at the oldest one, and note its load. */
static int sense(workspace *work, memory *now, int last_mode, const real *x, real *state)
{
    const observer *own = plant_modes[now->mode].watcher;
    real *newest = now->samples + now->waiting++ * SAMPLE, loads[MEASURED + 1];
    for (int i = 0; i < NAME_SENSORS; i++) newest[i] = x ? x[i] : (real)NAN;
    copy(newest + LOADS_AT, now->loads, MEASURED);
    newest[FLAG_AT] = (real)now->load_is_missing;
    now->load_is_missing = 0;

    /* What a sensor gives that does not work in this mode is passed over. */
    real sample[SAMPLE];
    copy(sample, now->samples, SAMPLE);
    for (int i = 0; i < NAME_SENSORS; i++)
        if (own->sensors->starts[i] == own->sensors->starts[i + 1]) sample[i] = 0;
    fill(loads, sample + LOADS_AT, own->usual_loads, MEASURED);
    if (now->steps)
        predict(now, last_mode, loads);
    else
        begin(now, sample, loads);
    int flags = correct(now, sample);
    work->is_loaded = 0;
    for (int i = 0; i < STATES; i++) {
        state[i] = now->first_stage[i] - now->gap[i] + row_times(own->state_offset, i, now->parameters);
        work->drift[i] = row_times(own->drift, i, now->parameters);
        work->rest_offset[i] = row_times(own->rest_offset, i, now->parameters);
    }
    if (MISSES_CORRECTIONS) make_up_for_missed_corrections(work, now, state);
    for (int i = 0; i < STATES; i++) work->is_loaded |= magnitude(work->drift[i]) > 0 || magnitude(work->rest_offset[i]) > 0;
    return flags;
}

/* Whether the mode that was told is that of the oldest sample. At the start it may be one from before. */
static int is_due(const memory *now) { return now->waiting > NAME_MODE_DELAY; }

static void release_sample(memory *now) { copy(now->samples, now->samples + SAMPLE, --now->waiting * SAMPLE); }

#if HAS_SENSORS
static int is_before_the_start(const NAME_state *state)
{
    return was_reset(state) && !state->memory.steps && !state->memory.waiting;
}

int NAME_set_estimate(NAME_state *state, const NAME_real *estimate)
{
    if (!is_before_the_start(state) || !estimate || !all_finite(estimate, NAME_STATES)) return NAME_BAD_ARGUMENT;
    copy(state->memory.first_stage, estimate, NAME_STATES);
    state->memory.first_estimate = OF_SHOWN_STATES;
    return NAME_OK;
}

int NAME_set_last_load(NAME_state *state, const NAME_real *last_load)
{
    if (!is_before_the_start(state) || !last_load || !all_finite(last_load, NAME_LOADS)) return NAME_BAD_ARGUMENT;
    memory *now = &state->memory;
    copy(now->last_load, last_load, NAME_LOADS);
    for (int i = 0; i < MEASURED; i++)
        if (is_missing(now->loads[i])) now->loads[i] = last_load[measured_loads[i]];
    now->knows_last_load = 1;
    return NAME_OK;
}

int NAME_set_loads(NAME_state *state, const NAME_real *loads)
{
    if (!was_reset(state) || !loads) return NAME_BAD_ARGUMENT;
    memory *now = &state->memory;
    now->load_is_missing = !all_finite(loads, MEASURED);
    for (int i = 0; i < MEASURED; i++)
        if (all_finite(loads + i, 1)) now->loads[i] = loads[i];
    return now->load_is_missing ? NAME_MISSING : NAME_OK;
}
#endif
