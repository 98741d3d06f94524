/* The rows of an implicit set, found by running its legs on the auxiliary variables in the workspace. A leg's rows are
 * numbered in this order: the limits of each step, the rows of the join, and those of the core. */

/* A leg at one of its steps. The rest is the part of v that its joined steady state gives. */
typedef struct {
    const leg *own;
    int step;
    real scale, pair[PAIR], rest[INPUTS];
} leg_run;

static long limit_rows_of(const leg *own) { return own->shared->limits->rows * (own->shared->arrival - own->first); }

static int step_of_row(const leg *own, long row)
{
    return row < limit_rows_of(own) ? own->first + (int)(row / own->shared->limits->rows) : own->shared->arrival;
}

static int slot_of_step(const plans *shared, int step)
{
    return (int)(fewer(step, shared->entry - 1) / shared->blocking + more(step + 1 - shared->entry, 0));
}

/* Where the move of a step lies among the tree's variables. */
static int move_at(const leg *own, int step)
{
    const plans *shared = own->shared;
    return own->variables_at + shared->joined + INPUTS * (slot_of_step(shared, step) - slot_of_step(shared, own->first));
}

/* Write the move of the run's step, and keep the state if legs may branch off there. */
static void settle_step(workspace *work, leg_run *run)
{
    const plans *shared = run->own->shared;
    if (run->step >= shared->entry) copy(work->forks[run->own->depth][run->step - shared->entry], run->pair, SIZE);
    if (run->step == shared->arrival) return;
    const real *move = work->auxiliary + move_at(run->own, run->step);
    for (int i = 0; i < INPUTS; i++)
        run->pair[SIZE + i] =
            run->rest[i] + short_dot(shared->gain + i * SIZE, run->pair, SIZE) + shared->move_unit[i] * move[i];
}

/* Its parent must have been run up to the fork. */
static void begin_leg(workspace *work, leg_run *run, const leg *own, const real *seen)
{
    const plans *shared = own->shared;
    const real *z = seen + 1, *before = seen + SEEN_JOINED_AT;
    real *joined = work->joined[own->depth];
    if (own->depth) {
        z = work->forks[own->depth - 1][own->fork];
        before = work->joined[own->depth - 1];
    }
    run->own = own;
    run->step = own->first;
    run->scale = seen[0];
    UNROLLED for (int i = 0; i < SIZE; i++) run->pair[i] = own->ratio * z[i];
    for (int i = 0; i < shared->joined; i++) joined[i] = own->ratio * before[i] + work->auxiliary[own->variables_at + i];
    clear(run->rest, INPUTS);
    add_product(run->rest, shared->joined_gain, joined, INPUTS, shared->joined);
    settle_step(work, run);
}

static void advance_leg(workspace *work, leg_run *run)
{
    real next[SIZE];
    advance(next, run->own->shared->dynamics, run->pair);
    UNROLLED for (int i = 0; i < SIZE; i++) run->pair[i] = next[i];
    run->step++;
    settle_step(work, run);
}

static real factor_of_limit(const leg *own, long row) { return own->limit_factors ? own->limit_factors[row] : 1; }

/* The core sees the state's distance from the joined steady state. */
static void write_end_of_leg(const workspace *work, const leg_run *run, real *on_join, real *in_core)
{
    const plans *shared = run->own->shared;
    const real *joined = work->joined[run->own->depth];
    clear(in_core, SEEN);
    on_join[0] = run->scale;
    in_core[0] = shared->is_scalable ? run->scale - joined[shared->joined - 1] : run->scale;
    add_product(in_core + 1, shared->joined_states, joined, SIZE, shared->joined);
    for (int i = 0; i < SIZE; i++) in_core[1 + i] = run->pair[i] - in_core[1 + i];
    for (int i = 0; i < shared->joined; i++) on_join[1 + i] = in_core[SEEN_JOINED_AT + i] = joined[i];
}

/* If a row of the leg is broken by more than allowed, it names the worst one, and returns by how much. */
static real worst_of_leg(workspace *work, const leg *own, const real *seen, real allowed, long *found)
{
    const plans *shared = own->shared;
    const sparse limits = *shared->limits;
    real worst = allowed, on_join[1 + JOINED], in_core[SEEN];
    long row = 0, steps = shared->arrival - own->first, in_the_core = -1;
    leg_run run;
    if (!afford(work, LEG_WORK + work_of(shared->join_rows) + steps * (STEP_WORK + work_of(&limits)))) return allowed;
    for (begin_leg(work, &run, own, seen); run.step < shared->arrival; advance_leg(work, &run))
        for (long limit = 0; limit < limits.rows; limit++, row++) {
            real excess = factor_of_limit(own, row) * row_times(&limits, limit, run.pair) - run.scale;
            if (excess > worst) {
                worst = excess;
                *found = row;
            }
        }
    write_end_of_leg(work, &run, on_join, in_core);
    for (long index = 0; index < shared->join_rows->rows; index++, row++) {
        real excess = row_times(shared->join_rows, index, on_join);
        if (excess > worst) {
            worst = excess;
            *found = row;
        }
    }
    if (!own->core) return worst;
    real excess = worst_of_polytope(work, own->core, in_core, worst, &in_the_core);
    if (in_the_core < 0) return worst;
    *found = row + in_the_core;
    return excess;
}

