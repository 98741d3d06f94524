/* Which QP serves a state: the rung, the level, the funnel's clock, and the watch on an implicit plan's progress. */

enum { REFERENCE_SIZE = STATES, NEEDS_REFERENCE = 0 };

typedef struct {
    workspace *work;
    const plant_mode *mode;
    const real *z;
    memory *now;
} situation;

static const funnel *funnel_on(const situation *at, int rung) { return at->mode->funnels + (rung - OPENING); }

static const problem *problem_on(const situation *at, int rung, long age, int falls_back)
{
    const funnel *own = funnel_on(at, rung);
    return (falls_back ? own->fallbacks : own->problems) + fewer(age, own->last_age);
}

static int has_stalled(const situation *at, int rung)
{
    long patience = funnel_on(at, rung)->patience;
    return patience && at->now->waited > patience;
}

static answer plan_at(const situation *at, const problem *task, real level, int unforced_first)
{
    search s = search_for(at->work, at->mode, task, at->z, level, task->choices ? at->work->aim : NULL);
    return solve_plan(&s, level, unforced_first);
}

/* A feasible level just above the least, or 1. */
static real least_level(const situation *at, const problem *task)
{
    real low = larger(gauge(at->mode->X, at->z) / LOOSEST_BOUND, LEAST_LEVEL), high = 1;
    real precision = task->finds_level_exactly ? 1 + 10 * RESIDUAL : LEVEL_STEP;
    if (plan_at(at, task, high, 0).status != NAME_OK) return high;
    while (high > precision * low) {
        real middle = root(low) * root(high);
        answer found = plan_at(at, task, middle, 0);
        if (found.status == NAME_OK && !(found.is_widened && task->finds_level_exactly))
            high = middle;
        else
            low = middle;
    }
    return high;
}

/* The plan to the centre. The level rises if the state forces it to. */
static answer plan_to_centre(const situation *at, int rung, long age, real course)
{
    int own_rung = HAS_OPENING && !at->now->switches ? (int)OPENING : rung;
    const problem *task = problem_on(at, own_rung, age, has_stalled(at, own_rung));
    real level = course;
    if (level < 1 && !age && funnel_on(at, rung)->is_exact) {
        real needed = gauge(funnel_on(at, rung)->gauged, at->z);
        if (needed > level * (1 + CONSTRAINT)) level = smaller(needed, 1);
    }
    answer found = plan_at(at, task, level, 1);
    if (found.status != NAME_OK && level < 1) {
        level = smaller(larger(least_level(at, task), level) * HEADROOM, 1);
        found = plan_at(at, task, level, 1);
        if (found.status != NAME_OK && level < 1) found = plan_at(at, task, 1, 1);
    }
    at->now->level_raised = found.level > course;
    return found;
}

/* At the start and at each switch, move to the strongest rung that holds the state, and never back. */
static answer regulate(const situation *at, long age)
{
    memory *now = at->now;
    int lowest = now->rung > 0 ? now->rung : 0, climbs = RUNGS > 1 && !age;
    answer found = {NAME_INFEASIBLE, 0, 0, 1, {0}, {0}};
    for (int rung = climbs ? RUNGS - 1 : lowest; rung >= lowest; rung--) {
        real level = rung == lowest ? now->level : 1;
        if (climbs) {
            real needed = gauge(funnel_on(at, rung)->gauged, at->z);
            if (rung > lowest && needed > 1 && funnel_on(at, rung)->is_exact) continue;
            if (now->switches) level = smaller(level, larger(needed, LEAST_LEVEL));
        }
        found = plan_to_centre(at, rung, age, level);
        if (found.status == NAME_OK) {
            now->rung = rung;
            return found;
        }
    }
    now->rung = 0;
    /* Noise can carry the state out of its rung. */
    if (lowest) {
        now->waited = 0;
        found = plan_to_centre(at, 0, age, 1);
        now->level_raised = 1;
    }
    return found;
}

