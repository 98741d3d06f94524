/* The online rule: a step tries a few situations in turn, and takes the first whose QP has a plan. */

enum { REFERENCE_SIZE = NAME_STATES, NEEDS_REFERENCE = 0 };

/* One step's search for a situation. Its answer is that of the last QP tried, unless the solver failed on another. */
typedef struct {
    workspace *work;
    const plant_mode *mode;
    const real *z;
    memory *now;
    int effort;
    situation taken;
    answer found;
} decision;

static const funnel *funnel_of(const decision *at, const situation *which)
{
    if (which->phase == REGULATING) return at->mode->rungs + which->rung;
    return which->phase == OPENING ? at->mode->opening : at->mode->tracking;
}

static const aged *problem_of(const decision *at, const situation *which)
{
    const funnel *own = funnel_of(at, which);
    return problem_at(at->effort == SHORT ? own->shortest : own, which->age);
}

/* At full level, with the funnel's clock at the dwell clock. */
static situation toward_target(const decision *at, int phase, int rung, real share)
{
    situation fresh = {phase, rung, !at->work->target_is_centre, at->now->elapsed, share, share, {0}};
    copy(fresh.goal, at->work->goal, SIZE);
    return fresh;
}

static situation wound_back(const decision *at, situation which)
{
    which.age = fewer(at->now->elapsed, funnel_of(at, &which)->wound_back_age);
    return which;
}

static int regulating(const decision *at) { return at->mode->opening && !at->now->switches ? OPENING : REGULATING; }

static situation widest(const decision *at)
{
    int tracks = !at->work->target_is_centre || TRACKS_THE_CENTRE;
    return wound_back(at, toward_target(at, tracks ? (int)TRACKING : regulating(at), 0, 1));
}

static void write_rest(const plant_mode *mode, const real *goal, real *pair)
{
    copy(pair, goal, SIZE);
    clear(pair + SIZE, INPUTS);
    add_product(pair + SIZE, mode->holding_gain, goal, INPUTS, SIZE);
}

/* The steady [z, v] about which a situation's sets lie, and z as seen from there. */
static void write_offset(const plant_mode *mode, const situation *which, const real *z, real *rest, real *off)
{
    clear(rest, PAIR);
    if (MOVES_ITS_LADDER && which->phase == REGULATING) write_rest(mode, which->goal, rest);
    for (int i = 0; i < SIZE; i++) off[i] = z[i] - rest[i];
}

static int attempt(decision *at, situation which)
{
    real rest[PAIR], off[SIZE];
    search s;
    if (!afford(at->work, ATTEMPT_WORK)) return 0;
    write_offset(at->mode, &which, at->z, rest, off);
    const real *aim = which.phase == TRACKING ? at->work->aim : NULL;
    begin_search(&s, at->work, at->mode, problem_of(at, &which), off, which.level, which.share, aim);
    answer found = at->effort == SOFT ? soft_plan(&s) : solve_plan(&s, which.level, 1);
    /* Widenings of one short plan after another would add up, where the backup needs none. */
    if (at->effort == SHORT && found.is_widened && at->now->backup.step < at->now->backup.sure) return 0;
    if (found.status == NAME_OK || at->found.status != NAME_SOLVER_FAILURE) at->found = found;
    if (found.status != NAME_OK) return 0;
    if (NAME_BUDGET) keep_backup(&s, funnel_of(at, &which), which.level, &at->now->backup);
    add_few(at->found.z, 1, rest, SIZE);
    add_few(at->found.v, 1, rest + SIZE, INPUTS);
    at->taken = which;
    return 1;
}

static int agree(const real *first, const real *second)
{
    for (int i = 0; i < SIZE; i++)
        if (magnitude(first[i] - second[i]) > REACHED * state_unit[i]) return 0;
    return 1;
}

static int keeps_its_goal(const decision *at)
{
    const situation *last = &at->now->situation;
    return last->has_goal == !at->work->target_is_centre && agree(last->goal, at->work->goal);
}

