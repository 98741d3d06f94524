/* One QP of the design. Broken rows are found by running the plan, and only those are ever written out. */

enum { MOST_INPUT_BLOCKS = 2 };

/* What a solve is for: hidden variables that show the LQR's plan safe, the best plan, or the least room. */
enum { LQR_PLAN, BEST_PLAN, LEAST_ROOM };

typedef struct {
    workspace *work;
    const plant_mode *mode;
    const problem *task;
    const prediction *model;
    const block *end;
    const real *aim; /* the target as an artificial steady state, or NULL */
    real z[SIZE], room, looseness, margin;
    int purpose;
    /* A soft answer widens every block by the room, and adds these, which it does not widen. */
    block input_blocks[MOST_INPUT_BLOCKS];
    int input_block_count, suspects, worst_suspect, focus;
    real worst;
    program qp;
} search;

typedef struct {
    int status, is_constrained, is_widened;
    real level, z[SIZE], v[INPUTS];
} answer;

static int count_blocks(const search *s) { return s->task->block_count + 1 + s->input_block_count; }

static const block *block_at(const search *s, int index)
{
    int beyond = index - s->task->block_count;
    return beyond < 0 ? s->task->blocks + index : beyond ? s->input_blocks + (beyond - 1) : s->end;
}

static int slack_at(const prediction *model) { return model->steps * INPUTS + model->detours; }

static real variable(const search *s, int index) { return s->work->y[index] * s->work->scales[index]; }

static real hidden_scale(const search *s) { return s->purpose == LEAST_ROOM ? SCALE_BESIDE_LEVEL : s->model->hidden_scale; }

static const stage *stage_at(const prediction *model, int step) { return model->stages + (model->stage_count > 1 ? step : 0); }

static const real *gain_at(const search *s, int step)
{
    return s->purpose == LQR_PLAN ? s->model->lqr_gain : stage_at(s->model, step)->gain;
}

static real growth_of_margin(const search *s, long step)
{
    return s->margin > 0 ? (real)step / (real)(step + HALF_MARGIN_STEP) : 0;
}

/* The artificial steady state is the target, the detour that is cheapest from z, and the one that the plan chose. */
static void write_steady_pair(search *s, real *steady)
{
    const prediction *task = s->model;
    real *artificial = s->work->artificial, detour[CHOICES], off[SIZE];
    clear(artificial, CHOICES);
    if (s->aim) copy(artificial, s->aim, task->choices);
    if (task->lean && s->purpose != LQR_PLAN) {
        for (int i = 0; i < SIZE; i++) off[i] = s->z[i] - dot(task->steady + i * task->choices, artificial, task->choices);
        add_product(artificial, task->lean, off, task->choices, SIZE);
    }
    for (int i = 0; i < task->detours; i++) detour[i] = variable(s, task->steps * INPUTS + i);
    add_product(artificial, task->detour, detour, task->choices, task->detours);
    add_product(steady, task->steady, artificial, PAIR, task->choices);
}

static int run_plan(search *s)
{
    const prediction *model = s->model;
    workspace *work = s->work;
    real steady[PAIR] = {0};
    if (!afford(work, model->run_work)) return 0;
    write_steady_pair(s, steady);
    copy(work->path[0], s->z, SIZE);
    for (int step = 0; step < model->steps; step++) {
        real *pair = work->path[step], off[SIZE], move[INPUTS];
        const real *gain = gain_at(s, step), *factor = stage_at(model, step)->factor;
        UNROLLED for (int i = 0; i < SIZE; i++) off[i] = pair[i] - steady[i];
        for (int i = 0; i < INPUTS; i++) move[i] = variable(s, step * INPUTS + i);
        for (int i = 0; i < INPUTS; i++)
            pair[SIZE + i] = steady[SIZE + i] + short_dot(gain + i * SIZE, off, SIZE) + short_dot(factor + i * INPUTS, move, INPUTS);
        for (int i = 0; i < SIZE; i++) work->path[step + 1][i] = short_dot(s->mode->dynamics + i * PAIR, pair, PAIR);
    }
    clear(work->path[model->steps] + SIZE, INPUTS);
    copy(work->point + STEADY_AT, work->artificial, CHOICES);
    return 1;
}