/* Of the two QPs that may be tried, the one on the running clock is sure to be feasible. */
static answer track(const situation *at, long age, int is_new)
{
    const funnel *own = funnel_on(at, TRACKING);
    long first = age, second = age;
    if (!own->has_plans) {
        /* A new reference winds the clock back, which gives the plan its widest set again. */
        long wound_back = fewer(age, own->is_robust ? own->hold : own->entry);
        if (is_new || own->is_robust)
            first = wound_back;
        else
            second = wound_back;
    }
    int falls_back = own->is_robust && !own->has_plans;
    answer found = plan_at(at, problem_on(at, TRACKING, first, has_stalled(at, TRACKING)), 1, 1);
    at->now->age = first;
    if (found.status != NAME_OK && (falls_back || second != first)) {
        found = plan_at(at, problem_on(at, TRACKING, second, falls_back), 1, 1);
        at->now->age = second;
    }
    at->now->rung = TRACKING;
    at->now->level_raised = 0;
    return found;
}

static void start_watch(memory *now)
{
    now->mark = LARGEST;
    now->waited = 0;
    now->expects = 0;
}

/* The watch goes on only while the plant follows its model, as the proof assumes. */
static int is_surprised(const situation *at)
{
    for (int i = 0; at->now->expects && i < SIZE; i++)
        if (magnitude(at->now->expected[i] - at->z[i]) > REACHED * state_unit[i]) return 1;
    return 0;
}

/* Steps of the LQR need no watching: if nothing else comes, it converges. */
static void watch(const situation *at, const answer *found)
{
    memory *now = at->now;
    const funnel *own = funnel_on(at, now->rung);
    now->expects = own->patience && (found->is_constrained || has_stalled(at, now->rung));
    if (!now->expects) return;
    real off[SIZE];
    for (int i = 0; i < SIZE; i++) off[i] = at->z[i] + at->mode->centre[i] - now->target[source_of[i]];
    real distance = gauge(own->gauged, off);
    now->waited = distance <= PROGRESS * now->mark ? 0 : fewer(now->waited + 1, MOST_COUNT);
    if (!now->waited) now->mark = distance;
    clear(now->expected, SIZE);
    add_product(now->expected, at->mode->A, at->z, SIZE, SIZE);
    add_product(now->expected, at->mode->B, found->v, SIZE, INPUTS);
}

static answer steer(const situation *at)
{
    memory *now = at->now;
    int goes_on = now->steps && equal(now->target, at->work->target, STATES + INPUTS);
    int was_tracking = now->rung == TRACKING;
    long age = now->elapsed ? fewer(now->age + 1, MOST_COUNT) : 0;
    if (!(goes_on && now->elapsed) || is_surprised(at)) start_watch(now);
    copy(now->target, at->work->target, STATES + INPUTS);
    now->reference_limited = at->work->target_is_limited;
    if (at->work->target_is_centre && !ALWAYS_TRACKS && !(was_tracking && now->elapsed)) {
        answer found = regulate(at, age);
        now->age = age;
        if (found.status == NAME_OK || !(was_tracking || DOMAIN_IS_JOINED)) return found;
    }
    return track(at, age, !goes_on);
}

/* On the widest rung, and with the clock wound back to the widest set that is ready for a switch. */
static answer soften(const situation *at)
{
    memory *now = at->now;
    int tracks = !at->work->target_is_centre || ALWAYS_TRACKS || DOMAIN_IS_JOINED;
    int rung = tracks ? (int)TRACKING : HAS_OPENING && !now->switches ? (int)OPENING : 0;
    now->rung = tracks ? (int)TRACKING : 0;
    now->age = fewer(now->elapsed, funnel_on(at, rung)->entry);
    now->level_raised = 0;
    start_watch(now);
    return soft_plan(at->work, at->mode, problem_on(at, rung, now->age, 0), at->z, tracks ? at->work->aim : NULL);
}

/* The level's course at a switch. Only the first one contracts nothing. */
static void contract(memory *now, const plant_mode *mode)
{
    if (now->switches && now->level > LEAST_LEVEL && now->rung != TRACKING)
        now->level *= mode->funnels[now->rung - OPENING].contraction;
}

static int choose_input(workspace *work, memory *now, const real *z, const real *reference, int softly, real *u)
{
    situation at = {work, plant_modes + now->mode, z, now};
    if (find_target(work, now->mode, reference) != NAME_OK) return NAME_SOLVER_FAILURE;
    answer found = softly ? soften(&at) : steer(&at);
    if (found.status != NAME_OK) return found.status;
    if (!softly) watch(&at, &found);
    now->level = found.level;
    write_input(at.mode, found.z, found.v, u);
    return NAME_OK;
}
