/* With no observer, the state is taken as it is given, and each sample is due at once. */

static int is_sample(const real *x) { return all_finite(x, STATES); }

static int sense(workspace *work, memory *now, int last_mode, const real *x, real *state)
{
    (void)now;
    (void)last_mode;
    work->is_loaded = 0;
    if (x) copy(state, x, STATES);
    return NAME_OK;
}

static int is_due(const memory *now)
{
    (void)now;
    return 1;
}

static void release_sample(memory *now) { (void)now; }

static void write_held_input(const memory *now, real *u) { copy(u, now->last_input, INPUTS); }
