/* The solver: the point y nearest to the origin that meets some rows, by the dual active-set method of Goldfarb and
 * Idnani. The active rows' normals are kept as an orthonormal basis times a triangle, stored column by column. */

/* Returns by how much the worst row that it finds is broken at y. If that is more than allowed, it writes the row's
 * gradient to normal. A value within allowed means that it has looked at every row. */
typedef real (*row_finder)(void *context, real allowed);

typedef struct {
    workspace *work;
    row_finder worst_row;
    void *context;
    int variables;
    real residual;
    int active;
    real widening, shortfall;
} program;

static real *triangle_column(workspace *work, int index) { return work->triangle + index * (index + 1) / 2; }

static void rotate(real *a, real *b, real cosine, real sine)
{
    real first = cosine * *a + sine * *b;
    *b = cosine * *b - sine * *a;
    *a = first;
}

static void drop_row(program *qp, int dropped)
{
    workspace *work = qp->work;
    int n = qp->variables;
    real *entries = work->along;
    for (int next = dropped + 1; next < qp->active; next++) {
        int place = next - 1;
        copy(entries, triangle_column(work, next), next + 1);
        for (int i = dropped; i < place; i++) rotate(entries + i, entries + i + 1, work->cosines[i], work->sines[i]);
        real length = root(dot(entries + place, entries + place, 2));
        real cosine = work->cosines[place] = entries[place] / length;
        real sine = work->sines[place] = entries[next] / length;
        entries[place] = length;
        copy(triangle_column(work, place), entries, next);
        for (int i = 0; i < n; i++) rotate(work->basis + place * n + i, work->basis + next * n + i, cosine, sine);
        work->multipliers[place] = work->multipliers[next];
    }
    qp->active--;
}

/* Split the normal into its parts along the active rows and across them. Returns the squared length across. */
static real split_normal(program *qp)
{
    workspace *work = qp->work;
    int n = qp->variables;
    copy(work->across, work->normal, n);
    clear(work->along, qp->active);
    /* The second pass removes what rounding left of the first. */
    for (int pass = 0; pass < 2; pass++)
        for (int j = 0; j < qp->active; j++) {
            real part = dot(work->basis + j * n, work->across, n);
            add_times(work->across, -part, work->basis + j * n, n);
            work->along[j] += part;
        }
    copy(work->rates, work->along, qp->active);
    for (int j = qp->active - 1; j >= 0; j--) {
        const real *entries = triangle_column(work, j);
        work->rates[j] /= entries[j];
        add_times(work->rates, -work->rates[j], entries, j);
    }
    real squared = dot(work->across, work->across, n);
    real least = DEPENDENT * DEPENDENT * dot(work->normal, work->normal, n) + ROUNDING * ROUNDING;
    return qp->active < n && squared > least ? squared : 0;
}

/* Move y onto the broken row, and drop each active row whose multiplier reaches zero on the way. */
static int take_row(program *qp, real excess)
{
    workspace *work = qp->work;
    int n = qp->variables;
    real multiplier = 0;
    for (;;) { /* each round but the last drops a row */
        real squared = split_normal(qp), length = squared > 0 ? excess / squared : LARGEST;
        int blocking = -1;
        for (int j = 0; j < qp->active; j++)
            if (work->rates[j] > 0 && work->multipliers[j] / work->rates[j] < length) {
                length = work->multipliers[j] / work->rates[j];
                blocking = j;
            }
        if (blocking < 0 && !(squared > 0)) {
            /* The rows add up to a contradiction, which tells how far they would have to be widened. */
            real weights = 1;
            for (int j = 0; j < qp->active; j++) weights += magnitude(work->rates[j]);
            qp->shortfall = excess / weights;
            return NAME_INFEASIBLE;
        }
        if (squared > 0) add_times(work->y, -length, work->across, n);
        add_times(work->multipliers, -length, work->rates, qp->active);
        multiplier += length;
        excess -= length * squared;
        if (blocking < 0) {
            real norm = work->along[qp->active] = root(squared);
            for (int i = 0; i < n; i++) work->basis[qp->active * n + i] = work->across[i] / norm;
            copy(triangle_column(work, qp->active), work->along, qp->active + 1);
            work->multipliers[qp->active++] = multiplier;
            return all_finite(work->y, n) ? NAME_OK : NAME_SOLVER_FAILURE;
        }
        drop_row(qp, blocking);
    }
}

/* Success means that the finder has checked y against every row. */
static int solve_once(program *qp)
{
    qp->active = 0;
    qp->shortfall = FEASIBLE / 3;
    clear(qp->work->y, qp->variables);
    for (long round = 0; round < ROWS_A_VARIABLE * (qp->variables + 4L); round++) {
        real excess = qp->worst_row(qp->context, qp->widening + qp->residual);
        if (excess <= qp->widening + qp->residual) return NAME_OK;
        if (!round && !(excess <= HOPELESS)) {
            qp->shortfall = HOPELESS;
            return NAME_INFEASIBLE;
        }
        int status = take_row(qp, excess - qp->widening);
        if (status != NAME_OK) return status;
    }
    return NAME_SOLVER_FAILURE;
}

/* On the edge of the domain, rounding can leave no point. Then the rows are widened, by FEASIBLE at most. */
static int solve(program *qp)
{
    int status = solve_once(qp);
    real spare = qp->residual / 64;
    while (status != NAME_OK) {
        /* Far from the centre, rounding passes the residual, and the method then goes round in circles. */
        if (status == NAME_SOLVER_FAILURE) qp->residual = FEASIBLE / 3;
        qp->widening += qp->shortfall + spare;
        spare *= 4;
        if (!(qp->widening <= FEASIBLE)) break;
        status = solve_once(qp);
    }
    return status;
}
