/* The rows of a polytope at one point. A row is named by twice its number, plus 1 for its mirror image. */

/* The core of a leg has its factors from the leg's place. Without a workspace, the work is not counted. */
typedef struct {
    workspace *work;
    const tightened *set;
    const leg_place *at;
    peak top;
} polytope_scan;

static inline int afford_rows(const polytope_scan *scan, long cost) { return !scan->work || afford(scan->work, cost); }

/* A row's value has passed the peak over the largest factor. Returns that quotient anew. */
static real raise_by_row(polytope_scan *scan, const real *entries, real value)
{
    const tightened *set = scan->set;
    const leg_place *at = scan->at;
    long index = (long)(entries - set->shape->values) / WIDTH, row = 2 * index + (value < 0);
    real size = set->factors ? set->factors[index] * magnitude(value) : magnitude(value);
    if (!afford_rows(scan, CALL_WORK)) return LARGEST;
    if (TIGHTENS_LEGS && at)
        size = tightened_value(at, at->own->core_factors, index, first_row_of_core(at->own) + row, size, &scan->top);
    raise_to(&scan->top, size, row);
    return scan->top.value / set->largest_factor;
}

static inline real raise_by_rows(polytope_scan *scan, const real *x, const real *row, const real *end, real limit)
{
    real value;
    if (scan->set->shape->is_mirrored) {
        for (; row != end; row += WIDTH)
            if (magnitude(value = short_dot(row, x, WIDTH)) > limit) limit = raise_by_row(scan, row, value);
    } else {
        for (; row != end; row += WIDTH)
            if ((value = short_dot(row, x, WIDTH)) > limit) limit = raise_by_row(scan, row, value);
    }
    return limit;
}

/* Raise a peak that is not negative to the largest row. Groups that cannot pass it are left out. */
static void raise_by_set(polytope_scan *scan, const real *given)
{
    const polytope *shape = scan->set->shape;
    const float *group = shape->groups;
    const real *row = shape->values, *end = row + shape->rows * WIDTH;
    real x[WIDTH], squared = 0, limit = scan->top.value / scan->set->largest_factor;
    if (!afford_rows(scan, CALL_WORK + ROW_WORK * (group ? (long)WIDTH : shape->rows))) return;
    copy_few(x, given, WIDTH);
    if (!group) {
        raise_by_rows(scan, x, row, end, limit);
        return;
    }
    UNROLLED for (int i = 0; i < WIDTH; i++) {
        real white = short_dot(shape->whitening + i * WIDTH + i, x + i, WIDTH - i);
        squared += white * white;
    }
    real length = root(squared);
    if (shape->reach * length <= limit || !afford_rows(scan, (ROW_WORK + SPARSE_ROW_WORK) * (shape->rows / GROUP + 1)))
        return;
    for (const real *next; row != end; row = next, group += WIDTH + 1) {
        real middle = (real)group[0] * x[0];
        UNROLLED for (int i = 1; i < WIDTH; i++) middle += (real)group[i] * x[i];
        next = end - row > GROUP * WIDTH ? row + GROUP * WIDTH : end;
        if ((shape->is_mirrored ? magnitude(middle) : middle) + (real)group[WIDTH] * length <= limit) continue;
        if (!afford_rows(scan, ROW_WORK * GROUP)) break;
        limit = raise_by_rows(scan, x, row, next, limit);
    }
}

/* The least factor by which the polytope must be scaled to hold z, or the given one if that is more. */
static real gauge(workspace *work, const polytope *shape, const real *z, real least)
{
    tightened set = {shape, NULL, 1};
    polytope_scan scan = {work, &set, NULL, {least, -1}};
    real x[WIDTH];
    UNROLLED for (int i = 0; i < WIDTH; i++) x[i] = i < SIZE ? z[i] : 0;
    raise_by_set(&scan, x);
    return scan.top.value;
}

/* If a row is broken at the seen point by more than allowed, it names the worst one, and by how much. */
static inline peak worst_of_polytope(workspace *work, const tightened *set, const leg_place *at, const real *seen,
                                     real allowed)
{
    /* With a negative scale, a row is broken even at the origin. */
    polytope_scan scan = {work, set, at, {larger(seen[0] + allowed, 0), seen[0] + allowed < 0 ? 0 : -1}};
    raise_by_set(&scan, seen + 1);
    scan.top.value -= seen[0];
    return scan.top;
}

/* The row whose normal is most like that of another polytope's row. */
static long nearest_row(workspace *work, const polytope *shape, const polytope *other, long row)
{
    const real *unit = plant_modes->unit, *own = shape->values;
    real weighted[SIZE], nearest = LARGEST, sign = row % 2 ? -1 : 1;
    long found = 0;
    if (!afford(work, CALL_WORK + 2L * ROW_WORK * (shape->rows + 1))) return 0;
    UNROLLED for (int i = 0; i < SIZE; i++) weighted[i] = sign * other->values[row / 2 * WIDTH + i] * unit[i];
    for (long index = 0; index < shape->rows; index++, own += WIDTH) {
        real squared = 0, product = 0;
        UNROLLED for (int i = 0; i < SIZE; i++) {
            real entry = own[i] * unit[i];
            squared += entry * entry;
            product += entry * weighted[i];
        }
        real distance = squared - 2 * (shape->is_mirrored ? magnitude(product) : product);
        if (!(distance < nearest)) continue;
        nearest = distance;
        found = 2 * index + (shape->is_mirrored && product < 0);
    }
    return found;
}

static real factor_of_row(const tightened *set, long row) { return set->factors ? set->factors[row / 2] : 1; }

static real excess_of_polytope(const polytope *shape, real factor, const real *seen, long row)
{
    return (row % 2 ? -factor : factor) * short_dot(shape->values + row / 2 * WIDTH, seen + 1, WIDTH) - seen[0];
}

static void add_polytope_row(real *on_seen, const polytope *shape, real factor, long row)
{
    on_seen[0] -= 1;
    add_few(on_seen + 1, row % 2 ? -factor : factor, shape->values + row / 2 * WIDTH, WIDTH);
}
