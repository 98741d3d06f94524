/* The solver: the point y nearest to the origin that meets some rows, by the dual active-set method of Goldfarb and
 * Idnani. */

/* Returns by how much the worst row that it finds is broken at y. If that is more than allowed, it writes the row's
 * gradient to normal and span, and its name to found. A value within allowed means that it has looked at every row,
 * and LARGEST that y is of no use. */
typedef real (*row_finder)(void *context, real allowed);

enum { PATIENCE = 3, LEAP = 4 };

/* What a solve on the normals returns where they are not accurate enough. So it never calls a QP infeasible. */
enum { NEEDS_A_BASIS = 1, LOOKS_INFEASIBLE };

/* A finder may add variables. */
typedef struct {
    workspace *work;
    row_finder worst_row;
    void *context;
    factors kept;
    int rows_taken, repeats;
    real residual, widening, shortfall, spare;
} program;

static void begin_program(program *qp, workspace *work, int is_aside, int variables)
{
    qp->work = work;
    begin_factors(&qp->kept, work, is_aside, variables);
    qp->rows_taken = qp->repeats = 0;
    qp->residual = RESIDUAL;
    qp->widening = qp->shortfall = qp->spare = 0;
}

/* The square of the normal's part across the active rows, or 0 if it depends on them. */
static real free_square(const factors *kept)
{
    real least = DEPENDENT * DEPENDENT * kept->whole + ROUNDING * ROUNDING;
    return kept->active < kept->variables && kept->squared > least ? kept->squared : 0;
}

/* The row whose multiplier reaches zero first, if that is within the length, which it then shortens. Or else -1. */
static int blocking_row(const factors *kept, real *length)
{
    const real *rates = kept->work->rates, *multipliers = kept->work->multipliers;
    int blocking = -1;
    real shortest = *length;
    for (int j = 0; j < kept->active; j++)
        if (rates[j] > 0 && multipliers[j] / rates[j] < shortest) {
            shortest = multipliers[j] / rates[j];
            blocking = j;
        }
    *length = shortest;
    return blocking;
}

/* If the rows add up to a contradiction, that tells how far they would have to be widened. Where they nearly do, a leap
 * would meet them, but leave nothing of y's accuracy. */
static int contradicts(program *qp, real excess, real squared_leap, int is_stuck)
{
    const workspace *work = qp->work;
    real weights = 1;
    if (!is_stuck && !(squared_leap > LEAP)) return 0;
    if (!afford(qp->work, ENTRY_WORK * ((long)qp->kept.variables + qp->kept.active) + CALL_WORK)) return 0;
    if (!is_stuck && !(squared_leap > LEAP * (1 + dot(work->y, work->y, qp->kept.variables)))) return 0;
    for (int j = 0; j < qp->kept.active; j++) weights += magnitude(work->rates[j]);
    qp->shortfall = excess / weights;
    return is_stuck || qp->shortfall < FEASIBLE / 8;
}

/* Move y onto the broken row, and drop each active row whose multiplier reaches zero on the way. Without a basis, what
 * each normal adds to y is pending until the end of that way. */
static int take_row(program *qp, real excess)
{
    workspace *work = qp->work;
    factors *kept = &qp->kept;
    real multiplier = 0;
    if (!split_normal(kept)) return NAME_SOLVER_FAILURE;
    clear(work->pending, kept->active);
    work->span.offset = excess - normal_times(work, work->y);
    /* Each round but the last drops a row. */
    while (afford(work, work_of_triangle(kept) + 4L * ENTRY_WORK * kept->active + 3 * CALL_WORK)) {
        solve_backward(kept, work->rates, work->along);
        real squared = free_square(kept), length = squared > 0 ? excess / squared : LARGEST;
        int blocking = blocking_row(kept, &length);
        if (!has_basis(kept) && blocking < 0 && !(squared > DELICATE * kept->whole)) return LOOKS_INFEASIBLE;
        if (contradicts(qp, excess, length * squared * length, blocking < 0 && !(squared > 0)))
            return has_basis(kept) ? (int)NAME_INFEASIBLE : (int)LOOKS_INFEASIBLE;

        if (!has_basis(kept))
            add_times(work->pending, length, work->rates, kept->active);
        else if (squared > 0 && afford(work, PRODUCT_WORK * (long)kept->variables))
            add_times(work->y, -length, work->across, kept->variables);
        add_times(work->multipliers, -length, work->rates, kept->active);
        multiplier += length;
        excess -= length * squared;
        if (blocking < 0) {
            work->pending[kept->active] = -multiplier;
            if (!append_row(kept, multiplier)) break;
            return has_basis(kept) || move_along_normals(kept, work->pending) ? NAME_OK : NAME_SOLVER_FAILURE;
        }
        if (!has_basis(kept) && !move_along_normal(kept, blocking, work->pending[blocking])) break;
        if (!drop_row(kept, blocking)) break;
    }
    return NAME_SOLVER_FAILURE;
}

