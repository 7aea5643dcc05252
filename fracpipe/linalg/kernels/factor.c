/* Left-looking elimination by panels, without pivoting and without a subtraction.
 *
 * A pivot is the sum of what still flows out of its node (Grassmann, Taksar and Heyman, 1985). So every
 * entry of the factors has a small relative error, however weak a link or small a leak is. */
#include "kernels.h"

typedef void Gemm(const char *, const char *, const int *, const int *, const int *, const double *,
                  const double *, const int *, const double *, const int *, const double *, double *,
                  const int *);

enum { STRIP = 8, SHORT_COLUMN = 32, SMALLEST_GEMM = 600 };

typedef struct {
    Gemm *gemm;
    double *scaled, *product;
} Dense;

/* A block of a panel: `own` in the factor being updated, `other` in its counterpart. */
typedef struct {
    const double *own, *other, *inverse_pivot;
    int stride, height, width;
} Source;

/* into = keep * into + own D^-1 other^T, on the first `columns` rows of `other`. */
static void multiply(const Dense *dense, Source s, int columns, double keep, double *into, int stride) {
    const double one = 1;
    for (int j = 0; j < s.width; j++)
        for (int k = 0; k < columns; k++)
            dense->scaled[k + j * columns] = s.other[k + (offset)j * s.stride] * s.inverse_pivot[j];
    dense->gemm("N", "T", &s.height, &columns, &s.width, &one, s.own, &s.stride, dense->scaled, &columns, &keep,
                into, &stride);
}

/* Add the flows through an earlier panel. `place` gives the target's row for each of the source's. */
static NEVER_INLINE void update(const Dense *dense, Source s, int columns, const node *place, double *target, int height) {
    if (s.width < 3 || (offset)s.height * columns * s.width < SMALLEST_GEMM) {
        for (int k = 0; k < columns; k++) {
            double *column = target + (offset)place[k] * height;
            for (int j = 0; j < s.width; j++) {
                const double *own = s.own + (offset)j * s.stride;
                double share = s.other[k + (offset)j * s.stride] * s.inverse_pivot[j];
                if (share == 0) continue;
                for (int i = k + 1; i < s.height; i++) column[place[i]] += own[i] * share;
            }
        }
    } else if (s.height == height) {
        multiply(dense, s, columns, 1, target, height);
    } else {
        multiply(dense, s, columns, 0, dense->product, s.height);
        for (int k = 0; k < columns; k++) {
            double *column = target + (offset)place[k] * height;
            const double *product = dense->product + (offset)k * s.height;
            for (int i = k + 1; i < s.height; i++) column[place[i]] += product[i];
        }
    }
}

/* The same for both factors from one short column, which is most of the work on a sparse graph. */
static inline void update_from_column(Source s, int columns, const node *row, const node *place, Factors f,
                                      int height) {
    SHORT_LOOP for (int k = 0; k < columns; k++) {
        offset column = (offset)place[row[k]] * height;
        double out = s.other[k] * s.inverse_pivot[0], back = s.own[k] * s.inverse_pivot[0];
        SHORT_LOOP for (int i = k + 1; i < s.height; i++) {
            offset at = column + place[row[i]];
            f.lower[at] += s.own[i] * out;
            if (f.upper != f.lower) f.upper[at] += s.other[i] * back;
        }
    }
}

/* Callers pass over a panel with one row left: it would touch only a diagonal, and none is stored. */
static inline void wait_for(node target, node panel, node *waiting, node *next) {
    next[panel] = waiting[target];
    waiting[target] = panel;
}

static inline void add_multiple(double *restrict y, double share, const double *restrict x, int from, int to) {
    for (int i = from; i < to; i++) y[i] += share * x[i];
}

/* Eliminate the columns from .. to - 1 of a panel, by halves so that most of the work is in products. */
static void eliminate(const Dense *dense, Factors f, const node *row, double *leak, int height, int from, int to) {
    if (to - from > STRIP) {
        int middle = (from + to) / 2;
        offset left = middle + (offset)from * height, right = middle + (offset)middle * height;
        Source s = {f.lower + left, f.upper + left, f.inverse_pivot + from, height, height - middle, middle - from};
        eliminate(dense, f, row, leak, height, from, middle);
        multiply(dense, s, to - middle, 1, f.lower + right, height);
        s.own = f.upper + left, s.other = f.lower + left;
        if (f.upper != f.lower) multiply(dense, s, to - middle, 1, f.upper + right, height);
        eliminate(dense, f, row, leak, height, middle, to);
        return;
    }
    for (int j = from; j < to; j++) {
        const double *lower = f.lower + (offset)j * height, *upper = f.upper + (offset)j * height;
        double outflow = 0;
#pragma omp simd reduction(+ : outflow)
        for (int i = j + 1; i < height; i++) outflow += lower[i];
        double inverse = f.inverse_pivot[j] = 1 / (outflow + leak[row[j]]), lost = leak[row[j]] * inverse;
        for (int i = j + 1; i < height; i++) leak[row[i]] += upper[i] * lost;
        for (int k = j + 1; k < to; k++) {
            add_multiple(f.lower + (offset)k * height, upper[k] * inverse, lower, k + 1, height);
            if (upper != lower) add_multiple(f.upper + (offset)k * height, lower[k] * inverse, upper, k + 1, height);
        }
    }
}

