/* Vectors and matrices, which are stored row by row. */

static real larger(real a, real b) { return a > b ? a : b; }

static real smaller(real a, real b) { return a < b ? a : b; }

static real clipped(real a, real bound) { return larger(-bound, smaller(a, bound)); }

static long fewer(long a, long b) { return a < b ? a : b; }

static long more(long a, long b) { return a > b ? a : b; }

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

/* Four at a time, as the loop's own instructions would be half of the work. */
static real dot(const real *a, const real *b, int count)
{
    real sum = 0;
    for (; count >= 4; count -= 4, a += 4, b += 4) sum = sum + a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3];
    for (int i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

static void add_times(real *sum, real factor, const real *values, int count)
{
    for (; count >= 4; count -= 4, sum += 4, values += 4) {
        UNROLLED for (int i = 0; i < 4; i++) sum[i] += factor * values[i];
    }
    for (int i = 0; i < count; i++) sum[i] += factor * values[i];
}

/* These two are for a count that the compiler knows. */
static inline real short_dot(const real *a, const real *b, int count)
{
    real sum = a[0] * b[0];
    UNROLLED for (int i = 1; i < count; i++) sum += a[i] * b[i];
    return sum;
}

static inline void add_few(real *sum, real factor, const real *values, int count)
{
    UNROLLED for (int i = 0; i < count; i++) sum[i] += factor * values[i];
}

/* sum += matrix * x */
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
    for (uint32_t k = matrix->starts[row], stop = matrix->starts[row + 1]; k < stop; k++)
        sum += matrix->values[k] * x[matrix->columns[k]];
    return sum;
}

static void multiply(real *result, const sparse *matrix, const real *x)
{
    for (long row = 0; matrix && row < matrix->rows; row++) result[row] = row_times(matrix, row, x);
}

static void add_row(real *sum, real factor, const sparse *matrix, long row)
{
    for (uint32_t k = matrix->starts[row], stop = matrix->starts[row + 1]; k < stop; k++)
        sum[matrix->columns[k]] += factor * matrix->values[k];
}

/* sum += matrix' * x */
static void add_rows(real *sum, const sparse *matrix, const real *x)
{
    for (long row = 0; matrix && row < matrix->rows; row++) add_row(sum, x[row], matrix, row);
}

/* The largest entry of matrix * x, if that is above the given value. */
static inline real largest_product(const sparse *matrix, const real *x, real largest)
{
    for (long row = 0; matrix && row < matrix->rows; row++) largest = larger(largest, row_times(matrix, row, x));
    return largest;
}

/* z+ = [A, B] * [z, v] */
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
    UNROLLED for (int i = 0; i < PAIR; i++) on_pair[i] = earlier[i];
}
