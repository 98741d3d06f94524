/* The public functions. A step observes the mode, decides on an input, and commits both. It works on a copy of the
 * memory, which it keeps only if it has an input. */

void NAME_reset(NAME_state *state, const NAME_real *last_input)
{
    if (!state) return;
    memory fresh;
    memset(&fresh, 0, sizeof fresh);
    fresh.design = NAME_DESIGN;
    fresh.level = fresh.situation.level = fresh.situation.share = 1;
    fresh.knows_last_input = last_input != NULL;
    if (last_input) copy(fresh.last_input, last_input, INPUTS);
    state->memory = fresh;
    state->workspace.target_mode = -1;
    state->workspace.unfinished.task = NULL;
    state->workspace.done = state->workspace.warm_starts[0].count = state->workspace.warm_starts[1].count = 0;
}

int NAME_set_last_input(NAME_state *state, const NAME_real *last_input)
{
    if (!was_reset(state) || !last_input || !all_finite(last_input, INPUTS)) return NAME_BAD_ARGUMENT;
    copy(state->memory.last_input, last_input, INPUTS);
    state->memory.knows_last_input = 1;
    return NAME_OK;
}

/* Returns an error, or the flag of an early switch. */
static int observe(workspace *work, memory *now, int mode)
{
    int flags = NAME_OK;
    if (mode < 0 || mode >= NAME_MODES) return NAME_UNKNOWN_MODE;
    if (now->steps && mode != now->mode) {
        const plant_mode *left = plant_modes + now->mode;
        if (!left->may_follow[mode] || now->elapsed < left->dwell[fewer(now->switches, STAGES - 1)]) {
            if (REFUSES_EARLY_SWITCH) return NAME_FORBIDDEN_SWITCH;
            flags = NAME_EARLY_SWITCH;
        }
        note_switch(now);
        if (NAME_BUDGET) turn_backup(work, now, mode, flags == NAME_OK);
        now->elapsed = now->situation.age = 0;
        now->switches = fewer(now->switches + 1, MOST_COUNT);
    }
    now->mode = mode;
    return flags;
}

/* Until the first sample's mode is due, the last input stays, and the sample is only looked at. */
static void commit(memory *kept, memory *now, const real *input)
{
    now->backup.spare = !now->backup.slot;
    if (NAME_DEPTH > 1) {
        real past[NAME_DEPTH * INPUTS];
        write_past_inputs(now, past);
        copy(now->earlier, past, NAME_DEPTH * INPUTS);
        now->knows_earlier = 1;
    }
    if (!is_due(now)) {
        copy(kept->last_input, now->last_input, INPUTS);
        copy(kept->earlier, now->earlier, NAME_DEPTH * INPUTS);
        copy(kept->samples, now->samples, NAME_QUEUE);
        copy(kept->target, now->target, NAME_STATES + INPUTS);
        kept->waiting = now->waiting;
        kept->backup = now->backup;
        if (NAME_BUDGET) kept->situation = now->situation;
        kept->knows_last_input = kept->knows_earlier = 1;
        return;
    }
    if (input) copy(now->last_input, input, INPUTS);
    now->knows_last_input |= input != NULL;
    now->steps = fewer(now->steps + 1, MOST_COUNT);
    now->elapsed = fewer(now->elapsed + 1, MOST_COUNT);
    now->situation.age = fewer(now->situation.age + 1, MOST_COUNT);
    if (NAME_BUDGET) advance_backup(&now->backup, input != NULL);
    *kept = *now;
}

int NAME_skip(NAME_state *state, int mode)
{
    if (!was_reset(state)) return NAME_BAD_ARGUMENT;
    memory now = state->memory;
    real estimate[STATES];
    int flags = observe(&state->workspace, &now, mode);
    if (flags < 0) return flags;
    sense(&now, state->memory.mode, NULL, estimate);
    commit(&state->memory, &now, NULL);
    return flags;
}

