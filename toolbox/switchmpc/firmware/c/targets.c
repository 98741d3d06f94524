/* From a reference to the safe steady state that is nearest to it. */

/* The entries after the fixed ones are start plus y, through the completion's factor if none of them is steered. */
typedef struct {
    workspace *work;
    const steady_states *table;
    int fixed, steered;
    real start[CHOICES], point[1 + CHOICES];
} target_search;

static real scale_of_entry(const target_search *s, int index) { return index < s->steered ? 1 : PROXIMAL_SCALE; }

static real worst_row_of_target(void *context, real allowed)
{
    target_search *s = (target_search *)context;
    const steady_states *table = s->table;
    int open = table->count - s->fixed;
    real *entries = s->point + 1 + s->fixed, gradient[1 + CHOICES] = {0}, worst = 0;
    long worst_row = 0;
    if (!afford(s->work, table->work)) return LARGEST;
    s->point[0] = 1;
    copy(s->point + 1, s->start, table->count);
    for (int i = 0; s->steered && i < open; i++) entries[i] += scale_of_entry(s, i) * s->work->y[i];
    if (!s->steered) add_product(entries, table->completion, s->work->y, open, open);
    for (long row = 0; row < table->rows->rows; row++) {
        real excess = row_times(table->rows, row, s->point);
        if (PREDICTS_LOADS && s->work->is_loaded) excess += row_times(table->on_parameters, row, s->work->parameters);
        if (excess > worst) {
            worst = excess;
            worst_row = row;
        }
    }
    if (worst <= allowed) return worst;
    row_name name = {(int32_t)worst_row, 0, 0, 0};
    s->work->found = name;
    add_row(gradient, 1, table->rows, worst_row);
    clear(s->work->normal, open);
    for (int i = 0; s->steered && i < open; i++) s->work->normal[i] = scale_of_entry(s, i) * gradient[1 + s->fixed + i];
    if (!s->steered) add_transposed(s->work->normal, table->completion, gradient + 1 + s->fixed, open, open);
    return worst;
}

/* Keep the fixed entries, and draw those after them to the goal. Without a goal, leave the largest share. */
static int move_entries(workspace *work, const steady_states *table, real *entries, int fixed, const real *goal,
                        int steered)
{
    target_search s = {work, table, fixed, steered, {0}, {0}};
    program qp = program_of(work, worst_row_of_target, &s, table->count - fixed);
    if (!afford(work, ENTRY_WORK * 6L * CHOICES + 3 * CALL_WORK)) return NAME_SOLVER_FAILURE;
    copy(s.start, entries, steered ? table->count : fixed);
    copy(s.start + fixed, goal, steered);
    for (int i = 0; i < steered; i++) qp.residual += ROUNDING * magnitude(goal[i]);
    int status = solve(&qp, 1);
    if (status == NAME_OK) copy(entries, s.point + 1, table->count);
    return status;
}

/* The entries that are not steered move freely, by proximal steps. Returns the status of the first. */
static int approach(workspace *work, const steady_states *table, real *entries, int fixed, const real *goal, int count)
{
    for (int round = 0; count && round < MOST_ROUNDS; round++) {
        real before[CHOICES], change = 0;
        copy(before, entries + fixed, count);
        int status = move_entries(work, table, entries, fixed, goal, count);
        if (status != NAME_OK) return round ? (int)NAME_OK : status;
        for (int i = 0; i < count; i++) change = larger(change, magnitude(entries[fixed + i] - before[i]));
        if (round && change <= REACHED) break;
    }
    return NAME_OK;
}

static void write_seen(const steady_states *table, const real *wish, real farthest, real *seen)
{
    real near_wish[NAME_WISH];
    int width = (int)table->reads->rows;
    for (int i = 0; i < width; i++) near_wish[i] = clipped(wish[i], farthest * table->size[i]);
    clear(seen, table->seen);
    add_product(seen, table->decides, near_wish, table->seen, width);
}

static int find_entries(workspace *work, const steady_states *table, const real *wish, real *entries)
{
    int steady = table->seen + table->tied;
    real seen[CHOICES] = {0};
    write_seen(table, wish, FARTHEST_REFERENCE, entries);
    copy(entries + table->seen, table->tie, table->tied);
    if (move_entries(work, table, entries, steady, NULL, 0) == NAME_OK) return NAME_OK;
    write_seen(table, wish, FARTHEST_UNSAFE, seen);
    clear(entries, table->count);
    if (approach(work, table, entries, 0, seen, table->seen) != NAME_OK) return NAME_SOLVER_FAILURE;
    for (int i = 0; i < table->count; i++) entries[i] *= 1 - REACHED;
    /* Should either of these fail, the entries are safe as they stand. */
    approach(work, table, entries, table->seen, table->tie, table->tied);
    move_entries(work, table, entries, steady, NULL, 0);
    return NAME_OK;
}

