/* The solver: the point y nearest to the origin that meets some rows, by the dual active-set method of Goldfarb and
 * Idnani. The active rows' normals are kept as an orthonormal basis times a triangle, stored column by column. */

/* Returns by how much the worst row that it finds is broken at y. If that is more than allowed, it writes the row's
 * gradient to normal and its name to found. A value within allowed means that it has looked at every row. */
typedef real (*row_finder)(void *context, real allowed);

enum { PATIENCE = 3, LEAP = 4 };

/* A finder may add variables. */
typedef struct {
    workspace *work;
    row_finder worst_row;
    void *context;
    real *basis, *triangle;
    row_name *rows;
    int stride, variables, active, repeats, updates;
    real residual, widening, shortfall, spare;
} program;

/* A small QP is solved in the spare factors, which leaves those of the plan as they are. */
static void begin_program(program *qp, workspace *work, int is_aside, int variables)
{
    qp->work = work;
    qp->basis = is_aside ? work->spare_basis : work->factors.basis;
    qp->triangle = is_aside ? work->spare_triangle : work->factors.triangle;
    qp->rows = is_aside ? work->spare_rows : work->factors.rows;
    qp->stride = is_aside ? NAME_SPARE : NAME_VARIABLES;
    qp->variables = variables;
    qp->active = qp->repeats = qp->updates = 0;
    qp->residual = RESIDUAL;
    qp->widening = qp->shortfall = qp->spare = 0;
    clear(work->y, variables);
}

static real *basis_vector(const program *qp, int index) { return qp->basis + (long)index * qp->stride; }

/* Returns where they start. */
static int add_variables(program *qp, int count)
{
    int first = qp->variables;
    clear(qp->work->y + first, count);
    for (int j = 0; j < qp->active; j++) clear(basis_vector(qp, j) + first, count);
    qp->variables += count;
    return first;
}

static real *triangle_column(const program *qp, int index) { return qp->triangle + index * (index + 1) / 2; }

static void rotate(real *a, real *b, real cosine, real sine)
{
    real first = cosine * *a + sine * *b;
    *b = cosine * *b - sine * *a;
    *a = first;
}

/* The split of the normal is kept up. */
static int drop_row(program *qp, int dropped)
{
    workspace *work = qp->work;
    int n = qp->variables;
    real *entries = work->rates;
    long later = qp->active - dropped;
    if (!afford(work, later * (ROTATION_WORK * (n + later / 2) + PRODUCT_WORK * 2L * qp->active + CALL_WORK))) return 0;
    for (int next = dropped + 1; next < qp->active; next++) {
        int place = next - 1;
        copy(entries, triangle_column(qp, next), next + 1);
        for (int i = dropped; i < place; i++) rotate(entries + i, entries + i + 1, work->cosines[i], work->sines[i]);
        real length = root(entries[place] * entries[place] + entries[next] * entries[next]);
        real cosine = work->cosines[place] = entries[place] / length;
        real sine = work->sines[place] = entries[next] / length;
        real *first = basis_vector(qp, place), *second = basis_vector(qp, next);
        entries[place] = length;
        copy(triangle_column(qp, place), entries, next);
        for (int i = 0; i < n; i++) rotate(first + i, second + i, cosine, sine);
        rotate(work->along + place, work->along + next, cosine, sine);
        work->multipliers[place] = work->multipliers[next];
        qp->rows[place] = qp->rows[next];
    }
    qp->active--;
    qp->updates++;
    add_times(work->across, work->along[qp->active], basis_vector(qp, qp->active), n);
    return 1;
}

/* Move what across has of the active rows over to along. Four at a time, each entry of across is read and written less. */
static void take_off_active_rows(program *qp)
{
    real *across = qp->work->across, *along = qp->work->along;
    int n = qp->variables, j = 0;
    for (; j + 4 <= qp->active; j += 4) {
        const real *vectors[4];
        real parts[4] = {0};
        UNROLLED for (int k = 0; k < 4; k++) vectors[k] = basis_vector(qp, j + k);
        for (int i = 0; i < n; i++) {
            UNROLLED for (int k = 0; k < 4; k++) parts[k] += vectors[k][i] * across[i];
        }
        for (int i = 0; i < n; i++) {
            real entry = across[i];
            UNROLLED for (int k = 0; k < 4; k++) entry -= parts[k] * vectors[k][i];
            across[i] = entry;
        }
        UNROLLED for (int k = 0; k < 4; k++) along[j + k] += parts[k];
    }
    for (; j < qp->active; j++) {
        real part = dot(basis_vector(qp, j), across, n);
        add_times(across, -part, basis_vector(qp, j), n);
        along[j] += part;
    }
}

