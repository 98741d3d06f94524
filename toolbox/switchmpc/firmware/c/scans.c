/* Finding the rows that a plan breaks. The limits are cheap, and are all looked at each time. Of the sets, each look
 * leaves the worst row of each step as a suspect, and the next look waits until those hold. */

static inline void note_row(search *s, real excess, const block *own, int step, int part, long row)
{
    row_name name = {own->set, (int32_t)row, (int16_t)(own - s->blocks), (int16_t)step, (int16_t)part};
    if (!(excess > s->worst)) return;
    s->worst = excess;
    s->work->found = name;
}

/* A knot that no row has needed is zero. */
static int load_auxiliary(search *s, const block *own, int step)
{
    workspace *work = s->work;
    real weights[2];
    int count = own->set->variables;
    if (!afford(work, work_of(own->set->witness) + ENTRY_WORK * (2L * count + own->knot_count) + 2 * CALL_WORK))
        return 0;
    clear(work->auxiliary, count);
    multiply(work->auxiliary, own->set->witness, work->point);
    int place = knots_at(s, own, step, weights);
    for (int side = 0; side < 2 && weights[side] > 0 && place < s->qp.kept.variables; side++, place += count)
        add_times(work->auxiliary, weights[side], work->y + place, count);
    return 1;
}

static real excess_of(search *s, row_name name)
{
    const block *own = s->blocks + name.block;
    if (!load_point(s, name.step) || (!SETS_ARE_EXACT && own->set->legs && !load_auxiliary(s, own, name.step)))
        return 0;
    return excess_of_row(s->work, own->set, name.leg, name.row);
}

/* The same of several rows. Neighbours on one leg share its run. */
static void write_excesses(search *s, const row_name *rows, int count, real *excesses)
{
    const row_name *run = NULL;
    for (const row_name *name = rows; name < rows + count && !s->work->ran_out; name++) {
        const leg *legs = SETS_ARE_EXACT ? NULL : ((const constraint *)name->set)->legs;
        int is_run = legs && run && run->block == name->block && run->step == name->step && run->leg == name->leg &&
                     step_of_row(legs + name->leg, name->row) <= step_of_row(legs + name->leg, run->row);
        if (is_run) {
            leg_place at = place_of_leg(s->work, (const constraint *)name->set, name->leg);
            *excesses++ = afford(s->work, LEG_WORK) ? excess_of_run_leg(&at, name->row) : 0;
        } else {
            *excesses++ = excess_of(s, *name);
            run = legs ? name : run;
        }
    }
}

static void scan_intervals(search *s, const block *own, int stop)
{
    workspace *work = s->work;
    const intervals *limits = own->set->as_intervals;
    int first = own->first;
    long far_inside = (long)(stop - first) * limits->count;
    real scale = s->scales[limits->scale_at], margin = limits->scale_at == INPUT_SCALE ? 0 : s->scales[MARGIN_LEFT];
    real least_scale = scale - larger(margin, 0);
    if (!afford(work, work_of_intervals(limits, stop - first))) return;
    for (int index = 0; index < limits->count; index++) {
        const interval *limit = limits->each + index;
        series quantity = series_of(work, limits, index, work->path[0], first, stop);
        real highest = LARGEST, lowest = -LARGEST, slid_up = 0, slid_down = 0;
        if (limit->above >= 0) {
            if (limits->sliding) slid_up = row_times(limits->sliding, limit->above, work->point);
            highest = (s->worst + limit->upper * least_scale - slid_up) / limit->up;
        }
        if (limit->below >= 0) {
            if (limits->sliding) slid_down = row_times(limits->sliding, limit->below, work->point);
            lowest = (slid_down - limit->lower * least_scale - s->worst) / limit->down;
        }
        for (int step = first; (step = first_outside(quantity, step, stop, lowest, highest)) < stop;
             step++, far_inside--) {
            real value = quantity.values[step * quantity.stride];
            real own_scale = scale - growth_of_margin(s, step) * margin;
            if (value > highest)
                note_row(s, limit->up * value + slid_up - limit->upper * own_scale, own, step, 0, limit->above);
            if (value < lowest)
                note_row(s, slid_down - limit->down * value - limit->lower * own_scale, own, step, 0, limit->below);
        }
    }
    give_back(work, NEAR_WORK * far_inside);
}

static void scan_limits(search *s, real enough)
{
    if (!afford(s->work, SPARSE_ROW_WORK * (long)s->block_count + CALL_WORK)) return;
    for (const block *own = s->blocks; own < s->blocks + s->block_count && s->worst <= enough; own++) {
        if (!own->set->rows) continue;
        if (own->set->as_intervals) {
            scan_intervals(s, own, own->stop);
            continue;
        }
        for (int step = own->first; step < own->stop && load_point(s, step); step++) {
            peak top = worst_of_rows(s->work, own->set->rows, s->worst);
            note_row(s, top.value, own, step, 0, top.row);
        }
    }
}

