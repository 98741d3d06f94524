/* The rows of a polytope at one point. A row is named by twice its number, plus 1 for its mirror image. */

/* Of the rows from first up to stop, the largest value if that is above the given one. */
static real largest_of_rows(const tightened *set, const real *given, long first, long stop, real largest, long *found)
{
    real x[WIDTH];
    const real *row = set->shape->values + first * WIDTH, *factors = set->factors;
    int is_mirrored = set->shape->is_mirrored;
    UNROLLED for (int i = 0; i < WIDTH; i++) x[i] = given[i];
    for (long index = first; index < stop; index++, row += WIDTH) {
        real value = short_dot(row, x, WIDTH);
        if (factors) value *= factors[index];
        if (magnitude(value) > largest && (is_mirrored || value > 0)) {
            largest = magnitude(value);
            *found = 2 * index + (value < 0);
        }
    }
    return largest;
}

/* The same of all rows, for a given value that is not negative. Groups that cannot pass it are left out. Without a
 * workspace, the work is not counted. */
static real largest_of_set(workspace *work, const tightened *set, const real *x, real largest, long *found)
{
    const polytope *shape = set->shape;
    if (work && !afford(work, CALL_WORK + ROW_WORK * (shape->groups ? (long)WIDTH : shape->rows))) return largest;
    if (!shape->groups) return largest_of_rows(set, x, 0, shape->rows, largest, found);
    real white[WIDTH];
    for (int i = 0; i < WIDTH; i++) white[i] = short_dot(shape->whitening + i * WIDTH, x, WIDTH);
    real length = root(short_dot(white, white, WIDTH));
    if (set->largest_factor * shape->reach * length <= largest) return largest;
    if (work && !afford(work, (ROW_WORK + SPARSE_ROW_WORK) * (shape->rows / GROUP + 1))) return largest;
    const real *group = shape->groups;
    for (long first = 0; first < shape->rows; first += GROUP, group += WIDTH + 1) {
        real middle = short_dot(group, x, WIDTH);
        if (shape->is_mirrored) middle = magnitude(middle);
        if (set->largest_factor * (middle + group[WIDTH] * length) <= largest) continue;
        if (work && !afford(work, CALL_WORK + ROW_WORK * GROUP)) break;
        largest = largest_of_rows(set, x, first, fewer(first + GROUP, shape->rows), largest, found);
    }
    return largest;
}

/* The least factor by which the polytope must be scaled to hold z. */
static real gauge(workspace *work, const polytope *shape, const real *z)
{
    tightened set = {shape, NULL, 1};
    real x[WIDTH];
    long row;
    UNROLLED for (int i = 0; i < WIDTH; i++) x[i] = i < SIZE ? z[i] : 0;
    return largest_of_set(work, &set, x, 0, &row);
}

/* If a row is broken at the seen point by more than allowed, it names the worst one, and returns by how much. */
static real worst_of_polytope(workspace *work, const tightened *set, const real *seen, real allowed, long *found)
{
    /* With a negative scale, a row is broken even at the origin. */
    if (seen[0] + allowed < 0) *found = 0;
    return largest_of_set(work, set, seen + 1, larger(seen[0] + allowed, 0), found) - seen[0];
}

static real factor_of_row(const tightened *set, long row)
{
    real factor = set->factors ? set->factors[row / 2] : 1;
    return row % 2 ? -factor : factor;
}

static real excess_of_polytope(const tightened *set, const real *seen, long row)
{
    return factor_of_row(set, row) * short_dot(set->shape->values + row / 2 * WIDTH, seen + 1, WIDTH) - seen[0];
}

static void add_polytope_row(real *on_seen, const tightened *set, long row)
{
    on_seen[0] -= 1;
    add_few(on_seen + 1, factor_of_row(set, row), set->shape->values + row / 2 * WIDTH, WIDTH);
}
