/* The rows of an implicit set, found by running its legs on the auxiliary variables in the workspace. A leg's rows are
 * numbered in this order: the limits of each step, the rows of the join, and those of the core. */

static int steps_of(const leg *own) { return own->shared->arrival - own->first; }

static long limit_rows_of(const leg *own) { return own->shared->limits->rows * steps_of(own); }

/* This and the next count from the leg's first step. */
static int step_of_row(const leg *own, long row)
{
    return row < limit_rows_of(own) ? (int)(row / own->shared->limits->rows) : steps_of(own);
}

static int fork_in_parent(const leg *legs, const leg *own)
{
    return legs[own->parent].shared->entry + own->fork - legs[own->parent].first;
}

static inline int slot_of_step(const plans *shared, int step)
{
    return step < shared->entry ? step / shared->blocking : (shared->entry - 1) / shared->blocking + step + 1 - shared->entry;
}

/* Where the move of a step of the stay lies among the tree's variables. */
static inline int move_at(const leg *own, int step)
{
    const plans *shared = own->shared;
    return own->variables_at + shared->joined + INPUTS * (slot_of_step(shared, step) - slot_of_step(shared, own->first));
}

/* Write its joined steady state, and its [z, v] up to the last step. Its parent must have been run up to the fork. */
static void run_leg(workspace *work, const leg *legs, const leg *own, const real *seen, int last)
{
    const plans *shared = own->shared;
    const real *z = seen + 1, *before = seen + SEEN_JOINED_AT, *gain = shared->gain, *dynamics = shared->dynamics;
    real *joined = work->joined[own->depth], (*path)[PAIR] = work->legs[own->depth], pair[PAIR], rest[INPUTS], held[INPUTS];
    if (NAME_LEG_DEPTH > 1 && own->depth) {
        z = work->legs[own->depth - 1][fork_in_parent(legs, own)];
        before = work->joined[own->depth - 1];
    }
    UNROLLED for (int i = 0; i < SIZE; i++) pair[i] = own->ratio * z[i];
    UNROLLED for (int i = 0; i < JOINED; i++)
        joined[i] = i < shared->joined ? own->ratio * before[i] + work->auxiliary[own->variables_at + i] : 0;
    UNROLLED for (int i = 0; i < INPUTS; i++) rest[i] = short_dot(shared->joined_gain + i * JOINED, joined, JOINED);

    const real *move = work->auxiliary + own->variables_at + shared->joined;
    for (int step = own->first, stop = (int)fewer(step + last + 1, shared->arrival); step < stop; move += INPUTS) {
        int next_move = step < shared->entry ? (int)fewer(step - step % shared->blocking + shared->blocking, shared->entry) : step + 1;
        UNROLLED for (int i = 0; i < INPUTS; i++) held[i] = rest[i] + shared->move_unit[i] * move[i];
        for (int left = (int)fewer(next_move, stop) - step; left > 0; left--, step++) {
            real next[SIZE];
            UNROLLED for (int i = 0; i < INPUTS; i++) pair[SIZE + i] = plus_short_dot(held[i], gain + i * SIZE, pair, SIZE);
            copy_few(*path++, pair, PAIR);
            advance(next, dynamics, pair);
            copy_few(pair, next, SIZE);
        }
    }
    copy_few(*path, pair, SIZE);
}

static real factor_of_limit(const leg *own, long row) { return own->limit_factors ? own->limit_factors[row] : 1; }

/* The core sees the end's distance from the joined steady state. */
static void write_end_of_leg(const workspace *work, const leg *own, real scale, real *in_core)
{
    const plans *shared = own->shared;
    const real *joined = work->joined[own->depth], *end = work->legs[own->depth][steps_of(own)];
    in_core[0] = shared->is_scalable ? scale - joined[shared->joined - 1] : scale;
    copy_few(in_core + SEEN_JOINED_AT, joined, JOINED);
    UNROLLED for (int i = 0; i < SIZE; i++)
        in_core[1 + i] = end[i] - short_dot(shared->joined_states + i * JOINED, in_core + SEEN_JOINED_AT, JOINED);
}

