/* One step of a mode, forward and back. The dynamics are [A, B]. */

#if HAS_WRITTEN_DYNAMICS
/* GENERATED: written */
#else
static inline void advance(real *next, const real *dynamics, const real *pair)
{
    for (int i = 0; i < SIZE; i++) next[i] = short_dot(dynamics + i * PAIR, pair, PAIR);
}

/* From a gradient on z+ to that on [z, v], in place. */
static inline void step_back(real *on_pair, const real *dynamics)
{
    real earlier[PAIR];
    UNROLLED for (int i = 0; i < PAIR; i++) earlier[i] = on_pair[0] * dynamics[i];
    for (int i = 1; i < SIZE; i++) add_few(earlier, on_pair[i], dynamics + i * PAIR, PAIR);
    copy_few(on_pair, earlier, PAIR);
}
#endif
