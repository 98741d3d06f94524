/* GENERATED: title */
#include "NAME.h"

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "The checks for NaN need IEEE arithmetic. Build this file without -ffast-math."
#endif

typedef NAME_real real;
typedef NAME_workspace workspace;
typedef NAME_memory memory;
typedef NAME_situation situation;

/* GENERATED: constants */

/* The state z is the user's less the mode's centre, followed by the past inputs that it needs.
 * The move v is the input less the centre's, or its change. Rows act on the point
 * [room, looseness, overdraft, z, v, artificial steady state, hidden variables], and hold if they are not positive. */
enum {
    STATES = NAME_ORDER,
    INPUTS = NAME_INPUTS,
    SIZE = NAME_SIZE,
    PAIR = SIZE + INPUTS,
    CHOICES = NAME_CHOICES,
    ROOM = 0,
    LOOSENESS = 1,
    OVERDRAFT = 2,
    PAIR_AT = 3,
    STEADY_AT = PAIR_AT + PAIR,
    HIDDEN_AT = STEADY_AT + CHOICES
};

/* Which funnels serve a run: none yet, those of the paper's first interval, a rung's, or those for references. */
enum { START, OPENING, REGULATING, TRACKING };

/* Without starts it is a plain set, H z <= room, and values holds all of H. */
typedef struct {
    long rows;
    const uint32_t *starts;
    const column *columns;
    const real *values;
} sparse;

/* Some rows of a set. With a map, they act on map * point. With scales, each is scaled and bounded by the room. */
typedef struct {
    const sparse *rows, *map;
    const real *scales;
} segment;

/* A set for each step from first up to stop, with hidden variables of its own at each. */
typedef struct {
    const segment *segments;
    int count, hidden, first, stop, first_variable;
} block;

/* v = steady v + gain * (z - steady z) + factor * move */
typedef struct {
    const real *gain, *factor;
} stage;

/* The variables are the moves, the detours of the artificial steady state, the slack, and the blocks' hidden ones.
 * Times its scale, each costs 1. Only the paid ones have scales of their own. The LQR's plan comes first if it is
 * safe, and ends where |region * (z - target)| is below the target's share. */
typedef struct {
    const stage *stages;
    const block *blocks;
    const real *steady, *spent, *detour, *lean, *scales, *lqr_gain, *region;
    real hidden_scale, slack_scale, margin;
    int steps, block_count, choices, detours, paid, variables, has_hidden;
} problem;

/* A problem for each age. Gauges are taken in the domain of exact rungs, and else in the terminal set. */
typedef struct {
    const problem *problems;
    const sparse *gauged;
    long wound_back_age, last_age;
} funnel;

/* An artificial steady state is split * [seen, tied, rest]: what the reference decides, what the trim decides, and
 * the rest. */
typedef struct {
    const sparse *rows, *on_parameters;
    const real *size, *metric, *decides, *tie, *split, *moved, *unit, *completion, *home;
    int measures, seen, tied, count, choices;
} steady_states;

/* The parameters are the bias and the measured loads' past. From them follow what loads add to a steady [z, v], to the
 * target, to z, and to the aim. */
typedef struct {
    const sparse *sensors, *gain, *ahead, *start, *start_input, *fit, *expected, *correction, *loads;
    const sparse *on_pair, *on_target, *on_state, *on_aim;
    const real *input_box, *centre, *explained;
} observer;

typedef struct {
    const real *A, *B, *centre, *held, *input_map, *state_extent, *input_extent, *holding_gain;
    const sparse *X, *state_limits, *all_limits;
    const segment *input_limits, *rate_limits;
    const int *dwell, *may_follow;
    const funnel *opening, *rungs, *tracking;
    const steady_states *targets;
    const observer *watcher;
} plant_mode;

static real larger(real a, real b) { return a > b ? a : b; }

static real smaller(real a, real b) { return a < b ? a : b; }

static real magnitude(real a) { return a < 0 ? -a : a; }

static real clipped(real a, real bound) { return larger(-bound, smaller(a, bound)); }

static long fewer(long a, long b) { return a < b ? a : b; }

static void copy(real *to, const real *from, int count)
{
    for (int i = 0; i < count; i++) to[i] = from[i];
}

static void clear(real *values, int count)
{
    for (int i = 0; i < count; i++) values[i] = 0;
}

static int all_finite(const real *values, int count)
{
    for (int i = 0; i < count; i++)
        if (!(magnitude(values[i]) <= LARGEST)) return 0;
    return 1;
}

static real dot(const real *a, const real *b, int count)
{
    real sum = 0;
    for (int i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

static void add_times(real *sum, real factor, const real *values, int count)
{
    for (int i = 0; i < count; i++) sum[i] += factor * values[i];
}

/* sum += matrix * x, where the matrix is stored row by row. */
static void add_product(real *sum, const real *matrix, const real *x, int rows, int columns)
{
    for (int i = 0; columns && i < rows; i++) sum[i] += dot(matrix + i * columns, x, columns);
}

/* sum += matrix' * x */
static void add_transposed(real *sum, const real *matrix, const real *x, int rows, int columns)
{
    for (int i = 0; columns && i < rows; i++) add_times(sum, x[i], matrix + i * columns, columns);
}

static inline real row_times(const sparse *matrix, long row, const real *x)
{
    real sum = 0;
    if (!matrix->starts) return dot(matrix->values + row * SIZE, x + PAIR_AT, SIZE) - x[ROOM];
    for (uint32_t k = matrix->starts[row]; k < matrix->starts[row + 1]; k++)
        sum += matrix->values[k] * x[matrix->columns[k]];
    return sum;
}

static void multiply(real *result, const sparse *matrix, const real *x)
{
    for (long row = 0; matrix && row < matrix->rows; row++) result[row] = row_times(matrix, row, x);
}

static void add_row(real *sum, real factor, const sparse *matrix, long row)
{
    if (!matrix->starts) {
        add_times(sum + PAIR_AT, factor, matrix->values + row * SIZE, SIZE);
        sum[ROOM] -= factor;
        return;
    }
    for (uint32_t k = matrix->starts[row]; k < matrix->starts[row + 1]; k++)
        sum[matrix->columns[k]] += factor * matrix->values[k];
}

/* The least factor by which the set must be scaled to hold z. */
static real gauge(const sparse *set, const real *z)
{
    real point[PAIR_AT + SIZE] = {0}, largest = 0;
    copy(point + PAIR_AT, z, SIZE);
    for (long row = 0; row < set->rows; row++) largest = larger(largest, row_times(set, row, point));
    return largest;
}

/* GENERATED: tables */
