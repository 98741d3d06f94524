/* The rows of an implicit set, found by running its legs on the auxiliary variables in the workspace. */

static inline int slot_of_step(const plans *shared, int step)
{
    return step < shared->entry ? step / shared->blocking
                                : (shared->entry - 1) / shared->blocking + step + 1 - shared->entry;
}

static inline int step_of_next_move(const plans *shared, int step)
{
    if (step >= shared->entry) return step + 1;
    return (int)fewer(step - step % shared->blocking + shared->blocking, shared->entry);
}

/* Where the move of a step of the stay lies among the tree's variables. */
static inline int move_at(const leg *own, int step)
{
    const plans *shared = own->shared;
    return own->variables_at + shared->joined +
           INPUTS * (slot_of_step(shared, step) - slot_of_step(shared, own->first));
}

/* Write its joined steady state, and its [z, v] up to the last step. Its parent must have been run up to the fork. */
static void run_leg(workspace *work, const leg *legs, const leg *own, const real *seen, int last)
{
    const plans *shared = own->shared;
    const real *z = seen + 1, *before = seen + SEEN_JOINED_AT, *gain = shared->gain, *dynamics = shared->dynamics;
    real *joined = work->joined[own->depth], (*path)[PAIR] = work->legs[own->depth];
    real pair[PAIR], rest[INPUTS], held[INPUTS];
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
        UNROLLED for (int i = 0; i < INPUTS; i++) held[i] = rest[i] + shared->move_unit[i] * move[i];
        for (int left = (int)fewer(step_of_next_move(shared, step), stop) - step; left > 0; left--, step++) {
            real next[SIZE];
            UNROLLED for (int i = 0; i < INPUTS; i++)
                pair[SIZE + i] = plus_short_dot(held[i], gain + i * SIZE, pair, SIZE);
            copy_few(*path++, pair, PAIR);
            advance(next, dynamics, pair);
            copy_few(pair, next, SIZE);
        }
    }
    copy_few(*path, pair, SIZE);
    work->leg_scale = seen[0];
}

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

/* The leg must have been run up to the row's step. */
static real excess_of_run_leg(const leg_place *at, long row)
{
    const workspace *work = at->work;
    const leg *own = at->own;
    const plans *shared = own->shared;
    real in_core[SEEN], scale = work->leg_scale;
    if (row < limit_rows_of(own)) {
        const real *pair = work->legs[own->depth][step_of_row(own, row)];
        return exact_factor(at, row) * row_times(shared->limits, row % shared->limits->rows, pair) - scale;
    }
    if (row < first_row_of_core(own))
        return excess_of_join(shared, row - limit_rows_of(own), scale, work->joined[own->depth]);
    write_end_of_leg(work, own, scale, in_core);
    return excess_of_polytope(own->core, exact_factor(at, row), in_core, row - first_row_of_core(own));
}

static inline void raise_by_limit(const leg_place *at, long row, real value, peak *top)
{
    const rounded *table = TIGHTENS_LEGS ? at->own->limit_factors : NULL;
    raise_to(top, table ? tightened_value(at, table, row, row, value, top) : value, row);
}

/* The peak is of the rows' values, from which the scale is not yet taken off. */
static void raise_by_limits_of_leg(const leg_place *at, peak *top)
{
    workspace *work = at->work;
    const leg *own = at->own;
    const intervals *limits = own->shared->as_intervals;
    int steps = steps_of(own);
    long rows = own->shared->limits->rows, far_inside = (long)steps * limits->count;
    real largest_factor = TIGHTENS_LEGS && own->limit_factors ? own->limit_factors->largest : 1;
    if (!afford(work, work_of_intervals(limits, steps))) return;
    for (int index = 0; index < limits->count; index++) {
        const interval *limit = limits->each + index;
        series quantity = series_of(work, limits, index, work->legs[own->depth][0], 0, steps);
        /* Below a peak of zero, every step is looked at. */
        real room = top->value >= 0 ? top->value / largest_factor : -LARGEST;
        real highest = limit->above < 0 ? LARGEST : room / limit->up;
        real lowest = limit->below < 0 ? -LARGEST : -room / limit->down;
        for (int step = 0; (step = first_outside(quantity, step, steps, lowest, highest)) < steps;
             step++, far_inside--) {
            real value = quantity.values[step * quantity.stride];
            if (value > highest) raise_by_limit(at, step * rows + limit->above, limit->up * value, top);
            if (value < lowest) raise_by_limit(at, step * rows + limit->below, -limit->down * value, top);
        }
    }
    give_back(work, NEAR_WORK * far_inside);
}