/* For a warm start, while y is zero: make the row active unless it nearly depends on the others. Pending holds the
 * coordinates in the basis at which all active rows are met exactly. */
static void assume_row(program *qp, real multiplier)
{
    workspace *work = qp->work;
    factors *kept = &qp->kept;
    if (kept->active == kept->variables || !split_normal(kept)) return;
    if (!(free_square(kept) > NEARLY_DEPENDENT * NEARLY_DEPENDENT * kept->whole)) return;
    if (!afford(work, PRODUCT_WORK * (long)kept->active + CALL_WORK)) return;
    work->pending[kept->active] =
        -(work->span.offset + dot(work->along, work->pending, kept->active)) / root(kept->squared);
    append_row(kept, multiplier);
}

/* Put y at those coordinates. The multipliers go from where they are to those of that point, and each row whose
 * multiplier reaches zero on the way is dropped. */
static int settle(program *qp)
{
    workspace *work = qp->work;
    factors *kept = &qp->kept;
    for (int is_first = 1;; is_first = 0) {
        real length = 1;
        int blocking = -1;
        if (!afford(work, work_of_triangle(kept) + 5L * ENTRY_WORK * kept->active + 2 * CALL_WORK)) return 0;
        if (is_first) copy(work->along, work->pending, kept->active);
        solve_backward(kept, work->rates, work->along);
        for (int j = 0; j < kept->active; j++) {
            if (!(work->rates[j] > 0)) continue;
            real own = larger(work->multipliers[j], 0) / (larger(work->multipliers[j], 0) + work->rates[j]);
            if (own > length || (blocking >= 0 && !(own < length) && work->rates[j] < work->rates[blocking])) continue;
            length = own;
            blocking = j;
        }
        if (blocking < 0) break;
        for (int j = 0; j < kept->active; j++) work->multipliers[j] -= length * (work->multipliers[j] + work->rates[j]);
        if (!drop_row(kept, blocking)) return 0;
    }
    if (!afford(work, ENTRY_WORK * (long)kept->variables + CALL_WORK)) return 0;
    for (int j = 0; j < kept->active; j++) work->multipliers[j] = -work->rates[j];
    clear(work->y, kept->variables);
    if (!has_basis(kept)) return move_along_normals(kept, work->rates);
    if (!afford(work, kept->active * (PRODUCT_WORK * (long)kept->variables + CALL_WORK))) return 0;
    for (int j = 0; j < kept->active; j++) add_times(work->y, work->along[j], vector_at(kept, j), kept->variables);
    return 1;
}

/* From by how much y breaks each active row, which is pending, to the coordinates of the way back to them. */
static int write_way_back(program *qp)
{
    real *way = qp->work->pending;
    if (!afford(qp->work, work_of_triangle(&qp->kept) + ENTRY_WORK * (long)qp->kept.active)) return 0;
    for (int j = 0; j < qp->kept.active; j++) way[j] = -way[j];
    solve_forward(&qp->kept, way);
    return 1;
}

