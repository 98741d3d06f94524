/* A QP's answer. The LQR's plan comes first if it is safe, and the cheapest reasons for or against it are asked first.
 */

typedef struct {
    int status, is_constrained, is_widened;
    real level, z[SIZE], v[INPUTS];
} answer;

/* Write the LQR's first [z, v] as that of the path, and the state's distance from the target. */
static void write_first_step_of_lqr(search *s, real *off)
{
    const prediction *model = s->model;
    real steady[PAIR], *pair = s->work->path[0];
    clear_few(steady, PAIR);
    if (s->target) multiply(steady, model->steady, s->target);
    copy_few(pair, s->z, SIZE);
    UNROLLED for (int i = 0; i < SIZE; i++) off[i] = s->z[i] - steady[i];
    for (int i = 0; i < INPUTS; i++)
        pair[SIZE + i] = plus_short_dot(steady[SIZE + i], model->lqr_gain + i * SIZE, off, SIZE);
}

/* Whether |triangle * off| is within the share that the target and the margin leave. */
static int is_in_ellipsoid(const search *s, const real *triangle, const real *off)
{
    real squared = 0, share = 1 - s->margin;
    if (!afford(s->work, ROW_WORK * (long)SIZE + PRODUCT_WORK * COORDINATES + CALL_WORK)) return 0;
    if (s->target) share -= dot(s->model->spent, s->target, s->model->shape);
    UNROLLED for (int i = 0; i < SIZE; i++) {
        real scaled = short_dot(triangle + i * SIZE + i, off + i, SIZE - i);
        squared += scaled * scaled;
    }
    return share > 0 && squared <= share * share;
}

/* Whether the first step breaks one of the limits that the QP begins with. */
static int saturates(search *s)
{
    const intervals *limits = s->block_count && !s->blocks->first ? s->blocks->set->as_intervals : NULL;
    if (!limits || limits->sliding) return 0;
    s->scales[SET_SCALE] = s->set_scale;
    s->scales[LIMIT_SCALE] = s->is_soft ? s->set_scale : s->limit_scale;
    s->scales[INPUT_SCALE] = s->limit_scale;
    s->scales[MARGIN_LEFT] = 0;
    s->worst = RESIDUAL;
    scan_intervals(s, s->blocks, 1);
    return s->worst > RESIDUAL;
}

/* Whether the auxiliary variables move the row that the LQR's plan was found to break. */
static int may_be_mended(search *s)
{
    workspace *work = s->work;
    const block *broken = s->blocks + work->found.block;
    const intervals *limits = broken->set->as_intervals;
    if (broken == s->branches) return 1;
    if (limits && !limits->sliding && work->found.step < s->paid_steps) return 0;
    write_normal(s, work->found);
    return afford(work, PRODUCT_WORK * (long)NAME_HEAD) &&
           dot(work->normal, work->normal, work->span.head) > ROUNDING * ROUNDING;
}

/* The auxiliary variables alone get a try, so that their small cost never bends the input. That try leaves the
 * factors alone if it needs none of those variables, or if they cannot help. */
static int is_lqr_safe(search *s)
{
    workspace *work = s->work;
    if (!s->follows_best_path && !s->is_on_a_course) {
        real off[SIZE];
        if (!afford(work, work_of(s->model->steady) + STEP_WORK + CALL_WORK)) return 0;
        write_first_step_of_lqr(s, off);
        /* Near rest, no row has to be looked at. Only a backup needs more of the plan than its first step. */
        if (s->calm && s->limit_scale >= 1 && is_in_ellipsoid(s, s->calm, off))
            return !NAME_BUDGET || (set_purpose(s, LQR_PLAN) && run_plan(s));
        if ((s->model->region && !is_in_ellipsoid(s, s->model->region, off)) || saturates(s)) return 0;
    }
    if (!set_purpose(s, LQR_PLAN) || !run_plan(s)) return 0;
    if (keeps_every_row(s)) return 1;
    if (work->ran_out || (work->factors.is_unfinished && work->factors.purpose == BEST_PLAN && !s->is_aside)) return 0;
    return may_be_mended(s) && solve_for(s, LQR_PLAN) == NAME_OK;
}

static answer solve_plan(search *s, real level, int lqr_first)
{
    answer found = {NAME_OK, 0, 0, level, {0}, {0}};
    if (!lqr_first || !is_lqr_safe(s)) {
        found.status = solve_for(s, BEST_PLAN);
        found.is_constrained = found.status == NAME_OK && s->qp.kept.active > 0;
        found.is_widened = found.status == NAME_OK && s->qp.widening > 0;
    }
    for (int i = 0; i < SIZE; i++) found.z[i] = s->z[i] * level;
    for (int i = 0; found.status == NAME_OK && i < INPUTS; i++) found.v[i] = s->work->path[0][SIZE + i] * level;
    return found;
}
