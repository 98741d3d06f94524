/* The two public functions. A step works on a copy of the memory, which it keeps only if it has an input. */

void NAME_reset(NAME_state *state, const NAME_real *last_input)
{
    if (!state) return;
    memory fresh;
    memset(&fresh, 0, sizeof fresh);
    fresh.level = 1;
    fresh.knows_last_input = last_input != NULL;
    if (last_input) copy(fresh.last_input, last_input, INPUTS);
    state->memory = fresh;
    state->workspace.target_mode = -1;
}

static int may_switch(const memory *now, int mode)
{
    const plant_mode *left = plant_modes + now->mode;
    return left->may_follow[mode] && now->elapsed >= left->dwell[fewer(now->switches, STAGES - 1)];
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
    if (!state || !x || !u || !all_finite(x, STATES) || !all_finite(state->memory.last_input, INPUTS))
        return NAME_BAD_ARGUMENT;
    if (reference ? !TAKES_REFERENCE || !all_finite(reference, REFERENCE_SIZE) : NEEDS_REFERENCE != 0)
        return NAME_BAD_ARGUMENT;
    if (mode < 0 || mode >= NAME_MODES) return NAME_UNKNOWN_MODE;

    memory now = state->memory;
    int flags = NAME_OK;
    now.level = smaller(now.level, 1);
    if (now.steps && mode != now.mode) {
        if (!may_switch(&now, mode)) flags |= NAME_EARLY_SWITCH;
        if (flags && REFUSES_EARLY_SWITCH) return NAME_FORBIDDEN_SWITCH;
        contract(&now, plant_modes + mode);
        now.elapsed = 0;
        now.switches = fewer(now.switches + 1, MOST_COUNT);
    }
    now.mode = mode;

    real z[SIZE], input[INPUTS];
    write_deviation(&now, x, z);
    if (gauge(plant_modes[mode].state_limits, z) > 1 + CONSTRAINT) flags |= NAME_OUTSIDE_LIMITS;
    int status = choose_input(&state->workspace, &now, z, reference, 0, input);
    /* No input can mend a start outside the limits. */
    if (!now.steps && (flags & NAME_OUTSIDE_LIMITS)) status = NAME_INFEASIBLE;
    if (status != NAME_OK) {
        if (!SOFTENS || choose_input(&state->workspace, &now, z, reference, 1, input) != NAME_OK) return status;
        flags |= NAME_SOFTENED;
    }
    if (!all_finite(input, INPUTS)) return NAME_SOLVER_FAILURE;

    now.steps = fewer(now.steps + 1, MOST_COUNT);
    now.elapsed = fewer(now.elapsed + 1, MOST_COUNT);
    now.knows_last_input = 1;
    copy(now.last_input, input, INPUTS);
    copy(u, input, INPUTS);
    state->memory = now;
    return flags;
}
