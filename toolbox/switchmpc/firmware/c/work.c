/* The count of a step's work, in instructions. Whatever depends on the data asks before it starts. Once a request has
 * been refused, all are, until more is allowed. */

static void allow(workspace *work, long total)
{
    work->allowed = total;
    work->ran_out = 0;
}

static int afford(workspace *work, long cost)
{
    if (cost <= work->allowed - work->done) {
        work->done += cost;
        return 1;
    }
    work->ran_out = work->is_limited;
    work->allowed = work->done = work->is_limited ? work->done : MOST_WORK;
    return !work->ran_out;
}

/* Of a product with the matrix. */
static long work_of(const sparse *matrix)
{
    return matrix ? ENTRY_WORK * (long)matrix->starts[matrix->rows] + SPARSE_ROW_WORK * matrix->rows : 0;
}
