/* From a reference to its target: the safe steady state that is nearest to it, under the present load. */

/* What a solve may move: all, all but the seen part, or only what shows the steady state safe. */
enum { SEEN_PART, TIED_PART, SAFETY };

typedef struct {
    workspace *work;
    const plant_mode *mode;
    const target_table *table;
    const prediction *model;
    real origin[STATES + INPUTS], distance[NAME_REFERENCE], base[COORDINATES];
} target_search;

/* Move the coordinates to the nearest that are safe. They stay as they are if that fails. */
static int make_safe(const target_search *t, real *coordinates, int task)
{
    real no_state[SIZE] = {0};
    search s;
    if (!afford(t->work, ATTEMPT_WORK)) return NAME_SOLVER_FAILURE;
    begin_search(&s, t->work, t->table->search, no_state, 1, 0);
    s.target = coordinates;
    s.task_scales = t->table->scales + task * t->model->offsets;
    s.is_aside = shared_variables(&s) <= NAME_SPARE;
    if (!s.is_aside && set_purpose(&s, A_TARGET) && run_plan(&s) && keeps_every_row(&s)) return NAME_OK;
    int status = solve_for(&s, A_TARGET);
    if (status == NAME_OK) copy(coordinates, t->work->point + REFERENCE_AT, COORDINATES);
    return status;
}

/* As make_safe, for the part that shows a steady state safe. Under a load this is asked at each step. So a run that has
 * once been starved goes on from the last answer, even from an unfinished one, which lies nearer to all true ones. */
static int show_safe(const target_search *t, real *coordinates)
{
    workspace *work = t->work;
    real ideal[COORDINATES], *latest = work->point + REFERENCE_AT;
    if (!NAME_BUDGET || !work->was_starved) return make_safe(t, coordinates, SAFETY);
    if (!afford(work, 5L * ENTRY_WORK * COORDINATES + 4 * CALL_WORK)) return NAME_SOLVER_FAILURE;
    copy(ideal, coordinates, COORDINATES);
    if (work->shown_in == t->table) add_times(coordinates, 1, work->showing, COORDINATES);
    copy(latest, coordinates, COORDINATES);
    int status = make_safe(t, coordinates, SAFETY);
    /* A search whose factors are kept goes on from those, so it has to keep its start. */
    if (work->ran_out && work->factors.is_unfinished && work->factors.purpose == A_TARGET) latest = coordinates;
    for (int i = 0; i < COORDINATES; i++) work->showing[i] = latest[i] - ideal[i];
    work->shown_in = status == NAME_OK || work->ran_out ? t->table : NULL;
    return status;
}

/* The seen part, and then the tied one. */
static void write_parts(const target_search *t, const real *coordinates, real *parts)
{
    clear(parts, t->table->seen + t->table->tied);
    add_product(parts, t->table->unsplit, coordinates, t->table->seen + t->table->tied, t->model->shape);
}

/* Give some of those parts other values. */
static void place_parts(const target_search *t, real *coordinates, int first, int count, const real *values)
{
    real change[COORDINATES];
    write_parts(t, coordinates, change);
    for (int i = 0; i < t->model->offsets; i++) change[i] = i >= first && i < first + count ? values[i - first] - change[i] : 0;
    add_product(coordinates, t->model->offset_basis, change, t->model->shape, t->model->offsets);
}

/* By how much the coordinates pass the reference. */
static void write_gap(const target_search *t, const real *coordinates, real *gap)
{
    real offset[STATES + INPUTS];
    multiply(offset, t->table->moved, coordinates);
    for (int i = 0; i < t->table->reads->rows; i++) gap[i] = row_times(t->table->reads, i, offset) - t->distance[i];
}

/* The seen part that meets the reference, followed by the tied part that meets the trim. */
static void write_ideal_parts(const target_search *t, real farthest, real *parts)
{
    const target_table *table = t->table;
    real gap[NAME_REFERENCE];
    int width = (int)table->reads->rows;
    write_gap(t, t->base, gap);
    for (int i = 0; i < width; i++) gap[i] = -clipped(gap[i], farthest * table->size[i]);
    clear(parts, table->seen);
    add_product(parts, table->decides, gap, table->seen, width);
    copy(parts + table->seen, table->tie, table->tied);
}

