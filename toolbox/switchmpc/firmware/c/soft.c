/* The least level at which a QP has a plan. Above 1 it gives the answer outside the domain. */

/* The least factor on the sets that leaves a plan, or LARGEST. Every row is linear in it, so it is one more variable.
 * Of the target, only its load counts. The search must be at level 1, and is left as it was. */
static real least_level(search *s, const plant_mode *mode, real least_size)
{
    const real *target = s->target;
    real z[SIZE], load[COORDINATES], margin = s->margin, least = LARGEST;
    if (!afford(s->work, ATTEMPT_WORK)) return LARGEST;
    real size = gauge(s->work, mode->X, s->z, least_size);
    copy(z, s->z, SIZE);
    for (int i = 0; i < SIZE; i++) s->z[i] /= size;
    for (int i = 0; i < COORDINATES; i++) load[i] = target && i >= s->model->loads_at ? target[i] / size : 0;
    s->target = load;
    s->limit_scale = smaller(1 / size, LOOSEST_BOUND);
    s->path_scale = 1 / size;
    s->set_scale = s->margin = 0;
    if (solve_for(s, LEAST_SCALE) == NAME_OK) least = size * variable(s, SLACK_AT);

    copy(s->z, z, SIZE);
    s->target = target;
    s->limit_scale = s->set_scale = s->path_scale = 1;
    s->margin = margin;
    return least;
}

/* The least power of LEVEL_STEP that is no less than the level, which is below HOPELESS. */
static real next_power(real level)
{
    real squares[POWER_BITS], below = 1;
    if (level <= 1) return 1;
    for (int i = 0; i < POWER_BITS; i++) squares[i] = i ? squares[i - 1] * squares[i - 1] : LEVEL_STEP;
    for (int i = POWER_BITS - 1; i >= 0; i--)
        if (below * squares[i] < level) below *= squares[i];
    return below * LEVEL_STEP;
}

/* A state so far out that no level in reach serves it is taken as nearer, in the same direction. */
static answer from_near_enough(search *s, const plant_mode *mode, const real *z)
{
    answer found = {NAME_INFEASIBLE, 0, 0, 1, {0}, {0}};
    for (int i = 0; i < SIZE; i++) s->z[i] = clipped(z[i], FARTHEST_SOFT * mode->unit[i]);
    for (int tries = 0; tries < NEARER_TRIES && afford(s->work, ATTEMPT_WORK); tries++) {
        real least = least_level(s, mode, 1);
        if (least < HOPELESS) {
            s->set_scale = next_power(least * (1 - CERTIFICATE));
            found = solve_plan(s, 1, 1);
            found.level = s->set_scale;
        }
        if (found.status == NAME_OK) break;
        for (int i = 0; i < STATES; i++) s->z[i] *= NEARER;
    }
    return found;
}

static int has_rates(const plant_mode *mode)
{
    for (int i = 0; i < mode->input_limit_count; i++)
        if (mode->input_limits[i].serves_a_rate) return 1;
    return 0;
}

/* If the last input lies so far out that its limit and its rate clash, the first step's rate gives way. */
static answer soft_plan(search *s, const plant_mode *mode, long age)
{
    answer found = {NAME_INFEASIBLE, 0, 0, 1, {0}, {0}};
    int widened = s->block_count;
    real z[SIZE];
    copy(z, s->z, SIZE);
    for (int first_rate = 0; first_rate <= has_rates(mode) && found.status != NAME_OK; first_rate++) {
        s->block_count = widened;
        add_hard_blocks(s, mode, age, first_rate);
        found = from_near_enough(s, mode, z);
    }
    return found;
}
