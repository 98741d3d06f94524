/* One QP of the design. Broken rows are found by running the plan, and only those are ever written out. */

/* What a solve is for: auxiliary variables that show the LQR's plan safe, the best plan, the least scale of the sets,
 * or a target. */
enum { LQR_PLAN, BEST_PLAN, LEAST_SCALE, A_TARGET };

/* The slack is the first variable, and the offsets follow it. */
enum { SLACK_AT = 0, OFFSETS_AT = 1 };

typedef struct {
    workspace *work;
    const prediction *model;
    const real *target;      /* its coordinates as an artificial reference, or NULL for the centre */
    const real *task_scales; /* those of the offsets, in the search for a target */
    const real *calm;        /* that of its funnel, if it has one */
    const block *branches;   /* the block that has knots, if there is one */
    block blocks[NAME_BLOCKS];
    int block_count, steps, paid_steps, own_steps, purpose;
    int is_soft;   /* the limits on states and outputs have the scale of the sets */
    int is_aside;  /* it is solved in the spare factors */
    int has_knots; /* the places of the knots in the workspace are this solve's */
    int follows_best_path; /* that of a preview or a course, which is added to each step, times the path's scale */
    int is_on_a_course;    /* each step has the mode and the stage of its place, and own_steps have the first mode */
    real z[SIZE], set_scale, limit_scale, path_scale, margin;
    int suspects, worst_suspect, focus;
    real worst;
    program qp;
} search;

static int moves_at(const prediction *model) { return OFFSETS_AT + model->offsets + model->witnesses; }

static int shared_variables(const search *s) { return moves_at(s->model) + s->steps * INPUTS; }

static real variable(const search *s, int index) { return s->work->y[index] * s->work->scales[index]; }

static real auxiliary_scale(const search *s)
{
    return s->purpose == LEAST_SCALE ? SCALE_BESIDE_LEVEL : s->model->auxiliary_scale;
}

static const stage *stage_at(const search *s, int step)
{
#if NAME_PLACES
    if (s->is_on_a_course) return (const stage *)s->work->stages[step];
#endif
    if (step >= s->paid_steps) return s->model->unpaid;
    return s->model->stages + (s->model->stage_count > 1 ? step : 0);
}

static const real *gain_at(const search *s, int step)
{
    int is_lqrs = s->purpose == LQR_PLAN && step < s->paid_steps && !(NAME_PLACES && s->is_on_a_course);
    return is_lqrs ? s->model->lqr_gain : stage_at(s, step)->gain;
}

static const real *dynamics_at(const search *s, int step)
{
#if NAME_PLACES
    if (s->is_on_a_course) return plant_modes[s->work->places[step].mode].dynamics;
#endif
    (void)step;
    return s->model->dynamics;
}

static real growth_of_margin(const search *s, long step)
{
    long reached = step - s->model->dead_steps;
    return s->margin > 0 && reached > 0 ? (real)reached / (real)(reached + HALF_MARGIN_STEP) : 0;
}

static long work_of_run(const search *s, int steps) { return s->model->start_work + STEP_WORK * (long)steps; }

/* The artificial reference is the target, the offset that is cheapest from z, and the one that the plan chose. */
static void write_reference(search *s, real *steady)
{
    const prediction *model = s->model;
    real *reference = s->work->point + REFERENCE_AT, offsets[COORDINATES], off[PAIR];
    for (int i = 0; i < COORDINATES; i++) reference[i] = s->target ? s->target[i] : 0;
    if (model->offset_gain && s->purpose != LQR_PLAN) {
        multiply(off, model->steady, reference);
        for (int i = 0; i < SIZE; i++) off[i] = s->z[i] - off[i];
        add_product(reference, model->offset_gain, off, model->shape, SIZE);
    }
    for (int i = 0; i < model->offsets; i++) offsets[i] = variable(s, OFFSETS_AT + i);
    add_product(reference, model->offset_basis, offsets, model->shape, model->offsets);
    for (int i = 0; i < model->witnesses; i++) reference[model->shape + i] += variable(s, OFFSETS_AT + model->offsets + i);
    clear(steady, PAIR);
    multiply(steady, model->steady, reference);
}