/* Bring one part nearest to its ideal. The others move freely, by proximal steps. Returns the status of the first. */
static int approach(const target_search *t, real *coordinates, int task, const real *ideal)
{
    int first = task == SEEN_PART ? 0 : t->table->seen, count = task == SEEN_PART ? t->table->seen : t->table->tied;
    for (int round = 0; round < MOST_ROUNDS; round++) {
        real nearer[COORDINATES], before[COORDINATES], after[COORDINATES], change = 0;
        int status = NAME_SOLVER_FAILURE;
        if (afford(t->work, t->table->work)) {
            copy(nearer, coordinates, COORDINATES);
            place_parts(t, nearer, first, count, ideal + first);
            status = make_safe(t, nearer, task);
        }
        if (status != NAME_OK) return round ? (int)NAME_OK : status;
        write_parts(t, coordinates, before);
        write_parts(t, nearer, after);
        copy(coordinates, nearer, COORDINATES);
        for (int i = first; i < first + count; i++) change = larger(change, magnitude(after[i] - before[i]));
        if (round && change <= REACHED) break;
    }
    return NAME_OK;
}

static int find_nearest_safe(const target_search *t, real *found)
{
    real parts[COORDINATES], roomiest[COORDINATES];
    write_ideal_parts(t, FARTHEST_UNSAFE, parts);
    copy(found, t->base, COORDINATES);
    if (approach(t, found, SEEN_PART, parts) != NAME_OK) return NAME_SOLVER_FAILURE;
    /* Should either of the next two fail, the coordinates are safe as they stand. */
    for (int i = 0; i < COORDINATES; i++) found[i] = t->base[i] + (found[i] - t->base[i]) * (1 - REACHED);
    if (t->table->tied) approach(t, found, TIED_PART, parts);
    write_parts(t, found, parts);
    copy(roomiest, t->base, COORDINATES);
    place_parts(t, roomiest, 0, t->table->seen + t->table->tied, parts);
    if (make_safe(t, roomiest, SAFETY) == NAME_OK) copy(found, roomiest, COORDINATES);
    return NAME_OK;
}

static int falls_short(const target_search *t, const real *coordinates, int allows_noise)
{
    const target_table *table = t->table;
    const sparse *metric = table->metric;
    real gap[NAME_REFERENCE];
    write_gap(t, coordinates, gap);
    for (long row = 0; row < metric->rows; row++) {
        real size = 0, allowed = allows_noise ? table->noise_gap[row] : 0;
        for (uint32_t k = metric->starts[row]; k < metric->starts[row + 1]; k++) {
            int i = metric->columns[k];
            real near = magnitude(t->distance[i]) + WELL_INSIDE * table->size[i];
            size += magnitude(metric->values[k]) * smaller(table->size[i], near);
        }
        if (magnitude(row_times(metric, row, gap)) > CONSTRAINT * size + allowed) return 1;
    }
    return 0;
}

static void write_centre(NAME_target *target, const real *pair)
{
    target->is_centre = 1;
    clear(target->coordinates, COORDINATES);
    clear(target->set_point, SIZE);
    copy(target->pair, pair, STATES + INPUTS);
}

static void write_target(const target_search *t, const real *coordinates, int allows_noise, NAME_target *target)
{
    real offset[STATES + INPUTS], steady[PAIR];
    write_centre(target, t->origin);
    target->is_limited = falls_short(t, coordinates, allows_noise);
    multiply(offset, t->table->moved, coordinates);
    for (int i = 0; i < STATES + INPUTS; i++)
        if (magnitude(offset[i]) > REACHED * t->mode->pair_unit[i]) target->is_centre = 0;
    for (int i = 0; LOADS != NO_LOADS && i < STATES; i++)
        if (magnitude(coordinates[t->model->loads_at + i]) > 0) target->is_centre = 0;
    if (target->is_centre) return;
    copy(target->coordinates, coordinates, COORDINATES);
    multiply(steady, t->model->steady, coordinates);
    copy(target->set_point, steady, SIZE);
    add_times(target->pair, 1, offset, STATES + INPUTS);
}

/* The coordinates that hold a share of the load and nothing else, and the steady [z, v] under it. */
static void write_base(target_search *t, real share, real *steady)
{
    real *drift = t->base + t->model->loads_at, opposite[PAIR];
    clear(t->base, COORDINATES);
    if (LOADS != NO_LOADS && share > 0) add_times(drift, share, t->work->drift, STATES);
    multiply(steady, t->model->steady, t->base);
    if (LOADS != UNCOVERED) return;
    for (int i = 0; i < PAIR; i++) opposite[i] = -steady[i];
    drift[STATES] = smaller(largest_product(t->mode->input_rows, opposite, 0), t->table->widest);
}