/* The share of the limits that the rungs would have about the target, or 0 if they cannot lie there. */
static real shared_room(const decision *at)
{
    real use = 0;
    if (at->work->target_is_centre || !MOVES_ITS_LADDER) return (real)at->work->target_is_centre;
    for (const plant_mode *mode = plant_modes; mode < plant_modes + NAME_MODES; mode++) {
        real point[PAIR_AT + PAIR] = {0}, next[SIZE] = {0};
        if (!afford(at->work, ATTEMPT_WORK + work_of(mode->all_limits))) return 0;
        write_rest(mode, at->work->goal, point + PAIR_AT);
        add_product(next, mode->dynamics, point + PAIR_AT, SIZE, PAIR);
        if (!agree(next, at->work->goal)) return 0;
        for (long row = 0; row < mode->all_limits->rows; row++)
            use = larger(use, row_times(mode->all_limits, row, point));
    }
    return 1 - use >= LEAST_SHARE ? 1 - use : 0;
}

/* That of the domain. For implicit sets it is the core's, which is a bound on it. */
static real gauge_on(const decision *at, const situation *which)
{
    real off[SIZE];
    for (int i = 0; i < SIZE; i++) off[i] = at->z[i] - which->goal[i];
    return gauge(at->work, at->mode->rungs[which->rung].gauged, off);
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
    real share = shared_room(at);
    int lowest = last->phase == START && at->work->target_is_centre;
    if (last->phase == REGULATING && keeps_its_goal(at)) lowest = last->rung + 1;
    for (int rung = RUNGS - 1; share > 0 && rung >= lowest && !at->work->ran_out; rung--) {
        situation next = toward_target(at, REGULATING, rung, share);
        int may_hold = !SETS_ARE_EXACT || at->now->elapsed || gauge_on(at, &next) <= share;
        if (may_hold && attempt(at, fitted(at, next))) return 1;
    }
    return 0;
}

