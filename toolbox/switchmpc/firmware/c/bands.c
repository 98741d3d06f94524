/* The mode for a measured parameter. A band lasts until the parameter is BAND_OVERLAP beyond it. */

/* GENERATED: bands */

int NAME_mode_for(NAME_real value, int previous)
{
    int mode = 0;
    if (!(value >= LEAST_SCHEDULED && value <= LARGEST_SCHEDULED)) return NAME_BAD_ARGUMENT;
    if (previous >= NAME_MODES) return NAME_UNKNOWN_MODE;
    if (previous >= 0 && value >= band_edges[previous] - BAND_OVERLAP && value <= band_edges[previous + 1] + BAND_OVERLAP)
        return previous;
    while (mode + 1 < NAME_MODES && value >= band_edges[mode + 1]) mode++;
    return mode;
}
