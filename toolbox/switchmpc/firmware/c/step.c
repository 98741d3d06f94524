/* The public functions. A step observes the mode, decides on an input, and commits both. It works on a copy of the
 * memory, which it keeps only if it has an input. */

static void forget_situation(memory *now)
{
    memset(&now->situation, 0, sizeof now->situation);
    memset(&now->backup, 0, sizeof now->backup);
    now->situation.level = now->situation.share = now->backup.pace = 1;
}

void NAME_reset(NAME_state *state, const NAME_real *last_input)
{
    if (!state) return;
    workspace *work = &state->workspace;
    memory fresh;
    memset(&fresh, 0, sizeof fresh);
    forget_situation(&fresh);
    fresh.design = NAME_DESIGN;
    fresh.level = 1;
    fresh.knows_last_input = last_input != NULL;
    if (last_input) copy(fresh.last_input, last_input, INPUTS);
    for (int i = 0; i < NAME_LOADS; i++) fresh.loads[i] = (real)NAN;
    state->memory = fresh;
    work->target_mode = -1;
    work->was_starved = work->has_given_up = work->was_short_of_work = 0;
    work->told.references = work->told.loads = work->told.kind = work->announced.is_known = 0;
    work->factors.model = work->shown_in = work->ahead_in = NULL;
    work->factors.count = work->factors.is_unfinished = 0;
    work->done = 0;
    for (int i = 0; i < NAME_TIGHTENINGS; i++) work->tightenings[i].leg = NULL;
    memset(work->marks, 0, sizeof work->marks);
    for (NAME_warm_start *own = work->warm_starts; own < work->warm_starts + 2; own++) {
        own->sample = own->count = own->moves_on[OF_THE_TRUNK] = 0;
        own->moves_on[OF_BRANCHES] = 1;
    }
}

int NAME_set_last_input(NAME_state *state, const NAME_real *last_input)
{
    if (!was_reset(state) || !last_input || !all_finite(last_input, INPUTS)) return NAME_BAD_ARGUMENT;
    copy(state->memory.last_input, last_input, INPUTS);
    state->memory.knows_last_input = 1;
    return NAME_OK;
}

/* Returns an error, or the flag of a sample that breaks the rules of switching. */
static int observe(const workspace *work, memory *now, int mode, const NAME_upcoming *told)
{
    if (mode < 0 || mode >= NAME_MODES) return NAME_UNKNOWN_MODE;
    int has_switched = NAME_MODES > 1 && now->steps && mode != now->mode;
    int is_allowed = has_switched ? may_switch(now, mode, now->elapsed) : !is_overstay(now, now->elapsed);
    is_allowed &= keeps_its_promise(&now->upcoming, mode, has_switched);
    if (has_switched || !now->upcoming.left) now->upcoming.is_known = 0;
    if (has_switched) {
        note_switch(now);
        if (NAME_BUDGET) turn_backup(work, &now->backup, mode, is_allowed);
        now->elapsed = now->situation.age = 0;
        now->switches = fewer(now->switches + 1, MOST_COUNT);
    }
    /* A mode that was told before the first sample's was due is one from before the start. Its plan is of no use. */
    if (!now->steps && now->backup.mode != mode) forget_situation(now);
    now->mode = mode;
    if (take_announcement(now, told) && is_allowed) return NAME_OK;
    return REFUSES_EARLY_SWITCH ? NAME_FORBIDDEN_SWITCH : NAME_EARLY_SWITCH;
}

/* What was announced is for one call alone. */
static NAME_upcoming use_up_announcement(workspace *work)
{
    NAME_upcoming told = work->announced;
    work->announced.is_known = 0;
    return told;
}

/* Until the first sample's mode is due, that sample is only looked at. */
static void commit(const workspace *work, memory *kept, memory *now, const real *input)
{
    now->backup.spare_slot = !now->backup.slot;
    if (NAME_DEPTH > 1) {
        real past[NAME_DEPTH * INPUTS];
        write_past_inputs(now, past);
        copy(now->earlier, past, NAME_DEPTH * INPUTS);
        now->knows_earlier = 1;
    }
    if (input) copy(now->last_input, input, INPUTS);
    now->knows_last_input |= input != NULL;
    if (!is_due(now)) {
        copy(kept->last_input, now->last_input, INPUTS);
        copy(kept->earlier, now->earlier, NAME_DEPTH * INPUTS);
        copy(kept->samples, now->samples, NAME_QUEUE);
        copy(kept->target, now->target, NAME_STATES + INPUTS);
        kept->reference_limited = now->reference_limited;
        kept->waiting = now->waiting;
        kept->backup = now->backup;
        if (NAME_BUDGET) kept->situation = now->situation;
        kept->knows_last_input = kept->knows_earlier = 1;
        kept->load_is_missing = 0;
        return;
    }
    release_sample(now);
    now->steps = fewer(now->steps + 1, MOST_COUNT);
    now->elapsed = fewer(now->elapsed + 1, MOST_COUNT);
    now->upcoming.left -= now->upcoming.is_known;
    now->situation.age += now->situation.age < MOST_COUNT ? 1 : 1 - COMMON_PERIOD;
    if (NAME_BUDGET) advance_backup(work, &now->backup, input != NULL);
    *kept = *now;
}

