/* One constraint at the point that is loaded in the workspace. Each of its parts is one leg of a tree, or all of it. */

static int count_parts(const constraint *set) { return set->legs ? set->leg_count : 1; }

static inline leg_place place_of_leg(workspace *work, const constraint *set, int part)
{
    leg_place at = {work, set->legs, set->legs + part};
    return at;
}

/* What the view of a polytope or a tree makes of the point. */
static int write_viewed(workspace *work, const constraint *set, real *viewed)
{
    if (!afford(work, work_of(set->view) + ENTRY_WORK * SEEN)) return 0;
    if (set->view)
        multiply(viewed, set->view, work->point);
    else
        clear_few(viewed, SEEN);
    return 1;
}

static inline void add_the_state(real *seen, const real *viewed, real scale, const real *z)
{
    seen[0] = viewed[0] + scale;
    UNROLLED for (int i = 1; i < SEEN; i++) seen[i] = i <= SIZE ? viewed[i] + z[i - 1] : viewed[i];
}

/* If a row of the part is broken by more than allowed, it names the worst one, and by how much. The parts of a tree
 * must come in their order. */
static inline peak worst_of_part(workspace *work, const constraint *set, int part, const real *seen, real allowed)
{
    if (!SETS_ARE_EXACT && set->legs) return worst_of_leg(place_of_leg(work, set, part), seen, allowed);
    return worst_of_polytope(work, set->set, NULL, seen, allowed);
}

/* The same of sparse rows. */
static peak worst_of_rows(workspace *work, const sparse *rows, real allowed)
{
    peak top = {allowed, -1};
    if (!afford(work, CALL_WORK + work_of(rows))) return top;
    for (long row = 0; row < rows->rows; row++) raise_to(&top, row_times(rows, row, work->point), row);
    return top;
}

static real excess_of_row(workspace *work, const constraint *set, int part, long row)
{
    real seen[SEEN];
    long entries = set->rows ? (long)(set->rows->starts[row + 1] - set->rows->starts[row]) : (long)WIDTH;
    if (!afford(work, CALL_WORK + ENTRY_WORK * entries)) return 0;
    if (set->rows) return row_times(set->rows, row, work->point);
    if (!write_viewed(work, set, seen)) return 0;
    if (set->sees_the_state) add_the_state(seen, seen, work->point[SET_SCALE], work->point + PAIR_AT);
    if (!SETS_ARE_EXACT && set->legs) return excess_of_leg(place_of_leg(work, set, part), seen, row);
    return excess_of_polytope(set->set->shape, factor_of_row(set->set, row), seen, row);
}

/* The gradient of a row with respect to the point, and to a tree's variables. */
static int write_gradient(workspace *work, const constraint *set, int part, long row)
{
    real on_seen[SEEN];
    long entries = NAME_POINT + (set->rows ? 0 : 2 * SEEN + (long)set->variables);
    if (!afford(work, work_of(set->view) + work_of(set->witness) + ENTRY_WORK * entries + 2 * CALL_WORK)) return 0;
    clear_few(work->gradient, NAME_POINT);
    if (set->rows) {
        add_row(work->gradient, 1, set->rows, row);
        return 1;
    }
    clear_few(on_seen, SEEN);
    if (!SETS_ARE_EXACT && set->legs) {
        clear(work->on_auxiliary, set->variables);
        if (!write_leg_gradient(place_of_leg(work, set, part), row, on_seen)) return 0;
        add_rows(work->gradient, set->witness, work->on_auxiliary);
    } else {
        add_polytope_row(on_seen, set->set->shape, factor_of_row(set->set, row), row);
    }
    add_rows(work->gradient, set->view, on_seen);
    if (set->sees_the_state) {
        work->gradient[SET_SCALE] += on_seen[0];
        add_few(work->gradient + PAIR_AT, 1, on_seen + 1, SIZE);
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
