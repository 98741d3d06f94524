/* The factors of the active rows. Their normals are an orthonormal basis times a triangle, stored column by column.
 * Beside the triangle, the vectors hold one of two things:
 * - The normals themselves, without their many zeros. That is quick, but it squares the condition number.
 * - The basis. That serves single precision, and the solves in which rows come near to depending on one another. */

typedef NAME_span span;

/* Of the normal in the workspace, whole is the square, and squared that of its part across the active rows.
 * Without a basis, y may have drifted off those rows by up to the drift. */
typedef struct {
    workspace *work;
    real *vectors, *triangle;
    row_name *rows;
    int stride, shared, variables, active, slots, updates, is_orthonormal;
    real whole, squared, drift;
} factors;

static int has_basis(const factors *kept) { return !KEEPS_NORMALS || kept->is_orthonormal; }

/* A small QP is solved in the spare factors, which leaves those of the plan as they are. */
static void begin_factors(factors *kept, workspace *work, int is_aside, int variables)
{
    kept->work = work;
    kept->vectors = is_aside ? work->spare_vectors : work->factors.vectors;
    kept->triangle = is_aside ? work->spare_triangle : work->factors.triangle;
    kept->rows = is_aside ? work->spare_rows : work->factors.rows;
    kept->stride = is_aside ? NAME_SPARE : NAME_VARIABLES;
    kept->variables = kept->shared = variables;
    kept->active = kept->slots = kept->updates = 0;
    kept->is_orthonormal = 1;
    kept->drift = 0;
    clear(work->y, variables);
}

static real *vector_at(const factors *kept, int slot) { return kept->vectors + (long)slot * kept->stride; }

static real *triangle_column(const factors *kept, int index)
{
    return kept->triangle + (unsigned)(index * (index + 1)) / 2;
}

/* The variables of a knot join in once a row needs them. */
static void reach_variables(factors *kept, int stop)
{
    int first = kept->variables;
    if (stop <= first) return;
    clear(kept->work->y + first, stop - first);
    for (int j = 0; has_basis(kept) && j < kept->active; j++) clear(vector_at(kept, j) + first, stop - first);
    kept->variables = stop;
}

static long work_of_triangle(const factors *kept)
{
    return kept->active * (2L * kept->active + CALL_WORK / 2) + CALL_WORK;
}

/* x = triangle' \ x */
static void solve_forward(const factors *kept, real *x)
{
    const real *entries = kept->triangle;
    int j = 0;
    for (; j + 4 <= kept->active; j += 4) {
        const real *columns[4];
        real parts[4];
        UNROLLED for (int k = 0; k < 4; k++) {
            columns[k] = entries;
            entries += j + k + 1;
        }
        write_four_dots(parts, columns, x, j);
        UNROLLED for (int k = 0; k < 4; k++) {
            UNROLLED for (int i = 0; i < k; i++) parts[k] += columns[k][j + i] * parts[i];
            x[j + k] = parts[k] = (x[j + k] - parts[k]) / columns[k][j + k];
        }
    }
    for (; j < kept->active; entries += ++j) x[j] = (x[j] - dot(entries, x, j)) / entries[j];
}

/* solved = triangle \ x */
static void solve_backward(const factors *kept, real *solved, const real *x)
{
    int j = kept->active;
    copy(solved, x, j);
    for (; j >= 4; j -= 4) {
        const real *columns[4], *entries = triangle_column(kept, j - 4);
        real parts[4], *own = solved + j - 4;
        UNROLLED for (int k = 0; k < 4; k++) {
            columns[k] = entries;
            entries += j - 3 + k;
        }
        UNROLLED for (int k = 3; k >= 0; k--) {
            real entry = own[k];
            UNROLLED for (int i = 3; i > k; i--) entry -= columns[i][j - 4 + k] * parts[i];
            own[k] = parts[k] = entry / columns[k][j - 4 + k];
        }
        take_off_four(solved, parts, columns, j - 4);
    }
    while (j--) {
        const real *entries = triangle_column(kept, j);
        solved[j] /= entries[j];
        for (int i = 0; i < j; i++) solved[i] -= solved[j] * entries[i];
    }
}

/* Move what across has of the basis over to along. */
static int take_off_basis(factors *kept)
{
    real *across = kept->work->across, *along = kept->work->along;
    int n = kept->variables, j = 0;
    if (!afford(kept->work, (kept->active + 1L) * (PRODUCT_WORK * 2L * n + CALL_WORK))) return 0;
    for (; j + 4 <= kept->active; j += 4) {
        const real *basis[4];
        real parts[4];
        UNROLLED for (int k = 0; k < 4; k++) basis[k] = vector_at(kept, j + k);
        write_four_dots(parts, basis, across, n);
        take_off_four(across, parts, basis, n);
        add_few(along + j, 1, parts, 4);
    }
    for (; j < kept->active; j++) {
        real part = dot(vector_at(kept, j), across, n);
        add_times(across, -part, vector_at(kept, j), n);
        along[j] += part;
    }
    kept->squared = dot(across, across, n);
    return 1;
}

