/* One QP of the design: its plan from the variables, and a row's gradient from going back along that plan. */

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
    int is_soft;           /* the limits on states and outputs have the scale of the sets */
    int is_aside;          /* it is solved in the spare factors */
    int follows_best_path; /* that of a preview or a course, which is added to each step, times the path's scale */
    int is_on_a_course;    /* each step has the mode and the stage of its place, and own_steps have the first mode */
    real z[SIZE], set_scale, limit_scale, path_scale, margin;
    real scales[PAIR_AT]; /* those of the plan's points, before the margin is taken off */
    int suspects;
    int focus, is_on_branches; /* the step of the branches that was broken last, from their first, and if it still is */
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

static inline const stage *stage_at(const search *s, int step)
{
#if NAME_PLACES
    if (s->is_on_a_course) return (const stage *)s->work->stages[step];
#endif
    if (!SETS_ARE_EXACT && step >= s->paid_steps) return s->model->unpaid;
    return s->model->stages + (s->model->stage_count > 1 ? step : 0);
}

/* The number of steps that have the LQR's gain in place of their stage's. */
static int steps_of_the_lqr(const search *s)
{
    return s->purpose == LQR_PLAN && !(NAME_PLACES && s->is_on_a_course) ? s->paid_steps : 0;
}

static inline const real *dynamics_at(const search *s, int step)
{
#if NAME_PLACES
    if (s->is_on_a_course) return plant_modes[s->work->places[step].mode].dynamics;
#endif
    (void)step;
    return s->model->dynamics;
}

static inline real growth_of_margin(const search *s, int step)
{
    int reached = step - s->model->dead_steps;
    return reached > 0 ? (real)reached / (real)(reached + HALF_MARGIN_STEP) : 0;
}

static inline real kept_off_at(const search *s, int step) { return growth_of_margin(s, step) * s->scales[MARGIN_LEFT]; }

static long work_of_run(const search *s, int steps) { return s->model->start_work + STEP_WORK * (long)steps; }

/* The artificial reference is the target, the offset that is cheapest from z, and the one that the plan chose. */
static void write_reference(search *s, real *steady)
{
    const prediction *model = s->model;
    real *reference = s->work->point + REFERENCE_AT, offsets[COORDINATES], off[PAIR];
    if (s->target)
        copy_few(reference, s->target, COORDINATES);
    else
        clear_few(reference, COORDINATES);
    if (model->offset_gain && s->purpose != LQR_PLAN) {
        multiply(off, model->steady, reference);
        UNROLLED for (int i = 0; i < SIZE; i++) off[i] = s->z[i] - off[i];
        for (int i = 0; i < model->shape; i++)
            reference[i] = plus_short_dot(reference[i], model->offset_gain + i * SIZE, off, SIZE);
    }
    for (int i = 0; i < model->offsets; i++) offsets[i] = variable(s, OFFSETS_AT + i);
    add_product(reference, model->offset_basis, offsets, model->shape, model->offsets);
    for (int i = 0; i < model->witnesses; i++)
        reference[model->shape + i] += variable(s, OFFSETS_AT + model->offsets + i);
    if (model->steady)
        multiply(steady, model->steady, reference);
    else
        clear_few(steady, PAIR);
}

static void write_scales(search *s)
{
    real slack = variable(s, SLACK_AT);
    s->scales[MARGIN_LEFT] = s->margin > 0 ? s->margin * s->set_scale - slack : 0;
    s->scales[SET_SCALE] = s->purpose == LEAST_SCALE ? s->set_scale + slack : s->set_scale;
    s->scales[LIMIT_SCALE] = s->is_soft ? s->scales[SET_SCALE] : s->limit_scale;
    s->scales[INPUT_SCALE] = s->limit_scale;
}

