/* What every design keeps of a run, and how users see its states. */

static int was_reset(const NAME_state *state) { return state && state->memory.design == NAME_DESIGN; }

/* A row each, the latest first. */
static void write_past_inputs(const memory *now, real *past)
{
    const real *last = now->knows_last_input ? now->last_input : plant_modes[now->mode].centre_pair + STATES;
    for (int age = 0; age < NAME_DEPTH; age++)
        copy(past + age * INPUTS, age && now->knows_earlier ? now->earlier + (age - 1) * INPUTS : last, INPUTS);
}

/* For transfer functions, the outputs stand for the states. */
static void show(real *shown, const real *x)
{
    if (HIDES_STATES)
        multiply(shown, showing, x);
    else
        copy(shown, x, NAME_STATES);
}

/* The user's input. */
static void write_input(const plant_mode *mode, const real *z, const real *v, real *u)
{
    real pair[PAIR];
    copy(pair, z, SIZE);
    copy(pair + SIZE, v, INPUTS);
    copy(u, mode->centre_pair + STATES, INPUTS);
    add_product(u, mode->input_map, pair, INPUTS, PAIR);
}

static void note_target(memory *now, const real *pair)
{
    show(now->target, pair);
    copy(now->target + NAME_STATES, pair + STATES, INPUTS);
}
