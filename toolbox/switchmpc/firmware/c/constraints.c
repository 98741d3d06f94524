/* One constraint at the point that is loaded in the workspace. Each of its parts is one leg of a tree, or all of it. */

static int count_parts(const constraint *set) { return set->legs ? set->leg_count : 1; }

/* How a polytope or a tree sees the point. */
static int write_seen(workspace *work, const constraint *set, real *seen)
{
    if (set->view) {
        if (!afford(work, work_of(set->view))) return 0;
        multiply(seen, set->view, work->point);
    } else {
        seen[0] = work->point[SET_SCALE];
        UNROLLED for (int i = 1; i < SEEN; i++) seen[i] = i <= SIZE ? work->point[PAIR_AT + i - 1] : 0;
    }
    return 1;
}

/* If a row of the part is broken by more than allowed, it names the worst one, and returns by how much. The parts of a
 * tree must come in their order. */
static real worst_of_part(workspace *work, const constraint *set, int part, const real *seen, real allowed, long *found)
{
    if (set->legs) return worst_of_leg(work, set->legs + part, seen, allowed, found);
    if (set->set) return worst_of_polytope(work, set->set, seen, allowed, found);
    const sparse rows = *set->rows;
    real worst = allowed;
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

static real excess_of_row(workspace *work, const constraint *set, int part, long row)
{
    real seen[SEEN];
    long entries = set->rows ? (long)(set->rows->starts[row + 1] - set->rows->starts[row]) : (long)WIDTH;
    if (!afford(work, CALL_WORK + ENTRY_WORK * entries)) return 0;
    if (set->rows) return row_times(set->rows, row, work->point);
    if (!write_seen(work, set, seen)) return 0;
    return set->set ? excess_of_polytope(set->set, seen, row) : excess_of_leg(work, set->legs, set->legs + part, seen, row);
}

/* The gradient of a row with respect to the point, and to a tree's variables. */
static int write_gradient(workspace *work, const constraint *set, int part, long row)
{
    real on_seen[SEEN];
    long entries = NAME_POINT + SEEN + (long)set->variables;
    if (!afford(work, 2 * (work_of(set->view) + work_of(set->witness) + ENTRY_WORK * entries + CALL_WORK))) return 0;
    clear(work->gradient, NAME_POINT);
    if (set->rows) {
        add_row(work->gradient, 1, set->rows, row);
        return 1;
    }
    clear(on_seen, SEEN);
    clear(work->on_auxiliary, set->variables);
    if (set->set)
        add_polytope_row(on_seen, set->set, row);
    else if (!write_leg_gradient(work, set->legs, set->legs + part, row, on_seen))
        return 0;
    add_rows(work->gradient, set->witness, work->on_auxiliary);
    if (set->view) {
        add_rows(work->gradient, set->view, on_seen);
    } else {
        work->gradient[SET_SCALE] = on_seen[0];
        copy(work->gradient + PAIR_AT, on_seen + 1, SIZE);
    }
    return 1;
}

/* The knot at or before a step, and in share what the next knot has of that step. From the last knot on it is -1. */
static int knot_before(const block *own, int step, real *share)
{
    for (int knot = 0; knot + 1 < own->knot_count; knot++)
        if (step < own->knots[knot + 1]) {
            *share = (real)more(step - own->knots[knot], 0) / (real)(own->knots[knot + 1] - own->knots[knot]);
            return knot;
        }
    *share = 0;
    return -1;
}