static int falls_short(const steady_states *table, const real *offset, const real *wish)
{
    const sparse *metric = table->metric;
    real reached[NAME_WISH];
    multiply(reached, table->reads, offset);
    for (long row = 0; row < metric->rows; row++) {
        real gap = 0, size = 0;
        for (uint32_t k = metric->starts[row]; k < metric->starts[row + 1]; k++) {
            int i = metric->columns[k];
            gap += metric->values[k] * (reached[i] - wish[i]);
            size += magnitude(metric->values[k]) *
                    smaller(table->size[i], magnitude(wish[i]) + WELL_INSIDE * table->size[i]);
        }
        if (magnitude(gap) > CONSTRAINT * size) return 1;
    }
    return 0;
}

static int equal(const real *a, const real *b, int count)
{
    for (int i = 0; i < count; i++)
        if (a[i] < b[i] || a[i] > b[i]) return 0;
    return 1;
}

/* Adds the aim's (x, u) less the centre's to offset. */
static void write_goal(workspace *work, const steady_states *table, real *offset)
{
    add_product(offset, table->moved, work->aim, STATES + INPUTS, table->choices);
    for (int i = 0; i < SIZE; i++) work->goal[i] = offset[source_of[i]];
    work->target_is_centre = 1;
    for (int i = 0; i < STATES + INPUTS; i++)
        if (magnitude(offset[i]) > REACHED * table->unit[i]) work->target_is_centre = 0;
}

static int search_target(workspace *work, const plant_mode *mode, const steady_states *table, const real *reference)
{
    real wish[NAME_WISH], entries[CHOICES] = {0}, offset[STATES + INPUTS] = {0};
    for (int i = 0; i < table->reads->rows; i++)
        wish[i] = clipped(reference[i], HUGE_NUMBER) - row_times(table->reads, i, mode->held);
    if (find_entries(work, table, wish, entries) != NAME_OK || work->ran_out) return NAME_SOLVER_FAILURE;
    clear(work->aim, CHOICES);
    add_product(work->aim, table->split, entries, table->choices, table->count);
    write_goal(work, table, offset);
    for (int i = 0; i < STATES + INPUTS; i++) work->target[i] = mode->held[i] + offset[i];
    work->target_is_limited = falls_short(table, offset, wish);
    return NAME_OK;
}

/* The target is kept in the workspace for as long as the mode and the reference stay. If the search for a new one
 * fails, the last one of this mode stands, or else the centre. */
static int find_target(workspace *work, int index, const real *reference, int kind)
{
    const plant_mode *mode = plant_modes + index;
    const steady_states *table = mode->targets[kind];
    int status = NAME_OK, is_known = work->target_mode == index;
    if (!reference && SEEKS_ITS_TRIM) reference = table->home;
    if (reference && table) {
        int width = (int)table->reads->rows;
        if (is_known && work->target_kind == kind && equal(work->reference, reference, width)) return NAME_OK;
        status = search_target(work, mode, table, reference);
        if (status != NAME_OK && is_known) return status;
        work->target_mode = index;
        work->target_kind = kind;
        copy(work->reference, reference, width);
    }
    if (!reference || !table || status != NAME_OK) {
        work->target_mode = -1;
        work->target_is_centre = 1;
        work->target_is_limited = status != NAME_OK;
    }
    if (work->target_is_centre) {
        clear(work->aim, CHOICES);
        clear(work->goal, SIZE);
        copy(work->target, mode->held, STATES + INPUTS);
    }
    return status;
}

/* The target is limited first. Then loads move the whole plan, or else the steady state that the cost sees. */
static int find_loaded_target(workspace *work, int index, const real *reference, int kind)
{
    const plant_mode *mode = plant_modes + index;
    const steady_states *table = mode->targets[kind];
    real moved[STATES + INPUTS] = {0}, wish[NAME_WISH], offset[STATES + INPUTS] = {0};
    multiply(moved, mode->watcher->on_target, work->parameters);
    for (int i = 0; i < table->reads->rows; i++)
        wish[i] = (reference ? reference : table->home)[i] - row_times(table->reads, i, moved);
    work->target_mode = -1;
    int status = find_target(work, index, wish, kind);
    work->target_mode = -1;
    add_times(work->target, 1, moved, STATES + INPUTS);
    for (int i = 0; i < table->choices; i++) {
        int parameter = i - (table->choices - NAME_PARAMETERS);
        if (!PREDICTS_LOADS) work->aim[i] += row_times(mode->watcher->on_aim, i, work->parameters);
        if (PREDICTS_LOADS && parameter >= 0) work->aim[i] = work->parameters[parameter];
    }
    write_goal(work, table, offset);
    if (work->target_is_centre) clear(work->goal, SIZE);
    return status;
}
