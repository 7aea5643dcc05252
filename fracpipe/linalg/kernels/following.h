/* A batch of steps in one call, for a graph on which a solve takes less time than a return to Python.
 * lanes.c includes this once for each kind of `Value`. */

static void NAMED(solve_system)(const Systems *s, offset step, const Value *b, Value *x, Value *scratch) {
    offset n = s->crossing->n;
    if (s->mass && s->transposed) {
        for (offset i = 0; i < n; i++) x[i] = b[i] * s->mass[i];
        b = x;
    }
    NAMED(substitute)(s->panels, s->factors[step], s->crossing, s->order, s->transposed, b, x, scratch);
    for (offset i = 0; s->mass && !s->transposed && i < n; i++) x[i] *= s->mass[i];
}

/* As `multiply_in_turn` for a product, and as `combine` for a round of solves. `sizes` comes as zeros, and gets that
 * of v after each round at its last step. `scratch` has room for two vectors more than the widest round.
 *
 * It stops before a step at which v is larger than `most`. It stops after one at which v is no larger than `enough`,
 * or has grown `most_growth` times since the first solve. Returns the number of steps that it took. */
EXPORT offset NAMED(follow)(const Steps *steps, const Systems *systems, const Rows *rows, const double *degree,
                            double common, const Norm *norm, const Value *most, const Value *enough, double most_growth,
                            offset cases, const double *coefficients, Value *v, Value *sums, Value *sizes,
                            Overlap *overlaps, Value *scratch, Stop stop) {
    offset n = rows->n;
    Value *solutions = scratch + 2 * n, size = NAMED(measure)(norm, v, 0, n, (Value){0});
    double first_square = 0, square = 0;
    for (offset first = 0, last; first < steps->count && !*stop; first = last + 1) {
        last = steps->last[first];
        for (offset j = first; j <= last; j++)
            if (NAMED(any_above)(size, most[j])) return first;
        if (systems->factors[first]) {
            for (offset j = first; j <= last; j++) NAMED(solve_system)(systems, j, v, solutions + (j - first) * n, scratch);
            NAMED(combine)(n, norm, steps, first, solutions, cases, coefficients, v, v, sums, sizes + last, overlaps);
        } else {
            NAMED(Step) step = {{rows, degree, common}, norm, steps->node[first], steps->gamma[first], cases,
                                coefficients + first * cases, v, scratch, sums, sizes + last};
            NAMED(take_step)(&step, (Slice){0, 0, n});
            memcpy(v, scratch, n * sizeof(Value));
        }
        for (offset j = first; j <= last; j++) square = overlaps[j].square ? overlaps[j].square : square;
        first_square = first_square ? first_square : square, size = sizes[last];
        if (!NAMED(any_above)(size, enough[last]) || square > most_growth * most_growth * first_square) return last + 1;
    }
    return steps->count;
}
