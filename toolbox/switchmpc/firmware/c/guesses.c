/* A solve's guess at its active rows. It takes those of the solve before: either at the same steps of the plan, or a
 * step earlier, whichever was nearer the truth last time. No guess can change the answer. */

enum { MARKS = sizeof(((workspace *)NULL)->marks) / sizeof(int16_t) };

/* The two kinds of rows are guessed apart. */
enum { OF_THE_TRUNK, OF_BRANCHES };

static NAME_warm_start *warm_start_of(const search *s) { return s->work->warm_starts + (s->purpose == LEAST_SCALE); }

/* The marks are a hash table of a list of rows. */
static inline int16_t *mark_of(workspace *work, const row_name *name, int step)
{
    uint32_t role = (uint32_t)((const constraint *)name->set)->role;
    return work->marks +
           ((uint32_t)name->row * 41u + (uint32_t)name->leg * 977u + role * 613u + (uint32_t)step) % MARKS;
}

static void mark_rows(workspace *work, const row_name *rows, int count)
{
    for (int i = 0; i < count; i++) *mark_of(work, rows + i, rows[i].step) = (int16_t)i;
}

/* The place in the marked list of the row at this step, or -1. A mark may be left from another list, or be shared. */
static inline int find_marked(workspace *work, const row_name *rows, int count, const row_name *name, int step)
{
    const int16_t *mark = mark_of(work, name, step);
    int place = *mark;
    if (place >= count) return -1;
    if (is_row_at(rows + place, name, step)) return place;
    int is_shared = !rows[place].set || mark_of(work, rows + place, rows[place].step) == mark;
    if (!is_shared || !spare_work(work, ENTRY_WORK * (long)place)) return -1;
    while (--place >= 0 && !is_row_at(rows + place, name, step)) continue;
    return place;
}

static inline int has_step(const block *own, int step) { return step >= own->first && step < own->stop; }

/* The block of this QP that has the row's own constraint at this step, or NULL. */
static inline const block *own_block(const search *s, const row_name *name, int step)
{
    const block *own = s->blocks + name->block;
    if (name->block < s->block_count && own->set == name->set && has_step(own, step)) return own;
    for (own = s->blocks; own < s->blocks + s->block_count; own++)
        if (own->set == name->set && has_step(own, step)) return own;
    return NULL;
}

/* Another mode's limits mean the same as this one's, and so do those along a leg. */
static int has_a_like_row(const constraint *set, const row_name *name)
{
    if (set->role != ((const constraint *)name->set)->role) return 0;
    return !set->legs || (name->leg < set->leg_count && name->row < limit_rows_of(set->legs + name->leg));
}

/* Find the row in this QP at the given step. One whose block has a single step goes with that block. Of another
 * polytope it takes the nearest row. Returns whether there is one. */
static int carry_over(const search *s, int step, row_name *name)
{
    const constraint *set = (const constraint *)name->set;
    const block *found = own_block(s, name, step), *end = s->blocks + s->block_count;
    for (const block *own = s->blocks; !found && own < end; own++)
        if (has_step(own, step) && has_a_like_row(own->set, name)) found = own;
    for (const block *own = s->blocks; !found && own < end; own++)
        if (own->stop == own->first + 1 && own->set == set) {
            found = own;
            step = own->first;
        }
    if (!found) return 0;
    if (set->set && found->set->set->shape != set->set->shape)
        name->row = (int32_t)nearest_row(s->work, found->set->set->shape, set->set->shape, name->row);
    name->set = found->set;
    name->block = (int16_t)(found - s->blocks);
    name->step = (int16_t)step;
    return 1;
}

/* Of handling some rows' names and marks. */
static int afford_names(search *s, int rows)
{
    return afford(s->work, (rows + 1L) * (CALL_WORK + 2L * ENTRY_WORK * s->block_count));
}

static int kind_of(const row_name *name) { return ((const constraint *)name->set)->legs ? OF_BRANCHES : OF_THE_TRUNK; }

/* A guess needs few digits. */
static void write_as_guess(float *guessed, const real *multipliers, int count)
{
    for (int i = 0; i < count; i++) guessed[i] = (float)smaller(multipliers[i], (real)FLT_MAX);
}

static int add_to_guess(search *s, int count, const NAME_warm_start *last, int index, int step)
{
    if (count == NAME_VARIABLES) return count;
    s->work->suspects[count] = last->rows[index];
    s->work->guessed_multipliers[count] = last->multipliers[index];
    return count + carry_over(s, step, s->work->suspects + count);
}

/* Write it in the place of the suspects, and return its length. The rows of the plan's end stay at its end. A step that
 * is new to a block gets the rows of its neighbour: the last step where rows move on, and else the first of the
 * branches. */
static int write_guess(search *s)
{
    const NAME_warm_start *last = warm_start_of(s);
    long passed = s->work->sample - last->sample;
    int count = 0, is_new = passed && !s->work->factors.is_unfinished;
    if (s->purpose == A_TARGET || !last->count || passed < 0 || passed > 1 || !afford_names(s, 2 * last->count))
        return 0;
    for (int i = 0; i < last->count; i++) {
        const row_name *name = last->rows + i;
        int kind = kind_of(name), moves_on = is_new && last->moves_on[kind];
        int is_of_the_end = name->step == last->steps && ((const constraint *)name->set)->set;
        count = add_to_guess(s, count, last, i, is_of_the_end ? s->steps : name->step - moves_on);
        if (moves_on && !is_of_the_end && name->step && name->step == s->steps - 1)
            count = add_to_guess(s, count, last, i, name->step);
        if (!moves_on && kind == OF_BRANCHES && s->branches && name->step == last->first_branching &&
            s->branches->first < name->step)
            count = add_to_guess(s, count, last, i, name->step - 1);
    }
    return count;
}

/* Rows are taken to move on if more of those that were active a sample ago have done so than have stayed. */
static void learn_from_guess(search *s, NAME_warm_start *last)
{
    const factors *kept = &s->qp.kept;
    int leads[2] = {0, 0};
    mark_rows(s->work, kept->rows, kept->active);
    for (const row_name *name = last->rows; name < last->rows + last->count; name++) {
        if (((const constraint *)name->set)->set || !name->step) continue;
        leads[kind_of(name)] += (find_marked(s->work, kept->rows, kept->active, name, name->step - 1) >= 0) -
                                (find_marked(s->work, kept->rows, kept->active, name, name->step) >= 0);
    }
    for (int kind = 0; kind < 2; kind++)
        if (leads[kind]) last->moves_on[kind] = leads[kind] > 0;
}

static void remember_rows(search *s)
{
    workspace *work = s->work;
    NAME_warm_start *next = warm_start_of(s);
    int count = s->qp.kept.active;
    long of_learning = (next->count + count + 1L) * CALL_WORK;
    if (s->qp.rows_taken && work->sample == next->sample + 1 && spare_work(work, of_learning))
        learn_from_guess(s, next);
    next->sample = work->sample;
    next->steps = s->steps;
    next->first_branching = s->branches ? s->branches->first : 0;
    next->count = count;
    for (int i = 0; i < count; i++) next->rows[i] = s->qp.kept.rows[i];
    write_as_guess(next->multipliers, work->multipliers, count);
}