/* A NaN would pass every comparison. It spreads to the end of the path, where it is caught. */
static int run_plan(search *s)
{
    const prediction *model = s->model;
    workspace *work = s->work;
    const real *drift = work->point + REFERENCE_AT + model->loads_at;
    real steady[PAIR];
    if (!afford(work, work_of_run(s, s->steps))) return 0;
    write_reference(s, steady);
    copy(work->path[0], s->z, SIZE);
    for (int step = 0, at = moves_at(model); step < s->steps; step++, at += INPUTS) {
        real *pair = work->path[step], off[SIZE], move[INPUTS];
        const real *gain = gain_at(s, step), *factor = stage_at(s, step)->factor;
        UNROLLED for (int i = 0; i < SIZE; i++) off[i] = pair[i] - steady[i];
        for (int i = 0; i < INPUTS; i++) move[i] = variable(s, at + i);
        for (int i = 0; i < INPUTS; i++)
            pair[SIZE + i] =
                steady[SIZE + i] + short_dot(gain + i * SIZE, off, SIZE) + short_dot(factor + i * INPUTS, move, INPUTS);
        advance(work->path[step + 1], dynamics_at(s, step), pair);
        if (LOADS != NO_LOADS && model->has_drift) add_few(work->path[step + 1], 1, drift, STATES);
    }
    clear(work->path[s->steps] + SIZE, INPUTS);
#if NAME_PREVIEW || NAME_PLACES
    if (s->follows_best_path) {
        if (!afford(work, (ENTRY_WORK * PAIR + SPARSE_ROW_WORK) * (s->steps + 1L))) return 0;
        for (int step = 0; step <= s->steps; step++) add_few(work->path[step], s->path_scale, work->best_path[step], PAIR);
    }
#endif
    return all_finite(work->path[s->steps], SIZE);
}

/* Where the variables of a knot lie, or -1 while no row has needed them. */
static int place_of_knot(const search *s, int knot)
{
    return s->has_knots && knot >= 0 && knot + 1 < s->branches->knot_count ? s->work->factors.places[knot] : -1;
}

static void load_auxiliary(search *s, const block *own, int step)
{
    workspace *work = s->work;
    int count = own->set->variables;
    real share;
    clear(work->auxiliary, count);
    multiply(work->auxiliary, own->set->witness, work->point);
    int knot = knot_before(own, step, &share);
    for (int side = 0; knot >= 0 && side < 2; side++) {
        int place = place_of_knot(s, knot + side);
        if (place >= 0) add_times(work->auxiliary, auxiliary_scale(s) * (side ? share : 1 - share), work->y + place, count);
    }
}

static int load_point(search *s, const block *own, int step)
{
    workspace *work = s->work;
    real *point = work->point, slack = variable(s, SLACK_AT);
    long cost = POINT_WORK;
    if (own->set->legs)
        cost += work_of(own->set->witness) + ENTRY_WORK * (3L * own->set->variables + own->knot_count) + 2 * CALL_WORK;
    if (!afford(work, cost)) return 0;
    point[MARGIN_LEFT] = s->margin > 0 ? s->margin * s->set_scale - slack : 0;
    real kept_off = growth_of_margin(s, step) * point[MARGIN_LEFT];
    point[SET_SCALE] = s->purpose == LEAST_SCALE ? s->set_scale + slack : s->set_scale - kept_off;
    point[LIMIT_SCALE] = s->is_soft ? point[SET_SCALE] : s->limit_scale - kept_off;
    point[INPUT_SCALE] = s->limit_scale;
    UNROLLED for (int i = 0; i < PAIR; i++) point[PAIR_AT + i] = work->path[step][i];
    if (own->set->legs) load_auxiliary(s, own, step);
    return 1;
}

/* Make a suspect of the worst row of each of a step's parts that is broken. */
static void scan_step(search *s, const block *own, int step, real allowed)
{
    workspace *work = s->work;
    real seen[SEEN];
    if (!load_point(s, own, step) || (!own->set->rows && !write_seen(work, own->set, seen))) return;
    for (int part = 0; part < count_parts(own->set) && !work->ran_out; part++) {
        long row = -1;
        real excess = worst_of_part(work, own->set, part, seen, allowed, &row);
        if (row < 0) continue;
        if (excess > s->worst) {
            s->worst = excess;
            s->worst_suspect = s->suspects;
        }
        row_name name = {own->set, (int32_t)row, (int16_t)(own - s->blocks), (int16_t)step, (int16_t)part};
        work->suspects[s->suspects++] = name;
    }
}

/* The branches come last, and one step at a time: what is done for them is lost whenever the plan itself still moves.
 */
static void scan_all(search *s, real allowed, int stops_at_the_first)
{
    const block *branches = s->branches;
    s->suspects = 0;
    s->worst = allowed;
    for (const block *own = s->blocks; own < s->blocks + s->block_count; own++)
        for (int step = own->first; own != branches && step < own->stop; step++) {
            if (s->work->ran_out || (stops_at_the_first && s->suspects)) return;
            scan_step(s, own, step, allowed);
        }
    int length = branches ? branches->stop - branches->first : 0;
    for (int left = length; left && !s->suspects && !s->work->ran_out; left--) {
        scan_step(s, branches, branches->first + s->focus, allowed);
        if (!s->suspects) s->focus = (s->focus + 1) % length;
    }
}

