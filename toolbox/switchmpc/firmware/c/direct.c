/* With no observer, the state is taken as it is given. */

static int is_sample(const real *x) { return all_finite(x, STATES); }

static int sense(memory *now, int last_mode, const real *x, real *state)
{
    (void)now;
    (void)last_mode;
    if (x) copy(state, x, STATES);
    return NAME_OK;
}

static int is_due(memory *now)
{
    (void)now;
    return 1;
}
