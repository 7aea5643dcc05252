/* What the kernels share. Python owns every array that outlives a call; bindings.py mirrors the structs.
 *
 * All of them work on M + diag(leak), where M is L^T, scaled. It is held as flows: the weight of the edge
 * j -> i is -M[i, j], and the diagonal follows from the column sums. */
#include <float.h>
#include <math.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif

enum { NONE = -1, OUT_OF_MEMORY = -2, OVER_BUDGET = -3, MALFORMED = -4 };
enum { LANES = 8, WIDEST_PANEL = 128, CACHE_LINE = 64, ENTRIES_AHEAD = 256, ROWS_AHEAD = 8 };

typedef int32_t node;
typedef int64_t offset;

/* One entry of each of several vectors, so that they share a pass over the matrix. */
typedef double lanes __attribute__((vector_size(LANES * sizeof(double)), aligned(sizeof(double))));

/* Set by another thread on Ctrl-C. A long kernel then returns at once, and its result is dropped. */
typedef const volatile offset *Stop;

/* Without `weight`, all entries are equal. Only `transpose` and the recurrences take such rows. */
typedef struct {
    offset n;
    const offset *start;
    const node *column;
    const double *weight;
} Rows;

/* The shape of the factors. Panel s holds the columns first[s] .. first[s + 1] - 1, column by column,
 * on the rows that begin at row[row_start[s]]. Its own columns are the first of those rows. */
typedef struct {
    offset count;
    const node *first;
    const offset *row_start;
    const node *row;
    const offset *value_start;
} Panels;

/* M + diag(leak) = (D - lower) D^-1 (D - upper^T), with no negative entry in any of the three. */
typedef struct {
    double *lower, *upper, *inverse_pivot;
} Factors;

/* Of a Newton series, as the class `Steps` describes them. */
typedef struct {
    offset count;
    const double *node, *shift, *gamma, *residue;
    const offset *last;
} Steps;

/* Where most loops run only a few times, unrolling them or inlining a rare large case costs more than the work. */
#define SHORT_LOOP _Pragma("GCC unroll 1")
#define NEVER_INLINE __attribute__((noinline))
#define ALWAYS_INLINE inline __attribute__((always_inline))

#define EACH(p, rows, i) for (offset p = (rows)->start[i]; p < (rows)->start[(i) + 1]; p++)

/* Ask for the entries that a pass will reach soon. While it waits for scattered entries of a vector, the
 * processor's own prefetching falls behind. On a million nodes this saves a fifth of a pass. */
static inline void look_ahead(const Rows *rows, offset i, offset direction) {
    uintptr_t p = rows->start[i] + direction * ENTRIES_AHEAD, weight = (uintptr_t)rows->weight + p * sizeof(double);
    __builtin_prefetch((void *)((uintptr_t)rows->column + p * sizeof(node)));
    if (rows->weight) __builtin_prefetch((void *)weight), __builtin_prefetch((void *)(weight + CACHE_LINE));
}

/* The same for a pass that takes `count` rows in `order`, and is at its i-th. */
static inline void look_at_row(const Rows *rows, const node *order, offset count, offset i) {
    if (i + 2 * ROWS_AHEAD >= count) return;
    __builtin_prefetch(rows->start + order[i + 2 * ROWS_AHEAD]);
    look_ahead(rows, order[i + ROWS_AHEAD], 0);
}

/* sum += term, with what the rounding lost added to `lost` (Knuth's two-sum). */
static inline void add_exactly(double *sum, double *lost, double term) {
    double next = *sum + term, taken = next - *sum;
    *lost += (*sum - (next - taken)) + (term - taken);
    *sum = next;
}

static inline void fill(node *array, offset count, node value) {
    for (offset i = 0; i < count; i++) array[i] = value;
}