/* Look at some steps of a set, and return the step after the last of them. It may stop at the first that is broken. */
static int scan_steps(search *s, const block *own, int first, int stop, real allowed, int stops_early)
{
    workspace *work = s->work;
    const constraint *set = own->set;
    real viewed[SEEN], seen[SEEN];
    if (first >= stop || (set->sees_the_state && !write_viewed(work, set, viewed))) return stop;
    for (int step = first; step < stop && afford(work, POINT_WORK); step++) {
        if (set->sees_the_state)
            add_the_state(seen, viewed, s->scales[SET_SCALE] - kept_off_at(s, step), work->path[step]);
        else if (!load_point(s, step) || !write_viewed(work, set, seen))
            break;
        if (!SETS_ARE_EXACT && set->legs && !load_auxiliary(s, own, step)) break;
        for (int part = 0; part < count_parts(set) && !work->ran_out; part++) {
            peak top = worst_of_part(work, set, part, seen, allowed);
            if (top.row < 0 || !(top.value > allowed)) continue;
            row_name name = {set, (int32_t)top.row, (int16_t)(own - s->blocks), (int16_t)step, (int16_t)part};
            work->suspects[s->suspects++] = name;
            note_row(s, top.value, own, step, part, top.row);
        }
        if (stops_early && s->suspects) return step + 1;
    }
    return stop;
}

static void scan_polytopes(search *s, real allowed, int stops_early)
{
    s->suspects = 0;
    if (!afford(s->work, SPARSE_ROW_WORK * (long)s->block_count + CALL_WORK)) return;
    for (const block *own = s->blocks; own < s->blocks + s->block_count && !(stops_early && s->suspects); own++)
        if (own != s->branches && !own->set->rows) scan_steps(s, own, own->first, own->stop, allowed, stops_early);
}

/* Look at so many steps of the branches, going round from the focus, until one is broken. That becomes the focus. */
static void scan_branches(search *s, int skipped, int count, real allowed)
{
    const block *own = s->branches;
    if (SETS_ARE_EXACT || !own) return;
    int length = own->stop - own->first, first = own->first + (s->focus + skipped) % length;
    int stop = first + (int)fewer(count, length - skipped);
    int after = scan_steps(s, own, first, (int)fewer(stop, own->stop), allowed, 1);
    if (!s->suspects) after = scan_steps(s, own, own->first, stop - length, allowed, 1);
    s->is_on_branches = s->suspects > 0;
    if (s->suspects) s->focus = after - 1 - own->first;
}

static int is_same_row(row_name a, row_name b)
{
    return a.step == b.step && a.row == b.row && a.block == b.block && a.leg == b.leg;
}

/* Those that hold by now are no suspects any more. Nor is the row that was taken last. */
static void scan_suspects(search *s, row_name taken, real allowed)
{
    row_name *suspects = s->work->suspects;
    int count = s->suspects;
    s->suspects = 0;
    for (int i = 0; i < count && afford(s->work, CALL_WORK); i++) {
        row_name name = suspects[i];
        if (is_same_row(name, taken)) continue;
        real excess = excess_of(s, name);
        note_row(s, excess, s->blocks + name.block, name.step, name.leg, name.row);
        if (excess > allowed) suspects[s->suspects++] = name;
    }
}

/* The branches come last, as what is done for them is lost whenever the plan itself still moves. A step of them that is
 * under way is finished first. */
static real worst_row_of_plan(void *context, real allowed)
{
    search *s = (search *)context;
    int was_on_branches = s->is_on_branches;
    if (!run_plan(s)) return LARGEST;
    s->worst = allowed;
    if (s->suspects) scan_suspects(s, s->work->found, allowed);
    if (was_on_branches && s->worst <= allowed) scan_branches(s, 0, 1, allowed);
    if (!s->is_on_branches) scan_limits(s, LARGEST);
    if (s->worst <= allowed || !s->qp.kept.active) scan_polytopes(s, allowed, 0);
    if (s->worst <= allowed) scan_branches(s, was_on_branches, NAME_STEPS + 1, allowed);
    if (s->worst > allowed && !s->work->ran_out) write_normal(s, s->work->found);
    return s->worst;
}

/* Whether the plan that was run keeps every row. If not, it has found one that is broken. */
static int keeps_every_row(search *s)
{
    real allowed = s->worst = s->qp.residual;
    scan_limits(s, allowed);
    if (s->worst <= allowed) scan_polytopes(s, allowed, 1);
    if (s->worst <= allowed) scan_branches(s, 0, NAME_STEPS + 1, allowed);
    return s->worst <= allowed && !s->work->ran_out;
}
