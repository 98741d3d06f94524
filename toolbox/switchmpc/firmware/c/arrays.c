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
static inline real dot(const real *a, const real *b, int count)
{
    real sum = 0;
    for (; count >= 4; count -= 4, a += 4, b += 4) sum = sum + a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3];
    for (int i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

static inline void add_times(real *sum, real factor, const real *values, int count)
{
    for (; count >= 4; count -= 4, sum += 4, values += 4) {
        UNROLLED for (int i = 0; i < 4; i++) sum[i] += factor * values[i];
    }
    for (int i = 0; i < count; i++) sum[i] += factor * values[i];
}

/* With four vectors at once, each entry of x is read, and each of sum written, a quarter as often. */
static inline void write_four_dots(real *dots, const real *const *vectors, const real *x, int count)
{
    real sums[4] = {0};
    for (int i = 0; i < count; i++) {
        UNROLLED for (int k = 0; k < 4; k++) sums[k] += vectors[k][i] * x[i];
    }
    UNROLLED for (int k = 0; k < 4; k++) dots[k] = sums[k];
}

static inline void take_off_four(real *sum, const real *factors, const real *const *vectors, int count)
{
    for (int i = 0; i < count; i++) {
        real entry = sum[i];
        UNROLLED for (int k = 0; k < 4; k++) entry -= factors[k] * vectors[k][i];
        sum[i] = entry;
    }
}

/* These are for a count that the compiler knows. */
static inline void copy_few(real *to, const real *from, int count)
{
    UNROLLED for (int i = 0; i < count; i++) to[i] = from[i];
}

static inline void clear_few(real *values, int count)
{
    UNROLLED for (int i = 0; i < count; i++) values[i] = 0;
}

static inline real plus_short_dot(real sum, const real *a, const real *b, int count)
{
    UNROLLED for (int i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

static inline real short_dot(const real *a, const real *b, int count)
{
    return plus_short_dot(a[0] * b[0], a + 1, b + 1, count - 1);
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
