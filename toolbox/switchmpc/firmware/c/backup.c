/* The backup plan, which a step follows when its work has run out. It begins as the last complete plan, the trunk.
 * At a switch it goes on along that plan's leg for the new mode, and from a leg's end it follows the core's gain.
 * A new one is written to the spare slot, so that a step that fails leaves the last one whole. */

enum { ON_THE_TRUNK, ON_A_LEG, BY_THE_GAIN };

/* A robust plan and a filter's show only their first step safe. On implicit sets, a leg of their own mode goes on. */
enum { HAS_ONE_SAFE_STEP = IS_ROBUST || IS_FILTER };

static const funnel *backup_funnel(const NAME_backup *at, int mode) { return families[at->family] + mode; }

/* A variable of the tree, as it was at the step at which the backup left the trunk. */
static real backup_variable(const workspace *work, const NAME_backup *at, int index)
{
    const block *own = (const block *)at->branches;
    const real *stored = work->backups[at->slot].auxiliary + index;
    real share, value = stored[0];
    int knot = knot_before(own, at->branching_step, &share), count = own->set->variables;
    if (knot >= 0) value += (1 - share) * stored[(1 + knot) * count];
    if (knot >= 0 && knot + 2 < own->knot_count) value += share * stored[(2 + knot) * count];
    return at->factor * value;
}

/* The witness comes first, and then each knot's variables. */
static void keep_branches(search *s, real level, NAME_backup *at)
{
    workspace *work = s->work;
    const constraint *tree = s->branches->set;
    real *stored = work->backups[at->slot].auxiliary;
    int count = tree->variables;
    clear(stored, count * s->branches->knot_count);
    multiply(stored, tree->witness, work->point);
    for (int i = 0; i < count; i++) stored[i] *= level;
    add_times(stored + count, level * auxiliary_scale(s), work->y + shared_variables(s), s->qp.kept.variables - shared_variables(s));
    for (int i = 0; tree->view && i < JOINED; i++)
        at->joined[i] = level * row_times(tree->view, SEEN_JOINED_AT + i, work->point);
}

/* The search's plan is about the steady pair rest. After its last step, it goes on about its artificial reference.
 * A plan along a course has exact sets, and no problem of its own. */
static void keep_backup(search *s, const aged *own, int family, real level, const real *rest, memory *now)
{
    workspace *work = s->work;
    NAME_backup *at = &now->backup;
    const real *gain = families[family][now->mode].gain;
    real pair[PAIR] = {0};
    at->exists = at->is_sure = 1;
    at->mode = now->mode;
    at->family = family;
    at->slot = at->spare_slot;
    at->part = ON_THE_TRUNK;
    at->step = 0;
    at->length = HAS_ONE_SAFE_STEP || s->is_on_a_course ? 1 : s->steps;
    at->factor = 1;
    for (int step = 0; step <= at->length; step++) {
        clear(pair, PAIR);
        if (step < at->length)
            copy(pair, work->path[step], PAIR);
        else if (!IS_FILTER)
            multiply(pair, s->model->steady, work->point + REFERENCE_AT);
        for (int i = 0; i < PAIR; i++) pair[i] = rest[i] + level * pair[i];
        for (int i = 0; i < INPUTS; i++)
            work->backups[at->slot].offsets[step][i] = pair[SIZE + i] - short_dot(gain + i * SIZE, pair, SIZE);
    }
    copy(at->about, SETS_ARE_EXACT ? pair : rest, SIZE);
    for (int i = 0; i < STATES; i++) at->anchor[i] = pair[i] + plant_modes[now->mode].centre[i];
    write_input(plant_modes + now->mode, pair, pair + SIZE, at->anchor + STATES);

    clear(at->joined, JOINED);
    at->branches = NULL;
    for (int i = 0; s->branches && i <= own->task->block_count; i++) {
        const block *stored = i < own->task->block_count ? own->task->blocks + i : own->last;
        if (stored && stored->knot_count) at->branches = stored;
    }
    if (s->branches) keep_branches(s, level, at);
}

/* Go on along the leg of this mode that branches off at the present step, or else by the core's gain. */
static void take_leg(const workspace *work, NAME_backup *at, int mode)
{
    const block *own = (const block *)at->branches;
    int parent = at->part == ON_A_LEG ? at->leg : -1, step = at->step;
    int count = own && at->part != BY_THE_GAIN ? own->set->leg_count : 0;
    if (at->part == ON_THE_TRUNK) at->branching_step = step;
    at->part = BY_THE_GAIN;
    at->step = 0;
    for (int index = parent + 1; index < count; index++) {
        const leg *next = own->set->legs + index;
        if (next->parent != parent || next->shared->mode != mode) continue;
        if (parent >= 0 && own->set->legs[parent].shared->entry + next->fork != step) continue;
        at->part = ON_A_LEG;
        at->leg = index;
        at->step = next->first;
        at->factor /= next->ratio;
        for (int i = 0; i < next->shared->joined; i++) at->joined[i] += backup_variable(work, at, next->variables_at + i);
        return;
    }
}

/* Exact sets hold no legs. There the shortest QP is what is sure after a switch. */
static void turn_backup(const workspace *work, NAME_backup *at, int mode, int is_allowed)
{
    if (!at->exists) return;
    take_leg(work, at, mode);
    for (int i = 0; SETS_ARE_EXACT && FOLLOWS_REFERENCES && !IS_FILTER && i < SIZE; i++)
        at->about[i] += plant_modes[at->mode].centre[i] - plant_modes[mode].centre[i];
    at->last_mode = at->mode;
    at->mode = mode;
    if (SETS_ARE_EXACT || !is_allowed) at->is_sure = 0;
}

