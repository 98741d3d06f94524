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
}

static int was_reset(const NAME_state *state) { return state && state->memory.design == NAME_DESIGN; }

int NAME_set_last_input(NAME_state *state, const NAME_real *last_input)
{
    if (!was_reset(state) || !last_input || !all_finite(last_input, INPUTS)) return NAME_BAD_ARGUMENT;
    copy(state->memory.last_input, last_input, INPUTS);
    state->memory.knows_last_input = 1;
    return NAME_OK;
}

/* Returns an error, or the flag of an early switch. */
static int observe(memory *now, int mode)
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
        now->elapsed = now->situation.age = 0;
        now->switches = fewer(now->switches + 1, MOST_COUNT);
    }
    now->mode = mode;
    return flags;
}

static void commit(NAME_state *state, memory *now)
{
    now->steps = fewer(now->steps + 1, MOST_COUNT);
    now->elapsed = fewer(now->elapsed + 1, MOST_COUNT);
    now->situation.age = fewer(now->situation.age + 1, MOST_COUNT);
    state->memory = *now;
}

int NAME_skip(NAME_state *state, int mode)
{
    if (!was_reset(state)) return NAME_BAD_ARGUMENT;
    memory now = state->memory;
    int flags = observe(&now, mode);
    if (flags >= 0) commit(state, &now);
    return flags;
}

static void write_deviation(const memory *now, const real *x, real *z)
{
    const plant_mode *mode = plant_modes + now->mode;
    real given[STATES + INPUTS];
    copy(given, x, STATES);
    copy(given + STATES, now->knows_last_input ? now->last_input : mode->held + STATES, INPUTS);
    for (int i = 0; i < SIZE; i++) z[i] = clipped(given[source_of[i]], HUGE_NUMBER) - mode->centre[i];
}

int NAME_step(NAME_state *state, const NAME_real *x, int mode, const NAME_real *reference, NAME_real *u)
{
    if (!was_reset(state) || !x || !u || !all_finite(x, STATES) || !all_finite(state->memory.last_input, INPUTS))
        return NAME_BAD_ARGUMENT;
    if (reference ? !TAKES_REFERENCE || !all_finite(reference, REFERENCE_SIZE) : NEEDS_REFERENCE != 0)
        return NAME_BAD_ARGUMENT;
    memory now = state->memory;
    int flags = observe(&now, mode);
    if (flags < 0) return flags;

    real z[SIZE], input[INPUTS];
    write_deviation(&now, x, z);
    if (gauge(plant_modes[mode].state_limits, z) > 1 + CONSTRAINT) flags |= NAME_OUTSIDE_LIMITS;
    /* No input can mend a start outside the limits. */
    int is_lost = !now.steps && (flags & NAME_OUTSIDE_LIMITS);
    int status = is_lost ? (int)NAME_INFEASIBLE : decide(&state->workspace, &now, z, reference, 0, input);
    if (status != NAME_OK) {
        if (!SOFTENS || decide(&state->workspace, &now, z, reference, 1, input) != NAME_OK) return status;
        flags |= NAME_SOFTENED;
    }
    if (!all_finite(input, INPUTS)) return NAME_SOLVER_FAILURE;

    now.knows_last_input = 1;
    copy(now.last_input, input, INPUTS);
    copy(u, input, INPUTS);
    commit(state, &now);
    return flags;
}
