/* Whether a sample keeps to the rules of switching: dwell times, longest stays, transitions and announcements. */

static int may_switch(const memory *now, int mode, long stay)
{
    const plant_mode *left = plant_modes + now->mode;
    return left->may_follow[mode] && stay >= left->dwell[fewer(now->switches, DWELL_ROWS - 1)];
}

static int is_overstay(const memory *now, long elapsed)
{
    return plant_modes[now->mode].longest && elapsed >= plant_modes[now->mode].longest;
}

/* Whether the sample's mode is as it was announced. */
static int keeps_its_promise(const NAME_upcoming *expected, int mode, int has_switched)
{
    if (!expected->is_known) return !(has_switched && NAME_NOTICE);
    return expected->left ? !has_switched : has_switched && mode == expected->mode;
}

/* Note what is told at this sample, and return whether that keeps to the rules. An earlier announcement stands. */
static int take_announcement(memory *now, const NAME_upcoming *told)
{
    NAME_upcoming expected = now->upcoming;
    if (!told->is_known) return expected.is_known || !NAME_NOTICE || !is_overstay(now, now->elapsed + NAME_NOTICE);
    if (plant_modes[now->mode].may_follow[told->mode]) now->upcoming = *told;
    if (expected.is_known) return told->mode == expected.mode && told->left == expected.left;
    long stay = now->elapsed + told->left;
    /* The backup plan knew nothing of this switch. */
    if (HAS_CLOCKS) now->backup.is_sure = 0;
    return may_switch(now, told->mode, stay) && !is_overstay(now, stay - 1) && !(now->elapsed && told->left < NAME_NOTICE);
}

int NAME_set_upcoming(NAME_state *state, int mode, long samples)
{
    if (!was_reset(state) || samples < 1 || samples > MOST_COUNT || NAME_MODE_DELAY) return NAME_BAD_ARGUMENT;
    if (mode < 0 || mode >= NAME_MODES) return NAME_UNKNOWN_MODE;
    NAME_upcoming told = {1, mode, samples};
    state->workspace.announced = told;
    return NAME_OK;
}
