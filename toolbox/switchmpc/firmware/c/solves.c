/* A QP's solves. */

typedef struct {
    int status, is_constrained, is_widened;
    real level, z[SIZE], v[INPUTS];
} answer;

static void add_block(search *s, block own)
{
    if (own.first >= own.stop) return;
    if (own.knot_count) s->branches = s->blocks + s->block_count;
    s->blocks[s->block_count++] = own;
}

/* The problem is solved in z over the level. A soft one leaves out the hard blocks, as it adds its own. */
static void begin_search(search *s, workspace *work, const aged *own, const real *z, real level, int is_soft)
{
    const problem *task = own->task;
    s->work = work;
    s->model = task->model;
    s->target = s->task_scales = s->calm = NULL;
    s->branches = NULL;
    s->steps = s->own_steps = task->steps;
    s->paid_steps = task->paid_steps;
    s->is_soft = is_soft;
    s->block_count = s->is_aside = s->follows_best_path = s->is_on_a_course = 0;
    for (int i = 0; i <= task->block_count; i++) {
        const block *next = i < task->block_count ? task->blocks + i : own->last;
        if (next && !(is_soft && next->set->is_hard)) add_block(s, *next);
    }
    for (int i = 0; i < SIZE; i++) s->z[i] = z[i] / level;
    s->set_scale = s->limit_scale = s->path_scale = 1;
    s->margin = is_soft ? 0 : s->model->margin;
}

/* The limits on inputs, which nothing widens. The rates hold from the step first_rate on. */
static void add_hard_blocks(search *s, const plant_mode *mode, long age, int first_rate)
{
    for (int i = 0; i < mode->input_limit_count; i++) {
        const input_limit *limit = mode->input_limits + i;
        long first = fewer(more(limit->age - age, limit->serves_a_rate ? first_rate : 0), s->own_steps);
        block own = {limit->set, NULL, (int16_t)first, (int16_t)s->own_steps, 0};
        add_block(s, own);
    }
}

/* The first age that has the QP of this one. */
static long clock_of(const funnel *own, long age)
{
    if (age <= own->last_age) return age;
    return own->last_age - (own->period - (age - own->last_age) % own->period) % own->period;
}

static const aged *problem_at(const funnel *own, long age) { return own->problems + clock_of(own, age); }

/* A variable with a scale of zero stays at zero. */
static int set_purpose(search *s, int purpose)
{
    const prediction *model = s->model;
    real *scales = s->work->scales, *moves = scales + moves_at(model);
    int shared = shared_variables(s);
    s->purpose = purpose;
    s->suspects = s->focus = s->is_on_branches = 0;
    if (!afford(s->work, ENTRY_WORK * 2L * shared + SPARSE_ROW_WORK * (long)s->steps + 3 * CALL_WORK))
        return 0;
    begin_program(&s->qp, s->work, s->is_aside, shared);
    s->qp.worst_row = worst_row_of_plan;
    s->qp.context = s;
    for (int i = 0; i < shared; i++) scales[i] = auxiliary_scale(s);
    scales[SLACK_AT] = purpose == LEAST_SCALE ? 1 : purpose == BEST_PLAN && s->margin > 0 ? model->slack_scale : 0;
    if (purpose == LQR_PLAN) {
        clear(scales + OFFSETS_AT, model->paid_offsets);
        clear(moves, s->paid_steps * INPUTS);
    } else if (purpose == BEST_PLAN) {
        copy(scales + OFFSETS_AT, model->offset_scales, model->paid_offsets);
        for (int step = 0; step < s->paid_steps; step++) copy(moves + step * INPUTS, stage_at(s, step)->scales, INPUTS);
    } else if (purpose == A_TARGET) {
        copy(scales + OFFSETS_AT, s->task_scales, model->offsets);
        for (int i = 0; i < model->shape; i++) s->qp.residual += ROUNDING * magnitude(s->target[i]);
    }
    return 1;
}