/* A load that leaves no safe steady state is taken to be smaller, and failing that to be none. Returns the count. */
static int write_shares_to_try(target_search *t, real *shares)
{
    real steady[PAIR];
    int is_felt = 0;
    shares[0] = shares[2] = 0;
    if (LOADS == NO_LOADS || !t->work->is_loaded) return 1;
    write_base(t, 1, steady);
    for (int i = 0; i < PAIR; i++) is_felt |= magnitude(steady[i]) > REACHED * t->mode->unit[i];
    if (!is_felt) return 1;
    shares[0] = 1;
    shares[1] = BEARABLE / largest_product(t->mode->limits, steady, BEARABLE);
    return 3;
}

static int search_target(workspace *work, const plant_mode *mode, const target_table *table, const real *reference,
                         NAME_target *target)
{
    target_search t = {work, mode, table, table->search->task->model, {0}, {0}, {0}};
    real shares[3], parts[COORDINATES], ideal[COORDINATES], found[COORDINATES], steady[PAIR];
    if (!afford(work, table->work)) return NAME_SOLVER_FAILURE;
    copy(t.origin, mode->centre_pair, STATES + INPUTS);
    if (LOADS != NO_LOADS && work->is_loaded) add_times(t.origin, 1, work->rest_offset, STATES);
    for (int i = 0; i < table->reads->rows; i++)
        t.distance[i] = clipped(reference[i], HUGE_NUMBER) - row_times(table->reads, i, t.origin);

    int count = write_shares_to_try(&t, shares);
    for (int i = 0; i < count && afford(work, 3 * table->work); i++) {
        write_base(&t, shares[i], steady);
        write_ideal_parts(&t, FARTHEST_REFERENCE, parts);
        copy(ideal, t.base, COORDINATES);
        place_parts(&t, ideal, 0, table->seen + table->tied, parts);
        copy(found, ideal, COORDINATES);
        int is_met = show_safe(&t, found) == NAME_OK;
        if (!is_met && (!afford(work, 3 * table->work) || find_nearest_safe(&t, found) != NAME_OK)) continue;
        write_target(&t, found, is_met, target);
        if (target != &work->target) return NAME_OK;

        /* If nothing but our working ranges holds the reference back, a soft answer may still head for it. */
        work->has_beyond_ranges = 0;
        if (!SOFTENS || is_met || !work->target.is_limited) return NAME_OK;
        multiply(steady, t.model->steady, ideal);
        work->has_beyond_ranges = largest_product(mode->limits, steady, 0) < 1 && largest_product(mode->ranges, steady, 0) > 1;
        if (work->has_beyond_ranges) write_target(&t, ideal, 1, &work->beyond_ranges);
        return NAME_OK;
    }
    return NAME_SOLVER_FAILURE;
}

static int equal(const real *a, const real *b, int count)
{
    for (int i = 0; i < count; i++)
        if (a[i] < b[i] || a[i] > b[i]) return 0;
    return 1;
}

/* The target is kept in the workspace for as long as the mode and the reference stay, and no load acts. If the search
 * for a new one fails, the last one of this mode stands, or else the centre. */
static int find_target(workspace *work, int index, const real *reference, int kind)
{
    const plant_mode *mode = plant_modes + index;
    const target_table *table = kind == OF_OUTPUTS ? mode->output_targets : mode->state_targets;
    int status = NAME_OK, is_known = work->target_mode == index;
    if (reference && table) {
        int width = (int)table->reads->rows;
        if (is_known && work->reference_kind == kind && !work->is_loaded && equal(work->reference, reference, width))
            return NAME_OK;
        status = search_target(work, mode, table, reference, &work->target);
        copy(work->reference, reference, width);
        work->reference_kind = status == NAME_OK && !work->ran_out && !work->is_loaded ? kind : -1;
        if (status == NAME_OK) work->target_mode = index;
        if (status == NAME_OK || is_known) return status;
    }
    work->target_mode = -1;
    work->has_beyond_ranges = 0;
    write_centre(&work->target, mode->centre_pair);
    work->target.is_limited = status != NAME_OK || IS_OFF_TRIM;
    return status;
}