static int split_by_basis(factors *kept)
{
    workspace *work = kept->work;
    span own = work->span;
    if (!afford(work, PRODUCT_WORK * 3L * kept->variables + 2 * CALL_WORK)) return 0;
    clear(work->across, kept->variables);
    copy(work->across, work->normal, own.head);
    copy(work->across + own.first, work->normal + own.first, own.stop - own.first);
    clear(work->along, kept->active);
    /* Where most of the normal has cancelled, a second pass removes what rounding left. */
    return take_off_basis(kept) && (!(kept->squared < CANCELLING * kept->whole) || take_off_basis(kept));
}

/* The normals of four active rows from the first on, and their longest head. Past the last row, that one is repeated.
 */
static inline int write_four_normals(const factors *kept, int first, const real **normals)
{
    const span *own = kept->work->factors.spans + first, *last = kept->work->factors.spans + kept->active - 1;
    int head = 0;
    UNROLLED for (int k = 0; k < 4; k++) {
        normals[k] = vector_at(kept, own->slot);
        head = (int)more(head, own->head);
        if (own != last) own++;
    }
    return head;
}

/* along = normals * x, where x has the given span. */
static int multiply_by_normals(const factors *kept, const real *x, int head, int first, int stop)
{
    const span *other = kept->work->factors.spans;
    real *along = kept->work->along;
    long of_a_row = 3L * head + (NAME_KNOTS > 1 ? PRODUCT_WORK * fewer(stop - first, 2 * NAME_AUXILIARY) + CALL_WORK
                                                : CALL_WORK / 4);
    if (!afford(kept->work, (kept->active + 3) * of_a_row + CALL_WORK)) return 0;
    for (int j = 0; j < kept->active; j += 4) {
        const real *normals[4];
        int common = (int)fewer(write_four_normals(kept, j, normals), head);
        write_four_dots(along + j, normals, x, common);
    }
    for (int j = 0; NAME_KNOTS > 1 && first < stop && j < kept->active; j++, other++) {
        if (other->stop <= first || stop <= other->first) continue;
        int from = (int)more(first, other->first);
        along[j] += dot(vector_at(kept, other->slot) + from, x + from, (int)fewer(stop, other->stop) - from);
    }
    return 1;
}

static int split_by_normals(factors *kept)
{
    workspace *work = kept->work;
    if (!multiply_by_normals(kept, work->normal, work->span.head, work->span.first, work->span.stop)) return 0;
    if (!afford(work, work_of_triangle(kept) + PRODUCT_WORK * (long)kept->active)) return 0;
    solve_forward(kept, work->along);
    kept->squared = kept->whole - dot(work->along, work->along, kept->active);
    return 1;
}

/* The product of the normal in the workspace with x. */
static real normal_times(const workspace *work, const real *x)
{
    const span *own = &work->span;
    real product = dot(work->normal, x, own->head);
    return NAME_KNOTS > 1 ? product + dot(work->normal + own->first, x + own->first, own->stop - own->first) : product;
}

/* Split the normal into its coordinates along the active rows, and its part across them. */
static int split_normal(factors *kept)
{
    workspace *work = kept->work;
    if (!afford(work, PRODUCT_WORK * 2L * (work->span.head + work->span.stop - work->span.first) + 3 * CALL_WORK))
        return 0;
    kept->whole = normal_times(work, work->normal);
    return has_basis(kept) ? split_by_basis(kept) : split_by_normals(kept);
}

/* The row that was split becomes active. */
static int append_row(factors *kept, real multiplier)
{
    workspace *work = kept->work;
    int index = kept->active;
    if (!afford(work, PRODUCT_WORK * ((long)kept->variables + NAME_HEAD + index) + 3 * CALL_WORK)) return 0;
    real norm = work->along[index] = root(kept->squared);
    if (has_basis(kept)) {
        real *vector = vector_at(kept, index);
        for (int i = 0; i < kept->variables; i++) vector[i] = work->across[i] / norm;
    } else {
        span own = work->span;
        own.slot = index < kept->slots ? work->factors.spans[index].slot : (int16_t)kept->slots++;
        own.length = root(kept->whole);
        work->factors.spans[index] = own;
        copy(vector_at(kept, own.slot), work->normal, own.head);
        clear(vector_at(kept, own.slot) + own.head, NAME_HEAD - own.head);
        copy(vector_at(kept, own.slot) + own.first, work->normal + own.first, own.stop - own.first);
    }
    copy(triangle_column(kept, index), work->along, index + 1);
    kept->rows[index] = work->found;
    work->multipliers[kept->active++] = multiplier;
    return 1;
}