/* A NaN would pass every comparison, so the end of the path is checked for one. */
static int run_plan(search *s)
{
    const prediction *model = s->model;
    workspace *work = s->work;
    const real *drift = work->point + REFERENCE_AT + model->loads_at;
    const real *y = work->y + moves_at(model), *scales = work->scales + moves_at(model);
    real steady[PAIR], pair[PAIR], sum = 0;
    if (!afford(work, work_of_run(s, s->steps))) return 0;
    write_reference(s, steady);
    write_scales(s);
    copy_few(pair, s->z, SIZE);
    for (int step = 0, by_lqr = steps_of_the_lqr(s); step < s->steps; step++, y += INPUTS, scales += INPUTS) {
        const stage *own = stage_at(s, step);
        const real *gain = step < by_lqr ? model->lqr_gain : own->gain;
        real off[SIZE], move[INPUTS], next[SIZE];
        UNROLLED for (int i = 0; i < INPUTS; i++) move[i] = y[i] * scales[i];
        UNROLLED for (int i = 0; i < INPUTS; i++)
            pair[SIZE + i] = plus_short_dot(steady[SIZE + i], own->factor + i * INPUTS, move, INPUTS);
        UNROLLED for (int i = 0; i < SIZE; i++) off[i] = pair[i] - steady[i];
        UNROLLED for (int i = 0; i < INPUTS; i++)
            pair[SIZE + i] = plus_short_dot(pair[SIZE + i], gain + i * SIZE, off, SIZE);
        copy_few(work->path[step], pair, PAIR);
        advance(next, dynamics_at(s, step), pair);
        if (LOADS != NO_LOADS && model->has_drift) add_few(next, 1, drift, STATES);
        copy_few(pair, next, SIZE);
    }
    copy_few(work->path[s->steps], pair, SIZE);
    clear_few(work->path[s->steps] + SIZE, INPUTS);
#if NAME_PREVIEW || NAME_PLACES
    if (s->follows_best_path) {
        if (!afford(work, (ENTRY_WORK * PAIR + SPARSE_ROW_WORK) * (s->steps + 1L))) return 0;
        for (int step = 0; step <= s->steps; step++)
            add_few(work->path[step], s->path_scale, work->best_path[step], PAIR);
    }
#endif
    UNROLLED for (int i = 0; i < SIZE; i++) sum += magnitude(work->path[s->steps][i]);
    return sum <= LARGEST;
}

static int load_point(search *s, int step)
{
    real *point = s->work->point, kept_off = kept_off_at(s, step);
    if (!afford(s->work, POINT_WORK)) return 0;
    point[SET_SCALE] = s->scales[SET_SCALE] - kept_off;
    point[LIMIT_SCALE] = s->scales[LIMIT_SCALE] - kept_off;
    point[INPUT_SCALE] = s->scales[INPUT_SCALE];
    point[MARGIN_LEFT] = s->scales[MARGIN_LEFT];
    copy_few(point + PAIR_AT, s->work->path[step], PAIR);
    return 1;
}

/* The variables of the knots that a step interpolates: where they start, and the weights of that knot and the next. */
static int knots_at(const search *s, const block *own, int step, real *weights)
{
    real share;
    int knot = knot_before(own, step, &share);
    weights[0] = knot >= 0 ? auxiliary_scale(s) * (1 - share) : 0;
    weights[1] = knot >= 0 && knot + 2 < own->knot_count ? auxiliary_scale(s) * share : 0;
    return shared_variables(s) + knot * own->set->variables;
}

static void write_normal_of_knots(search *s, const block *own, int step)
{
    workspace *work = s->work;
    real weights[2];
    int count = own->set->variables, first = knots_at(s, own, step, weights), stop = first;
    if (!(weights[0] > 0)) return;
    for (int side = 0; side < 2 && weights[side] > 0; side++, stop += count)
        for (int i = 0; i < count; i++) work->normal[stop + i] = weights[side] * work->on_auxiliary[i];
    work->span.first = (int16_t)first;
    work->span.stop = (int16_t)stop;
    reach_variables(&s->qp.kept, stop);
}

