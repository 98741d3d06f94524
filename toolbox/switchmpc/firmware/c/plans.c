/* One QP of the design. Broken rows are found by running the plan, and only those are ever written out. */

enum { MOST_INPUT_BLOCKS = 2 };

/* What a solve is for: hidden variables that show the LQR's plan safe, the best plan, or the least room. */
enum { LQR_PLAN, BEST_PLAN, LEAST_ROOM };

typedef struct {
    workspace *work;
    const plant_mode *mode;
    const problem *task;
    const real *aim; /* the target as an artificial steady state, or NULL */
    real z[SIZE], room, looseness, margin;
    int purpose;
    /* A soft answer widens every block by the room, and adds these, which it does not widen. */
    block input_blocks[MOST_INPUT_BLOCKS];
    int input_block_count, suspects;
} search;

typedef struct {
    int status, is_constrained, is_widened;
    real level, z[SIZE], v[INPUTS];
} answer;

static const block *block_at(const search *s, long index)
{
    return index < s->task->block_count ? s->task->blocks + index : s->input_blocks + (index - s->task->block_count);
}

static int slack_at(const problem *task) { return task->steps * INPUTS + task->detours; }

static real variable(const search *s, long index) { return s->work->y[index] * s->work->scales[index]; }

static const real *gain_at(const search *s, long step)
{
    return s->purpose == LQR_PLAN ? s->task->lqr_gain : s->task->stages[step].gain;
}

static real growth_of_margin(const search *s, long step)
{
    return s->margin > 0 ? (real)step / (real)(step + HALF_MARGIN_STEP) : 0;
}

static void set_purpose(search *s, int purpose)
{
    const problem *task = s->task;
    real *scales = s->work->scales, usual = purpose == LEAST_ROOM ? SCALE_BESIDE_LEVEL : task->hidden_scale;
    s->purpose = purpose;
    s->suspects = 0;
    for (int i = 0; i < task->variables; i++) scales[i] = usual;
    if (purpose == LQR_PLAN) clear(scales, task->paid);
    if (purpose == BEST_PLAN) copy(scales, task->scales, task->paid);
    scales[slack_at(task)] = purpose == LEAST_ROOM ? 1 : purpose == BEST_PLAN && s->margin > 0 ? task->slack_scale : 0;
}