static inline real excess_of_join(const plans *shared, long row, real scale, const real *joined)
{
    const real *entries = shared->join_rows + row * (1 + JOINED);
    return plus_short_dot(entries[0] * scale, entries + 1, joined, JOINED);
}

static inline void raise_to(peak *top, real value, long row)
{
    if (!(value > top->value)) return;
    top->value = value;
    top->row = row;
}

static void raise_by_limits_of_leg(workspace *work, const leg *own, real scale, peak *top)
{
    const intervals *limits = own->shared->as_intervals;
    int steps = steps_of(own);
    long rows = own->shared->limits->rows, far_inside = (long)steps * limits->count;
    if (!afford(work, work_of_intervals(limits, steps))) return;
    for (int index = 0; index < limits->count; index++) {
        const interval *limit = limits->each + index;
        series quantity = series_of(work, limits, index, work->legs[own->depth][0], 0, steps);
        /* Below a scale of zero, every step is looked at. */
        real room = scale + top->value >= 0 ? (scale + top->value) / own->largest_limit_factor : -LARGEST;
        real highest = limit->above < 0 ? LARGEST : room / limit->up, lowest = limit->below < 0 ? -LARGEST : -room / limit->down;
        for (int step = 0; (step = first_outside(quantity, step, steps, lowest, highest)) < steps; step++, far_inside--) {
            real value = quantity.values[step * quantity.stride];
            long above = step * rows + limit->above, below = step * rows + limit->below;
            if (value > highest) raise_to(top, factor_of_limit(own, above) * limit->up * value - scale, above);
            if (value < lowest) raise_to(top, -factor_of_limit(own, below) * limit->down * value - scale, below);
        }
    }
    give_back(work, NEAR_WORK * far_inside);
}

/* If a row of the leg is broken by more than allowed, it names the worst one, and by how much. */
static peak worst_of_leg(workspace *work, const leg *legs, const leg *own, const real *seen, real allowed)
{
    const plans *shared = own->shared;
    peak top = {allowed, -1};
    real in_core[SEEN];
    if (!afford(work, LEG_WORK + JOIN_ROW_WORK * (long)shared->join_row_count + STEP_WORK * (long)steps_of(own))) return top;
    run_leg(work, legs, own, seen, steps_of(own));
    if (shared->as_intervals) raise_by_limits_of_leg(work, own, seen[0], &top);
    write_end_of_leg(work, own, seen[0], in_core);
    long before = limit_rows_of(own);
    for (long row = 0; row < shared->join_row_count; row++)
        raise_to(&top, excess_of_join(shared, row, seen[0], in_core + SEEN_JOINED_AT), before + row);
    if (!own->core) return top;
    peak of_core = worst_of_polytope(work, own->core, in_core, top.value);
    if (of_core.row < 0) return top;
    of_core.row += before + shared->join_row_count;
    return of_core;
}

/* Of running a leg up to a step, and its ancestors up to their forks. */
static long work_of_way(const leg *legs, const leg *own, int step)
{
    long total = LEG_WORK + STEP_WORK * (step + 1L);
    for (; own->parent >= 0; own = legs + own->parent) total += LEG_WORK + STEP_WORK * (fork_in_parent(legs, own) + 1L);
    return total;
}

/* The leg must have been run up to the row's step. */
static real excess_of_run_leg(const workspace *work, const leg *own, long row)
{
    const plans *shared = own->shared;
    real in_core[SEEN], scale = work->leg_scale;
    if (row < limit_rows_of(own)) {
        const real *pair = work->legs[own->depth][step_of_row(own, row)];
        return factor_of_limit(own, row) * row_times(shared->limits, row % shared->limits->rows, pair) - scale;
    }
    row -= limit_rows_of(own);
    if (row < shared->join_row_count) return excess_of_join(shared, row, scale, work->joined[own->depth]);
    write_end_of_leg(work, own, scale, in_core);
    return excess_of_polytope(own->core, in_core, row - shared->join_row_count);
}