static void write_deviation(const memory *now, const real *x, real *z)
{
    real given[STATES + NAME_DEPTH * INPUTS];
    copy(given, x, STATES);
    write_past_inputs(now, given + STATES);
    for (int i = 0; i < SIZE; i++) z[i] = clipped(given[place_of[i]], HUGE_NUMBER) - plant_modes[now->mode].centre[i];
}

/* Returns flags or an error. */
static int find_input(workspace *work, memory *now, const real *z, const real *reference, int is_lost, real *u)
{
    int status = is_lost ? (int)NAME_INFEASIBLE : decide(work, now, z, reference, FULL, u), flags = NAME_OK;
    if (status == NAME_OK) return NAME_OK;
    if (!work->ran_out || is_lost) {
        if (!SOFTENS) return status;
        flags = NAME_SOFTENED;
        if (decide(work, now, z, reference, SOFT, u) == NAME_OK) return flags;
    }
    if (!NAME_BUDGET || !work->ran_out) return status;
    flags |= NAME_OUT_OF_BUDGET;
    if (SETS_ARE_EXACT && flags == NAME_OUT_OF_BUDGET) {
        allow(work, NAME_BUDGET - CLIPPING_WORK);
        if (decide(work, now, z, reference, SHORT, u) == NAME_OK) return flags;
    }
    allow(work, NAME_BUDGET);
    status = decide_by_backup(work, now, z, u);
    return status < 0 ? status : flags | status;
}

static int take_step(NAME_state *state, const real *x, int mode, const real *reference, int kind, real *u)
{
    if (!was_reset(state) || !x || !u || !is_sample(x) || !all_finite(state->memory.last_input, INPUTS))
        return NAME_BAD_ARGUMENT;
    int size = kind == OF_OUTPUTS ? NAME_OUTPUTS : (int)REFERENCE_SIZE;
    if (reference ? !TAKES_REFERENCE || !all_finite(reference, size) : NEEDS_REFERENCE || kind == OF_OUTPUTS)
        return NAME_BAD_ARGUMENT;
    workspace *work = &state->workspace;
    memory now = state->memory;
    int flags = observe(work, &now, mode);
    if (flags < 0) return flags;
    work->sample = now.steps;
    work->done = FIXED_WORK;
    work->is_limited = NAME_BUDGET && now.backup.exists;
    allow(work, work->is_limited ? NAME_BUDGET - SHORTEST_WORK - CLIPPING_WORK : MOST_WORK);

    real estimate[STATES], z[SIZE], input[INPUTS] = {0};
    flags |= sense(&now, state->memory.mode, x, estimate);
    write_deviation(&now, estimate, z);
    if (prepare(work, &now, reference, kind, z) != NAME_OK && !work->ran_out) return NAME_SOLVER_FAILURE;
    if (gauge(NULL, plant_modes[mode].state_limits, z) > 1 + CONSTRAINT) flags |= NAME_OUTSIDE_LIMITS;
    if (NAME_BUDGET) check_state(&now, state->memory.mode, z);
    /* No input can mend a start outside the limits. */
    int status = find_input(work, &now, z, reference, !now.steps && (flags & NAME_OUTSIDE_LIMITS), input);
    if (status < 0) return status;
    if (!all_finite(input, INPUTS)) return NAME_SOLVER_FAILURE;
    if (status & NAME_SOFTENED) now.backup.sure = 0;
    if (NAME_BUDGET) expect_state(&now, z, input);

    commit(&state->memory, &now, input);
    copy(u, state->memory.last_input, INPUTS);
    return flags | status;
}

int NAME_step(NAME_state *state, const NAME_real *x, int mode, const NAME_real *reference, NAME_real *u)
{
    return take_step(state, x, mode, reference, OF_STATES, u);
}

#if NAME_OUTPUTS
int NAME_step_to_outputs(NAME_state *state, const NAME_real *x, int mode, const NAME_real *outputs, NAME_real *u)
{
    return take_step(state, x, mode, outputs, HIDES_STATES && outputs ? OF_STATES : OF_OUTPUTS, u);
}
#endif

long NAME_work(const NAME_state *state) { return was_reset(state) ? state->workspace.done : (long)NAME_BAD_ARGUMENT; }
