/* The [z, v] from which a step of a course counts its cost. It need be neither safe nor at rest. */

static const aim_table *aim_of(int mode, int kind)
{
    return kind == OF_OUTPUTS ? plant_modes[mode].course->output_aim : plant_modes[mode].course->state_aim;
}

/* The drift is all that loads add to the state in a step. Returns whether the reference was cut off. */
static int write_aim_of(const workspace *work, const aim_table *table, const real *reference, const real *drift,
                        real *aim)
{
    real known[NAME_REFERENCE + STATES + 1], offset[STATES + INPUTS] = {0};
    int width = (int)table->reads->rows, is_cut_off = 0;
    if (LOADS != NO_LOADS && work->is_loaded) copy(offset, work->rest_offset, STATES);
    for (int i = 0; i < width; i++) {
        real gap = clipped(reference[i], HUGE_NUMBER) - row_times(table->reads, i, offset) - table->centre[i];
        known[i] = larger(table->lowest[i], smaller(gap, table->highest[i]));
        is_cut_off |= magnitude(gap - known[i]) > table->allowed[i];
    }
    copy(known + width, drift, STATES);
    known[width + STATES] = 1;
    multiply(aim, table->matrix, known);
    return is_cut_off;
}

static void note_aimed(workspace *work, int mode, const real *reference, int kind)
{
    work->aims_at_trims = !reference;
    copy(work->aimed, reference ? reference : plant_modes[mode].course->default_reference, (int)aim_of(mode, kind)->reads->rows);
}

/* A brief mode reports its aim as its target. */
static void take_aim_as_target(workspace *work, int index, int kind)
{
    const plant_mode *mode = plant_modes + index;
    real aim[PAIR], drift[STATES] = {0};
    NAME_target *target = &work->target;
    if (LOADS != NO_LOADS && work->is_loaded) copy(drift, work->drift, STATES);
    target->is_limited = write_aim_of(work, aim_of(index, kind), work->aimed, drift, aim);
    work->target_mode = -1;
    work->has_beyond_ranges = 0;
    write_centre(target, mode->centre_pair);
    for (int i = 0; i < PAIR; i++) target->is_centre &= magnitude(aim[i]) <= REACHED * mode->unit[i];
    if (!target->is_centre) copy(target->set_point, aim, SIZE);
    add_times(target->pair, 1, aim, STATES);
    if (LOADS != NO_LOADS && work->is_loaded) add_times(target->pair, 1, work->rest_offset, STATES);
    write_input(mode, aim, aim + SIZE, target->pair + STATES);
}