/* Factors that take more than a step's work to pick up are given up. */
static int solve_from_guess(search *s, int guessed)
{
    factors *kept = &s->qp.kept;
    int count = kept->active;
    if (!start_on_rows(s, guessed) && (!s->work->ran_out || kept->active == count)) {
        kept->active = 0;
        clear(s->work->y, kept->variables);
    }
    return s->work->ran_out ? (int)NAME_SOLVER_FAILURE : solve(&s->qp, s->purpose != LQR_PLAN);
}

/* Go on from the rows that are active, with a basis in place of their normals. */
static int solve_with_a_basis(search *s)
{
    int count = s->qp.kept.active;
    if (!afford_names(s, count)) return NAME_SOLVER_FAILURE;
    for (int i = 0; i < count; i++) s->work->suspects[i] = s->qp.kept.rows[i];
    write_as_guess(s->work->guessed_multipliers, s->work->multipliers, count);
    if (!set_purpose(s, s->purpose)) return NAME_SOLVER_FAILURE;
    forget_factors(s->work);
    return solve_from_guess(s, count);
}

/* Work that is cut short is kept, so that the next step goes on from it. */
static int solve_for(search *s, int purpose)
{
    workspace *work = s->work;
    int status, wants_basis = !KEEPS_NORMALS || (purpose != LQR_PLAN && purpose != BEST_PLAN);
    if (!set_purpose(s, purpose)) return NAME_SOLVER_FAILURE;
    if (s->is_aside) {
        status = solve(&s->qp, purpose != LQR_PLAN);
    } else {
        int guessed = write_guess(s);
        if (work->ran_out) return NAME_SOLVER_FAILURE;
        if (!has_factors(s) || (work->factors.is_orthonormal != wants_basis && !work->factors.is_unfinished)) {
            forget_factors(work);
            s->qp.kept.is_orthonormal = wants_basis;
        } else if (!take_up_factors(s, guessed)) {
            return NAME_SOLVER_FAILURE;
        }
        status = solve_from_guess(s, guessed);
    }
    /* The best plan follows a refusal of the LQR's, so that needs no proof. */
    if (status == LOOKS_INFEASIBLE && purpose == LQR_PLAN) status = NAME_INFEASIBLE;
    if (status != NAME_OK && purpose != LQR_PLAN ? !has_basis(&s->qp.kept) : status == NEEDS_A_BASIS) status = solve_with_a_basis(s);

    /* Factors that rounding has spoilt prove nothing. They are built anew, on rows with a little more room. */
    int is_spoilt = status == NAME_SOLVER_FAILURE || (status == NAME_INFEASIBLE && s->qp.repeats);
    if (is_spoilt && purpose != LQR_PLAN && !work->ran_out && set_purpose(s, purpose)) {
        if (!s->is_aside) forget_factors(work);
        s->qp.widening = s->qp.residual = FEASIBLE / 3;
        status = solve(&s->qp, 1);
    }
    if (s->is_aside) return status;
    keep_factors(s);
    if (purpose != A_TARGET && (status == NAME_OK || work->factors.is_unfinished)) remember_rows(s);
    return status;
}

static int lqr_ends_inside(const search *s)
{
    const prediction *model = s->model;
    const real *target = s->work->point + REFERENCE_AT;
    real off[PAIR], scaled[SIZE];
    if (!model->region || s->follows_best_path) return 1;
    if (!afford(s->work, model->start_work + 2 * STEP_WORK)) return 0;
    clear(off, PAIR);
    multiply(off, model->steady, target);
    for (int i = 0; i < SIZE; i++) off[i] = s->work->path[s->paid_steps][i] - off[i];
    for (int i = 0; i < SIZE; i++) scaled[i] = short_dot(model->region + i * SIZE, off, SIZE);
    return root(dot(scaled, scaled, SIZE)) <= 1 - dot(model->spent, target, model->shape) - s->margin;
}

