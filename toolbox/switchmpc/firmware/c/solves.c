/* A QP's solves, and what each takes over from the one before. */

static NAME_warm_start *warm_start_of(const search *s) { return s->work->warm_starts + (s->purpose == LEAST_ROOM); }

/* Rename a row of the last solve for the step where it has come to be by now. Returns whether this QP has it. */
static int carry_over(const search *s, const void *segments, int passed, row_name *name)
{
    for (int index = 0; index < count_blocks(s); index++) {
        const block *set = block_at(s, index);
        int step = set->stop == set->first + 1 && (set == s->end || !set->hidden) ? set->first : name->step - passed;
        if (set->segments != segments || step < set->first || step >= set->stop) continue;
        name->block = (int16_t)index;
        name->step = (int16_t)step;
        return 1;
    }
    return 0;
}

static void forget_plans(search *s)
{
    s->work->unfinished.task = NULL;
    for (int i = 0; i < s->task->hidden_plans; i++) s->work->places[i] = -1;
}

/* Take the rows that were active last to be so again, unless the unforced plan breaks none of them. */
static int start_warm(search *s)
{
    workspace *work = s->work;
    const NAME_warm_start *last = warm_start_of(s);
    long passed = work->sample - last->sample;
    forget_plans(s);
    if (!last->count || passed < 0 || passed > 1) return 1;
    if (!afford(work, CALL_WORK * (long)last->count * count_blocks(s)) || !run_plan(s)) return 0;
    for (int i = 0; i < last->count; i++) {
        work->suspects[s->suspects] = last->rows[i];
        s->suspects += carry_over(s, last->sets[i], (int)passed, work->suspects + s->suspects);
    }
    scan_suspects(s, 0);
    for (int i = 0; s->worst > 0 && s->worst <= HOPELESS && i < s->suspects && !work->ran_out; i++) {
        real own = excess_of(s, work->found = work->suspects[i]);
        write_normal(s, work->found);
        assume_row(&s->qp, own);
    }
    s->suspects = 0;
    if (settle(&s->qp)) return 1;
    if (work->ran_out) return 0;
    s->qp.active = 0;
    clear(work->y, s->qp.variables);
    return 1;
}

static void remember_rows(search *s)
{
    NAME_warm_start *next = warm_start_of(s);
    next->sample = s->work->sample;
    next->count = s->qp.active;
    for (int i = 0; i < next->count; i++) {
        next->rows[i] = s->work->active[i];
        next->sets[i] = block_at(s, next->rows[i].block)->segments;
    }
}

static int set_purpose(search *s, int purpose)
{
    const prediction *model = s->model;
    real *scales = s->work->scales;
    int slack = slack_at(model);
    s->purpose = purpose;
    s->suspects = s->focus = 0;
    s->qp = program_of(s->work, worst_row_of_plan, s, slack + 1);
    if (!afford(s->work, ENTRY_WORK * (2L * slack + s->task->hidden_plans) + 2 * CALL_WORK)) return 0;
    for (int i = 0; i < slack; i++) scales[i] = hidden_scale(s);
    if (purpose == LQR_PLAN) clear(scales, model->paid);
    if (purpose == BEST_PLAN) copy(scales, model->scales, model->paid);
    scales[slack] = purpose == LEAST_ROOM ? 1 : purpose == BEST_PLAN && s->margin > 0 ? model->slack_scale : 0;
    return 1;
}

static int is_unfinished(const search *s)
{
    const NAME_unfinished *last = &s->work->unfinished;
    return NAME_BUDGET && last->task == s->task && last->mode == s->mode && last->end == s->end && !s->input_block_count;
}

/* The rows of a QP do not depend on the state, so the factors of the last step's solve still hold. */
static int resume(search *s)
{
    s->qp.variables = s->work->unfinished.variables;
    s->qp.active = s->work->unfinished.active;
    clear(s->work->y, s->qp.variables);
    if (!has_path(s)) return 0;
    for (int j = 0; j < s->qp.active && !s->work->ran_out; j++) s->work->rates[j] = excess_of(s, s->work->active[j]);
    return correct_for_errors(&s->qp);
}