/* A sample with no input of the plan's leaves its way. An exact plan is sure only as far as its rows go. */
static void advance_backup(const workspace *work, NAME_backup *at, int has_input)
{
    if (!at->exists) return;
    if (!has_input) at->is_sure = 0;
    at->step = (int)fewer(at->step + 1, at->part == ON_THE_TRUNK ? at->length : FOR_EVER);
    if (at->part != ON_THE_TRUNK || at->step < at->length) return;
    if (SETS_ARE_EXACT) {
        at->is_sure = 0;
    } else if (HAS_ONE_SAFE_STEP) {
        take_leg(work, at, at->mode);
        at->last_mode = at->mode;
    }
}

/* Where the model says that the next step will find the state, before the centre is taken off. */
static void expect_state(memory *now, const real *z, const real *u)
{
    const plant_mode *mode = plant_modes + now->mode;
    real pair[PAIR] = {0}, unmoved[INPUTS];
    copy(pair, z, SIZE);
    write_input(mode, z, pair + SIZE, unmoved);
    for (int i = 0; i < INPUTS; i++) pair[SIZE + i] = u[i] - unmoved[i];
    advance(now->backup.expected, mode->dynamics, pair);
    add_few(now->backup.expected, 1, mode->centre, SIZE);
}

/* A state that the model and its disturbances cannot explain has left the backup's way. */
static void check_state(memory *now, int last_mode, const real *z)
{
    const real *centre = plant_modes[now->mode].centre, *allowed = plant_modes[last_mode].deviation;
    for (int i = 0; now->steps && LOADS != UNCOVERED && i < SIZE; i++)
        if (magnitude(z[i] + centre[i] - now->backup.expected[i]) > allowed[i]) now->backup.is_sure = 0;
}

/* The steady [z, v] with this z. */
static void write_rest(const plant_mode *mode, const real *z, real *pair)
{
    copy(pair, z, SIZE);
    clear(pair + SIZE, INPUTS);
    if (mode->holding_gain) add_product(pair + SIZE, mode->holding_gain, z, INPUTS, SIZE);
}

static void write_backup_move(const workspace *work, const NAME_backup *at, const real *z, real *v)
{
    const plant_mode *mode = plant_modes + at->mode;
    const funnel *own = backup_funnel(at, at->mode);
    real about[PAIR], off[SIZE];
    if (at->part == ON_THE_TRUNK) {
        copy(v, work->backups[at->slot].offsets[at->step], INPUTS);
        add_product(v, own->gain, z, INPUTS, SIZE);
        return;
    }
    write_rest(mode, at->about, about);
    for (int i = 0; mode->load_response && work->is_loaded && i < PAIR; i++)
        about[i] += row_times(mode->load_response, i, work->drift);
    for (int i = 0; i < SIZE; i++) off[i] = z[i] - about[i];
    copy(v, about + SIZE, INPUTS);
    add_product(v, own->gain, off, INPUTS, SIZE);
    if (SETS_ARE_EXACT) return;

    const feedforward *carried = backup_funnel(at, at->last_mode)->exits + at->mode;
    add_product(v, own->shared->joined_gain, at->joined, INPUTS, JOINED);
    if (at->step < carried->steps) add_few(v, 1, carried->moves + at->step * INPUTS, INPUTS);
    if (at->part != ON_A_LEG) return;
    const leg *followed = ((const block *)at->branches)->set->legs + at->leg;
    for (int i = 0; at->step < followed->shared->arrival && i < INPUTS; i++)
        v[i] += followed->shared->move_unit[i] * backup_variable(work, at, move_at(followed, at->step) + i);
}

/* The backup's move, or the nearest that keeps the inputs' limits, and their rates if it can. Returns a flag if the
 * input is not sure to be safe. */
static int follow_backup(workspace *work, const memory *now, const real *z, real *u)
{
    const plant_mode *mode = plant_modes + now->mode;
    real planned[COORDINATES];
    answer found = {NAME_INFEASIBLE, 0, 0, 1, {0}, {0}};
    int flags = now->backup.is_sure ? NAME_OK : NAME_SOFTENED;
    search s;
    clear(planned, COORDINATES);
    write_backup_move(work, &now->backup, z, planned);
    for (int i = 0; i < INPUTS; i++) planned[i] = clipped(planned[i], mode->farthest_move[i]);
    for (int first_rate = 0; first_rate <= has_rates(mode) && found.status != NAME_OK; first_rate++) {
        if (!afford(work, ATTEMPT_WORK)) break;
        begin_search(&s, work, mode->clipping, z, 1, 0);
        s.target = planned;
        s.is_aside = 1;
        add_hard_blocks(&s, mode, now->elapsed, first_rate);
        found = solve_plan(&s, 1, 0);
        if (first_rate) flags = NAME_SOFTENED;
    }
    if (found.status != NAME_OK) return NAME_SOLVER_FAILURE;
    for (int i = 0; i < INPUTS; i++)
        if (magnitude(found.v[i] - planned[i]) > CONSTRAINT * mode->unit[SIZE + i]) flags = NAME_SOFTENED;
    write_input(mode, z, found.v, u);
    return flags;
}