/* The artificial steady state is the target, the detour that is cheapest from z, and the one that the plan chose. */
static void write_steady_pair(search *s, real *steady)
{
    const problem *task = s->task;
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

static void run_plan(search *s)
{
    const problem *task = s->task;
    workspace *work = s->work;
    real steady[PAIR] = {0};
    write_steady_pair(s, steady);
    copy(work->path[0], s->z, SIZE);
    for (int step = 0; step < task->steps; step++) {
        real *z = work->path[step], *v = z + SIZE, *next = work->path[step + 1], off[SIZE], move[INPUTS];
        for (int i = 0; i < SIZE; i++) off[i] = z[i] - steady[i];
        for (int i = 0; i < INPUTS; i++) move[i] = variable(s, step * INPUTS + i);
        copy(v, steady + SIZE, INPUTS);
        add_product(v, gain_at(s, step), off, INPUTS, SIZE);
        add_product(v, task->stages[step].factor, move, INPUTS, INPUTS);
        clear(next, PAIR);
        add_product(next, s->mode->A, z, SIZE, SIZE);
        add_product(next, s->mode->B, v, SIZE, INPUTS);
    }
    copy(work->point + STEADY_AT, work->artificial, CHOICES);
}

static int widens_limits(const search *s, long index) { return s->input_block_count && index < s->task->block_count; }

static void load_point(search *s, long index, long step)
{
    const block *set = block_at(s, index);
    real *point = s->work->point;
    long first = set->first_variable + (step - set->first) * set->hidden;
    real slack = variable(s, slack_at(s->task));
    point[OVERDRAFT] = s->margin > 0 ? slack - s->margin * s->room : 0;
    real kept_off = growth_of_margin(s, step) * point[OVERDRAFT];
    point[ROOM] = s->room + (s->purpose == LEAST_ROOM ? slack : kept_off);
    point[LOOSENESS] = widens_limits(s, index) ? point[ROOM] : s->looseness + kept_off;
    copy(point + PAIR_AT, s->work->path[step], PAIR);
    for (int i = 0; i < set->hidden; i++) point[HIDDEN_AT + i] = variable(s, first + i);
}

/* The worst of the rows from first up to stop, at the loaded point. */
static real worst_in(const search *s, const segment *part, long first, long stop, long *worst_row)
{
    real mapped[PAIR_AT + SIZE], worst = -LARGEST;
    const real *point = s->work->point;
    if (part->map) {
        for (int i = 0; i < PAIR_AT + SIZE; i++) mapped[i] = row_times(part->map, i, point);
        point = mapped;
    }
    const sparse rows = *part->rows;
    if (!rows.starts && !part->scales) {
        /* Most of a step's time goes here, so the plain case has a loop of its own. */
        real z[SIZE];
        long found = first;
        copy(z, point + PAIR_AT, SIZE);
        for (long row = first; row < stop; row++) {
            real value = dot(rows.values + row * SIZE, z, SIZE);
            found = value > worst ? row : found;
            worst = larger(value, worst);
        }
        *worst_row = found;
        return worst - point[ROOM];
    }
    for (long row = first; row < stop; row++) {
        real excess = row_times(&rows, row, point);
        if (part->scales) excess = excess * part->scales[row] - s->work->point[ROOM];
        if (excess > worst) {
            worst = excess;
            *worst_row = row;
        }
    }
    return worst;
}

/* Look at every row, and note the worst of each segment and step that is broken, as {block, step, segment, row}. */
static real scan_all(search *s, real allowed, int *worst_suspect)
{
    real worst = 0;
    s->suspects = 0;
    for (int index = 0; index < s->task->block_count + s->input_block_count; index++) {
        const block *set = block_at(s, index);
        for (int step = set->first; step < set->stop; step++) {
            load_point(s, index, step);
            for (int part = 0; part < set->count; part++) {
                long row = 0;
                real excess = worst_in(s, set->segments + part, 0, set->segments[part].rows->rows, &row);
                if (excess <= allowed) continue;
                if (excess > worst) {
                    worst = excess;
                    *worst_suspect = s->suspects;
                }
                long *suspect = s->work->suspects[s->suspects++];
                suspect[0] = index;
                suspect[1] = step;
                suspect[2] = part;
                suspect[3] = row;
            }
        }
    }
    return worst;
}

static real scan_suspects(search *s, int *worst_suspect)
{
    real worst = 0;
    for (int i = 0; i < s->suspects; i++) {
        const long *suspect = s->work->suspects[i];
        long row;
        load_point(s, suspect[0], suspect[1]);
        real excess = worst_in(s, block_at(s, suspect[0])->segments + suspect[2], suspect[3], suspect[3] + 1, &row);
        if (excess > worst) {
            worst = excess;
            *worst_suspect = i;
        }
    }
    return worst;
}

/* The gradient of a row with respect to the point. */
static void write_gradient(search *s, const segment *part, long row)
{
    real *gradient = s->work->gradient, inner[PAIR_AT + SIZE] = {0};
    clear(gradient, NAME_POINT);
    add_row(part->map ? inner : gradient, part->scales ? part->scales[row] : 1, part->rows, row);
    for (int i = 0; part->map && i < PAIR_AT + SIZE; i++) add_row(gradient, inner[i], part->map, i);
    if (part->scales) gradient[ROOM] -= 1;
}

/* The gradient of a row with respect to the variables, by going back along the plan. */
static void write_normal(search *s, const long *suspect)
{
    const problem *task = s->task;
    const block *set = block_at(s, suspect[0]);
    real *normal = s->work->normal, *gradient = s->work->gradient, *on_pair = gradient + PAIR_AT;
    real on_steady[PAIR] = {0};
    write_gradient(s, set->segments + suspect[2], suspect[3]);
    clear(normal, task->variables);
    real on_room = gradient[ROOM] + (widens_limits(s, suspect[0]) ? gradient[LOOSENESS] : 0);
    real on_margin = gradient[OVERDRAFT] + growth_of_margin(s, suspect[1]) * (gradient[ROOM] + gradient[LOOSENESS]);
    normal[slack_at(task)] = s->purpose == LEAST_ROOM ? on_room : on_margin;
    for (long step = suspect[1]; step >= 0; step--) {
        real later[SIZE], fed_back[SIZE] = {0};
        if (step < task->steps) {
            add_transposed(normal + step * INPUTS, task->stages[step].factor, on_pair + SIZE, INPUTS, INPUTS);
            add_transposed(fed_back, gain_at(s, step), on_pair + SIZE, INPUTS, SIZE);
            add_times(on_steady, -1, fed_back, SIZE);
            add_times(on_steady + SIZE, 1, on_pair + SIZE, INPUTS);
        }
        for (int i = 0; i < SIZE; i++) later[i] = on_pair[i] + fed_back[i];
        clear(on_pair, PAIR);
        add_transposed(on_pair, s->mode->A, later, SIZE, SIZE);
        add_transposed(on_pair + SIZE, s->mode->B, later, SIZE, INPUTS);
    }
    add_transposed(gradient + STEADY_AT, task->steady, on_steady, PAIR, task->choices);
    add_transposed(normal + task->steps * INPUTS, task->detour, gradient + STEADY_AT, task->choices, task->detours);
    for (int i = 0; i <= slack_at(task); i++) normal[i] *= s->work->scales[i];
    long first = set->first_variable + (suspect[1] - set->first) * set->hidden;
    for (int i = 0; i < set->hidden; i++) normal[first + i] = gradient[HIDDEN_AT + i] * s->work->scales[first + i];
}

static real worst_row_of_plan(void *context, real allowed)
{
    search *s = (search *)context;
    int suspect = 0;
    run_plan(s);
    /* A NaN would pass every comparison. It spreads to the end of the path, where it is caught. */
    if (!all_finite(s->work->path[s->task->steps], SIZE)) return LARGEST;
    real excess = scan_suspects(s, &suspect);
    if (excess <= allowed) excess = scan_all(s, allowed, &suspect);
    if (excess > allowed) write_normal(s, s->work->suspects[suspect]);
    return excess;
}

/* The problem is solved in z over the level. */
static search search_for(workspace *work, const plant_mode *mode, const problem *task, const real *z, real level,
                         real share, const real *aim)
{
    search s;
    s.work = work;
    s.mode = mode;
    s.task = task;
    s.aim = aim;
    for (int i = 0; i < SIZE; i++) s.z[i] = z[i] / level;
    s.room = 1;
    s.looseness = smaller(share / level, LOOSEST_BOUND);
    s.margin = task->margin;
    s.purpose = BEST_PLAN;
    s.input_block_count = s.suspects = 0;
    return s;
}

static int lqr_ends_inside(search *s)
{
    const problem *task = s->task;
    real off[SIZE], scaled[SIZE] = {0};
    if (!task->region) return 1;
    clear(s->work->y, task->variables);
    run_plan(s);
    copy(off, s->work->path[task->steps], SIZE);
    for (int i = 0; s->aim && i < SIZE; i++) off[i] -= dot(task->steady + i * task->choices, s->aim, task->choices);
    add_product(scaled, task->region, off, SIZE, SIZE);
    return root(dot(scaled, scaled, SIZE)) <= 1 - dot(task->spent, s->aim, task->choices) - s->margin;
}

/* With lqr_first, the hidden variables alone get a try, so that their small cost never bends the input. */
static answer solve_plan(search *s, real level, int lqr_first)
{
    program qp = {s->work, worst_row_of_plan, s, s->task->variables, RESIDUAL, 0, 0, 0};
    answer found = {NAME_INFEASIBLE, 0, 0, level, {0}, {0}};
    if (lqr_first && (s->task->has_hidden || s->task->region)) {
        set_purpose(s, LQR_PLAN);
        if (lqr_ends_inside(s)) found.status = solve_once(&qp);
    }
    if (found.status != NAME_OK) {
        set_purpose(s, BEST_PLAN);
        found.status = solve(&qp);
        found.is_constrained = qp.active > 0;
        found.is_widened = qp.widening > 0;
    }
    for (int i = 0; i < SIZE; i++) found.z[i] = s->z[i] * level;
    for (int i = 0; i < INPUTS; i++) found.v[i] = s->work->path[0][SIZE + i] * level;
    return found;
}

/* The least factor on the sets that leaves a plan, or LARGEST. Every row is linear in it, so it is one more variable. */
static real least_level(search s, real least_size)
{
    real size = larger(gauge(s.mode->X, s.z), least_size), aim[CHOICES];
    program qp = {s.work, worst_row_of_plan, &s, s.task->variables, RESIDUAL, 0, 0, 0};
    for (int i = 0; i < SIZE; i++) s.z[i] /= size;
    s.looseness = smaller(1 / size, LOOSEST_BOUND);
    s.room = s.margin = 0;
    for (int i = 0; PREDICTS_LOADS && i < s.task->choices; i++) aim[i] = s.aim[i] / size;
    s.aim = PREDICTS_LOADS ? aim : NULL;
    set_purpose(&s, LEAST_ROOM);
    return solve(&qp) == NAME_OK ? size * variable(&s, slack_at(s.task)) : LARGEST;
}

/* The least power of LEVEL_STEP that is no less than the level, which is below HOPELESS. */
static real next_power(real level)
{
    real squares[POWER_BITS], below = 1;
    if (level <= 1) return 1;
    for (int i = 0; i < POWER_BITS; i++) squares[i] = i ? squares[i - 1] * squares[i - 1] : LEVEL_STEP;
    for (int i = POWER_BITS - 1; i >= 0; i--)
        if (below * squares[i] < level) below *= squares[i];
    return below * LEVEL_STEP;
}

/* A state so far out that no level in reach serves it is taken as nearer, in the same direction. */
static answer from_near_enough(search *s, const real *z)
{
    answer found = {NAME_INFEASIBLE, 0, 0, 1, {0}, {0}};
    for (int i = 0; i < SIZE; i++) s->z[i] = clipped(z[i], FARTHEST_SOFT * s->mode->state_extent[i]);
    for (int tries = 0; found.status != NAME_OK && tries < NEARER_TRIES; tries++) {
        real least = least_level(*s, 1);
        if (least < HOPELESS) {
            s->room = next_power(least * (1 - CERTIFICATE));
            found = solve_plan(s, 1, 0);
            found.level = s->room;
        }
        for (int i = 0; i < STATES; i++) s->z[i] *= NEARER;
    }
    return found;
}

/* If the last input lies so far out that its limit and its rate clash, the first step's rate gives way. */
static answer soft_plan(workspace *work, const plant_mode *mode, const problem *task, const real *z, const real *aim)
{
    search s = search_for(work, mode, task, z, 1, 1, aim);
    block values = {mode->input_limits, 1, 0, 0, task->steps, 0}, rates = {mode->rate_limits, 1, 0, 0, task->steps, 0};
    s.margin = 0;
    s.input_blocks[0] = values;
    s.input_blocks[1] = rates;
    s.input_block_count = MOST_INPUT_BLOCKS;
    answer found = from_near_enough(&s, z);
    if (found.status == NAME_OK || !mode->rate_limits->rows->rows) return found;
    s.input_blocks[1].first = 1;
    return from_near_enough(&s, z);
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
