/* Plans along a course of several modes. They serve each step in a brief mode, and each before an announced switch.
 * The first step ends in a set that is safe whatever the next sample brings. The rest only makes the input a good one. */

/* How much a plan asks for: all its steps and sets, its first step alone, or all its steps and no sets. */
enum { WHOLE, FIRST_STEP, LIMITS_ALONE };

static const course_stage *stage_of(const NAME_place *place)
{
    const course_table *table = plant_modes[place->mode].course;
    if (!place->upcoming.is_known) return table->staying;
    return table->approaches[place->upcoming.mode].stages + fewer(place->upcoming.left, COURSE_STEPS) - 1;
}

static void write_places(const decision *at, int count)
{
    NAME_place *places = at->work->places;
    NAME_upcoming none = {0, 0, 0};
    places[0] = place_at(at->now->mode, at->now->elapsed, at->upcoming);
    for (int step = 1; step < count; step++) {
        places[step] = places[step - 1];
        places[step].age++;
        if (places[step].upcoming.is_known && !--places[step].upcoming.left)
            places[step] = place_at(places[step].upcoming.mode, 0, none);
    }
    for (int step = 0; step < count; step++) at->work->stages[step] = stage_of(places + step)->own;
}

#if NAME_PREVIEW
static int previewed_steps(const decision *at) { return at->effort == SHORT ? 0 : known_steps_of(at->work); }

static const real *aimed_at(const decision *at, int step)
{
    const workspace *work = at->work;
    if (step < WAITING_STEPS || !work->shown.references || at->effort == SHORT) return work->aimed;
    return work->next_references[fewer(step - WAITING_STEPS, work->shown.references - 1)];
}

static void write_coming_drift(const decision *at, int step, real *drift)
{
    (void)step;
    clear(drift, SIZE);
    if (at->effort != SHORT) write_drift(at->work, at->now, at->mode->course->farthest_drift, step, drift);
}
#else
#define previewed_steps(at) 0
#define aimed_at(at, step) ((at)->work->aimed)
#define write_coming_drift(at, step, drift) clear(drift, SIZE)
#endif

/* While the first mode lasts and the reference stays, the aim is the target. */
static void write_aim_at(const decision *at, int step, real *aim, real *drift)
{
    const workspace *work = at->work;
    int mode = work->places[step].mode;
    const aim_table *table = aim_of(mode, work->shown.kind);
    const real *reference = aimed_at(at, step);
    real of_target[NAME_REFERENCE];
    write_coming_drift(at, step, drift);
    if (LOADS != NO_LOADS && work->is_loaded) add_times(drift, 1, work->drift, STATES);
    if (mode == at->now->mode && !is_brief(mode) && equal(reference, work->aimed, (int)table->reads->rows)) {
        multiply(of_target, table->reads, work->target.pair);
        reference = of_target;
    } else if (work->aims_at_trims) {
        reference = plant_modes[mode].course->default_reference;
    }
    write_aim_of(work, table, reference, drift, aim);
}

/* The next z, in the coordinates of the next step's mode. */
static void advance_on_course(const workspace *work, int step, const real *pair, const real *drift, real *next)
{
    const plant_mode *mode = plant_modes + work->places[step].mode, *later = plant_modes + work->places[step + 1].mode;
    advance(next, mode->dynamics, pair);
    for (int i = 0; i < SIZE; i++) next[i] += mode->course->drift[i] + drift[i] + (mode->centre[i] - later->centre[i]);
}

/* The [z, v] that is best with no limits at each step, from z = 0. About each step's aim, the cost to go is
 * e' P e + 2 e' slope. One pass back gives the slopes, and leaves each feedforward in the place of its move. */
static void write_path_of_course(const decision *at, int count, int steps)
{
    workspace *work = at->work;
    real aim[PAIR], next_aim[PAIR], drift[SIZE], miss[SIZE], slope[PAIR] = {0}, (*path)[PAIR] = work->best_path;
    write_aim_at(at, count - 1, next_aim, drift);
    for (int step = count - 2; step >= 0; step--) {
        const course_stage *own = stage_of(work->places + step);
        write_aim_at(at, step, aim, drift);
        advance_on_course(work, step, aim, drift, miss);
        add_few(miss, -1, next_aim, SIZE);
        add_product(slope, own->after, miss, SIZE, SIZE);
        for (int i = 0; step < steps && i < INPUTS; i++) path[step][SIZE + i] = short_dot(own->answer + i * SIZE, slope, SIZE);
        step_back(slope, plant_modes[work->places[step].mode].dynamics);
        add_transposed(slope, own->own->gain, slope + SIZE, INPUTS, SIZE);
        copy(next_aim, aim, PAIR);
    }
    clear(path[0], SIZE);
    for (int step = 0; step < steps; step++) {
        write_aim_at(at, step, aim, drift);
        for (int i = 0; i < SIZE; i++) miss[i] = path[step][i] - aim[i];
        add_few(path[step] + SIZE, 1, aim + SIZE, INPUTS);
        add_product(path[step] + SIZE, stage_of(work->places + step)->own->gain, miss, INPUTS, SIZE);
        advance_on_course(work, step, path[step], drift, path[step + 1]);
    }
    clear(path[steps] + SIZE, INPUTS);
}

