/* The solves and the recurrences, each compiled twice: for one vector, and for LANES that share every pass. */
#include "kernels.h"
#include "team.h"

/* A correction that is constant on each aggregate of nodes, but for their `weight`. The rest is the coarse
 * system, as `substitute` takes it. */
typedef struct {
    const node *aggregate;
    const double *weight;
    const Panels *panels;
    const Factors *factors;
    const Rows *crossing;
    const node *order;
} Coarse;

/* The systems of a batch of steps: all but the `factors` are as `substitute` takes them. A product has no factors.
 * A symmetrized system has a `mass` for each node. */
typedef struct {
    const Panels *panels;
    const Factors *const *factors;
    const Rows *crossing;
    const node *order;
    offset transposed;
    const double *mass;
} Systems;

typedef struct {
    const Rows *earlier, *later;
    const double *pivot, *inverse_pivot;
    const double *surplus; /* 2 P - D */
    const Coarse *coarse;  /* or none */
    offset iterated;       /* The nodes from here on fill the last stage, and no row depends on them. */
} Split;

/* Of the entries of x, times their `weight` if there is one: the sum, the sum of squares or the maximum. */
enum { SUM, SQUARES, MAXIMUM };
typedef struct {
    offset kind;
    const double *weight;
} Norm;

/* M = diag(degree) - rows. Rows without weights have the `common` one. */
typedef struct {
    const Rows *rows;
    const double *degree;
    double common;
} Operator;

/* For a solution y = (M + s I)^-1 v, over all lanes: v . v, s y . s y and s y . v. They show where v's modes lie. */
typedef struct {
    double square, passed, along;
} Overlap;

enum { LONG_ROW = 64, STRIP = 256, RESTARTS = 4 };

/* A component ends with the panel that has no rows below its own columns. */
static inline int begins_component(const Panels *panels, node s) {
    return !s || panels->row[panels->row_start[s] - 1] < panels->first[s];
}

#define PRAGMA(text) _Pragma(#text)

#define Value double
#define WIDTH 1
#define LANE(value, l) (value)
#define NAMED(name) name##_one
#define SUMMING(...) PRAGMA(omp simd reduction(+ : __VA_ARGS__))
#include "recurrence.h"
#include "substitution.h"
#include "following.h"
#include "iteration.h"
#undef Value
#undef WIDTH
#undef LANE
#undef NAMED
#undef SUMMING

#define Value lanes
#define WIDTH LANES
#define LANE(value, l) (value)[l]
#define NAMED(name) name##_lanes
#define SUMMING(...)
#include "recurrence.h"
#include "substitution.h"
#include "following.h"
#include "iteration.h"
