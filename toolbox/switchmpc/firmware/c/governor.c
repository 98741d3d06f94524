/* Which reference a step looks for a target of. That is the user's, unless a budget has starved the run. */

/* A budget that starves the run slows its reference down. Only a share of the way from the last plan's artificial
 * reference is then asked for, which takes fewer rows. */
static const real *governed(const workspace *work, const memory *now, const real *reference, int kind, real *nearer)
{
    const plant_mode *mode = plant_modes + now->mode;
    const sparse *reads = (kind == OF_OUTPUTS ? mode->output_targets : mode->state_targets)->reads;
    real anchor[STATES + INPUTS];
    copy(anchor, now->backup.anchor, STATES + INPUTS);
    if (LOADS != NO_LOADS && work->is_loaded) add_times(anchor, 1, work->rest_offset, STATES);
    multiply(nearer, reads, anchor);
    for (int i = 0; i < reads->rows; i++) nearer[i] += now->backup.pace * (clipped(reference[i], HUGE_NUMBER) - nearer[i]);
    return nearer;
}

static int has_load_moved(const workspace *work)
{
    for (int i = 0; LOADS != NO_LOADS && i < STATES; i++)
        if (magnitude(work->drift[i] - work->asked_drift[i]) > CONSTRAINT * state_unit[i]) return 1;
    return 0;
}

/* If no target is found for very long, the last one stands, which leaves all work to the plan. Once something else is
 * asked for, the way begins anew from the centre, as the last plan's artificial reference may not be a safe target. */
static int find_starved_target(workspace *work, memory *now, const real *reference, int kind)
{
    real nearer[NAME_REFERENCE];
    int width = kind == OF_OUTPUTS ? NAME_OUTPUTS : (int)STATES;
    int is_same = work->was_starved && equal(work->asked, reference, width);
    if (work->has_given_up && is_same && work->target_mode == now->mode && !has_load_moved(work)) return NAME_OK;
    if (work->has_given_up) copy(now->backup.anchor, plant_modes[now->mode].centre_pair, STATES + INPUTS);
    if (!is_same) work->shown_in = NULL;
    copy(work->asked, reference, width);
    if (LOADS != NO_LOADS) copy(work->asked_drift, work->drift, STATES);
    work->was_starved = 1;
    if (now->backup.pace < 1) reference = governed(work, now, reference, kind, nearer);
    int status = find_target(work, now->mode, reference, kind);
    int is_unfinished = status != NAME_OK || work->ran_out;
    /* On the edge of the safe steady states, the least stages are the hardest targets. So all get a second try. */
    if (is_unfinished && now->backup.misses == HOPELESS_STEPS / 2) now->backup.pace = 1;
    work->has_given_up = is_unfinished && now->backup.misses > HOPELESS_STEPS;
    return status;
}

static int choose_target(workspace *work, memory *now, const real *reference, int kind)
{
    real unshown[STATES];
    int is_starved = NAME_BUDGET && FOLLOWS_REFERENCES && (now->backup.misses || work->was_starved);
    if (HIDES_STATES && reference) {
        multiply(unshown, unshowing, reference);
        reference = unshown;
    }
#if NAME_PLACES
    note_aimed(work, now->mode, reference, kind);
    if (is_brief(now->mode)) {
        take_aim_as_target(work, now->mode, kind);
        return NAME_OK;
    }
#endif
    if (!reference && FOLLOWS_REFERENCES && (IS_OFF_TRIM || work->is_loaded || work->shown.loads || is_starved))
        reference = plant_modes[now->mode].trim;
    return is_starved ? find_starved_target(work, now, reference, kind) : find_target(work, now->mode, reference, kind);
}
