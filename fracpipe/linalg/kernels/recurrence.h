/* The steps of a series in Newton's form. lanes.c includes this once for each kind of `Value`. */

static inline Value NAMED(absolute)(Value value) {
    for (int l = 0; l < WIDTH; l++) LANE(value, l) = fabs(LANE(value, l));
    return value;
}

static inline Value NAMED(larger)(Value a, Value b) {
    for (int l = 0; l < WIDTH; l++) LANE(a, l) = LANE(b, l) > LANE(a, l) ? LANE(b, l) : LANE(a, l);
    return a;
}

static inline int NAMED(any_above)(Value size, Value goal) {
    int above = 0;
    for (int l = 0; l < WIDTH; l++) above |= LANE(size, l) > LANE(goal, l);
    return above;
}

/* Take the rows from .. to - 1 of x into the `size` that `Norm` describes. */
static inline Value NAMED(measure)(const Norm *norm, const Value *x, offset from, offset to, Value size) {
    if (norm->kind == SQUARES) {
        SUMMING(size)
        for (offset i = from; i < to; i++) size += (x[i] * norm->weight[i]) * (x[i] * norm->weight[i]);
    } else if (norm->kind == MAXIMUM) {
        for (offset i = from; i < to; i++)
            size = NAMED(larger)(size, NAMED(absolute)(norm->weight ? x[i] * norm->weight[i] : x[i]));
    } else {
        SUMMING(size)
        for (offset i = from; i < to; i++) size += NAMED(absolute)(x[i]);
    }
    return size;
}

static inline void NAMED(add_to_sums)(offset n, offset cases, const double *coefficients, const Value *x,
                                      offset from, offset to, Value *restrict sums) {
    for (offset c = 0; c < cases; c++) {
        double coefficient = coefficients[c];
        for (offset i = from; i < to; i++) sums[c * n + i] += coefficient * x[i];
    }
}

static inline Value NAMED(short_row)(const node *j, const double *w, offset p, offset end, const Value *x) {
    Value sum = {0};
    if (w) {
        for (; p + 2 <= end; p += 2) sum += w[p] * x[j[p]] + w[p + 1] * x[j[p + 1]];
        return p < end ? sum + w[p] * x[j[p]] : sum;
    }
    for (; p + 2 <= end; p += 2) sum += x[j[p]] + x[j[p + 1]];
    return p < end ? sum + x[j[p]] : sum;
}

static inline Value NAMED(gather)(const Rows *rows, node i, const Value *x, Value sum) {
    const double *w = rows->weight;
    const node *j = rows->column;
    offset p = rows->start[i], end = rows->start[i + 1];
    /* Four at a time, so that a long row does not wait for one chain of additions. */
    SHORT_LOOP for (; p + 4 <= end; p += 4)
        sum += (w[p] * x[j[p]] + w[p + 1] * x[j[p + 1]]) + (w[p + 2] * x[j[p + 2]] + w[p + 3] * x[j[p + 3]]);
    SHORT_LOOP for (; p < end; p++) sum += w[p] * x[j[p]];
    return sum;
}

/* By halves, so that a hub's rounding error does not grow with its degree. */
static Value NAMED(long_row)(const node *j, const double *w, offset p, offset end, const Value *x) {
    if (end - p <= LONG_ROW) return NAMED(short_row)(j, w, p, end, x);
    offset middle = p + (end - p) / 4 * 2;
    return NAMED(long_row)(j, w, p, middle, x) + NAMED(long_row)(j, w, middle, end, x);
}

static inline Value NAMED(row)(const Rows *rows, node i, const Value *x) {
    offset p = rows->start[i], end = rows->start[i + 1];
    look_ahead(rows, i, 1);
    return (end - p <= LONG_ROW ? NAMED(short_row) : NAMED(long_row))(rows->column, rows->weight, p, end, x);
}

static ALWAYS_INLINE void NAMED(multiply_rows)(const Operator *m, const double *w, double common, double theta,
                                               double gamma, const Value *x, offset from, offset to, Value *restrict y) {
    const Rows rows = {0, m->rows->start, m->rows->column, w};
    const offset *start = rows.start;
    const node *j = rows.column;
    const double *degree = m->degree;
    for (offset i = from; i < to; i++) {
        offset p = start[i], end = start[i + 1];
        look_ahead(&rows, i, 1);
        Value sum = end - p <= LONG_ROW ? NAMED(short_row)(j, w, p, end, x) : NAMED(long_row)(j, w, p, end, x);
        y[i] = gamma * (degree[i] - theta) * x[i] - gamma * common * sum;
    }
}

