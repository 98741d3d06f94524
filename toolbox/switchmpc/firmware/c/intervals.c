/* Limits along a path of [z, v], one quantity at a time. Most steps are far inside, and take two comparisons. */

/* A quantity's value at a step is values[step * stride]. */
typedef struct {
    const real *values;
    int stride;
} series;

static inline series series_of(workspace *work, const intervals *limits, int index, const real *path, int first,
                               int stop)
{
    const sparse *quantities = limits->quantities;
    series found = {path + more(limits->each[index].column, 0), PAIR};
    if (limits->each[index].column >= 0) return found;
    /* Its first entry is 1. */
    uint32_t k = quantities->starts[index];
    const real *sum = path + quantities->columns[k];
    for (k++; k < quantities->starts[index + 1]; k++) {
        const real *entries = path + quantities->columns[k];
        real factor = quantities->values[k];
        for (int step = first; step < stop; step++)
            work->quantity[step] = sum[step * found.stride] + factor * entries[step * PAIR];
        sum = found.values = work->quantity;
        found.stride = 1;
    }
    return found;
}

/* From this step on, the first whose value is outside, or else stop. */
static inline int first_outside(series own, int step, int stop, real lowest, real highest)
{
    for (int left = stop - step, at = step * own.stride; left > 0; left--, at += own.stride)
        if (own.values[at] > highest || own.values[at] < lowest) return stop - left;
    return stop;
}

/* Of some steps, if each of them comes near a limit. */
static long work_of_intervals(const intervals *limits, int steps)
{
    long entries = (long)limits->quantities->starts[limits->count] - limits->count;
    return CALL_WORK * (limits->count + 1L) + work_of(limits->sliding) +
           steps * (limits->count * (long)(ENTRY_WORK + 2 + NEAR_WORK) + ENTRY_WORK * entries) +
           2 * ENTRY_WORK * entries;
}