static void add_blocks_of_course(search *s, const funnel *family, int reach)
{
    const NAME_place *places = s->work->places;
    for (int step = 0; step < s->steps; step++) add_step(s, family[places[step].mode].clocks->move_limits, step);
    for (int step = 1; step < s->steps; step++) add_step(s, family[places[step].mode].clocks->state_limits, step);
    if (reach == LIMITS_ALONE) return;
    add_first_blocks(s, family[places[0].mode].clocks, places);
    for (int step = 1; step < s->steps; step++)
        add_step(s, tick_at(family[places[step].mode].clocks, places + step)->later, step);
}

/* About a steady state that all modes share there is no path to add, and the sets may have any level. */
static int attempt_reaching(decision *at, situation which, int reach)
{
    const funnel *family = families[family_of(&which)];
    int steps = reach == FIRST_STEP ? 1 : COURSE_STEPS, is_about_rest = which.phase != TRACKING && SHARES_CENTRE;
    int count = at->effort == SHORT ? COURSE_STEPS + 1 : (int)more(2 * COURSE_STEPS, previewed_steps(at)) + 1;
    real rest[PAIR] = {0}, off[SIZE];
    search s;
    if (!afford(at->work, ATTEMPT_WORK + PLACE_WORK * (long)count + (is_about_rest ? 0 : AIM_WORK * (long)(count + steps))))
        return 0;
    write_places(at, count);
    if (!is_about_rest) write_path_of_course(at, count, steps);
    if (is_about_rest && MOVES_ITS_LADDER) write_rest(at->mode, which.set_point, rest);
    for (int i = 0; i < SIZE; i++) off[i] = at->z[i] - rest[i];
    begin_search(&s, at->work, family[at->now->mode].clocks->start, off, which.level, at->effort == SOFT);
    s.steps = s.paid_steps = steps;
    s.own_steps = at->work->places[0].upcoming.is_known ? (int)fewer(at->work->places[0].upcoming.left, steps) : steps;
    s.is_on_a_course = 1;
    s.follows_best_path = !is_about_rest;
    s.limit_scale = smaller(which.share / which.level, LOOSEST_BOUND);
    s.is_aside = at->effort == SHORT;
    add_blocks_of_course(&s, family, reach);
    which.age = at->now->elapsed;
    if (!take_plan(at, &s, which, rest)) return 0;
    at->taken = wound_back(at, which);
    return 1;
}

/* Rounding or a load may leave the later steps no plan. With no certificate, the sets know nothing of the load. */
static int attempt_on_a_course(decision *at, situation which)
{
    if (at->effort != SHORT && attempt_reaching(at, which, WHOLE)) return 1;
    if (at->effort == SOFT) return 0;
    return attempt_reaching(at, which, LOADS == UNCOVERED && at->effort == FULL ? LIMITS_ALONE : FIRST_STEP);
}

static int aim_is_going_to_move(const decision *at)
{
    real drift[SIZE], none[SIZE] = {0};
    int width = (int)aim_of(at->now->mode, at->work->shown.kind)->reads->rows, count = previewed_steps(at);
    if (!afford(at->work, AIM_WORK * (long)count)) return 0;
    for (int step = 0; step < count; step++) {
        write_coming_drift(at, step, drift);
        if (!equal(aimed_at(at, step), at->work->aimed, width) || !equal(drift, none, SIZE)) return 1;
    }
    return 0;
}

/* The situations are the same as ever. While the aim moves, the plan gets the widest sets. */
static int find_situation_on_a_course(decision *at)
{
    situation last = at->now->situation, tracks = toward_target(at, TRACKING, 0, 1);
    if (at->effort == FULL && !aim_is_going_to_move(at)) return find_situation(at);
    return (at->effort == SHORT && last.phase == REGULATING && keeps_its_set_point(at) && attempt(at, last)) || attempt(at, tracks);
}

/* An announcement that the sets do not rest on only serves the cost. If it leaves no plan, the step does without it. */
static int along_a_course(decision *at)
{
    int mode = at->now->mode;
    if (at->effort == SHORT && !SETS_NEED_COURSES) return 0;
    at->is_on_a_course = is_brief(mode) || (at->upcoming.is_known && at->upcoming.left <= COURSE_SIGHT);
    if (!at->is_on_a_course) return 0;
    if (find_situation_on_a_course(at)) return 1;
    NAME_place place = {mode, at->now->elapsed, at->upcoming};
    if (at->effort == SOFT || !at->upcoming.is_known || counts_down(families[TRACKING_FAMILY][mode].clocks, &place)) return 0;
    at->upcoming.is_known = 0;
    at->is_on_a_course = is_brief(mode);
    return at->is_on_a_course && find_situation_on_a_course(at);
}