/* On the edge of the domain, rounding can leave no point. Then the rows are widened, by FEASIBLE at most. */
static int widen(program *qp)
{
    workspace *work = qp->work;
    const factors *kept = &qp->kept;
    qp->spare = qp->spare > 0 ? 4 * qp->spare : qp->residual / 16;
    real extra = qp->shortfall + qp->spare;
    qp->widening += extra;
    if (!(qp->widening <= FEASIBLE)) return NAME_INFEASIBLE;
    if (!afford(work, kept->active * (PRODUCT_WORK * (long)kept->variables + CALL_WORK))) return NAME_SOLVER_FAILURE;
    for (int j = 0; j < kept->active; j++) work->pending[j] = -extra;
    if (!write_way_back(qp)) return NAME_SOLVER_FAILURE;
    for (int j = 0; j < kept->active; j++) work->pending[j] += dot(vector_at(kept, j), work->y, kept->variables);
    return settle(qp) ? NAME_OK : NAME_SOLVER_FAILURE;
}

/* Put y back on the active rows if it has drifted off them, and return whether it has moved. The way back ends where a
 * multiplier reaches zero. */
static int undo_drift(program *qp)
{
    workspace *work = qp->work;
    factors *kept = &qp->kept;
    real worst = 0, length = 1;
    if (!afford(work, 2 * work_of_triangle(kept) + kept->active * (long)CALL_WORK + 3 * CALL_WORK)) return 0;
    if (!multiply_by_normals(kept, work->y, kept->shared, kept->shared, kept->variables)) return 0;
    for (int j = 0; j < kept->active; j++) {
        work->along[j] = -(work->along[j] + work->factors.spans[j].offset);
        worst = larger(worst, magnitude(work->along[j]));
    }
    kept->drift = 0;
    if (worst <= qp->residual / 2) return 0;
    solve_forward(kept, work->along);
    solve_backward(kept, work->rates, work->along);
    int blocking = blocking_row(kept, &length);
    for (int j = 0; j < kept->active; j++) work->pending[j] = length * work->rates[j];
    add_times(work->multipliers, -1, work->pending, kept->active);
    if (move_along_normals(kept, work->pending) && blocking >= 0 && drop_row(kept, blocking)) kept->drift += worst;
    return 1;
}

static inline int is_row_at(const row_name *own, const row_name *name, int step)
{
    return own->step == step && own->row == name->row && own->set == name->set && own->leg == name->leg;
}

static int is_active(const factors *kept, row_name name)
{
    for (const row_name *own = kept->rows; own < kept->rows + kept->active; own++)
        if (is_row_at(own, &name, name.step)) return 1;
    return 0;
}

/* It goes on from y and the active rows. Success means that the finder has checked y against every row. */
static int solve(program *qp, int may_widen)
{
    const factors *kept = &qp->kept;
    int drifts_in_a_row = 0;
    if (kept->drift > qp->residual / 2) undo_drift(qp);
    for (long round = 1; round <= ROWS_A_VARIABLE * (kept->variables + 4L); round++) {
        real allowed = qp->widening + qp->residual, excess = qp->worst_row(qp->context, allowed);
        if (!afford(qp->work, ENTRY_WORK * (long)kept->variables + 2 * CALL_WORK)) break;
        int is_repeated = excess > allowed && is_active(kept, qp->work->found);
        int may_be_drift = is_repeated || (kept->drift > qp->residual / 2 && excess <= allowed + kept->drift);
        if (!has_basis(kept) && may_be_drift && undo_drift(qp)) {
            if (++drifts_in_a_row > REPEATS) return NEEDS_A_BASIS;
            continue;
        }
        if (qp->work->ran_out) break;
        drifts_in_a_row = 0;
        /* A NaN would pass every comparison. */
        if (excess <= allowed)
            return dot(qp->work->y, qp->work->y, kept->variables) <= LARGEST ? NAME_OK : NAME_SOLVER_FAILURE;
        if (!kept->active && !(excess <= HOPELESS)) return NAME_INFEASIBLE;
        if (!(excess < LARGEST)) break;
        /* Where rounding passes the residual, active rows look broken, and the method would go round in circles. */
        if ((is_repeated && ++qp->repeats % REPEATS == 0) || round % (PATIENCE * (kept->variables + 4L)) == 0)
            qp->residual = smaller(4 * qp->residual, FEASIBLE / 3);
        qp->rows_taken++;
        int status = take_row(qp, excess - qp->widening);
        if (status == NAME_INFEASIBLE && may_widen) status = widen(qp);
        if (status != NAME_OK) return status;
    }
    return NAME_SOLVER_FAILURE;
}