typedef struct {
    Operator m;
    const Norm *norm;
    double theta, gamma;
    offset cases;
    const double *coefficients;
    const Value *x;
    Value *y, *sums, *sizes;
} NAMED(Step);

static void NAMED(take_step)(const void *state, Slice slice) {
    const NAMED(Step) s = *(const NAMED(Step) *)state;
    const Rows *rows = s.m.rows;
    Value size = {0};
    for (offset from = slice.from; from < slice.to; from += STRIP) {
        offset to = from + STRIP < slice.to ? from + STRIP : slice.to;
        if (rows->weight) NAMED(multiply_rows)(&s.m, rows->weight, 1, s.theta, s.gamma, s.x, from, to, s.y);
        else NAMED(multiply_rows)(&s.m, NULL, s.m.common, s.theta, s.gamma, s.x, from, to, s.y);
        NAMED(add_to_sums)(rows->n, s.cases, s.coefficients, s.x, from, to, s.sums);
        size = NAMED(measure)(s.norm, s.y, from, to, size);
    }
    s.sizes[slice.index] = size;
}

/* For each step: sums_c += coefficients[step, c] v, and then v <- gamma (M - theta) v, which is measured in each
 * of the team's slices. `vectors` is a ring of `slots`, with v in `slot`. */
EXPORT offset NAMED(multiply_in_turn)(const Team *team, const Rows *rows, const double *degree, double common,
                                      const Norm *norm, offset steps, const double *theta, const double *gamma,
                                      offset cases, const double *coefficients, offset slots, offset slot,
                                      Value *vectors, Value *sums, Value *sizes, Stop stop) {
    for (offset j = 0; j < steps && !*stop; j++) {
        Value *x = vectors + (slot + j) % slots * rows->n, *y = vectors + (slot + j + 1) % slots * rows->n;
        NAMED(Step) step = {{rows, degree, common}, norm, theta[j], gamma[j], cases, coefficients + j * cases,
                            x, y, sums, sizes + j * team->slices};
        share_pass(team, NAMED(take_step), &step, FORWARD);
    }
    return 0;
}

/* For the solutions y_k of the round of `steps` that begins at `first`: sums_c += coefficients[k, c] y_k, and then
 * next = gamma v - the sum of residue[k] y_k, which is measured. `next` may be v. The step with the least shift s gets
 * its `Overlap`. That and `size` come as zeros. */
EXPORT offset NAMED(combine)(offset n, const Norm *norm, const Steps *steps, offset first, const Value *solutions,
                             offset cases, const double *coefficients, const Value *v, Value *next, Value *sums,
                             Value *size, Overlap *overlaps) {
    offset last = steps->last[first], lowest = first;
    double gamma = 1;
    for (offset k = first; k <= last; k++) {
        gamma *= steps->gamma[k];
        if (steps->shift[k] < steps->shift[lowest]) lowest = k;
    }
    double shift = steps->shift[lowest];
    const Value *watched = solutions + (lowest - first) * n;
    Value square = {0}, passed = {0}, along = {0};
    for (offset from = 0; from < n; from += STRIP) {
        offset to = from + STRIP < n ? from + STRIP : n;
        Value strip[STRIP];
        SUMMING(square, passed, along)
        for (offset i = from; i < to; i++) {
            Value y = shift * watched[i];
            strip[i - from] = gamma * v[i], square += v[i] * v[i], passed += y * y, along += y * v[i];
        }
        for (offset k = first; k <= last; k++) {
            const Value *y = solutions + (k - first) * n;
            for (offset i = from; i < to; i++) strip[i - from] -= steps->residue[k] * y[i];
            NAMED(add_to_sums)(n, cases, coefficients + k * cases, y, from, to, sums);
        }
        memcpy(next + from, strip, (to - from) * sizeof(Value));
        *size = NAMED(measure)(norm, next, from, to, *size);
    }
    Overlap *seen = overlaps + lowest;
    for (int l = 0; l < WIDTH; l++)
        seen->square += LANE(square, l), seen->passed += LANE(passed, l), seen->along += LANE(along, l);
    return 0;
}