/* If a row of the leg is broken by more than allowed, it names about the worst one, and by how much. */
static peak worst_of_leg(leg_place at, const real *seen, real allowed)
{
    workspace *work = at.work;
    const leg *own = at.own;
    const plans *shared = own->shared;
    peak top = {allowed + seen[0], -1};
    real in_core[SEEN];
    if (!afford(work, LEG_WORK + JOIN_ROW_WORK * (long)shared->join_row_count + STEP_WORK * (long)steps_of(own)))
        return top;
    run_leg(work, at.legs, own, seen, steps_of(own));
    if (shared->as_intervals) raise_by_limits_of_leg(&at, &top);
    top.value = top.row < 0 ? allowed : top.value - seen[0];
    write_end_of_leg(work, own, seen[0], in_core);
    for (long row = 0; row < shared->join_row_count; row++)
        raise_to(&top, excess_of_join(shared, row, seen[0], in_core + SEEN_JOINED_AT), limit_rows_of(own) + row);
    if (own->core) {
        const rounded *table = TIGHTENS_LEGS ? own->core_factors : NULL;
        tightened core = {own->core, NULL, table ? table->largest : 1};
        peak of_core = worst_of_polytope(work, &core, table ? &at : NULL, in_core, top.value);
        if (of_core.row >= 0) raise_to(&top, of_core.value, first_row_of_core(own) + of_core.row);
    }
    if (TIGHTENS_LEGS && top.row >= 0 && afford(work, LEG_WORK))
        top.value = larger(top.value, excess_of_run_leg(&at, top.row));
    return top;
}

/* Of running a leg up to a step, and its ancestors up to their forks. */
static long work_of_way(const leg *legs, const leg *own, int step)
{
    long total = LEG_WORK + STEP_WORK * (step + 1L);
    for (; own->parent >= 0; own = legs + own->parent) total += LEG_WORK + STEP_WORK * (fork_in_parent(legs, own) + 1L);
    return total;
}

static real excess_of_leg(leg_place at, const real *seen, long row)
{
    const leg *way[NAME_LEG_DEPTH], *legs = at.legs;
    int last = step_of_row(at.own, row), depth = NAME_LEG_DEPTH > 1 ? at.own->depth : 0;
    if (!afford(at.work, work_of_way(legs, at.own, last))) return 0;
    way[depth] = at.own;
    for (int level = depth; level > 0; level--) way[level - 1] = legs + way[level]->parent;
    for (int level = 0; level <= depth; level++)
        run_leg(at.work, legs, way[level], seen, level < depth ? fork_in_parent(legs, way[level + 1]) : last);
    return excess_of_run_leg(&at, row);
}

/* The gradient of a row at its own step: on [scale, joined], and on [z, v]. */
static void write_leg_row(const leg_place *at, long row, real *on_join, real *on_pair)
{
    const leg *own = at->own;
    const plans *shared = own->shared;
    real in_core[SEEN] = {0};
    clear_few(on_join, 1 + JOINED);
    clear_few(on_pair, PAIR);
    if (row < limit_rows_of(own)) {
        on_join[0] = -1;
        add_row(on_pair, exact_factor(at, row), shared->limits, row % shared->limits->rows);
        return;
    }
    if (row < first_row_of_core(own)) {
        copy_few(on_join, shared->join_rows + (row - limit_rows_of(own)) * (1 + JOINED), 1 + JOINED);
        return;
    }
    add_polytope_row(in_core, own->core, exact_factor(at, row), row - first_row_of_core(own));
    copy_few(on_pair, in_core + 1, SIZE);
    add_transposed(on_join + 1, shared->joined_states, on_pair, SIZE, JOINED);
    UNROLLED for (int i = 0; i < JOINED; i++) on_join[1 + i] = in_core[SEEN_JOINED_AT + i] - on_join[1 + i];
    on_join[0] = -1;
    if (shared->is_scalable) on_join[shared->joined] += 1;
}

/* Go back along the leg and its ancestors. It writes the gradient on the seen point, and adds that on the variables. */
static int write_leg_gradient(leg_place at, long row, real *on_seen)
{
    workspace *work = at.work;
    const leg *legs = at.legs, *own = at.own;
    real on_join[1 + JOINED], on_row[PAIR], on_pair[PAIR], *on_joined = on_join + 1;
    int step = step_of_row(own, row);
    if (!afford(work, 3 * work_of_way(legs, own, step) / 2)) return 0;
    write_leg_row(&at, row, on_join, on_row);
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
        UNROLLED for (int i = 0; i < INPUTS; i++)
            add_few(on_joined, on_rest[i], shared->joined_gain + i * JOINED, JOINED);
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
