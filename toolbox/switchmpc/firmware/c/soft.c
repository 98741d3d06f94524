/* The least level at which a QP has a plan. Above 1 it gives the answer outside the domain. */

/* The least factor on the sets that leaves a plan, or LARGEST. Every row is linear in it, so it is one more variable.
 */
static real least_level(search s, real least_size)
{
    real aim[CHOICES];
    if (!afford(s.work, ATTEMPT_WORK)) return LARGEST;
    real size = larger(gauge(s.work, s.mode->X, s.z), least_size);
    for (int i = 0; i < SIZE; i++) s.z[i] /= size;
    s.looseness = smaller(1 / size, LOOSEST_BOUND);
    s.room = s.margin = 0;
    for (int i = 0; PREDICTS_LOADS && i < s.model->choices; i++) aim[i] = s.aim[i] / size;
    s.aim = PREDICTS_LOADS ? aim : NULL;
    return solve_for(&s, LEAST_ROOM) == NAME_OK ? size * variable(&s, slack_at(s.model)) : LARGEST;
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
static answer from_near_enough(search *s, const real *z)
{
    answer found = {NAME_INFEASIBLE, 0, 0, 1, {0}, {0}};
    for (int i = 0; i < SIZE; i++) s->z[i] = clipped(z[i], FARTHEST_SOFT * s->mode->state_extent[i]);
    for (int tries = 0; tries < NEARER_TRIES && afford(s->work, ATTEMPT_WORK); tries++) {
        real least = least_level(*s, 1);
        if (least < HOPELESS) {
            s->room = next_power(least * (1 - CERTIFICATE));
            found = solve_plan(s, 1, 0);
            found.level = s->room;
        }
        if (found.status == NAME_OK) break;
        for (int i = 0; i < STATES; i++) s->z[i] *= NEARER;
    }
    return found;
}

/* If the last input lies so far out that its limit and its rate clash, the first step's rate gives way. */
static answer soft_plan(search *s)
{
    const plant_mode *mode = s->mode;
    int16_t steps = (int16_t)s->model->steps;
    block values = {mode->input_limits, 1, 0, 0, steps, 0}, rates = {mode->rate_limits, 1, 0, 0, steps, 0};
    real z[SIZE];
    copy(z, s->z, SIZE);
    s->margin = 0;
    s->input_blocks[0] = values;
    s->input_blocks[1] = rates;
    s->input_block_count = MOST_INPUT_BLOCKS;
    answer found = from_near_enough(s, z);
    if (found.status == NAME_OK || !mode->rate_limits->rows->rows) return found;
    s->input_blocks[1].first = 1;
    return from_near_enough(s, z);
}