/* Split the normal into its parts along the active rows and across them. */
static int split_normal(program *qp)
{
    workspace *work = qp->work;
    int n = qp->variables;
    long active = qp->active;
    if (!afford(work, (active + 3) * (PRODUCT_WORK * 2L * n + CALL_WORK))) return 0;
    copy(work->across, work->normal, n);
    clear(work->along, qp->active);
    take_off_active_rows(qp);
    /* Where most of the normal has cancelled, a second pass removes what rounding left. */
    if (!(dot(work->across, work->across, n) < CANCELLING * dot(work->normal, work->normal, n))) return 1;
    if (!afford(work, active * (PRODUCT_WORK * 2L * n + CALL_WORK))) return 0;
    take_off_active_rows(qp);
    return 1;
}

/* How the multipliers change along the way to the new row. Returns the squared length of that way's direction. */
static real write_rates(program *qp, real least)
{
    workspace *work = qp->work;
    copy(work->rates, work->along, qp->active);
    for (int j = qp->active - 1; j >= 0; j--) {
        const real *entries = triangle_column(qp, j);
        work->rates[j] /= entries[j];
        add_times(work->rates, -work->rates[j], entries, j);
    }
    if (qp->active == qp->variables) clear(work->across, qp->variables);
    real squared = dot(work->across, work->across, qp->variables);
    return squared > least ? squared : 0;
}

static int afford_rates(program *qp)
{
    long active = qp->active;
    return afford(qp->work,
                  active * (PRODUCT_WORK * active / 2 + CALL_WORK) + PRODUCT_WORK * 6L * qp->variables + 3 * CALL_WORK);
}

/* The row that was split becomes active. */
static void append_row(program *qp, real squared, real multiplier)
{
    workspace *work = qp->work;
    real norm = work->along[qp->active] = root(squared), *vector = basis_vector(qp, qp->active);
    for (int i = 0; i < qp->variables; i++) vector[i] = work->across[i] / norm;
    copy(triangle_column(qp, qp->active), work->along, qp->active + 1);
    qp->rows[qp->active] = work->found;
    work->multipliers[qp->active++] = multiplier;
}

/* A normal whose part across the active rows has no more than this square depends on them. */
static real least_square(program *qp)
{
    return DEPENDENT * DEPENDENT * dot(qp->work->normal, qp->work->normal, qp->variables) + ROUNDING * ROUNDING;
}

/* Move y onto the broken row, and drop each active row whose multiplier reaches zero on the way. */
static int take_row(program *qp, real excess)
{
    workspace *work = qp->work;
    real multiplier = 0;
    if (!split_normal(qp)) return NAME_SOLVER_FAILURE;
    real least = least_square(qp);
    while (afford_rates(qp)) { /* each round but the last drops a row */
        real squared = write_rates(qp, least), length = squared > 0 ? excess / squared : LARGEST;
        int blocking = -1;
        for (int j = 0; j < qp->active; j++)
            if (work->rates[j] > 0 && work->multipliers[j] / work->rates[j] < length) {
                length = work->multipliers[j] / work->rates[j];
                blocking = j;
            }
        /* If the rows add up to a contradiction, that tells how far they would have to be widened. Where they nearly
         * do, a leap would meet them, but leave nothing of y's accuracy. */
        int is_stuck = blocking < 0 && !(squared > 0);
        if (is_stuck || length * squared * length > LEAP * (1 + dot(work->y, work->y, qp->variables))) {
            real weights = 1;
            for (int j = 0; j < qp->active; j++) weights += magnitude(work->rates[j]);
            qp->shortfall = excess / weights;
            if (is_stuck || qp->shortfall < FEASIBLE / 8) return NAME_INFEASIBLE;
        }
        if (squared > 0) add_times(work->y, -length, work->across, qp->variables);
        add_times(work->multipliers, -length, work->rates, qp->active);
        multiplier += length;
        excess -= length * squared;
        if (blocking < 0) {
            append_row(qp, squared, multiplier);
            return all_finite(work->y, qp->variables) ? NAME_OK : NAME_SOLVER_FAILURE;
        }
        if (!drop_row(qp, blocking)) break;
    }
    return NAME_SOLVER_FAILURE;
}

