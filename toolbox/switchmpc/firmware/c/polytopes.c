/* The rows of a polytope at one point. A row is named by twice its number, plus 1 for its mirror image. */

/* The row with the largest value so far, if any has passed the value that it began with. */
typedef struct {
    real value;
    long row;
} peak;

static real factor_of_row(const tightened *set, long row)
{
    real factor = set->factors ? set->factors[row / 2] : 1;
    return row % 2 ? -factor : factor;
}

/* A row's value has passed the peak over the largest factor. Returns that quotient anew. */
static real raise_by_row(const tightened *set, const real *entries, real value, peak *top)
{
    long index = (long)(entries - set->shape->values) / WIDTH;
    real size = set->factors ? set->factors[index] * magnitude(value) : magnitude(value);
    if (size > top->value) {
        top->value = size;
        top->row = 2 * index + (value < 0);
    }
    return top->value / set->largest_factor;
}

static inline real raise_by_rows(const tightened *set, const real *x, const real *row, const real *end, real limit, peak *top)
{
    real value;
    if (set->shape->is_mirrored) {
        for (; row != end; row += WIDTH)
            if (magnitude(value = short_dot(row, x, WIDTH)) > limit) limit = raise_by_row(set, row, value, top);
    } else {
        for (; row != end; row += WIDTH)
            if ((value = short_dot(row, x, WIDTH)) > limit) limit = raise_by_row(set, row, value, top);
    }
    return limit;
}

/* Raise a peak that is not negative to the largest row. Groups that cannot pass it are left out. Without a workspace,
 * the work is not counted. */
static void raise_by_set(workspace *work, const tightened *set, const real *given, peak *top)
{
    const polytope *shape = set->shape;
    const real *group = shape->groups, *row = shape->values, *end = row + shape->rows * WIDTH;
    real x[WIDTH], squared = 0, limit = top->value / set->largest_factor;
    if (work && !afford(work, CALL_WORK + ROW_WORK * (group ? (long)WIDTH : shape->rows))) return;
    copy_few(x, given, WIDTH);
    if (!group) {
        raise_by_rows(set, x, row, end, limit, top);
        return;
    }
    UNROLLED for (int i = 0; i < WIDTH; i++) {
        real white = short_dot(shape->whitening + i * WIDTH + i, x + i, WIDTH - i);
        squared += white * white;
    }
    real length = root(squared);
    if (shape->reach * length <= limit || (work && !afford(work, ROW_WORK * (shape->rows / GROUP + 1)))) return;
    for (const real *next; row != end; row = next, group += WIDTH + 1) {
        real middle = short_dot(group, x, WIDTH);
        next = end - row > GROUP * WIDTH ? row + GROUP * WIDTH : end;
        if ((shape->is_mirrored ? magnitude(middle) : middle) + group[WIDTH] * length <= limit) continue;
        if (work && !afford(work, ROW_WORK * GROUP)) break;
        limit = raise_by_rows(set, x, row, next, limit, top);
    }
}

/* The least factor by which the polytope must be scaled to hold z. */
static real gauge(workspace *work, const polytope *shape, const real *z)
{
    tightened set = {shape, NULL, 1};
    peak top = {0, -1};
    real x[WIDTH];
    UNROLLED for (int i = 0; i < WIDTH; i++) x[i] = i < SIZE ? z[i] : 0;
    raise_by_set(work, &set, x, &top);
    return top.value;
}

/* If a row is broken at the seen point by more than allowed, it names the worst one, and by how much. */
static inline peak worst_of_polytope(workspace *work, const tightened *set, const real *seen, real allowed)
{
    /* With a negative scale, a row is broken even at the origin. */
    peak top = {larger(seen[0] + allowed, 0), seen[0] + allowed < 0 ? 0 : -1};
    raise_by_set(work, set, seen + 1, &top);
    top.value -= seen[0];
    return top;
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

static real excess_of_polytope(const tightened *set, const real *seen, long row)
{
    return factor_of_row(set, row) * short_dot(set->shape->values + row / 2 * WIDTH, seen + 1, WIDTH) - seen[0];
}

static void add_polytope_row(real *on_seen, const tightened *set, long row)
{
    on_seen[0] -= 1;
    add_few(on_seen + 1, factor_of_row(set, row), set->shape->values + row / 2 * WIDTH, WIDTH);
}
