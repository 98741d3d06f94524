/* One QP of the design. Broken rows are found by running the plan, and only those are ever written out. */

enum { MOST_INPUT_BLOCKS = 2 };

typedef struct {
    workspace *work;
    const plant_mode *mode;
    const problem *task;
    const real *aim; /* the target's anchor, or NULL */
    real z[SIZE], room, looseness;
    const real *scales;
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

static void run_plan(search *s)
{
    const problem *task = s->task;
    workspace *work = s->work;
    real steady[PAIR] = {0}, detour[CHOICES];
    clear(work->anchor, CHOICES);
    if (s->aim) {
        int first = task->steps * INPUTS;
        for (int i = 0; i < task->detours; i++) detour[i] = work->y[first + i] * s->scales[first + i];
        copy(work->anchor, s->aim, task->choices);
        add_product(work->anchor, task->detour, detour, task->choices, task->detours);
        add_product(steady, task->steady, work->anchor, PAIR, task->choices);
    }
    copy(work->path[0], s->z, SIZE);
    for (int step = 0; step < task->steps; step++) {
        real *z = work->path[step], *v = z + SIZE, *next = work->path[step + 1], off[SIZE], move[INPUTS];
        for (int i = 0; i < SIZE; i++) off[i] = z[i] - steady[i];
        for (int i = 0; i < INPUTS; i++) move[i] = work->y[step * INPUTS + i] * s->scales[step * INPUTS + i];
        copy(v, steady + SIZE, INPUTS);
        add_product(v, task->stages[step].gain, off, INPUTS, SIZE);
        add_product(v, task->stages[step].factor, move, INPUTS, INPUTS);
        clear(next, PAIR);
        add_product(next, s->mode->A, z, SIZE, SIZE);
        add_product(next, s->mode->B, v, SIZE, INPUTS);
    }
    copy(work->point + ANCHOR_AT, work->anchor, CHOICES);
}

static void load_point(search *s, long index, long step)
{
    const block *set = block_at(s, index);
    real *point = s->work->point;
    long first = set->first_variable + (step - set->first) * set->hidden;
    point[0] = s->room;
    point[1] = s->input_block_count && index < s->task->block_count ? s->room : s->looseness;
    copy(point + PAIR_AT, s->work->path[step], PAIR);
    for (int i = 0; i < set->hidden; i++) point[HIDDEN_AT + i] = s->work->y[first + i] * s->task->block_scale;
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
        return worst - point[0];
    }
    for (long row = first; row < stop; row++) {
        real excess = row_times(&rows, row, point);
        if (part->scales) excess = excess * part->scales[row] - s->room;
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
    for (long step = suspect[1]; step >= 0; step--) {
        real later[SIZE], fed_back[SIZE] = {0};
        if (step < task->steps) {
            add_transposed(normal + step * INPUTS, task->stages[step].factor, on_pair + SIZE, INPUTS, INPUTS);
            add_transposed(fed_back, task->stages[step].gain, on_pair + SIZE, INPUTS, SIZE);
            add_times(on_steady, -1, fed_back, SIZE);
            add_times(on_steady + SIZE, 1, on_pair + SIZE, INPUTS);
        }
        for (int i = 0; i < SIZE; i++) later[i] = on_pair[i] + fed_back[i];
        clear(on_pair, PAIR);
        add_transposed(on_pair, s->mode->A, later, SIZE, SIZE);
        add_transposed(on_pair + SIZE, s->mode->B, later, SIZE, INPUTS);
    }
    add_transposed(gradient + ANCHOR_AT, task->steady, on_steady, PAIR, task->choices);
    add_transposed(normal + task->steps * INPUTS, task->detour, gradient + ANCHOR_AT, task->choices, task->detours);
    for (int i = 0; i < task->steps * INPUTS + task->detours; i++) normal[i] *= s->scales[i];
    long first = set->first_variable + (suspect[1] - set->first) * set->hidden;
    for (int i = 0; i < set->hidden; i++) normal[first + i] = gradient[HIDDEN_AT + i] * task->block_scale;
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
                         const real *aim)
{
    search s;
    s.work = work;
    s.mode = mode;
    s.task = task;
    s.aim = aim;
    for (int i = 0; i < SIZE; i++) s.z[i] = z[i] / level;
    s.room = 1;
    s.looseness = smaller(1 / level, LOOSEST_BOUND);
    s.scales = task->scales;
    s.input_block_count = s.suspects = 0;
    return s;
}

/* With unforced_first, the hidden variables alone get a try, so that their small cost never bends the input. */
static answer solve_plan(search *s, real level, int unforced_first)
{
    program qp = {s->work, worst_row_of_plan, s, s->task->variables, RESIDUAL, 0, 0, 0};
    answer found = {NAME_INFEASIBLE, 0, 0, level, {0}, {0}};
    s->suspects = 0;
    if (unforced_first && s->task->unforced_first) {
        s->scales = s->task->hidden_scales;
        found.status = solve_once(&qp);
    }
    if (found.status != NAME_OK) {
        s->scales = s->task->scales;
        found.status = solve(&qp);
        found.is_constrained = qp.active > 0;
        found.is_widened = qp.widening > 0;
    }
    for (int i = 0; i < SIZE; i++) found.z[i] = s->z[i] * level;
    for (int i = 0; i < INPUTS; i++) found.v[i] = s->work->path[0][SIZE + i] * level;
    return found;
}

static answer at_power(search *s, int power)
{
    real factor = LEVEL_STEP;
    for (s->room = 1; power; power /= 2) {
        if (power % 2) s->room *= factor;
        factor *= factor;
    }
    answer found = solve_plan(s, 1, 1);
    found.level = s->room;
    return found;
}

/* The plan at the least power of LEVEL_STEP that has one. */
static answer at_least_power(search *s)
{
    int low = -1, high = 0;
    answer best = at_power(s, high);
    while (best.status != NAME_OK && high < MOST_POWER) {
        low = high;
        high = (int)fewer(high ? 4 * high : 16, MOST_POWER);
        best = at_power(s, high);
    }
    while (best.status == NAME_OK && high - low > 1) {
        int middle = (low + high) / 2;
        answer found = at_power(s, middle);
        if (found.status == NAME_OK) {
            best = found;
            high = middle;
        } else {
            low = middle;
        }
    }
    return best;
}

/* A state so far out that no level in reach serves it is taken as nearer, in the same direction. */
static answer from_near_enough(search *s, const real *z)
{
    for (int i = 0; i < SIZE; i++) s->z[i] = clipped(z[i], FARTHEST_SOFT * s->mode->state_extent[i]);
    answer found = at_least_power(s);
    for (int tries = 1; found.status != NAME_OK && tries < NEARER_TRIES; tries++) {
        for (int i = 0; i < STATES; i++) s->z[i] *= NEARER;
        found = at_least_power(s);
    }
    return found;
}

/* If the last input lies so far out that its limit and its rate clash, the first step's rate gives way. */
static answer soft_plan(workspace *work, const plant_mode *mode, const problem *task, const real *z, const real *aim)
{
    search s = search_for(work, mode, task, z, 1, aim);
    block values = {mode->input_limits, 1, 0, 0, task->steps, 0}, rates = {mode->rate_limits, 1, 0, 0, task->steps, 0};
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
