/* The count of a step's work, in instructions. Whatever depends on the data asks before it starts. Once a request has
 * been refused, all are, until more is allowed. */

static void allow(workspace *work, long total)
{
    work->allowed = total;
    work->ran_out = 0;
}

/* With no limit, only the count ends. */
static int go_on_regardless(workspace *work)
{
    work->ran_out = work->is_limited;
    work->allowed = work->done = work->is_limited ? work->done : MOST_WORK;
    return !work->ran_out;
}

/* For what a step can do without: a refusal leaves the step going. */
static inline int spare_work(workspace *work, long cost)
{
    if (cost > work->allowed - work->done) return 0;
    work->done += cost;
    return 1;
}

static inline int afford(workspace *work, long cost) { return spare_work(work, cost) || go_on_regardless(work); }

/* Of what was asked for, this much was not needed. */
static void give_back(workspace *work, long unused)
{
    work->done -= work->done < MOST_WORK && !work->ran_out ? unused : 0;
}

/* Of a product with the matrix. */
static long work_of(const sparse *matrix)
{
    return matrix ? ENTRY_WORK * (long)matrix->starts[matrix->rows] + SPARSE_ROW_WORK * matrix->rows : 0;
}
