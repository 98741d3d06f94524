/* The online rule: a step tries a few situations in turn, and takes the first whose QP has a plan. */

enum { REFERENCE_SIZE = NAME_STATES, NEEDS_REFERENCE = 0 };

/* One step's search for a situation. Its answer is that of the last QP tried, unless the solver failed on another. */
typedef struct {
    workspace *work;
    const plant_mode *mode;
    const real *z;
    memory *now;
    const NAME_target *target;
    int effort, ignores_load, is_on_a_course;
    NAME_upcoming upcoming;
    situation taken;
    answer found;
} decision;

#if NAME_PLACES
static int attempt_on_a_course(decision *at, situation which);
static int along_a_course(decision *at);
#else
#define attempt_on_a_course(at, which) 0
#define along_a_course(at) 0
#endif

static int family_of(const situation *which)
{
    if (which->phase == REGULATING) return FIRST_RUNG + which->rung;
    return which->phase == OPENING ? OPENING_FAMILY : TRACKING_FAMILY;
}

static const funnel *funnel_of(const memory *now, const situation *which)
{
    return families[family_of(which)] + now->mode;
}

static const aged *problem_of(const decision *at, const situation *which)
{
    const funnel *own = funnel_of(at->now, which);
    return problem_at(at->effort == SHORT ? own->shortest : own, which->age);
}

/* At full level, with the funnel's clock at the dwell clock. */
static situation toward_target(const decision *at, int phase, int rung, real share)
{
    situation fresh = {phase, rung, !at->target->is_centre, at->now->elapsed, share, share, {0}};
    copy(fresh.set_point, at->target->set_point, SIZE);
    return fresh;
}

static situation wound_back(const decision *at, situation which)
{
    which.age = fewer(at->now->elapsed, funnel_of(at->now, &which)->wound_back_age);
    return which;
}

static int regulating(const decision *at) { return HAS_OPENING && !at->now->switches ? OPENING : REGULATING; }

static situation widest(const decision *at)
{
    int tracks = !at->target->is_centre || TRACKING_IS_WIDEST;
    return wound_back(at, toward_target(at, tracks ? (int)TRACKING : regulating(at), 0, 1));
}

/* Solve the search, which is about the steady pair rest, and take its plan if it has one. */
static int take_plan(decision *at, search *s, situation which, const real *rest)
{
    answer found;
    if (at->effort == SOFT)
        found = soft_plan(s, at->mode, at->is_on_a_course ? which.age : clock_of(funnel_of(at->now, &which), which.age));
    else
        found = solve_plan(s, which.level, at->effort == FULL);
    /* Widenings of one short plan after another would add up, where the backup needs none. */
    if (at->effort == SHORT && found.is_widened && at->now->backup.is_sure) return 0;
    if (found.status == NAME_OK || at->found.status != NAME_SOLVER_FAILURE) at->found = found;
    if (found.status != NAME_OK) return 0;
    if (NAME_BUDGET) keep_backup(s, at->is_on_a_course ? NULL : problem_of(at, &which), family_of(&which), which.level, rest, at->now);
    add_few(at->found.z, 1, rest, SIZE);
    add_few(at->found.v, 1, rest + SIZE, INPUTS);
    at->taken = which;
    return 1;
}

static int attempt(decision *at, situation which)
{
    real rest[PAIR] = {0}, off[SIZE], target[COORDINATES];
    search s;
    if (at->is_on_a_course) return attempt_on_a_course(at, which);
    if (!afford(at->work, ATTEMPT_WORK)) return 0;
    if (MOVES_ITS_LADDER && which.phase == REGULATING) write_rest(at->mode, which.set_point, rest);
    for (int i = 0; i < SIZE; i++) off[i] = at->z[i] - rest[i];
    begin_search(&s, at->work, problem_of(at, &which), off, which.level, at->effort == SOFT);
    s.limit_scale = smaller(which.share / which.level, LOOSEST_BOUND);
    s.is_aside = at->effort == SHORT;
    /* The ellipsoid holds only about a safe target, and a soft plan may head for one beyond the working ranges. */
    if (at->effort != SOFT) s.calm = funnel_of(at->now, &which)->calm;
    if (which.phase == TRACKING) {
        copy(target, at->target->coordinates, COORDINATES);
        if (LOADS == COVERED && at->ignores_load) clear(target + s.model->loads_at, STATES);
        s.target = target;
    }
    return take_plan(at, &s, which, rest);
}

