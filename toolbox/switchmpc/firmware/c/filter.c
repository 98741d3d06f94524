/* The safety filter: the nearest input to the wanted one that keeps the next state in the funnel's widest set. */

enum { REFERENCE_SIZE = INPUTS, NEEDS_REFERENCE = 1 };

/* A filter's sets keep their size. */
static void note_switch(memory *now) { (void)now; }

static int prepare(workspace *work, const memory *now, const real *wanted, int kind, real *z)
{
    (void)work;
    (void)now;
    (void)wanted;
    (void)kind;
    (void)z;
    return NAME_OK;
}

static int decide(workspace *work, memory *now, const real *z, const real *wanted, int effort, real *u)
{
    const plant_mode *mode = plant_modes + now->mode;
    const funnel *own = now->switches ? mode->rungs : mode->opening;
    real no_move[INPUTS] = {0}, aim[INPUTS];
    int is_far = 0;
    write_input(mode, z, no_move, u);
    for (int i = 0; i < INPUTS; i++) {
        real farthest = FARTHEST_WANTED * mode->input_extent[i];
        is_far |= magnitude(wanted[i] - u[i]) > farthest;
        aim[i] = clipped(wanted[i] - u[i], farthest);
    }
    search s;
    begin_search(&s, work, mode, problem_at(own, now->elapsed), z, 1, 1, aim);
    answer found = effort == SOFT ? soft_plan(&s) : solve_plan(&s, 1, 1);
    if (found.status != NAME_OK) return found.status;
    if (NAME_BUDGET) keep_backup(&s, own, 1, &now->backup);
    if (found.is_constrained && effort != SOFT) {
        /* On the very edge of the set, an unstable mode would blow rounding up until no input is left. */
        s.room = 1 - FILTER_MARGIN;
        answer inside = solve_plan(&s, 1, 0);
        if (inside.status == NAME_OK && !inside.is_widened) {
            found = inside;
            if (NAME_BUDGET) keep_backup(&s, own, 1, &now->backup);
        }
    }
    if (found.is_constrained || effort == SOFT || is_far)
        write_input(mode, found.z, found.v, u);
    else
        copy(u, wanted, INPUTS);
    note_target(now, mode->held);
    now->level = found.level;
    return NAME_OK;
}

static int decide_by_backup(workspace *work, memory *now, const real *z, real *u)
{
    real planned[INPUTS] = {0}, v[INPUTS];
    int flags = follow_backup(work, &now->backup, z, planned);
    int status = clip_to_limits(work, plant_modes + now->mode, z, planned, NULL, v);
    write_input(plant_modes + now->mode, z, v, u);
    return status < 0 ? status : flags | status;
}