static int widens_limits(const search *s, int index) { return s->input_block_count && index <= s->task->block_count; }

/* Where the hidden plan of a block's step lies among the variables, or -1 while no row has needed it. */
static int *place_of_plan(const search *s, const block *set, int step) { return s->work->places + set->first_plan + (step - set->first); }

static void load_point(search *s, int index, int step)
{
    const block *set = block_at(s, index);
    real *point = s->work->point, slack = variable(s, slack_at(s->model));
    point[OVERDRAFT] = s->margin > 0 ? slack - s->margin * s->room : 0;
    real kept_off = growth_of_margin(s, step) * point[OVERDRAFT];
    point[ROOM] = s->room + (s->purpose == LEAST_ROOM ? slack : kept_off);
    point[LOOSENESS] = widens_limits(s, index) ? point[ROOM] : s->looseness + kept_off;
    UNROLLED for (int i = 0; i < PAIR; i++) point[PAIR_AT + i] = s->work->path[step][i];
    if (!set->hidden) return;
    int place = *place_of_plan(s, set, step);
    real scale = hidden_scale(s);
    for (int i = 0; i < set->hidden; i++) point[HIDDEN_AT + i] = place < 0 ? 0 : scale * s->work->y[place + i];
}

static int afford_point(search *s, int index) { return afford(s->work, POINT_WORK + ENTRY_WORK * (long)block_at(s, index)->hidden); }

/* Make a suspect of the worst row of each of a step's segments that is broken. */
static void scan_step(search *s, int index, int step, real allowed)
{
    const block *set = block_at(s, index);
    if (!afford_point(s, index)) return;
    load_point(s, index, step);
    for (int part = 0; part < set->count && !s->work->ran_out; part++) {
        long row = -1;
        real excess = worst_of_segment(s->work, set->segments + part, allowed, &row);
        if (row < 0) continue;
        if (excess > s->worst) {
            s->worst = excess;
            s->worst_suspect = s->suspects;
        }
        row_name name = {(int32_t)row, (int16_t)index, (int16_t)step, (int16_t)part};
        s->work->suspects[s->suspects++] = name;
    }
}

/* Hidden plans come last, and one at a time: what is done for them is lost whenever the plan itself still moves. */
static void scan_all(search *s, real allowed)
{
    int witness = s->task->witness;
    s->suspects = 0;
    for (int index = 0; index < count_blocks(s); index++)
        for (int step = block_at(s, index)->first; index != witness && step < block_at(s, index)->stop && !s->work->ran_out; step++)
            scan_step(s, index, step, allowed);
    for (int left = s->task->hidden_plans; left && !s->suspects && !s->work->ran_out; left--) {
        scan_step(s, witness, block_at(s, witness)->first + s->focus, allowed);
        if (!s->suspects) s->focus = (s->focus + 1) % s->task->hidden_plans;
    }
}

static real excess_of(search *s, row_name name)
{
    if (!afford_point(s, name.block)) return 0;
    load_point(s, name.block, name.step);
    return excess_of_row(s->work, block_at(s, name.block)->segments + name.part, name.row);
}

static void scan_suspects(search *s, real allowed)
{
    s->worst = allowed;
    for (int i = 0; i < s->suspects && !s->work->ran_out; i++) {
        real excess = excess_of(s, s->work->suspects[i]);
        if (excess > s->worst) {
            s->worst = excess;
            s->worst_suspect = i;
        }
    }
}

static void write_hidden_normal(search *s, const block *set, int step)
{
    program *qp = &s->qp;
    int *place = place_of_plan(s, set, step);
    if (set->hidden && *place < 0) *place = add_variables(qp, set->hidden);
    clear(s->work->normal, qp->variables);
    qp->own_first = set->hidden ? *place : 0;
    qp->own_stop = qp->own_first + set->hidden;
    add_times(s->work->normal + qp->own_first, hidden_scale(s), s->work->gradient + HIDDEN_AT, set->hidden);
}