static real excess_of(search *s, row_name name)
{
    const block *own = s->blocks + name.block;
    return load_point(s, own, name.step) ? excess_of_row(s->work, own->set, name.leg, name.row) : 0;
}

/* Those that hold by now are no suspects any more. */
static void scan_suspects(search *s, real allowed)
{
    row_name *suspects = s->work->suspects;
    int count = s->suspects;
    s->worst = allowed;
    s->suspects = 0;
    for (int i = 0; i < count && !s->work->ran_out; i++) {
        real excess = excess_of(s, suspects[i]);
        if (excess > s->worst) {
            s->worst = excess;
            s->worst_suspect = s->suspects;
        }
        if (excess > allowed) suspects[s->suspects++] = suspects[i];
    }
}

/* It clears the rest of the normal, and gives variables to the knots that have none yet. */
static void write_normal_of_knots(search *s, const block *own, int step)
{
    workspace *work = s->work;
    int count = own->set->variables;
    real share, weights[2] = {0, 0};
    int knot = knot_before(own, step, &share);
    if (knot >= 0) weights[0] = 1 - share;
    if (knot >= 0 && knot + 2 < own->knot_count) weights[1] = share;
    for (int side = 0; side < 2; side++)
        if (weights[side] > 0 && place_of_knot(s, knot + side) < 0)
            work->factors.places[knot + side] = add_variables(&s->qp, count);
    clear(work->normal, s->qp.variables);
    for (int side = 0; side < 2; side++)
        if (weights[side] > 0)
            add_times(work->normal + place_of_knot(s, knot + side), weights[side] * auxiliary_scale(s),
                      work->on_auxiliary, count);
}

static real gradient_on_slack(const search *s, int step)
{
    const real *gradient = s->work->gradient;
    if (s->purpose == LEAST_SCALE) return gradient[SET_SCALE] + (s->is_soft ? gradient[LIMIT_SCALE] : 0);
    return growth_of_margin(s, step) * (gradient[SET_SCALE] + gradient[LIMIT_SCALE]) - gradient[MARGIN_LEFT];
}

/* The gradient of a row with respect to the variables, by going back along the plan. */
static void write_normal(search *s, row_name name)
{
    const prediction *model = s->model;
    const block *own = s->blocks + name.block;
    real *normal = s->work->normal, *on_reference = s->work->gradient + REFERENCE_AT, on_steady[PAIR], on_pair[PAIR];
    long cost = 2 * work_of_run(s, name.step + 1) + 3L * PRODUCT_WORK * s->qp.variables + 2 * CALL_WORK;
    if (own->knot_count) cost += (s->qp.active + 4L) * (PRODUCT_WORK * 2L * own->set->variables + CALL_WORK / 2);
    if (!afford(s->work, cost) || !write_gradient(s->work, own->set, name.leg, name.row)) return;
    write_normal_of_knots(s, own, name.step);
    normal[SLACK_AT] = gradient_on_slack(s, name.step);
    copy(on_pair, s->work->gradient + PAIR_AT, PAIR);
    clear(on_steady, PAIR);
    for (int step = name.step; step >= 0; step--) {
        for (int i = 0; step < s->steps && i < INPUTS; i++) {
            const real *gain = gain_at(s, step) + i * SIZE;
            real on_move = on_pair[SIZE + i];
            add_few(normal + moves_at(model) + step * INPUTS, on_move, stage_at(s, step)->factor + i * INPUTS, INPUTS);
            add_few(on_pair, on_move, gain, SIZE);
            add_few(on_steady, -on_move, gain, SIZE);
            on_steady[SIZE + i] += on_move;
        }
        if (step) step_back(on_pair, dynamics_at(s, step - 1));
    }
    add_rows(on_reference, model->steady, on_steady);
    add_transposed(normal + OFFSETS_AT, model->offset_basis, on_reference, model->shape, model->offsets);
    copy(normal + OFFSETS_AT + model->offsets, on_reference + model->shape, model->witnesses);
    for (int i = 0, shared = shared_variables(s); i < shared; i++) normal[i] *= s->work->scales[i];
}

static real worst_row_of_plan(void *context, real allowed)
{
    search *s = (search *)context;
    workspace *work = s->work;
    if (!run_plan(s)) return LARGEST;
    scan_suspects(s, allowed);
    if (s->worst <= allowed) scan_all(s, allowed, 0);
    if (s->worst > allowed && !work->ran_out) {
        work->found = work->suspects[s->worst_suspect];
        work->suspects[s->worst_suspect] = work->suspects[--s->suspects];
        write_normal(s, work->found);
    }
    return s->worst;
}