static void rotate(real *a, real *b, real cosine, real sine)
{
    real first = cosine * *a + sine * *b;
    *b = cosine * *b - sine * *a;
    *a = first;
}

/* Each later column moves up by one, and a rotation takes off its last entry. The rotations are left in the
 * workspace, with their cosines in the place of the rates, which a drop outdates. */
static void drop_column(const factors *kept, int dropped)
{
    real *cosines = kept->work->rates, *sines = kept->work->sines, *to = triangle_column(kept, dropped);
    for (int place = dropped; place + 1 < kept->active; to += ++place) {
        const real *from = to + place + 1;
        real carried = from[dropped];
        copy(to, from, dropped);
        for (int i = dropped; i < place; i++) {
            real next = from[i + 1], cosine = cosines[i], sine = sines[i];
            to[i] = cosine * carried + sine * next;
            carried = cosine * next - sine * carried;
        }
        real last = from[place + 1], length = root(carried * carried + last * last);
        cosines[place] = carried / length;
        sines[place] = last / length;
        to[place] = length;
    }
}

/* The split of the normal is kept up. A normal's slot goes to the end, where the next row finds it. */
static int drop_row(factors *kept, int dropped)
{
    workspace *work = kept->work;
    long later = kept->active - dropped, n = has_basis(kept) ? kept->variables : 0;
    span *spans = work->factors.spans, freed = spans[dropped];
    long of_a_column = ROTATION_WORK * (n + later / 2) + PRODUCT_WORK * (long)dropped + 3 * CALL_WORK / 2;
    if (!afford(work, later * of_a_column + CALL_WORK)) return 0;
    drop_column(kept, dropped);
    kept->active--;
    kept->updates++;
    for (int place = dropped; place < kept->active; place++) {
        real cosine = work->rates[place], sine = work->sines[place];
        rotate(work->along + place, work->along + place + 1, cosine, sine);
        work->multipliers[place] = work->multipliers[place + 1];
        kept->rows[place] = kept->rows[place + 1];
        if (has_basis(kept)) {
            real *first = vector_at(kept, place), *second = vector_at(kept, place + 1);
            for (int i = 0; i < n; i++) rotate(first + i, second + i, cosine, sine);
        } else {
            work->pending[place] = work->pending[place + 1];
            spans[place] = spans[place + 1];
        }
    }
    real freed_part = work->along[kept->active];
    kept->squared += freed_part * freed_part;
    if (has_basis(kept))
        add_times(work->across, freed_part, vector_at(kept, kept->active), kept->variables);
    else
        spans[kept->active] = freed;
    return 1;
}

/* y += weight * normal, over the knots of an active row. */
static inline void move_knots(const factors *kept, const span *own, real weight)
{
    add_times(kept->work->y + own->first, weight, vector_at(kept, own->slot) + own->first, own->stop - own->first);
}

static int move_along_normal(const factors *kept, int index, real weight)
{
    const span *own = kept->work->factors.spans + index;
    if (!afford(kept->work, PRODUCT_WORK * (long)(own->head + own->stop - own->first) + 2 * CALL_WORK)) return 0;
    add_times(kept->work->y, weight, vector_at(kept, own->slot), own->head);
    if (NAME_KNOTS > 1) move_knots(kept, own, weight);
    return 1;
}

/* y += weights * normals. The terms may be far longer than their sum, and rounding grows with the terms. */
static int move_along_normals(factors *kept, real *weights)
{
    const span *spans = kept->work->factors.spans;
    real terms = 0, lengths = 0;
    long of_a_row =
        4L * kept->shared + CALL_WORK / 2 + (NAME_KNOTS > 1 ? PRODUCT_WORK * 2L * NAME_AUXILIARY + CALL_WORK / 2 : 0);
    if (!afford(kept->work, (kept->active + 3) * of_a_row + CALL_WORK)) return 0;
    clear_few(weights + kept->active, 3);
    for (int j = 0; j < kept->active; j += 4) {
        const real *normals[4];
        real opposite[4];
        int head = write_four_normals(kept, j, normals);
        UNROLLED for (int k = 0; k < 4; k++) opposite[k] = -weights[j + k];
        take_off_four(kept->work->y, opposite, normals, head);
    }
    for (const span *own = spans; own < spans + kept->active; own++, weights++) {
        if (NAME_KNOTS > 1 && own->stop) move_knots(kept, own, *weights);
        terms += magnitude(*weights) * own->length;
        lengths += own->length * own->length;
    }
    kept->drift += ROUNDING_OF_A_TERM * terms * root(lengths);
    return 1;
}
