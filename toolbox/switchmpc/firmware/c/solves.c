/* A QP's solves. */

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
    if (!afford(s->work, ENTRY_WORK * 2L * shared + SPARSE_ROW_WORK * (long)s->steps + 3 * CALL_WORK)) return 0;
    begin_program(&s->qp, s->work, s->is_aside, shared);
    s->qp.worst_row = worst_row_of_plan;
    s->qp.context = s;
    real auxiliary = auxiliary_scale(s);
    for (int i = 0; i < shared; i++) scales[i] = auxiliary;
    scales[SLACK_AT] = purpose == LEAST_SCALE ? 1 : purpose == BEST_PLAN && s->margin > 0 ? model->slack_scale : 0;
    if (purpose == LQR_PLAN) {
        clear(scales + OFFSETS_AT, model->paid_offsets);
        clear(moves, s->paid_steps * INPUTS);
    } else if (purpose == BEST_PLAN) {
        copy(scales + OFFSETS_AT, model->offset_scales, model->paid_offsets);
        for (int step = 0; step < s->paid_steps; step++)
            copy_few(moves + step * INPUTS, stage_at(s, step)->scales, INPUTS);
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
    int is_in_doubt = purpose == LQR_PLAN ? status == NEEDS_A_BASIS : status != NAME_OK && !has_basis(&s->qp.kept);
    if (is_in_doubt) status = solve_with_a_basis(s);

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