static int agree(const real *first, const real *second)
{
    for (int i = 0; i < SIZE; i++)
        if (magnitude(first[i] - second[i]) > REACHED * state_unit[i]) return 0;
    return 1;
}

static int keeps_its_set_point(const decision *at)
{
    const situation *last = &at->now->situation;
    return last->has_set_point == !at->target->is_centre && agree(last->set_point, at->target->set_point);
}

/* The share of the limits that the rungs would have about the target, or 0 if they cannot lie there. */
static real shared_share(const decision *at)
{
    real use = 0;
    if (at->target->is_centre || !MOVES_ITS_LADDER) return (real)at->target->is_centre;
    for (const plant_mode *mode = plant_modes; mode < plant_modes + NAME_MODES; mode++) {
        real pair[PAIR], next[SIZE];
        if (!afford(at->work, ATTEMPT_WORK + work_of(mode->all_limits))) return 0;
        write_rest(mode, at->target->set_point, pair);
        advance(next, mode->dynamics, pair);
        if (!agree(next, at->target->set_point)) return 0;
        use = largest_product(mode->all_limits, pair, use);
    }
    return 1 - use >= LEAST_SHARE ? 1 - use : 0;
}

/* That of the domain. For implicit sets it is the core's, which is a bound on it. */
static real gauge_on(const decision *at, const situation *which)
{
    real off[SIZE];
    for (int i = 0; i < SIZE; i++) off[i] = at->z[i] - which->set_point[i];
    return gauge(at->work, families[FIRST_RUNG + which->rung][at->now->mode].gauged, off, 0);
}

/* At a switch the level rises to what the state needs. On a ladder it also falls to that. */
static situation fitted(const decision *at, situation which)
{
    if (at->now->elapsed || !(which.level < 1 || RUNGS > 1)) return which;
    real needed = gauge_on(at, &which);
    if (needed > which.level * (1 + CONSTRAINT) && SETS_ARE_EXACT)
        which.level = smaller(needed, which.share);
    else if (RUNGS > 1 && at->now->switches)
        which.level = smaller(which.level, larger(HEADROOM * needed, LEAST_LEVEL));
    return which;
}

/* The rungs that would contract more than the run does, about a target that all modes share. */
static int stronger(decision *at)
{
    const situation *last = &at->now->situation;
    real share = shared_share(at);
    int lowest = last->phase == START && at->target->is_centre;
    if (last->phase == REGULATING && keeps_its_set_point(at)) lowest = last->rung + 1;
    for (int rung = RUNGS - 1; share > 0 && rung >= lowest && !at->work->ran_out; rung--) {
        situation next = toward_target(at, REGULATING, rung, share);
        int may_hold = !SETS_ARE_EXACT || at->now->elapsed || gauge_on(at, &next) <= share;
        if (may_hold && attempt(at, fitted(at, next))) return 1;
    }
    return 0;
}

static real least_level_of(const decision *at, const situation *which)
{
    search s;
    begin_search(&s, at->work, problem_of(at, which), at->z, 1, 0);
    return least_level(&s, at->mode, LEAST_LEVEL);
}

/* The run's own QP, and then wider ones on the same rung. */
static int on_course(decision *at, situation last)
{
    last = fitted(at, last);
    if (attempt(at, last)) return 1;
    situation wider = FOLLOWS_REFERENCES ? wound_back(at, last) : last;
    if (!FOLLOWS_REFERENCES && last.level < 1 && afford(at->work, ATTEMPT_WORK)) {
        wider.level = larger(least_level_of(at, &last), last.level) * HEADROOM;
        if (wider.level < 1 && attempt(at, wider)) return 1;
    }
    wider.level = last.share;
    return (wider.age != last.age || last.level < last.share) && attempt(at, wider);
}

/* A target that jumps winds the clock back, which gives the plan its widest set again. */
static int tracking(decision *at)
{
    const situation *last = &at->now->situation;
    situation running = toward_target(at, TRACKING, 0, 1), wound = wound_back(at, running);
    const funnel *own = funnel_of(at->now, &running);
    real move[SIZE];
    if (at->is_on_a_course) return attempt(at, wound);
    running.age = last->age;
    if (clock_of(own, running.age) == clock_of(own, wound.age)) return attempt(at, running);
    for (int i = 0; i < SIZE; i++) move[i] = running.set_point[i] - last->set_point[i];
    if (last->phase == START || gauge(at->work, own->gauged, move, JUMP) > JUMP)
        return attempt(at, wound) || attempt(at, running);
    return attempt(at, running) || attempt(at, wound);
}