/* For a warm start, while y is zero: make a row active unless it nearly depends on the others. Until settle is called,
 * the multipliers hold the coordinates in the basis at which all active rows are met exactly. */
static void assume_row(program *qp, real excess)
{
    workspace *work = qp->work;
    if (qp->active == qp->variables || !split_normal(qp) || !afford_rates(qp)) return;
    real squared = dot(work->across, work->across, qp->variables);
    if (!(squared >
          NEARLY_DEPENDENT * NEARLY_DEPENDENT * dot(work->normal, work->normal, qp->variables) + least_square(qp)))
        return;
    append_row(qp, squared, -(excess + dot(work->along, work->multipliers, qp->active)) / root(squared));
}

/* From such coordinates, drop the rows that pull the wrong way, and put y on the others. */
static int settle(program *qp)
{
    workspace *work = qp->work;
    copy(work->along, work->multipliers, qp->active);
    for (int worst = 0; worst >= 0;) {
        if (!afford_rates(qp)) return 0;
        write_rates(qp, 0);
        worst = -1;
        for (int j = 0; j < qp->active; j++)
            if (work->rates[j] > (worst < 0 ? 0 : work->rates[worst])) worst = j;
        if (worst >= 0 && !drop_row(qp, worst)) return 0;
    }
    if (!afford(work, (qp->active + 2L) * (PRODUCT_WORK * qp->variables + CALL_WORK))) return 0;
    clear(work->y, qp->variables);
    for (int j = 0; j < qp->active; j++) {
        work->multipliers[j] = -work->rates[j];
        add_times(work->y, work->along[j], basis_vector(qp, j), qp->variables);
    }
    return all_finite(work->y, qp->variables);
}

/* Put y back on the active rows, which it breaks by the amounts in rates. */
static int correct_for_errors(program *qp)
{
    workspace *work = qp->work;
    if (!afford(work, qp->active * (PRODUCT_WORK * 2L * qp->variables + 2 * CALL_WORK))) return 0;
    for (int j = 0; j < qp->active; j++) {
        const real *entries = triangle_column(qp, j);
        work->rates[j] = -(work->rates[j] + dot(entries, work->rates, j)) / entries[j];
        work->multipliers[j] = dot(basis_vector(qp, j), work->y, qp->variables) + work->rates[j];
    }
    return settle(qp);
}

/* On the edge of the domain, rounding can leave no point. Then the rows are widened, by FEASIBLE at most. */
static int widen(program *qp)
{
    qp->spare = qp->spare > 0 ? 4 * qp->spare : qp->residual / 16;
    real extra = qp->shortfall + qp->spare;
    qp->widening += extra;
    if (!(qp->widening <= FEASIBLE)) return NAME_INFEASIBLE;
    for (int j = 0; j < qp->active; j++) qp->work->rates[j] = -extra;
    return correct_for_errors(qp) ? NAME_OK : NAME_SOLVER_FAILURE;
}

static int is_active(const program *qp, row_name name)
{
    for (const row_name *own = qp->rows; own < qp->rows + qp->active; own++)
        if (own->row == name.row && own->step == name.step && own->set == name.set && own->leg == name.leg) return 1;
    return 0;
}

/* It goes on from y and the active rows. Success means that the finder has checked y against every row. */
static int solve(program *qp, int may_widen)
{
    for (long round = 1; round <= ROWS_A_VARIABLE * (qp->variables + 4L); round++) {
        real excess = qp->worst_row(qp->context, qp->widening + qp->residual);
        if (!afford(qp->work, ENTRY_WORK * qp->active + CALL_WORK)) break;
        if (excess <= qp->widening + qp->residual) return NAME_OK;
        if (!qp->active && !(excess <= HOPELESS)) return NAME_INFEASIBLE;
        /* Where rounding passes the residual, active rows look broken, and the method would go round in circles. */
        if ((is_active(qp, qp->work->found) && ++qp->repeats % REPEATS == 0) ||
            round % (PATIENCE * (qp->variables + 4L)) == 0)
            qp->residual = smaller(4 * qp->residual, FEASIBLE / 3);
        int status = take_row(qp, excess - qp->widening);
        if (status == NAME_INFEASIBLE && may_widen) status = widen(qp);
        if (status != NAME_OK) return status;
    }
    return NAME_SOLVER_FAILURE;
}