/* The gradient of a row with respect to the variables, by going back along the plan. */
static void write_normal(search *s, row_name name)
{
    const prediction *model = s->model;
    const block *set = block_at(s, name.block);
    real *normal = s->work->normal, *gradient = s->work->gradient, on_steady[PAIR] = {0}, on_pair[PAIR];
    long own_work = PRODUCT_WORK * (s->qp.variables + (s->qp.active + 4L) * set->hidden) + CALL_WORK * (s->qp.active / 4 + 2L);
    if (!afford(s->work, 2 * model->run_work + own_work) || !write_gradient(s->work, set->segments + name.part, name.row, set->hidden))
        return;
    write_hidden_normal(s, set, name.step);
    real on_room = gradient[ROOM] + (widens_limits(s, name.block) ? gradient[LOOSENESS] : 0);
    real on_margin = gradient[OVERDRAFT] + growth_of_margin(s, name.step) * (gradient[ROOM] + gradient[LOOSENESS]);
    normal[slack_at(model)] = s->purpose == LEAST_ROOM ? on_room : on_margin;
    copy(on_pair, gradient + PAIR_AT, PAIR);
    for (int step = name.step; step >= 0; step--) {
        real earlier[PAIR] = {0};
        for (int i = 0; step < model->steps && i < INPUTS; i++) {
            const real *gain = gain_at(s, step) + i * SIZE;
            real on_move = on_pair[SIZE + i];
            add_few(normal + step * INPUTS, on_move, stage_at(model, step)->factor + i * INPUTS, INPUTS);
            add_few(on_pair, on_move, gain, SIZE);
            add_few(on_steady, -on_move, gain, SIZE);
            on_steady[SIZE + i] += on_move;
        }
        for (int i = 0; i < SIZE; i++) add_few(earlier, on_pair[i], s->mode->dynamics + i * PAIR, PAIR);
        UNROLLED for (int i = 0; i < PAIR; i++) on_pair[i] = earlier[i];
    }
    add_transposed(gradient + STEADY_AT, model->steady, on_steady, PAIR, model->choices);
    add_transposed(normal + model->steps * INPUTS, model->detour, gradient + STEADY_AT, model->choices, model->detours);
    for (int i = 0; i <= slack_at(model); i++) normal[i] *= s->work->scales[i];
}

/* A NaN would pass every comparison. It spreads to the end of the path, where it is caught. */
static int has_path(search *s) { return run_plan(s) && all_finite(s->work->path[s->model->steps], SIZE); }

static real worst_row_of_plan(void *context, real allowed)
{
    search *s = (search *)context;
    workspace *work = s->work;
    if (!has_path(s)) return LARGEST;
    scan_suspects(s, allowed);
    if (s->worst <= allowed) scan_all(s, allowed);
    if (s->worst > allowed && !work->ran_out) {
        work->found = work->suspects[s->worst_suspect];
        work->suspects[s->worst_suspect] = work->suspects[--s->suspects];
        write_normal(s, work->found);
    }
    return s->worst;
}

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
    for (int i = 0; i < slack; i++)
        scales[i] = i >= model->paid || purpose == LEAST_ROOM ? hidden_scale(s) : purpose == BEST_PLAN ? model->scales[i] : 0;
    scales[slack] = purpose == LEAST_ROOM ? 1 : purpose == BEST_PLAN && s->margin > 0 ? model->slack_scale : 0;
    return 1;
}

static int is_unfinished(const search *s)
{
    return NAME_BUDGET && s->work->unfinished.task == s->task && s->work->unfinished.end == s->end && !s->input_block_count;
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
    /* Factors that rounding has spoilt are built anew, on rows with a little more room. */
    if (status == NAME_SOLVER_FAILURE && purpose != LQR_PLAN && !work->ran_out && set_purpose(s, purpose)) {
        forget_plans(s);
        s->qp.widening = s->qp.residual = FEASIBLE / 3;
        status = solve(&s->qp, 1);
    }
    NAME_unfinished rest = {NULL, s->end, s->qp.variables, s->qp.active};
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

/* The user's input. */
static void write_input(const plant_mode *mode, const real *z, const real *v, real *u)
{
    real pair[PAIR];
    copy(pair, z, SIZE);
    copy(pair + SIZE, v, INPUTS);
    copy(u, mode->held + STATES, INPUTS);
    add_product(u, mode->input_map, pair, INPUTS, PAIR);
}