static int at_the_start(decision *at)
{
    situation first = at->now->situation;
    first.phase = regulating(at);
    if (at->target->is_centre && RUNGS > 0 && on_course(at, first)) return 1;
    return (!at->target->is_centre || TRACKING_IS_WIDEST) && tracking(at);
}

static int find_situation(decision *at)
{
    situation last = at->now->situation;
    if ((last.phase == START || !at->now->elapsed) && stronger(at)) return 1;
    if (last.phase == START) return at_the_start(at);
    if (last.phase == TRACKING) return tracking(at);
    if (!keeps_its_set_point(at)) return attempt(at, widest(at)) || on_course(at, last);
    return on_course(at, last) || ((last.rung || last.has_set_point || TRACKING_IS_WIDEST) && attempt(at, widest(at)));
}

/* Sets that cover the load are sure of a plan only for predictions that leave it out. */
static int find_full_plan(decision *at)
{
    if (find_situation(at)) return 1;
    at->ignores_load = 1;
    return LOADS == COVERED && at->work->is_loaded && !at->target->is_centre && attempt(at, widest(at));
}

/* Outside the domain, a working range is no reason to leave the reference. */
static int find_soft_plan(decision *at)
{
    if (at->work->has_beyond_ranges)
        at->target = &at->work->beyond_ranges;
    else
        at->ignores_load = 1;
    return attempt(at, widest(at));
}

/* The run's own sets hold the state, at the full level and after a disturbance with the clock wound back. A new target
 * is tried before them, and so is a covered load. */
static int find_shortest_plan(decision *at)
{
    situation last = at->now->situation;
    if (last.phase != TRACKING && !keeps_its_set_point(at) && attempt(at, widest(at))) return 1;
    last.age = fewer(last.age, funnel_of(at->now, &last)->shortest->last_age);
    if (last.phase == TRACKING) {
        last.has_set_point = !at->target->is_centre;
        copy(last.set_point, at->target->set_point, SIZE);
    }
    if (attempt(at, last)) return 1;
    situation wider = FOLLOWS_REFERENCES ? wound_back(at, last) : last;
    wider.level = last.share;
    at->ignores_load = 1;
    return (wider.age != last.age || last.level < last.share || LOADS == COVERED) && attempt(at, wider);
}

/* Whether the state forced a run toward the same target onto a weaker rung, or to a higher level. */
static int has_given_way(const decision *at)
{
    const situation *last = &at->now->situation, *taken = &at->taken;
    if (last->phase == TRACKING || last->has_set_point == at->target->is_centre) return 0;
    return taken->rung < last->rung || (taken->rung == last->rung && taken->level > last->level);
}

/* Only the first switch contracts nothing. */
static void note_switch(memory *now)
{
    situation *last = &now->situation;
    if (now->switches && last->level > LEAST_LEVEL && last->phase != TRACKING) last->level *= contractions[last->rung];
    if (last->phase == OPENING) last->phase = REGULATING;
}

#if NAME_PREVIEW
static int look_ahead(decision *at);
#else
#define look_ahead(at) 0
#endif

static int decide(workspace *work, memory *now, const real *z, const real *reference, int effort, real *u)
{
    answer none = {NAME_INFEASIBLE, 0, 0, 1, {0}, {0}};
    decision at = {work, plant_modes + now->mode, z, now, &work->target, effort, 0, 0, now->upcoming, now->situation, none};
    (void)reference;
    if (work->ran_out) return NAME_SOLVER_FAILURE;
    int has_plan = along_a_course(&at), looks_ahead = !at.is_on_a_course && effort == FULL && look_ahead(&at);
    if (!at.is_on_a_course && !looks_ahead)
        has_plan = effort == FULL ? find_full_plan(&at) : effort == SOFT ? find_soft_plan(&at) : find_shortest_plan(&at);
    if (!has_plan && !looks_ahead) return at.found.status;
    now->level_raised = effort != SOFT && !looks_ahead && has_given_way(&at);
    now->situation = at.taken;
    now->level = at.found.level;
    now->reference_limited = at.target->is_limited;
    note_target(now, at.target->pair);
    write_input(at.mode, at.found.z, at.found.v, u);
    return NAME_OK;
}

/* Once it may, the funnel's clock waits, so that the unfinished solve meets the same QP again. */
static void note_backup_step(memory *now)
{
    now->level_raised = 0;
    if (!SETS_ARE_EXACT && now->situation.age >= funnel_of(now, &now->situation)->wound_back_age) now->situation.age--;
}
