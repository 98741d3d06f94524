/* The backup plan, which a step follows when its work has run out: the last complete plan, and after a switch that
 * plan's hidden plan for the new mode. It is written to the spare slot, so that a step that fails leaves the last one
 * whole. */

enum { FOR_EVER = 30000 };

static real *backup_line(workspace *work, const NAME_backup *at, int step)
{
    return work->backups[at->slot] + (long)step * routes[at->route].width;
}

/* The point of a step, with the hidden plan that shows it safe if it has one. */
static void load_witnessed_point(search *s, int step)
{
    int witness = s->task->witness;
    clear(s->work->point + HIDDEN_AT, NAME_POINT - HIDDEN_AT);
    if (witness >= 0 && step >= block_at(s, witness)->first && step < block_at(s, witness)->stop)
        load_point(s, witness, step);
    copy(s->work->point + PAIR_AT, s->work->path[step], PAIR);
}

/* After its last step, a plan goes on about its steady state. */
static void keep_backup(search *s, const funnel *own, real level, NAME_backup *at)
{
    workspace *work = s->work;
    const sparse *unfolding = s->task->unfolding;
    int steps = unfolding ? 1 : s->model->steps;
    at->exists = 1;
    at->route = own->route;
    at->slot = at->spare;
    at->step = 0;
    at->length = unfolding ? 1 + s->task->unfolded_steps : steps;
    at->sure = SETS_ARE_EXACT ? (int)fewer(steps, SURE_STEPS) : (int)FOR_EVER;
    for (int step = 0; step <= steps; step++) {
        load_witnessed_point(s, step);
        if (step == steps && !unfolding) {
            clear(work->point + PAIR_AT, PAIR);
            add_product(work->point + PAIR_AT, s->model->steady, work->artificial, PAIR, s->model->choices);
        }
        multiply(backup_line(work, at, step), step == steps && unfolding ? unfolding : own->keeping, work->point);
    }
    real *first = backup_line(work, at, 0), *stop = backup_line(work, at, at->length + 1);
    for (real *entry = first; entry < stop; entry++) *entry *= level;
}

/* Exact sets hold no hidden plans. There the shortest QP is what is sure after a switch. */
static void turn_backup(workspace *work, memory *now, int mode, int is_allowed)
{
    NAME_backup *at = &now->backup;
    if (!at->exists) return;
    const turn *next = routes[at->route].turns + mode;
    real *source = work->point;
    source[0] = 1;
    copy(source + 1, backup_line(work, at, at->step) + INPUTS, routes[at->route].width - INPUTS);
    at->route = next->route;
    at->slot = at->spare;
    at->step = 0;
    at->length = next->length;
    if (SETS_ARE_EXACT || !is_allowed) at->sure = 0;
    multiply(backup_line(work, at, 0), next->map, source);
}

/* Where the model says that the next step will find the state, before the centre is taken off. */
static void expect_state(memory *now, const real *z, const real *u)
{
    const plant_mode *mode = plant_modes + now->mode;
    real pair[PAIR] = {0}, unmoved[INPUTS];
    copy(pair, z, SIZE);
    write_input(mode, z, pair + SIZE, unmoved);
    for (int i = 0; i < INPUTS; i++) pair[SIZE + i] = u[i] - unmoved[i];
    copy(now->backup.expected, mode->centre, SIZE);
    add_product(now->backup.expected, mode->dynamics, pair, SIZE, PAIR);
}

/* A state that the model and its disturbances cannot explain has left the backup's way. */
static void check_state(memory *now, int last_mode, const real *z)
{
    const real *centre = plant_modes[now->mode].centre, *allowed = plant_modes[last_mode].surprise;
    for (int i = 0; now->steps && !PREDICTS_LOADS && i < SIZE; i++)
        if (magnitude(z[i] + centre[i] - now->backup.expected[i]) > allowed[i]) now->backup.sure = 0;
}

/* A sample with no input of the plan's leaves its way. */
static void advance_backup(NAME_backup *at, int has_input)
{
    if (at->step < at->length) at->step++;
    if (!has_input) at->sure = 0;
}

/* Adds the backup's move to v. Returns a flag if that is not sure to be safe. */
static int follow_backup(workspace *work, const NAME_backup *at, const real *z, real *v)
{
    add_product(v, routes[at->route].gain, z, INPUTS, SIZE);
    add_few(v, 1, backup_line(work, at, at->step), INPUTS);
    return at->step < at->sure ? NAME_OK : NAME_SOFTENED;
}

typedef struct {
    workspace *work;
    const plant_mode *mode;
    const real *wanted;
    int keeps_rates;
    real first_excess;
} clipping;

static real worst_row_of_input(void *context, real allowed)
{
    clipping *s = (clipping *)context;
    workspace *work = s->work;
    const segment *part = s->mode->input_limits;
    long row = -1, rate = -1;
    for (int i = 0; i < INPUTS; i++)
        work->point[PAIR_AT + SIZE + i] = s->wanted[i] + s->mode->input_extent[i] * work->y[i];
    real excess = worst_of_segment(work, part, allowed, &row);
    if (s->keeps_rates) excess = worst_of_segment(work, s->mode->rate_limits, excess, &rate);
    row_name name = {(int32_t)(rate < 0 ? row : rate), (int16_t)(rate < 0), 0, 0};
    work->found = name;
    s->first_excess = larger(s->first_excess, excess);
    if (excess > allowed && write_gradient(work, rate < 0 ? part : s->mode->rate_limits, name.row, 0))
        for (int i = 0; i < INPUTS; i++)
            work->normal[i] = s->mode->input_extent[i] * work->gradient[PAIR_AT + SIZE + i];
    return excess;
}

/* The nearest move that keeps the inputs' limits, and their rates if it can. Returns a flag if that is another one. */
static int clip_to_limits(workspace *work, const plant_mode *mode, const real *z, const real *wanted, const real *aim,
                          real *v)
{
    real near_wanted[INPUTS];
    clipping s = {work, mode, near_wanted, 1, 0};
    int status = NAME_INFEASIBLE;
    for (int i = 0; i < INPUTS; i++) near_wanted[i] = clipped(wanted[i], FARTHEST_WANTED * mode->input_extent[i]);
    clear(work->point, HIDDEN_AT);
    work->point[LOOSENESS] = 1;
    copy(work->point + PAIR_AT, z, SIZE);
    if (aim) copy(work->point + STEADY_AT, aim, CHOICES);
    for (; status != NAME_OK && s.keeps_rates >= 0; s.keeps_rates--) {
        program qp = program_of(work, worst_row_of_input, &s, INPUTS);
        status = solve(&qp, 0);
    }
    copy(v, work->point + PAIR_AT + SIZE, INPUTS);
    return status != NAME_OK ? (int)NAME_SOLVER_FAILURE : s.first_excess > CONSTRAINT ? NAME_SOFTENED : NAME_OK;
}