/* Write the LQR's first [z, v] as that of the path, and the state's distance from the target. */
static int write_first_step_of_lqr(search *s, real *off)
{
    const prediction *model = s->model;
    real steady[PAIR], *pair = s->work->path[0];
    if (!afford(s->work, work_of(model->steady) + STEP_WORK + CALL_WORK)) return 0;
    clear_few(steady, PAIR);
    if (s->target) multiply(steady, model->steady, s->target);
    UNROLLED for (int i = 0; i < SIZE; i++) off[i] = (pair[i] = s->z[i]) - steady[i];
    for (int i = 0; i < INPUTS; i++) pair[SIZE + i] = plus_short_dot(steady[SIZE + i], model->lqr_gain + i * SIZE, off, SIZE);
    return 1;
}

/* Near rest, no row has to be looked at. Only a backup needs more of the plan than its first step. */
static int is_calm(search *s, const real *off)
{
    real squared = 0, share = 1 - s->margin;
    if (!s->calm || s->limit_scale < 1 || !afford(s->work, ROW_WORK * (long)SIZE + PRODUCT_WORK * COORDINATES + CALL_WORK)) return 0;
    if (s->target) share -= dot(s->model->spent, s->target, s->model->shape);
    UNROLLED for (int i = 0; i < SIZE; i++) {
        real scaled = short_dot(s->calm + i * SIZE + i, off + i, SIZE - i);
        squared += scaled * scaled;
    }
    if (!(share > 0 && squared <= share * share)) return 0;
    return !NAME_BUDGET || (set_purpose(s, LQR_PLAN) && run_plan(s));
}

/* Whether that first step breaks one of the limits that a QP begins with. Then no more of the LQR's plan is run. */
static int saturates(search *s)
{
    const intervals *limits = s->block_count && !s->blocks->first ? s->blocks->set->as_intervals : NULL;
    if (!limits || limits->sliding) return 0;
    real bare[PAIR_AT] = {s->set_scale, s->is_soft ? s->set_scale : s->limit_scale, s->limit_scale, 0};
    copy_few(s->scales, bare, PAIR_AT);
    s->worst = RESIDUAL;
    scan_intervals(s, s->blocks, 1);
    return s->worst > RESIDUAL;
}

/* The auxiliary variables alone get a try, so that their small cost never bends the input. That try leaves the
 * factors alone if it needs none of those variables, or if they cannot help. */
static int is_lqr_safe(search *s)
{
    workspace *work = s->work;
    real off[SIZE];
    if (!s->follows_best_path && !s->is_on_a_course) {
        if (!write_first_step_of_lqr(s, off)) return 0;
        if (is_calm(s, off)) return 1;
        if (saturates(s)) return 0;
    }
    if (!set_purpose(s, LQR_PLAN) || !run_plan(s) || !lqr_ends_inside(s)) return 0;
    if (keeps_every_row(s)) return 1;
    if (work->ran_out || (work->factors.is_unfinished && work->factors.purpose == BEST_PLAN && !s->is_aside)) return 0;
    const block *broken = s->blocks + work->found.block;
    const intervals *limits = broken->set->as_intervals;
    if (limits && !limits->sliding && work->found.step < s->paid_steps) return 0;
    if (broken != s->branches) {
        write_normal(s, work->found);
        if (work->ran_out || !(dot(work->normal, work->normal, work->span.head) > ROUNDING * ROUNDING)) return 0;
    }
    return solve_for(s, LQR_PLAN) == NAME_OK;
}

static answer solve_plan(search *s, real level, int lqr_first)
{
    answer found = {NAME_OK, 0, 0, level, {0}, {0}};
    if (!lqr_first || !is_lqr_safe(s)) {
        found.status = solve_for(s, BEST_PLAN);
        found.is_constrained = found.status == NAME_OK && s->qp.kept.active > 0;
        found.is_widened = found.status == NAME_OK && s->qp.widening > 0;
    }
    for (int i = 0; i < SIZE; i++) found.z[i] = s->z[i] * level;
    for (int i = 0; found.status == NAME_OK && i < INPUTS; i++) found.v[i] = s->work->path[0][SIZE + i] * level;
    return found;
}
