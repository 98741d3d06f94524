/* References and measured loads that are known ahead. One backward pass of the Riccati recursion gives the path that
 * would be best with no limits. A plan pays for its departure from that path, and keeps the same rows as ever. */

/* The base is the steady [z, v] that the plan ends about, and present is that of this step's target. */
typedef struct {
    workspace *work;
    const memory *now;
    const plant_mode *mode;
    const target_table *targets;
    const preview_table *table;
    const real *last_reference;
    real present[PAIR], base[PAIR], present_reading[NAME_REFERENCE];
    int width, known_steps;
} outlook;

/* A mode that is told late goes with an older state, for which the present reference still lies ahead. */
enum { WAITING_STEPS = 1 + NAME_MODE_DELAY };

static const real *reference_at(const workspace *work, int step)
{
    if (step < WAITING_STEPS || !work->shown.references) return work->reference;
    return work->next_references[fewer(step - WAITING_STEPS, work->shown.references - 1)];
}

#if HAS_SENSORS
enum { LAGGING_STEPS = LOAD_LAGS };

/* What the coming loads add to the state at this step of a plan, beyond what the present ones do. */
static void write_drift(const workspace *work, const memory *now, const real *farthest, int step, real *drift)
{
    const real *past = now->parameters + BIASES;
    real change[NAME_PARAMETERS] = {0};
    clear(drift, SIZE);
    if (!work->shown.loads) return;
    for (int lag = 0; lag < LOAD_LAGS; lag++) {
        int when = step - lag;
        const real *loads = past + more(-when, 0) * MEASURED;
        if (when >= WAITING_STEPS) loads = work->next_loads[fewer(when - WAITING_STEPS, work->shown.loads - 1)];
        for (int i = 0; i < MEASURED; i++) change[BIASES + lag * MEASURED + i] = loads[i] - past[lag * MEASURED + i];
    }
    for (int i = 0; i < STATES; i++)
        drift[i] = clipped(row_times(plant_modes[now->mode].watcher->drift, i, change), farthest[i]);
}
#else
enum { LAGGING_STEPS = 0 };

#define write_drift(work, now, farthest, step, drift) clear(drift, SIZE)
#endif

static int known_steps_of(const workspace *work)
{
    return WAITING_STEPS + (int)more(work->shown.references, work->shown.loads ? work->shown.loads + LAGGING_STEPS - 1 : 0);
}

static int is_going_to_change(const outlook *view)
{
    real drift[SIZE], none[SIZE] = {0};
    for (int step = 0; step < view->known_steps; step++) {
        write_drift(view->work, view->now, view->table->farthest, step, drift);
        if (!equal(reference_at(view->work, step), view->work->reference, view->width) || !equal(drift, none, SIZE)) return 1;
    }
    return 0;
}

/* The steady [z, v] of a reference, as far as the way to it from the present target keeps the limits. */
static void write_steady_pair(const outlook *view, const real *reference, real *pair)
{
    const sparse *limits = view->mode->limits;
    real gap[NAME_REFERENCE], move[PAIR], use = 1;
    for (int i = 0; i < view->width; i++) gap[i] = clipped(reference[i], HUGE_NUMBER) - view->present_reading[i];
    multiply(move, view->table->of_gap, gap);
    for (long row = 0; limits && row < limits->rows; row++)
        use = larger(use, row_times(limits, row, move) / larger(1 - row_times(limits, row, view->present), WELL_INSIDE));
    for (int i = 0; i < PAIR; i++) use = larger(use, magnitude(move[i]) / view->table->farthest[i]);
    for (int i = 0; i < PAIR; i++) pair[i] = view->present[i] + move[i] / use;
}

/* The [z, v] to aim at in a step, less the base, and the drift of that step. */
static void write_aim(const outlook *view, int step, real *aim, real *drift)
{
    const real *reference = reference_at(view->work, step);
    if (equal(reference, view->last_reference, view->width))
        copy(aim, view->base, PAIR);
    else if (equal(reference, view->work->reference, view->width))
        copy(aim, view->present, PAIR);
    else
        write_steady_pair(view, reference, aim);
    write_drift(view->work, view->now, view->table->farthest, step, drift);
    for (int i = 0; i < PAIR; i++) aim[i] -= view->base[i];
    for (int i = 0; view->work->shown.loads && i < PAIR; i++) aim[i] += row_times(view->table->of_drift, i, drift);
}

/* The cost to go is z' P z - 2 z' pull, and a constant. Each step's feedforward is left in the place of its move. */
static void write_feedforwards(const outlook *view, int steps)
{
    const preview_table *table = view->table;
    real aim[PAIR], drift[SIZE], pull[SIZE] = {0};
    write_aim(view, view->known_steps, aim, drift);
    add_product(pull, table->cost_to_go, aim, SIZE, SIZE);
    for (int step = (int)more(view->known_steps, steps) - 1; step >= 0; step--) {
        real on_pair[PAIR];
        write_aim(view, step, aim, drift);
        for (int i = 0; i < SIZE; i++) on_pair[i] = pull[i] - short_dot(table->cost_to_go + i * SIZE, drift, SIZE);
        step_back(on_pair, view->mode->dynamics);
        add_product(on_pair, table->weight, aim, PAIR, PAIR);
        copy(pull, on_pair, SIZE);
        add_transposed(pull, table->gain, on_pair + SIZE, INPUTS, SIZE);
        for (int i = 0; step < steps && i < INPUTS; i++)
            view->work->best_path[step][SIZE + i] = short_dot(table->inverse_curvature + i * INPUTS, on_pair + SIZE, INPUTS);
    }
}

