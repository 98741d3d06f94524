/* The safety filter: the nearest input to the wanted one that keeps the next state in the funnel's widest set. */

enum { REFERENCE_SIZE = INPUTS, NEEDS_REFERENCE = 1 };

/* A filter's sets keep their size. */
static void note_switch(memory *now) { (void)now; }

static int prepare(workspace *work, const memory *now, const real *wanted, real *z)
{
    (void)work;
    (void)now;
    (void)wanted;
    (void)z;
    return NAME_OK;
}

static int decide(workspace *work, memory *now, const real *z, const real *wanted, int softly, real *u)
{
    const plant_mode *mode = plant_modes + now->mode;
    const funnel *own = now->switches ? mode->rungs : mode->opening;
    const problem *task = own->problems + fewer(now->elapsed, own->last_age);
    real no_move[INPUTS] = {0}, aim[INPUTS];
    int is_far = 0;
    write_input(mode, z, no_move, u);
    for (int i = 0; i < INPUTS; i++) {
        real farthest = FARTHEST_WANTED * mode->input_extent[i];
        is_far |= magnitude(wanted[i] - u[i]) > farthest;
        aim[i] = clipped(wanted[i] - u[i], farthest);
    }
    search s = search_for(work, mode, task, z, 1, 1, aim);
    answer found = softly ? soft_plan(work, mode, task, z, aim) : solve_plan(&s, 1, 1);
    if (found.status != NAME_OK) return found.status;
    if (found.is_constrained && !softly) {
        /* On the very edge of the set, an unstable mode would blow rounding up until no input is left. */
        s.room = 1 - FILTER_MARGIN;
        answer inside = solve_plan(&s, 1, 0);
        if (inside.status == NAME_OK && !inside.is_widened) found = inside;
    }
    if (found.is_constrained || softly || is_far)
        write_input(mode, found.z, found.v, u);
    else
        copy(u, wanted, INPUTS);
    note_target(now, mode->held);
    now->level = found.level;
    return NAME_OK;
}