/* Of running a leg up to a step, and its ancestors up to their forks. */
static long work_of_way(const leg *legs, const leg *own, int step)
{
    long total = LEG_WORK + STEP_WORK * (long)(step - own->first + 1);
    for (; own->parent >= 0; own = legs + own->parent) {
        const leg *parent = legs + own->parent;
        total += LEG_WORK + STEP_WORK * (long)(parent->shared->entry + own->fork - parent->first + 1);
    }
    return total;
}

static real excess_of_leg(workspace *work, const leg *legs, const leg *own, const real *seen, long row)
{
    const leg *way[NAME_LEG_DEPTH];
    const plans *shared = own->shared;
    real on_join[1 + JOINED], in_core[SEEN];
    int last_step = step_of_row(own, row), depth = own->depth;
    leg_run run;
    if (!afford(work, work_of_way(legs, own, last_step))) return 0;
    way[depth] = own;
    for (int level = depth; level > 0; level--) way[level - 1] = legs + way[level]->parent;
    for (int level = 0; level < depth; level++) {
        int fork = way[level]->shared->entry + way[level + 1]->fork;
        for (begin_leg(work, &run, way[level], seen); run.step < fork;) advance_leg(work, &run);
    }
    for (begin_leg(work, &run, own, seen); run.step < last_step;) advance_leg(work, &run);

    if (row < limit_rows_of(own))
        return factor_of_limit(own, row) * row_times(shared->limits, row % shared->limits->rows, run.pair) - run.scale;
    row -= limit_rows_of(own);
    write_end_of_leg(work, &run, on_join, in_core);
    if (row < shared->join_rows->rows) return row_times(shared->join_rows, row, on_join);
    return excess_of_polytope(own->core, in_core, row - shared->join_rows->rows);
}

/* The gradient of a row at its own step: on [scale, joined], and on [z, v]. */
static void write_leg_row(const leg *own, long row, real *on_join, real *on_pair)
{
    const plans *shared = own->shared;
    real in_core[SEEN];
    clear(on_join, 1 + JOINED);
    clear(on_pair, PAIR);
    if (row < limit_rows_of(own)) {
        on_join[0] = -1;
        add_row(on_pair, factor_of_limit(own, row), shared->limits, row % shared->limits->rows);
        return;
    }
    row -= limit_rows_of(own);
    if (row < shared->join_rows->rows) {
        add_row(on_join, 1, shared->join_rows, row);
        return;
    }
    clear(in_core, SEEN);
    add_polytope_row(in_core, own->core, row - shared->join_rows->rows);
    copy(on_pair, in_core + 1, SIZE);
    add_transposed(on_join + 1, shared->joined_states, on_pair, SIZE, shared->joined);
    for (int i = 0; i < shared->joined; i++) on_join[1 + i] = in_core[SEEN_JOINED_AT + i] - on_join[1 + i];
    on_join[0] = -1;
    if (shared->is_scalable) on_join[shared->joined] += 1;
}

/* Go back along the leg and its ancestors. It writes the gradient on the seen point, and adds that on the variables. */
static int write_leg_gradient(workspace *work, const leg *legs, const leg *own, long row, real *on_seen)
{
    real on_join[1 + JOINED], on_pair[PAIR], on_rest[INPUTS], *on_joined = on_join + 1;
    int step = step_of_row(own, row);
    if (!afford(work, 2 * work_of_way(legs, own, step))) return 0;
    write_leg_row(own, row, on_join, on_pair);
    for (;; own = legs + own->parent) {
        const plans *shared = own->shared;
        clear(on_rest, INPUTS);
        for (;; step--) {
            for (int i = 0; step < shared->arrival && i < INPUTS; i++) {
                work->on_auxiliary[move_at(own, step) + i] += shared->move_unit[i] * on_pair[SIZE + i];
                on_rest[i] += on_pair[SIZE + i];
                add_few(on_pair, on_pair[SIZE + i], shared->gain + i * SIZE, SIZE);
            }
            if (step == own->first) break;
            step_back(on_pair, shared->dynamics);
        }
        add_transposed(on_joined, shared->joined_gain, on_rest, INPUTS, shared->joined);
        for (int i = 0; i < shared->joined; i++) {
            work->on_auxiliary[own->variables_at + i] += on_joined[i];
            on_joined[i] *= own->ratio;
        }
        for (int i = 0; i < PAIR; i++) on_pair[i] = i < SIZE ? own->ratio * on_pair[i] : 0;
        if (own->parent < 0) break;
        step = legs[own->parent].shared->entry + own->fork;
    }
    on_seen[0] = on_join[0];
    copy(on_seen + 1, on_pair, SIZE);
    copy(on_seen + SEEN_JOINED_AT, on_joined, JOINED);
    return 1;
}