/* The run's own QP, and then wider ones on the same rung. */
static int on_course(decision *at, situation last)
{
    last = fitted(at, last);
    if (attempt(at, last)) return 1;
    situation wider = TAKES_REFERENCE ? wound_back(at, last) : last;
    if (!TAKES_REFERENCE && last.level < 1) {
        search s;
        begin_search(&s, at->work, at->mode, problem_of(at, &last), at->z, 1, 1, NULL);
        wider.level = larger(least_level(s, LEAST_LEVEL), last.level) * HEADROOM;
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
    real move[SIZE];
    running.age = last->age;
    if (fewer(running.age, at->mode->tracking->last_age) == fewer(wound.age, at->mode->tracking->last_age))
        return attempt(at, running);
    for (int i = 0; i < SIZE; i++) move[i] = running.goal[i] - last->goal[i];
    if (last->phase == START || gauge(at->work, at->mode->tracking->gauged, move) > JUMP)
        return attempt(at, wound) || attempt(at, running);
    return attempt(at, running) || attempt(at, wound);
}

static int at_the_start(decision *at)
{
    situation first = at->now->situation;
    first.phase = regulating(at);
    if (at->work->target_is_centre && RUNGS > 0 && on_course(at, first)) return 1;
    return (!at->work->target_is_centre || TRACKS_THE_CENTRE) && tracking(at);
}

static int find_situation(decision *at)
{
    situation last = at->now->situation;
    if ((last.phase == START || !at->now->elapsed) && stronger(at)) return 1;
    if (last.phase == START) return at_the_start(at);
    if (last.phase == TRACKING) return tracking(at);
    if (!keeps_its_goal(at)) return attempt(at, widest(at)) || on_course(at, last);
    return on_course(at, last) || ((last.rung || last.has_goal || TRACKS_THE_CENTRE) && attempt(at, widest(at)));
}

/* The run's own sets hold the state, at the full level and after a disturbance with the clock wound back. */
static int find_shortest(decision *at)
{
    situation last = at->now->situation;
    last.age = fewer(last.age, funnel_of(at, &last)->shortest->last_age);
    situation wider = TAKES_REFERENCE ? wound_back(at, last) : last;
    wider.level = last.share;
    return attempt(at, last) || ((wider.age != last.age || last.level < last.share) && attempt(at, wider));
}

/* Whether the state forced a run toward the same target onto a weaker rung, or to a higher level. */
static int has_given_way(const decision *at)
{
    const situation *last = &at->now->situation, *taken = &at->taken;
    if (last->phase == TRACKING || last->has_goal == at->work->target_is_centre) return 0;
    return taken->rung < last->rung || (taken->rung == last->rung && taken->level > last->level);
}

/* Only the first switch contracts nothing. */
static void note_switch(memory *now)
{
    situation *last = &now->situation;
    if (now->switches && last->level > LEAST_LEVEL && last->phase != TRACKING) last->level *= contractions[last->rung];
    if (last->phase == OPENING) last->phase = REGULATING;
}

/* A load that leaves no steady state within the limits is taken to be smaller. */
static void lighten(workspace *work, const plant_mode *mode)
{
    real point[PAIR_AT + PAIR] = {0}, use = BEARABLE;
    multiply(point + PAIR_AT, mode->watcher->on_pair, work->parameters);
    for (long row = 0; row < mode->all_limits->rows; row++) use = larger(use, row_times(mode->all_limits, row, point));
    for (int i = 0; i < NAME_PARAMETERS; i++) work->parameters[i] *= BEARABLE / use;
}

/* Find the target, and move z by what loads add to it. */
static int prepare(workspace *work, const memory *now, const real *reference, int kind, real *z)
{
    const plant_mode *mode = plant_modes + now->mode;
    real unshown[STATES];
    if (HIDES_STATES && reference) {
        multiply(unshown, unshowing, reference);
        reference = unshown;
    }
    work->is_loaded = 0;
    for (int i = 0; HAS_SENSORS && i < NAME_PARAMETERS; i++) work->is_loaded |= magnitude(now->parameters[i]) > 0;
    if (!HAS_SENSORS || !work->is_loaded) return find_target(work, now->mode, reference, kind);
    copy(work->parameters, now->parameters, NAME_PARAMETERS);
    int status = find_loaded_target(work, now->mode, reference, kind);
    if (status != NAME_OK && !work->ran_out) {
        lighten(work, mode);
        status = find_loaded_target(work, now->mode, reference, kind);
    }
    for (int i = 0; i < SIZE; i++) z[i] += row_times(mode->watcher->on_state, i, work->parameters);
    return status;
}

static void write_loaded_input(workspace *work, const plant_mode *mode, const real *z, const real *v, real *u)
{
    write_input(mode, z, v, u);
    for (int i = 0; PREDICTS_LOADS && work->is_loaded && i < INPUTS; i++)
        u[i] += row_times(mode->watcher->on_target, STATES + i, work->parameters);
}

static int decide(workspace *work, memory *now, const real *z, const real *reference, int effort, real *u)
{
    decision at = {work, plant_modes + now->mode, z, now, effort, now->situation, {NAME_INFEASIBLE, 0, 0, 1, {0}, {0}}};
    (void)reference;
    if (work->ran_out) return NAME_SOLVER_FAILURE;
    if (!(effort == FULL ? find_situation(&at) : effort == SOFT ? attempt(&at, widest(&at)) : find_shortest(&at)))
        return at.found.status;
    now->level_raised = effort != SOFT && has_given_way(&at);
    now->situation = at.taken;
    now->level = at.found.level;
    now->reference_limited = work->target_is_limited;
    note_target(now, work->target);
    write_loaded_input(work, at.mode, at.found.z, at.found.v, u);
    return NAME_OK;
}

static int decide_by_backup(workspace *work, memory *now, const real *z, real *u)
{
    const plant_mode *mode = plant_modes + now->mode;
    real rest[PAIR], off[SIZE], v[INPUTS];
    write_offset(mode, &now->situation, z, rest, off);
    int flags = follow_backup(work, &now->backup, off, rest + SIZE);
    int status = clip_to_limits(work, mode, z, rest + SIZE, TAKES_REFERENCE ? work->aim : NULL, v);
    now->level_raised = 0;
    write_loaded_input(work, mode, z, v, u);
    return status < 0 ? status : flags | status;
}
