/* The rows of a set at one point. A row of a mirrored polytope is named by twice its number, plus 1 for its negative.
 */

/* Of the rows from first up to stop, the largest value if that is above the given one. */
static real largest_of_rows(const polytope *set, const real *scales, const real *given, long first, long stop,
                            real largest, long *found)
{
    real z[SIZE];
    const real *row = set->values + first * SIZE;
    int is_mirrored = set->is_mirrored;
    UNROLLED for (int i = 0; i < SIZE; i++) z[i] = given[i];
    for (long index = first; index < stop; index++, row += SIZE) {
        real value = short_dot(row, z, SIZE);
        if (scales) value *= scales[index];
        if (magnitude(value) > largest && (is_mirrored || value > 0)) {
            largest = magnitude(value);
            *found = 2 * index + (value < 0);
        }
    }
    return largest;
}

/* The same of all rows, for a given value that is not negative. Groups that cannot pass it are left out. Without a
 * workspace, the work is not counted. */
static real largest_of_set(workspace *work, const polytope *set, const real *scales, real largest_scale, const real *z,
                           real largest, long *found)
{
    if (work && !afford(work, CALL_WORK + ROW_WORK * (set->groups ? (long)SIZE : set->rows))) return largest;
    if (!set->groups) return largest_of_rows(set, scales, z, 0, set->rows, largest, found);
    real white[SIZE];
    for (int i = 0; i < SIZE; i++) white[i] = short_dot(set->whitening + i * SIZE, z, SIZE);
    real length = root(short_dot(white, white, SIZE));
    if (largest_scale * set->reach * length <= largest) return largest;
    if (work && !afford(work, (ROW_WORK + SPARSE_ROW_WORK) * (set->rows / GROUP + 1))) return largest;
    const real *group = set->groups;
    for (long first = 0; first < set->rows; first += GROUP, group += SIZE + 1) {
        real middle = short_dot(group, z, SIZE);
        if (largest_scale * ((set->is_mirrored ? magnitude(middle) : middle) + group[SIZE] * length) <= largest)
            continue;
        if (work && !afford(work, CALL_WORK + ROW_WORK * GROUP)) break;
        largest = largest_of_rows(set, scales, z, first, fewer(first + GROUP, set->rows), largest, found);
    }
    return largest;
}

/* The least factor by which the set must be scaled to hold z. */
static real gauge(workspace *work, const polytope *set, const real *z)
{
    long row;
    return largest_of_set(work, set, NULL, 1, z, 0, &row);
}

/* [room, z] as a segment's polytope sees the loaded point. */
static int write_seen_point(workspace *work, const segment *part, real *seen)
{
    if (part->map) {
        if (!afford(work, work_of(part->map))) return 0;
        for (int i = 0; i <= SIZE; i++) seen[i] = row_times(part->map, i, work->point);
    } else {
        seen[0] = work->point[ROOM];
        UNROLLED for (int i = 0; i < SIZE; i++) seen[1 + i] = work->point[PAIR_AT + i];
    }
    return 1;
}

static real factor_of_row(const segment *part, long row)
{
    return (row % 2 ? -1 : 1) * (part->scales ? part->scales[row / 2] : 1);
}

/* If a row is broken at the loaded point by more than allowed, it names the worst one, and returns by how much. */
static real worst_of_segment(workspace *work, const segment *part, real allowed, long *found)
{
    real seen[1 + SIZE], worst = allowed;
    if (part->set) {
        if (!write_seen_point(work, part, seen)) return allowed;
        /* With no room, a row is broken even at the origin. */
        if (seen[0] + allowed < 0) *found = 0;
        real largest = largest_of_set(work, part->set, part->scales, part->largest_scale, seen + 1,
                                      larger(seen[0] + allowed, 0), found);
        return largest - seen[0];
    }
    const sparse rows = *part->rows;
    if (!afford(work, CALL_WORK + work_of(&rows))) return allowed;
    for (long row = 0; row < rows.rows; row++) {
        real excess = row_times(&rows, row, work->point);
        if (excess > worst) {
            worst = excess;
            *found = row;
        }
    }
    return worst;
}

static real excess_of_row(workspace *work, const segment *part, long row)
{
    real seen[1 + SIZE];
    long entries = part->set ? (long)SIZE : (long)(part->rows->starts[row + 1] - part->rows->starts[row]);
    if (!afford(work, CALL_WORK + ENTRY_WORK * entries)) return 0;
    if (!part->set) return row_times(part->rows, row, work->point);
    if (!write_seen_point(work, part, seen)) return 0;
    return factor_of_row(part, row) * short_dot(part->set->values + row / 2 * SIZE, seen + 1, SIZE) - seen[0];
}

/* The gradient of a row with respect to the point. */
static int write_gradient(workspace *work, const segment *part, long row, int hidden)
{
    if (!afford(work, 2 * (work_of(part->map) + ENTRY_WORK * (long)(HIDDEN_AT + hidden) + CALL_WORK))) return 0;
    clear(work->gradient, HIDDEN_AT + hidden);
    if (!part->set) {
        add_row(work->gradient, 1, part->rows, row);
        return 1;
    }
    const real *values = part->set->values + row / 2 * SIZE;
    real factor = factor_of_row(part, row);
    if (part->map) {
        add_row(work->gradient, -1, part->map, 0);
        for (int i = 0; i < SIZE; i++) add_row(work->gradient, factor * values[i], part->map, 1 + i);
    } else {
        work->gradient[ROOM] = -1;
        add_few(work->gradient + PAIR_AT, factor, values, SIZE);
    }
    return 1;
}
