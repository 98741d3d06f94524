/* What a solve takes over from the one before. The normals of a prediction's rows do not depend on the state, so its
 * factors stay valid from step to step. Where they are gone, they are built anew from the rows that were active. */

static NAME_warm_start *warm_start_of(const search *s) { return s->work->warm_starts + (s->purpose == LEAST_SCALE); }

/* Find the row's block in this QP, at the step that it has come to after some samples. Returns whether there is one. */
static int carry_over(const search *s, int passed, row_name *name)
{
    for (const block *own = s->blocks; own < s->blocks + s->block_count; own++) {
        int step = passed && own->stop == own->first + 1 ? own->first : name->step - passed;
        if (own->set != name->set || step < own->first || step >= own->stop) continue;
        name->block = (int16_t)(own - s->blocks);
        name->step = (int16_t)step;
        return 1;
    }
    return 0;
}

static int afford_carrying(search *s, int rows) { return afford(s->work, (rows + 1L) * (CALL_WORK + 8L * s->block_count)); }

static void forget_knots(search *s)
{
    for (int i = 0; i < NAME_KNOTS; i++) s->work->factors.places[i] = -1;
    s->has_knots = 1;
}

static void forget_factors(search *s)
{
    s->work->factors.model = NULL;
    s->work->factors.updates = s->work->factors.is_unfinished = 0;
    forget_knots(s);
}

/* Take the rows that were active last to be so again, unless the unforced plan breaks none of them. */
static int rebuild_factors(search *s)
{
    workspace *work = s->work;
    const NAME_warm_start *last = warm_start_of(s);
    long passed = work->sample - last->sample;
    int count = 0, is_any_broken = 0;
    forget_factors(s);
    if (s->purpose == A_TARGET || !last->count || passed < 0 || passed > 1) return 1;
    if (!afford_carrying(s, last->count) || !run_plan(s)) return 0;
    for (int i = 0; i < last->count; i++) {
        work->suspects[count] = last->rows[i];
        count += carry_over(s, (int)passed, work->suspects + count);
    }
    for (int i = 0; i < count && !is_any_broken && !work->ran_out; i++) is_any_broken = excess_of(s, work->suspects[i]) > 0;
    for (int i = 0; is_any_broken && i < count && !work->ran_out; i++) {
        real excess = excess_of(s, work->found = work->suspects[i]);
        if (!(magnitude(excess) <= HOPELESS)) continue;
        write_normal(s, work->found);
        assume_row(&s->qp, excess);
    }
    return settle(&s->qp);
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

static int has_same_knots(const search *s)
{
    const NAME_factors *kept = &s->work->factors;
    const block *own = s->branches;
    return own && kept->shared == shared_variables(s) && kept->knots == own->knots && kept->branches == own->set;
}

/* Drop the rows that this QP does not have. Those whose knots have moved become suspects. */
static int drop_stale_rows(search *s)
{
    workspace *work = s->work;
    NAME_factors *kept = &work->factors;
    program *qp = &s->qp;
    int keeps_knots = has_same_knots(s), shared = shared_variables(s);
    if (!afford_carrying(s, 2 * kept->count) || !afford(work, (kept->count + 3L) * CALL_WORK)) return 0;
    qp->variables = kept->variables;
    qp->active = kept->count;
    clear(work->along, qp->active);
    clear(work->multipliers, qp->active);
    clear(work->across, qp->variables);
    for (int j = qp->active - 1; j >= 0; j--) {
        row_name name = qp->rows[j];
        if ((keeps_knots || name.set != kept->branches) && carry_over(s, 0, qp->rows + j)) continue;
        if (!drop_row(qp, j)) return 0;
        kept->count = qp->active;
        work->suspects[s->suspects] = name;
        s->suspects += carry_over(s, 1, work->suspects + s->suspects);
    }
    s->has_knots = 1;
    if (keeps_knots) return 1;

    /* No row that is left depends on a knot, or on a move beyond this plan's end. */
    int common = (int)fewer(kept->shared, shared);
    if (!afford(work, PRODUCT_WORK * (long)(shared - common) * (qp->active + 1))) return 0;
    forget_knots(s);
    qp->variables = common;
    add_variables(qp, shared - common);
    return 1;
}

/* Put y on the rows of the kept factors, unless the unforced plan breaks none of them. */
static int resume(search *s)
{
    workspace *work = s->work;
    real worst = 0, largest = 0;
    if (!afford(work, PRODUCT_WORK * (long)s->qp.variables)) return 0;
    clear(work->y, s->qp.variables);
    if (!s->qp.active) return 1;
    if (!run_plan(s)) return 0;
    for (int j = 0; j < s->qp.active && !work->ran_out; j++) {
        work->rates[j] = excess_of(s, s->qp.rows[j]);
        worst = larger(worst, work->rates[j]);
        largest = larger(largest, magnitude(work->rates[j]));
    }
    if (work->ran_out) return 0;
    return worst > 0 && largest <= HOPELESS && correct_for_errors(&s->qp);
}

static void keep_factors(search *s)
{
    NAME_factors *kept = &s->work->factors;
    kept->model = s->model;
    kept->task_scales = s->task_scales;
    kept->purpose = s->purpose;
    kept->is_soft = s->is_soft;
    kept->is_unfinished = s->work->ran_out && s->qp.active && !s->is_on_a_course;
    kept->branches = s->branches ? s->branches->set : NULL;
    kept->knots = s->branches ? s->branches->knots : NULL;
    kept->shared = shared_variables(s);
    kept->variables = s->qp.variables;
    kept->count = s->qp.active;
    kept->updates += s->qp.updates;
}

static void remember_rows(search *s)
{
    NAME_warm_start *next = warm_start_of(s);
    next->sample = s->work->sample;
    next->count = s->qp.active;
    for (int i = 0; i < next->count; i++) next->rows[i] = s->qp.rows[i];
}