/* A preview serves one sample alone. Returns whether it fits the step's reference. */
static int use_up_preview(workspace *work, const real *reference, int kind)
{
    int fits = !work->told.references || (reference && work->told.kind == kind);
    work->shown = work->told;
    work->shown.kind = kind;
    work->told.references = work->told.loads = 0;
    return fits;
}

int NAME_skip(NAME_state *state, int mode)
{
    if (!was_reset(state)) return NAME_BAD_ARGUMENT;
    use_up_preview(&state->workspace, NULL, OF_STATES);
    memory now = state->memory;
    real estimate[STATES];
    NAME_upcoming told = use_up_announcement(&state->workspace);
    int flags = observe(&state->workspace, &now, mode, &told);
    if (flags < 0) return flags;
    sense(&state->workspace, &now, state->memory.mode, NULL, estimate);
    commit(&state->workspace, &state->memory, &now, NULL);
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
    /* A backup that has been followed need not fit a QP, and is safe all the same. */
    int is_on_backup = NAME_BUDGET && now->backup.misses && now->backup.is_sure;
    if ((!work->ran_out && !is_on_backup) || is_lost) {
        if (!SOFTENS || !is_due(now)) return status;
        flags = NAME_SOFTENED;
        if (decide(work, now, z, reference, SOFT, u) == NAME_OK) return flags;
        if (!work->ran_out) return status;
    }
    if (!NAME_BUDGET) return status;
    flags |= NAME_OUT_OF_BUDGET;
    if (SETS_ARE_EXACT && flags == NAME_OUT_OF_BUDGET) {
        allow(work, NAME_BUDGET - CLIPPING_WORK);
        if (decide(work, now, z, reference, SHORT, u) == NAME_OK) return flags;
    }
    allow(work, NAME_BUDGET);
    note_backup_step(now);
    status = follow_backup(work, now, z, u);
    return status < 0 ? status : flags | status;
}

/* The share of the reference's way that the next step asks for falls while no plan heads for it, and else it rises. */
static void set_pace(NAME_backup *at, int is_starved)
{
    at->misses = is_starved ? (int)fewer(at->misses + 1, FOR_EVER) : 0;
    if (IS_FILTER || !FOLLOWS_REFERENCES) return;
    if (at->misses > PATIENT_STEPS) at->pace = larger(at->pace * SLOWING, LEAST_PACE);
    if (!is_starved) at->pace = smaller(at->pace / SLOWING, 1);
}

static int take_step(NAME_state *state, const real *x, int mode, const real *reference, int kind, real *u)
{
    if (!was_reset(state)) return NAME_BAD_ARGUMENT;
    NAME_upcoming told = use_up_announcement(&state->workspace);
    if (!use_up_preview(&state->workspace, reference, kind)) return NAME_BAD_ARGUMENT;
    if (!x || !u || !is_sample(x) || !all_finite(state->memory.last_input, INPUTS)) return NAME_BAD_ARGUMENT;
    int size = kind == OF_OUTPUTS ? NAME_OUTPUTS : (int)REFERENCE_SIZE;
    if (reference ? !(FOLLOWS_REFERENCES || IS_FILTER) || !all_finite(reference, size) : NEEDS_REFERENCE || kind == OF_OUTPUTS)
        return NAME_BAD_ARGUMENT;
    workspace *work = &state->workspace;
    memory now = state->memory;
    int flags = observe(work, &now, mode, &told);
    if (flags < 0) return flags;
    work->sample = now.steps;
    work->done = FIXED_WORK;
    work->is_limited = NAME_BUDGET && now.backup.exists;
    allow(work, work->is_limited ? NAME_BUDGET - SHORTEST_WORK - CLIPPING_WORK : MOST_WORK);

    real estimate[STATES], z[SIZE], input[INPUTS] = {0};
    flags |= sense(work, &now, state->memory.mode, x, estimate);
    write_deviation(&now, estimate, z);
    int has_target = choose_target(work, &now, reference, kind) == NAME_OK;
    if (!has_target && !work->ran_out) return NAME_SOLVER_FAILURE;
    if (gauge(NULL, plant_modes[mode].state_limits, z, 1) > 1 + CONSTRAINT) flags |= NAME_OUTSIDE_LIMITS;
    if (NAME_BUDGET) check_state(&now, state->memory.mode, z);
    /* No input can mend a start outside the limits. */
    int status = find_input(work, &now, z, reference, !now.steps && (flags & NAME_OUTSIDE_LIMITS), input);
    if (!is_due(&now)) {
        if (status < 0) forget_situation(&now);
        now.situation.age = 0;
        status = NAME_OK;
        write_held_input(&now, input);
    }
    if (status < 0) return status;
    if (!all_finite(input, INPUTS)) return NAME_SOLVER_FAILURE;
    if (NAME_BUDGET) {
        if (status & NAME_SOFTENED) now.backup.is_sure = 0;
        if (now.backup.pace < 1 || work->has_given_up) flags |= NAME_OUT_OF_BUDGET;
        set_pace(&now.backup, SETS_ARE_EXACT ? !has_target : status & NAME_OUT_OF_BUDGET);
        expect_state(&now, z, input);
        work->was_short_of_work = (flags | status) & NAME_OUT_OF_BUDGET;
    }

    commit(work, &state->memory, &now, input);
    copy(u, input, INPUTS);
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