/* The same for a panel of one short column. */
static inline void eliminate_column(Factors f, const node *row, double *leak, int height) {
    double outflow = 0;
    SHORT_LOOP for (int i = 1; i < height; i++) outflow += f.lower[i];
    double inverse = f.inverse_pivot[0] = 1 / (outflow + leak[row[0]]), lost = leak[row[0]] * inverse;
    SHORT_LOOP for (int i = 1; i < height; i++) leak[row[i]] += f.upper[i] * lost;
}

static void load(const Rows *flows, const node *place, node from, node to, double *column, int height) {
    for (node j = from; j < to; j++, column += height)
        SHORT_LOOP EACH(p, flows, j) column[place[flows->column[p]]] = flows->weight[p];
}

/* Fill `factors`, whose `upper` is its `lower` for a symmetric matrix. They come as zeros.
 * All is in the order of elimination. The flows are those to and from later nodes, and `leak` is overwritten. */
EXPORT offset factor(const Panels *panels, const Rows *outflow, const Rows *inflow, double *leak,
                     const Factors *factors, offset tallest, Gemm *gemm, Stop stop) {
    offset n = outflow->n, count = panels->count;
    node *space = malloc((2 * n + 3 * count + tallest) * sizeof(node));
    double *scratch = malloc((WIDEST_PANEL + tallest) * WIDEST_PANEL * sizeof(double));
    if (!space || !scratch) return free(space), free(scratch), OUT_OF_MEMORY;
    /* A finished panel waits in the list of the next panel that it updates; `done` counts its spent rows. */
    node *place = space, *panel_of = place + n, *waiting = panel_of + n, *next = waiting + count;
    node *done = next + count, *places = done + count;
    Dense dense = {gemm, scratch, scratch + WIDEST_PANEL * WIDEST_PANEL};
    int symmetric = factors->lower == factors->upper;
    fill(waiting, count, NONE);
    for (node s = 0; s < count; s++) fill(panel_of + panels->first[s], panels->first[s + 1] - panels->first[s], s);

    for (node s = 0; s < count && !*stop; s++) {
        node from = panels->first[s], to = panels->first[s + 1];
        const node *row = panels->row + panels->row_start[s];
        int height = panels->row_start[s + 1] - panels->row_start[s];
        offset at = panels->value_start[s];
        Factors f = {factors->lower + at, factors->upper + at, factors->inverse_pivot + from};
        SHORT_LOOP for (int i = 0; i < height; i++) place[row[i]] = i;
        load(outflow, place, from, to, f.lower, height);
        if (!symmetric) load(inflow, place, from, to, f.upper, height);

        for (node d = waiting[s], following; d != NONE; d = following) {
            following = next[d];
            const node *rest = panels->row + panels->row_start[d] + done[d];
            int stride = panels->row_start[d + 1] - panels->row_start[d], left = stride - done[d], columns = 0;
            while (columns < left && rest[columns] < to) columns++;
            const double *lower = factors->lower + panels->value_start[d] + done[d];
            const double *upper = factors->upper + panels->value_start[d] + done[d];
            Source source = {lower, upper, factors->inverse_pivot + panels->first[d], stride, left,
                             panels->first[d + 1] - panels->first[d]};
            if (source.width == 1 && left <= SHORT_COLUMN) {
                update_from_column(source, columns, rest, place, f, height);
            } else {
                for (int i = 0; i < left; i++) places[i] = place[rest[i]];
                update(&dense, source, columns, places, f.lower, height);
                source.own = upper, source.other = lower;
                if (!symmetric) update(&dense, source, columns, places, f.upper, height);
            }
            done[d] += columns;
            if (left - columns > 1) wait_for(panel_of[rest[columns]], d, waiting, next);
        }
        if (to - from == 1 && height <= SHORT_COLUMN) eliminate_column(f, row, leak, height);
        else eliminate(&dense, f, row, leak, height, 0, to - from);
        done[s] = to - from;
        if (height - done[s] > 1) wait_for(panel_of[row[done[s]]], s, waiting, next);
    }
    free(space), free(scratch);
    return 0;
}