/* Work that is cut short is kept, so that the next step goes on from it. */
static int solve_for(search *s, int purpose)
{
    workspace *work = s->work;
    if (!set_purpose(s, purpose)) return NAME_SOLVER_FAILURE;
    int has_started = purpose == BEST_PLAN && is_unfinished(s) ? resume(s) : start_warm(s);
    int status = has_started ? solve(&s->qp, purpose != LQR_PLAN) : (int)NAME_SOLVER_FAILURE;
    /* Factors that rounding has spoilt prove nothing. They are built anew, on rows with a little more room. */
    int is_spoilt = status == NAME_SOLVER_FAILURE || (status == NAME_INFEASIBLE && s->qp.repeats);
    if (is_spoilt && purpose != LQR_PLAN && !work->ran_out && set_purpose(s, purpose)) {
        forget_plans(s);
        s->qp.widening = s->qp.residual = FEASIBLE / 3;
        status = solve(&s->qp, 1);
    }
    NAME_unfinished rest = {s->mode, NULL, s->end, s->qp.variables, s->qp.active};
    if (work->ran_out && purpose == BEST_PLAN && !s->input_block_count && s->qp.active) rest.task = s->task;
    work->unfinished = rest;
    if (status == NAME_OK || (has_started && work->ran_out && s->qp.active)) remember_rows(s);
    return status;
}

/* The problem is solved in z over the level. */
static void begin_search(search *s, workspace *work, const plant_mode *mode, const aged *own, const real *z, real level,
                         real share, const real *aim)
{
    s->work = work;
    s->mode = mode;
    s->task = own->task;
    s->model = own->task->model;
    s->end = own->end;
    s->aim = aim;
    for (int i = 0; i < SIZE; i++) s->z[i] = z[i] / level;
    s->room = 1;
    s->looseness = smaller(share / level, LOOSEST_BOUND);
    s->margin = s->model->margin;
    s->purpose = BEST_PLAN;
    s->input_block_count = s->suspects = 0;
}

static const aged *problem_at(const funnel *own, long age) { return own->problems + fewer(age, own->last_age); }

static int lqr_ends_inside(search *s)
{
    const prediction *model = s->model;
    real off[SIZE], scaled[SIZE] = {0};
    if (!model->region) return 1;
    if (!set_purpose(s, LQR_PLAN) || !afford(s->work, model->run_work)) return 0;
    if (!run_plan(s)) return 0;
    copy(off, s->work->path[model->steps], SIZE);
    for (int i = 0; s->aim && i < SIZE; i++) off[i] -= dot(model->steady + i * model->choices, s->aim, model->choices);
    add_product(scaled, model->region, off, SIZE, SIZE);
    return root(dot(scaled, scaled, SIZE)) <= 1 - (s->aim ? dot(model->spent, s->aim, model->choices) : 0) - s->margin;
}

/* With lqr_first, the hidden variables alone get a try, so that their small cost never bends the input. */
static answer solve_plan(search *s, real level, int lqr_first)
{
    answer found = {NAME_INFEASIBLE, 0, 0, level, {0}, {0}};
    if (lqr_first && (s->task->has_hidden || s->model->region) && !is_unfinished(s) && lqr_ends_inside(s))
        found.status = solve_for(s, LQR_PLAN);
    if (found.status != NAME_OK) {
        found.status = solve_for(s, BEST_PLAN);
        found.is_constrained = s->qp.active > 0;
        found.is_widened = s->qp.widening > 0;
    }
    for (int i = 0; i < SIZE; i++) found.z[i] = s->z[i] * level;
    for (int i = 0; found.status == NAME_OK && i < INPUTS; i++) found.v[i] = s->work->path[0][SIZE + i] * level;
    return found;
}