/* The path counts from the base. Returns whether it is of use. */
static int write_best_path(const outlook *view, const real *z, int steps)
{
    real(*path)[PAIR] = view->work->best_path, drift[SIZE];
    if (!afford(view->work, view->table->step_work * (more(view->known_steps, steps) + steps + 1))) return 0;
    write_feedforwards(view, steps);
    for (int i = 0; i < SIZE; i++) path[0][i] = z[i] - view->base[i];
    for (int step = 0; step < steps; step++) {
        add_product(path[step] + SIZE, view->table->gain, path[step], INPUTS, SIZE);
        advance(path[step + 1], view->mode->dynamics, path[step]);
        write_drift(view->work, view->now, view->table->farthest, step, drift);
        add_few(path[step + 1], 1, drift, SIZE);
    }
    clear(path[steps] + SIZE, INPUTS);
    return all_finite(path[steps], SIZE);
}

/* The target that a plan ends about. It is kept for as long as its reference and the mode stay, and no load acts. */
static const NAME_target *target_ahead(const outlook *view)
{
    workspace *work = view->work;
    if (equal(view->last_reference, work->reference, view->width)) return &work->target;
    int is_known = work->ahead_in == view->targets && equal(view->last_reference, work->ahead_reference, view->width);
    if (is_known && !work->is_loaded) return &work->ahead;
    work->ahead_in = NULL;
    if (search_target(work, view->mode, view->targets, view->last_reference, &work->ahead) != NAME_OK) return NULL;
    copy(work->ahead_reference, view->last_reference, view->width);
    if (!work->is_loaded && !work->ran_out) work->ahead_in = view->targets;
    return &work->ahead;
}

/* The prediction is made from the base, so variables of zero give the best path itself. */
static int attempt_ahead(decision *at, const outlook *view, const NAME_target *ahead, situation which)
{
    real no_rest[PAIR] = {0};
    search s;
    if (!afford(at->work, ATTEMPT_WORK)) return 0;
    begin_search(&s, at->work, problem_of(at, &which), view->base, 1, 0);
    s.target = ahead->coordinates;
    s.follows_best_path = 1;
    which.has_set_point = 1;
    copy(which.set_point, ahead->set_point, SIZE);
    if (!write_best_path(view, at->z, s.steps) || !take_plan(at, &s, which, no_rest)) return 0;
    copy(at->found.z, at->z, SIZE);
    return 1;
}

/* While the aim moves, the plan gets its widest set. If it has none, the step goes on as with no preview. */
static int look_ahead(decision *at)
{
    workspace *work = at->work;
    if (!(work->shown.references || work->shown.loads) || work->was_short_of_work || work->target_mode < 0) return 0;
    const target_table *targets = work->shown.kind == OF_OUTPUTS ? at->mode->output_targets : at->mode->state_targets;
    const preview_table *table = targets->preview;
    outlook view = {work, at->now, at->mode, targets, table, reference_at(work, table->lead), {0}, {0}, {0},
                    (int)targets->reads->rows, known_steps_of(work)};
    if (!afford(work, targets->work + table->step_work * view.known_steps) || !is_going_to_change(&view)) return 0;
    const NAME_target *ahead = target_ahead(&view);
    if (!ahead) return 0;
    multiply(view.present, targets->search->task->model->steady, work->target.coordinates);
    multiply(view.base, targets->search->task->model->steady, ahead->coordinates);
    multiply(view.present_reading, targets->reads, work->target.pair);

    const situation *last = &at->now->situation;
    situation running = toward_target(at, TRACKING, 0, 1), wound = wound_back(at, running);
    running.age = last->age;
    if (attempt_ahead(at, &view, ahead, wound)) return 1;
    return last->phase == TRACKING && running.age != wound.age && attempt_ahead(at, &view, ahead, running);
}

static int are_rows(const NAME_state *state, const real *rows, int count, int width)
{
    return was_reset(state) && count >= 0 && count <= NAME_PREVIEW && (!count || (rows && all_finite(rows, count * width)));
}

static int set_next(NAME_state *state, const real *rows, int count, int kind)
{
    int width = kind == OF_OUTPUTS ? NAME_OUTPUTS : NAME_STATES;
    if (!are_rows(state, rows, count, width)) return NAME_BAD_ARGUMENT;
    workspace *work = &state->workspace;
    for (int row = 0; row < count; row++)
        if (HIDES_STATES)
            multiply(work->next_references[row], unshowing, rows + row * width);
        else
            copy(work->next_references[row], rows + row * width, width);
    work->told.references = count;
    work->told.kind = HIDES_STATES ? (int)OF_STATES : kind;
    return NAME_OK;
}

int NAME_set_next_references(NAME_state *state, const NAME_real *rows, int count)
{
    return set_next(state, rows, count, OF_STATES);
}

#if NAME_OUTPUTS
int NAME_set_next_outputs(NAME_state *state, const NAME_real *rows, int count)
{
    return set_next(state, rows, count, OF_OUTPUTS);
}
#endif

#if HAS_SENSORS
int NAME_set_next_loads(NAME_state *state, const NAME_real *rows, int count)
{
    if (!MEASURED || !are_rows(state, rows, count, MEASURED)) return NAME_BAD_ARGUMENT;
    for (int row = 0; row < count; row++) copy(state->workspace.next_loads[row], rows + row * MEASURED, MEASURED);
    state->workspace.told.loads = count;
    return NAME_OK;
}
#endif
