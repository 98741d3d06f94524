/* A solve's start from its guess. The normals of a prediction's rows do not depend on the state, so the factors of the
 * solve before keep each row that the guess has too. */

static void forget_factors(workspace *work)
{
    work->factors.model = NULL;
    work->factors.updates = work->factors.is_unfinished = 0;
}

/* Rounding adds up in the factors, so they serve only so many updates. A target's serve only to finish its search.
 * The stages of a course change from step to step. */
static int has_factors(const search *s)
{
    const NAME_factors *kept = &s->work->factors;
    if (s->is_on_a_course) return 0;
    if (s->purpose == A_TARGET && !(kept->is_unfinished && kept->task_scales == s->task_scales)) return 0;
    return kept->model == s->model && kept->purpose == s->purpose && kept->is_soft == s->is_soft &&
           kept->updates < MOST_UPDATES;
}

/* The knot that a step lies on, or -1. */
static int knot_at(const int16_t *knots, int count, int step)
{
    for (int knot = 0; knot + 1 < count; knot++)
        if (knots[knot] == step) return knot;
    return -1;
}

/* Whether an active row of the branches has the normal that it had. If its step is a knot as it was, only the place of
 * that knot's variables may be new, and the normal is moved there. */
static int keeps_its_knots(search *s, int index)
{
    NAME_factors *stored = &s->work->factors;
    const block *own = s->branches;
    if (!own || stored->shared != shared_variables(s) || stored->branches != own->set) return 0;
    int step = stored->rows[index].step, knot = knot_at(own->knots, own->knot_count, step), count = own->set->variables;
    if (has_basis(&s->qp.kept) || knot < 0 || knot_at((const int16_t *)stored->knots, stored->knot_count, step) < 0)
        return stored->knots == own->knots;
    span *place = stored->spans + index;
    real *normal = vector_at(&s->qp.kept, place->slot);
    int first = stored->shared + knot * count;
    memmove(normal + first, normal + place->first, sizeof(real) * (size_t)count);
    place->first = (int16_t)first;
    place->stop = (int16_t)(first + count);
    return 1;
}

/* Take up the kept factors, without the rows that this QP does not have. Those that the guess does not have go too,
 * unless the last solve is still to be finished. */
static int take_up_factors(search *s, int guessed)
{
    workspace *work = s->work;
    NAME_factors *stored = &work->factors;
    factors *kept = &s->qp.kept;
    int shared = shared_variables(s), reached = shared;
    if (!afford_names(s, stored->count) ||
        !afford(work, ENTRY_WORK * (2L * stored->count + stored->variables) + 3 * CALL_WORK))
        return 0;
    kept->is_orthonormal = stored->is_orthonormal;
    kept->variables = stored->variables;
    kept->active = stored->count;
    kept->slots = stored->slots;
    kept->squared = 0;
    clear(work->along, kept->active);
    clear(work->multipliers, kept->active);
    clear(work->pending, kept->active);
    if (has_basis(kept)) clear(work->across, kept->variables);
    mark_rows(work, work->suspects, guessed);
    for (int j = kept->active - 1; j >= 0; j--) {
        row_name *name = kept->rows + j;
        int place = find_marked(work, work->suspects, guessed, name, name->step),
            is_wanted = stored->is_unfinished || place >= 0;
        const block *own = is_wanted ? own_block(s, name, name->step) : NULL;
        if (own && kind_of(name) == OF_BRANCHES && name->set == stored->branches && !keeps_its_knots(s, j)) own = NULL;
        if (!own && !drop_row(kept, j)) return 0;
        stored->count = kept->active;
        if (!own) continue;
        name->block = (int16_t)(own - s->blocks);
        if (own == s->branches) reached = (int)more(reached, has_basis(kept) ? kept->variables : stored->spans[j].stop);
        if (place < 0) continue;
        work->multipliers[j] = (real)work->guessed_multipliers[place];
        work->suspects[place].set = NULL; /* it need not be taken again */
    }

    /* No row that is left depends on a later knot, or on a move beyond this plan's end. */
    kept->variables = reached > shared ? reached : (int)fewer(stored->shared, shared);
    long added = more(shared - kept->variables, 0);
    if (!afford(work, PRODUCT_WORK * (added * (kept->active + 1) + kept->variables) +
                          (added ? kept->active + 2L : 1) * CALL_WORK))
        return 0;
    clear(work->y, kept->variables);
    reach_variables(kept, shared);
    return 1;
}

/* Put y on the rows of the factors and of the guess, unless the unforced plan breaks none of them. */
static int start_on_rows(search *s, int guessed)
{
    workspace *work = s->work;
    program *qp = &s->qp;
    real worst = 0, largest = 0;
    if (!qp->kept.active && !guessed) return 1;
    if (!afford(work, (qp->kept.active + guessed + 2L) * CALL_WORK / 2) || !run_plan(s)) return 0;
    write_excesses(s, qp->kept.rows, qp->kept.active, work->pending);
    for (int j = 0; j < qp->kept.active && !work->ran_out; j++) {
        work->factors.spans[j].offset = work->pending[j];
        worst = larger(worst, work->pending[j]);
        largest = larger(largest, magnitude(work->pending[j]));
    }
    for (int i = 0; i < guessed && !(worst > 0) && !work->ran_out; i++)
        if (work->suspects[i].set) worst = excess_of(s, work->suspects[i]);
    if (work->ran_out || !(worst > 0 && largest <= HOPELESS) || !write_way_back(qp)) return 0;

    for (int i = 0; i < guessed && !work->ran_out; i++) {
        if (!work->suspects[i].set) continue;
        write_normal(s, work->found = work->suspects[i]);
        if (!work->ran_out && magnitude(work->span.offset) <= HOPELESS)
            assume_row(qp, (real)work->guessed_multipliers[i]);
    }
    return settle(qp);
}

static void keep_factors(search *s)
{
    NAME_factors *stored = &s->work->factors;
    const factors *kept = &s->qp.kept;
    stored->model = s->model;
    stored->task_scales = s->task_scales;
    stored->purpose = s->purpose;
    stored->is_soft = s->is_soft;
    stored->is_orthonormal = kept->is_orthonormal;
    stored->is_unfinished = s->work->ran_out && kept->active && !s->is_on_a_course;
    stored->branches = s->branches ? s->branches->set : NULL;
    stored->knots = s->branches ? s->branches->knots : NULL;
    stored->knot_count = s->branches ? s->branches->knot_count : 0;
    stored->shared = shared_variables(s);
    stored->variables = kept->variables;
    stored->count = kept->active;
    stored->slots = kept->slots;
    stored->updates += kept->updates;
}
