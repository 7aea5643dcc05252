/* Solves with the factors. lanes.c includes this once for each kind of `Value`. */

/* For the first `width` columns of a panel, which is a multiple of four. */
static NEVER_INLINE void NAMED(forward_in_fours)(const node *row, const double *a, const double *inverse, int height,
                                                 int width, Value *x, Value *restrict work) {
    for (int i = 0; i < height; i++) work[i] = x[row[i]];
    for (int j = 0; j < width; j += 4, a += 4 * (offset)height) {
        const double *b = a + height, *c = b + height, *d = c + height;
        Value ya = work[j] * inverse[j];
        Value yb = (work[j + 1] += a[j + 1] * ya) * inverse[j + 1];
        Value yc = (work[j + 2] += a[j + 2] * ya + b[j + 2] * yb) * inverse[j + 2];
        Value yd = (work[j + 3] += a[j + 3] * ya + b[j + 3] * yb + c[j + 3] * yc) * inverse[j + 3];
        for (int i = j + 4; i < height; i++) work[i] += a[i] * ya + b[i] * yb + c[i] * yc + d[i] * yd;
    }
    for (int i = 0; i < height; i++) x[row[i]] = work[i];
}

static NEVER_INLINE void NAMED(backward_in_fours)(const node *row, const double *panel, const double *inverse,
                                                  int height, int width, Value *x, Value *restrict work) {
    for (int i = 0; i < height; i++) work[i] = x[row[i]];
    for (int j = width - 4; j >= 0; j -= 4) {
        const double *a = panel + (offset)j * height, *b = a + height, *c = b + height, *d = c + height;
        Value sa = work[j], sb = work[j + 1], sc = work[j + 2], sd = work[j + 3];
        SUMMING(sa, sb, sc, sd)
        for (int i = j + 4; i < height; i++)
            sa += a[i] * work[i], sb += b[i] * work[i], sc += c[i] * work[i], sd += d[i] * work[i];
        sd = work[j + 3] = sd * inverse[j + 3];
        sc = work[j + 2] = (sc + c[j + 3] * sd) * inverse[j + 2];
        sb = work[j + 1] = (sb + b[j + 3] * sd + b[j + 2] * sc) * inverse[j + 1];
        work[j] = (sa + a[j + 3] * sd + a[j + 2] * sc + a[j + 1] * sb) * inverse[j];
    }
    for (int i = 0; i < width; i++) x[row[i]] = work[i];
}

static ALWAYS_INLINE void NAMED(forward)(Panels p, Factors f, node s, offset width, Value *x, Value *work) {
    const node *row = p.row + p.row_start[s];
    const double *panel = f.lower + p.value_start[s], *inverse = f.inverse_pivot + p.first[s];
    offset height = p.row_start[s + 1] - p.row_start[s], fours = width / 4 * 4;
    if (fours) NAMED(forward_in_fours)(row, panel, inverse, height, fours, x, work);
    SHORT_LOOP for (offset j = fours; j < width; j++) {
        Value y = x[p.first[s] + j] * inverse[j];
        SHORT_LOOP for (offset i = j + 1; i < height; i++) x[row[i]] += panel[j * height + i] * y;
    }
}

/* The entry that was found last is added last, so that the others need not wait for it. */
static ALWAYS_INLINE void NAMED(backward)(Panels p, Factors f, node s, offset width, Value *x, Value *work) {
    const node *row = p.row + p.row_start[s];
    const double *panel = f.upper + p.value_start[s], *inverse = f.inverse_pivot + p.first[s];
    offset height = p.row_start[s + 1] - p.row_start[s], fours = width / 4 * 4;
    SHORT_LOOP for (offset j = width - 1; j >= fours; j--) {
        Value sum = x[p.first[s] + j];
        SHORT_LOOP for (offset i = height - 1; i > j; i--) sum += panel[j * height + i] * x[row[i]];
        x[p.first[s] + j] = sum * inverse[j];
    }
    if (fours) NAMED(backward_in_fours)(row, panel, inverse, height, fours, x, work);
}

/* On the panels from .. to - 1. Most of a sparse graph's have one column, so that width is compiled apart. */
static inline void NAMED(there_and_back)(Panels p, Factors f, node from, node to, Value *x, Value *work) {
    for (node s = from; s < to; s++)
        if (p.first[s + 1] - p.first[s] == 1) NAMED(forward)(p, f, s, 1, x, work);
        else NAMED(forward)(p, f, s, p.first[s + 1] - p.first[s], x, work);
    for (node s = to - 1; s >= from; s--)
        if (p.first[s + 1] - p.first[s] == 1) NAMED(backward)(p, f, s, 1, x, work);
        else NAMED(backward)(p, f, s, p.first[s + 1] - p.first[s], x, work);
}

/* Strong components come in the direction of the flow, or against it for the transposed system, whose
 * factors are passed swapped. `crossing` holds the rows of the edges between components, in the order of
 * elimination. `x` is scratch for 2 n values. */
EXPORT offset NAMED(substitute)(const Panels *panels, const Factors *factors, const Rows *crossing,
                                const node *order, offset transposed, const Value *b, Value *solution, Value *x) {
    offset n = crossing->n;
    for (node i = 0; i < n; i++) x[i] = b[order[i]];
    for (node done = 0, from, to; done < panels->count; done += to - from) {
        if (!crossing->start[n]) {
            from = 0, to = panels->count;
        } else {
            from = transposed ? panels->count - done - 1 : done, to = from + 1;
            while (!begins_component(panels, from)) from--;
            while (!begins_component(panels, to)) to++;
            for (node i = panels->first[from]; i < panels->first[to]; i++)
                x[i] = NAMED(gather)(crossing, i, x, x[i]);
        }
        NAMED(there_and_back)(*panels, *factors, from, to, x, x + n);
    }
    for (node i = 0; i < n; i++) solution[order[i]] = x[i];
    return 0;
}
