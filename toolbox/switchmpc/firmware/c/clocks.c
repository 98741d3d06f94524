/* The sets that a clock counts through: the steps that are left to an announced switch, and the age of a stay. */

static int is_brief(int mode) { return plant_modes[mode].longest_in_sets > 0; }

/* With no announcement, a brief mode is expected to end in the middle of the ages that are left. */
static NAME_place place_at(int mode, long age, NAME_upcoming upcoming)
{
    const plant_mode *own = plant_modes + mode;
    NAME_place place = {mode, age, upcoming};
    if (upcoming.is_known || !is_brief(mode)) return place;
    long least = fewer(more(own->dwell[0], age + 1 + NOTICE_IN_SETS), own->longest_in_sets);
    NAME_upcoming expected = {1, own->likeliest_next, more((least + own->longest_in_sets) / 2 - age, 1)};
    place.upcoming = expected;
    return place;
}

/* Whether the sets rest on the switch that the place has ahead. */
static int counts_down(const clock_sets *sets, const NAME_place *place)
{
    return place->upcoming.is_known && place->upcoming.left <= sets->notice;
}

static const tick *tick_at(const clock_sets *sets, const NAME_place *place)
{
    if (counts_down(sets, place)) return sets->countdowns[place->upcoming.mode].ticks + place->upcoming.left - 1;
    return sets->by_age + fewer(place->age + 1, sets->last_age) - 1;
}

static void add_first_blocks(search *s, const clock_sets *sets, const NAME_place *place)
{
    const tick *own = tick_at(sets, place);
    for (int i = 0; i < own->first_count; i++) add_block(s, own->first[i]);
}

/* A step that keeps the same set as the one before shares its block. */
static void add_step(search *s, const constraint *set, int step)
{
    block *last = s->blocks + s->block_count, own = {set, NULL, (int16_t)step, (int16_t)(step + 1), 0};
    if (s->block_count && last[-1].set == set && last[-1].stop == step && step)
        last[-1].stop++;
    else if (set)
        add_block(s, own);
}
