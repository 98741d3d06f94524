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

static real hidden_scale(const search *s)
{
    return s->purpose == LEAST_ROOM ? SCALE_BESIDE_LEVEL : s->model->hidden_scale;
}

static const stage *stage_at(const prediction *model, int step)
{
    return model->stages + (model->stage_count > 1 ? step : 0);
}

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
        for (int i = 0; i < SIZE; i++)
            off[i] = s->z[i] - dot(task->steady + i * task->choices, artificial, task->choices);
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
            pair[SIZE + i] =
                steady[SIZE + i] + short_dot(gain + i * SIZE, off, SIZE) + short_dot(factor + i * INPUTS, move, INPUTS);
        for (int i = 0; i < SIZE; i++) work->path[step + 1][i] = short_dot(s->mode->dynamics + i * PAIR, pair, PAIR);
    }
    clear(work->path[model->steps] + SIZE, INPUTS);
    copy(work->point + STEADY_AT, work->artificial, CHOICES);
    return 1;
}

static int widens_limits(const search *s, int index) { return s->input_block_count && index <= s->task->block_count; }

/* Where the hidden plan of a block's step lies among the variables, or -1 while no row has needed it. */
static int *place_of_plan(const search *s, const block *set, int step)
{
    return s->work->places + set->first_plan + (step - set->first);
}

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

static int afford_point(search *s, int index)
{
    return afford(s->work, POINT_WORK + ENTRY_WORK * (long)block_at(s, index)->hidden);
}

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
        for (int step = block_at(s, index)->first;
             index != witness && step < block_at(s, index)->stop && !s->work->ran_out; step++)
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
    long own_work =
        PRODUCT_WORK * (s->qp.variables + (s->qp.active + 4L) * set->hidden) + CALL_WORK * (s->qp.active / 4 + 2L);
    if (!afford(s->work, 2 * model->run_work + own_work) ||
        !write_gradient(s->work, set->segments + name.part, name.row, set->hidden))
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
