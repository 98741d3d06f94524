/* The safety filter: the nearest input to the wanted one that keeps the next state in the funnel's widest set. */

enum { REFERENCE_SIZE = INPUTS, NEEDS_REFERENCE = 1 };

/* A filter's sets keep their size. */
static void note_switch(memory *now) { (void)now; }

/* It has no target. */
static int choose_target(workspace *work, const memory *now, const real *wanted, int kind)
{
    (void)work;
    (void)now;
    (void)wanted;
    (void)kind;
    return NAME_OK;
}

/* In a brief mode, and before a switch whose announcement the sets rest on, the clock picks the set. */
static const aged *begin_filtering(search *s, workspace *work, const memory *now, const funnel *own, const real *z, int is_soft)
{
#if HAS_CLOCKS
    NAME_place place = place_at(now->mode, now->elapsed, now->upcoming);
    if (is_brief(now->mode) || counts_down(own->clocks, &place)) {
        begin_search(s, work, own->clocks->start, z, 1, is_soft);
        add_step(s, own->clocks->move_limits, 0);
        add_first_blocks(s, own->clocks, &place);
        return own->clocks->start;
    }
#endif
    begin_search(s, work, problem_at(own, now->elapsed), z, 1, is_soft);
    return problem_at(own, now->elapsed);
}

static int decide(workspace *work, memory *now, const real *z, const real *wanted, int effort, real *u)
{
    const plant_mode *mode = plant_modes + now->mode;
    int family = now->switches ? FIRST_RUNG : OPENING_FAMILY, is_far = 0;
    real origin[PAIR] = {0}, move[COORDINATES] = {0};
    search s;
    if (!afford(work, ATTEMPT_WORK)) return NAME_SOLVER_FAILURE;
    write_input(mode, z, origin, u);
    for (int i = 0; i < INPUTS; i++) {
        is_far |= magnitude(wanted[i] - u[i]) > mode->farthest_move[i];
        move[i] = clipped(wanted[i] - u[i], mode->farthest_move[i]);
    }
    const aged *own = begin_filtering(&s, work, now, families[family] + now->mode, z, effort == SOFT);
    s.target = move;
    answer found = effort == SOFT ? soft_plan(&s, mode, now->elapsed) : solve_plan(&s, 1, 1);
    if (found.status != NAME_OK) return found.status;
    if (NAME_BUDGET) keep_backup(&s, own, family, 1, origin, now);
    if (found.is_constrained && effort != SOFT) {
        /* On the very edge of the set, an unstable mode would blow rounding up until no input is left. */
        s.set_scale = 1 - FILTER_MARGIN;
        answer inside = solve_plan(&s, 1, 0);
        if (inside.status == NAME_OK && !inside.is_widened) {
            found = inside;
            if (NAME_BUDGET) keep_backup(&s, own, family, 1, origin, now);
        }
    }
    if (found.is_constrained || effort == SOFT || is_far)
        write_input(mode, found.z, found.v, u);
    else
        copy(u, wanted, INPUTS);
    note_target(now, mode->centre_pair);
    now->level = found.level;
    return NAME_OK;
}

static void note_backup_step(memory *now) { (void)now; }