static real excess_of_leg(workspace *work, const leg *legs, const leg *own, const real *seen, long row)
{
    const leg *way[NAME_LEG_DEPTH];
    int last = step_of_row(own, row), depth = NAME_LEG_DEPTH > 1 ? own->depth : 0;
    if (!afford(work, work_of_way(legs, own, last))) return 0;
    way[depth] = own;
    for (int level = depth; level > 0; level--) way[level - 1] = legs + way[level]->parent;
    for (int level = 0; level <= depth; level++)
        run_leg(work, legs, way[level], seen, level < depth ? fork_in_parent(legs, way[level + 1]) : last);
    work->leg_scale = seen[0];
    return excess_of_run_leg(work, own, row);
}

/* The gradient of a row at its own step: on [scale, joined], and on [z, v]. */
static void write_leg_row(const leg *own, long row, real *on_join, real *on_pair)
{
    const plans *shared = own->shared;
    real in_core[SEEN] = {0};
    clear_few(on_join, 1 + JOINED);
    clear_few(on_pair, PAIR);
    if (row < limit_rows_of(own)) {
        on_join[0] = -1;
        add_row(on_pair, factor_of_limit(own, row), shared->limits, row % shared->limits->rows);
        return;
    }
    row -= limit_rows_of(own);
    if (row < shared->join_row_count) {
        copy_few(on_join, shared->join_rows + row * (1 + JOINED), 1 + JOINED);
        return;
    }
    add_polytope_row(in_core, own->core, row - shared->join_row_count);
    copy_few(on_pair, in_core + 1, SIZE);
    add_transposed(on_join + 1, shared->joined_states, on_pair, SIZE, JOINED);
    UNROLLED for (int i = 0; i < JOINED; i++) on_join[1 + i] = in_core[SEEN_JOINED_AT + i] - on_join[1 + i];
    on_join[0] = -1;
    if (shared->is_scalable) on_join[shared->joined] += 1;
}

/* Go back along the leg and its ancestors. It writes the gradient on the seen point, and adds that on the variables. */
static int write_leg_gradient(workspace *work, const leg *legs, const leg *own, long row, real *on_seen)
{
    real on_join[1 + JOINED], on_row[PAIR], on_pair[PAIR], *on_joined = on_join + 1;
    int step = step_of_row(own, row);
    if (!afford(work, 3 * work_of_way(legs, own, step) / 2)) return 0;
    write_leg_row(own, row, on_join, on_row);
    copy_few(on_pair, on_row, PAIR);
    for (;; own = legs + own->parent) {
        const plans *shared = own->shared;
        real on_rest[INPUTS] = {0};
        for (step += own->first;; step--) {
            if (step < shared->arrival) {
                real *on_move = work->on_auxiliary + move_at(own, step);
                UNROLLED for (int i = 0; i < INPUTS; i++) {
                    on_move[i] += shared->move_unit[i] * on_pair[SIZE + i];
                    on_rest[i] += on_pair[SIZE + i];
                    add_few(on_pair, on_pair[SIZE + i], shared->gain + i * SIZE, SIZE);
                }
            }
            if (step == own->first) break;
            step_back(on_pair, shared->dynamics);
        }
        UNROLLED for (int i = 0; i < INPUTS; i++) add_few(on_joined, on_rest[i], shared->joined_gain + i * JOINED, JOINED);
        for (int i = 0; i < shared->joined; i++) {
            work->on_auxiliary[own->variables_at + i] += on_joined[i];
            on_joined[i] *= own->ratio;
        }
        UNROLLED for (int i = 0; i < PAIR; i++) on_pair[i] = i < SIZE ? own->ratio * on_pair[i] : 0;
        if (own->parent < 0) break;
        step = fork_in_parent(legs, own);
    }
    on_seen[0] = on_join[0];
    copy_few(on_seen + 1, on_pair, SIZE);
    copy_few(on_seen + SEEN_JOINED_AT, on_joined, JOINED);
    return 1;
}
