/* The room that a leg's rows leave. Tables of it would grow with the square of the dwell time, so they hold a byte a
 * row. The exact factor is worked out for the few rows that come so near that the byte cannot decide.
 * A leg's rows are numbered in this order: the limits of each step, the rows of the join, and those of the core. */

/* The row with the largest value so far, if any has passed the value that it began with. */
typedef struct {
    real value;
    long row;
} peak;

static inline void raise_to(peak *top, real value, long row)
{
    if (!(value > top->value)) return;
    top->value = value;
    top->row = row;
}

/* A leg in its tree. */
typedef struct {
    workspace *work;
    const leg *legs, *own;
} leg_place;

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

static long first_row_of_core(const leg *own) { return limit_rows_of(own) + own->shared->join_row_count; }

/* The most that the disturbance adds to a row on z. */
static real support(workspace *work, const disturbance *W, const real *on_z)
{
    real total = 0;
    if (!W || !afford(work, W->work)) return 0;
    for (const hull *own = W->hulls; own < W->hulls + W->count; own++) {
        real most = 0;
        for (long row = 0; row < own->rows->rows;) {
            real value = row_times(own->rows, row++, on_z);
            for (int i = 0; i < own->generators; i++) value += magnitude(row_times(own->rows, row++, on_z));
            most = larger(most, value);
        }
        total += most;
    }
    return total;
}

/* What the disturbances before this step of a leg add to a row on [z, v], as the gains answer them. */
static real loss_to_disturbances(const leg_place *at, int step, real *on_pair)
{
    real loss = 0;
    for (const leg *own = at->own;; own = at->legs + own->parent) {
        const plans *shared = own->shared;
        for (; afford(at->work, STEP_WORK); step--) {
            for (int i = 0; i < INPUTS; i++) add_few(on_pair, on_pair[SIZE + i], shared->gain + i * SIZE, SIZE);
            if (!step) break;
            loss += support(at->work, shared->disturbed_by, on_pair);
            step_back(on_pair, shared->dynamics);
        }
        for (int i = 0; i < PAIR; i++) on_pair[i] = i < SIZE ? own->ratio * on_pair[i] : 0;
        if (own->parent < 0) return loss + support(at->work, own->erosion, on_pair);
        step = fork_in_parent(at->legs, own);
    }
}

/* That of a limit or of a row of the core. The latest are kept, as they never change. */
static real exact_factor(const leg_place *at, long row)
{
    const leg *own = at->own;
    long in_core = row - first_row_of_core(own);
    if (!TIGHTENS_LEGS || !(in_core < 0 ? own->limit_factors : own->core_factors)) return 1;
    NAME_tightening *kept = at->work->tightenings + (unsigned long)(row + 37 * (own - at->legs)) % NAME_TIGHTENINGS;
    if (!afford(at->work, CALL_WORK) || (kept->leg == own && kept->row == row))
        return at->work->ran_out ? 1 : kept->factor;
    if (!afford(at->work, (own->depth + 2L) * STEP_WORK)) return 1;

    real on_pair[PAIR] = {0};
    int step = step_of_row(own, row);
    if (in_core < 0)
        add_row(on_pair, 1, own->shared->limits, row % own->shared->limits->rows);
    else
        add_times(on_pair, in_core % 2 ? -1 : 1, own->core->values + in_core / 2 * WIDTH, SIZE);
    real loss = own->offsets ? dot(on_pair, own->offsets + step * PAIR, PAIR) : 0;
    if (own->shared->disturbed_by) loss += loss_to_disturbances(at, step, on_pair);
    if (at->work->ran_out) return 1;
    kept->leg = own;
    kept->row = (int32_t)row;
    return kept->factor = 1 / (1 - loss);
}

/* A row's value times its factor, or less than that if this makes no difference to whether some row passes the peak
 * that a scan began with. The index is the row's in its table. */
static real tightened_value(const leg_place *at, const rounded *table, long index, long row, real value,
                            const peak *top)
{
    if (!afford(at->work, CALL_WORK)) return top->value;
    real factor = table->least + table->step * (real)table->levels[index], doubt = table->width * magnitude(value);
    real least = value > 0 ? factor * value - doubt : factor * value;
    return least > top->value || least + doubt <= top->value || top->row >= 0 ? least : exact_factor(at, row) * value;
}