static real gradient_on_slack(const search *s, int step)
{
    const real *gradient = s->work->gradient;
    if (s->purpose == LEAST_SCALE) return gradient[SET_SCALE] + (s->is_soft ? gradient[LIMIT_SCALE] : 0);
    return growth_of_margin(s, step) * (gradient[SET_SCALE] + gradient[LIMIT_SCALE]) - gradient[MARGIN_LEFT];
}

/* Write the gradient on the moves up to this step, and leave that on the first z in the place of the one on [z, v]. */
static void go_back_along_plan(const search *s, int step, real *gradient)
{
    int at = moves_at(s->model) + step * INPUTS, by_lqr = steps_of_the_lqr(s);
    real on_pair[PAIR], *normal = s->work->normal + at;
    const real *scales = s->work->scales + at;
    copy_few(on_pair, gradient, PAIR);
    for (;; step--, normal -= INPUTS, scales -= INPUTS) {
        if (step < s->steps) {
            const stage *own = stage_at(s, step);
            const real *gain = step < by_lqr ? s->model->lqr_gain : own->gain;
            UNROLLED for (int j = 0; j < INPUTS; j++) {
                real on_move = on_pair[SIZE] * own->factor[j];
                UNROLLED for (int i = 1; i < INPUTS; i++) on_move += on_pair[SIZE + i] * own->factor[i * INPUTS + j];
                normal[j] = on_move * scales[j];
            }
            UNROLLED for (int i = 0; i < INPUTS; i++) add_few(on_pair, on_pair[SIZE + i], gain + i * SIZE, SIZE);
        }
        if (!step) break;
        step_back(on_pair, dynamics_at(s, step - 1));
    }
    copy_few(gradient, on_pair, SIZE);
}

/* The gradient of a row with respect to the variables. An offset moves the whole path by a steady [z, v], less the
 * answer to a start at that z. The offset is right if the plan was run with variables of zero. */
static void write_normal(search *s, row_name name)
{
    const prediction *model = s->model;
    const block *own = s->blocks + name.block;
    workspace *work = s->work;
    real *normal = work->normal, *on_reference = work->gradient + REFERENCE_AT, on_steady[PAIR];
    long cost = work_of_run(s, name.step + 1) + PRODUCT_WORK * NAME_POINT;
    if (own->knot_count) cost += ENTRY_WORK * (2L * own->set->variables + own->knot_count) + CALL_WORK;
    if (own->knot_count && has_basis(&s->qp.kept)) cost += s->qp.kept.active * (long)CALL_WORK;
    if (!afford(work, cost) || !write_gradient(work, own->set, name.leg, name.row)) return;
    if (load_point(s, name.step)) work->span.offset = short_dot(work->gradient, work->point, NAME_POINT);
    work->span.head = (int16_t)(moves_at(model) + fewer(name.step + 1, s->steps) * INPUTS);
    work->span.first = work->span.stop = 0;
    if (!SETS_ARE_EXACT && own->knot_count) write_normal_of_knots(s, own, name.step);
    normal[SLACK_AT] = gradient_on_slack(s, name.step) * work->scales[SLACK_AT];

    copy_few(on_steady, work->gradient + PAIR_AT, PAIR);
    go_back_along_plan(s, name.step, work->gradient + PAIR_AT);
    add_few(on_steady, -1, work->gradient + PAIR_AT, SIZE);
    add_rows(on_reference, model->steady, on_steady);
    for (int j = 0; j < model->offsets; j++) {
        real on_offset = 0;
        for (int i = 0; i < model->shape; i++)
            on_offset += on_reference[i] * model->offset_basis[i * model->offsets + j];
        normal[OFFSETS_AT + j] = on_offset * work->scales[OFFSETS_AT + j];
    }
    for (int i = 0, at = OFFSETS_AT + model->offsets; i < model->witnesses; i++)
        normal[at + i] = on_reference[model->shape + i] * work->scales[at + i];
}
