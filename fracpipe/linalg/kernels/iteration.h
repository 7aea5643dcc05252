/* Preconditioned CG and BiCGStab. lanes.c includes this once for each kind of `Value`.
 *
 * The matrix is D - earlier - later, and the preconditioner is (P - earlier) P^-1 (P - later), with the
 * pivots P of an incomplete elimination. By Eisenstat's trick, one pass applies both.
 * The methods are at the end. Before them stand their passes, each for one slice of the nodes. */
#define Sums NAMED(Sums)
#define State NAMED(State)

/* What a pass adds up: two sizes as `Norm` describes them, and two inner products. */
typedef struct {
    Value size, diagonal, own, other;
} Sums;

typedef struct State {
    const Team *team;
    Split m;
    const Norm *norm;
    const node *order;
    const Value *b;
    Value *solution, *total, *given, *x, *r, *p, *q, *t, *image, *shadow;
    Value *coarse, *held; /* by aggregate: the correction, and for each slice of a stage what r holds there */
    Sums *by_slice;
    /* The arguments of the next pass. */
    Sums (*pass)(struct State, Slice);
    const Value *in, *against;
    Value *out, step, turn;
    int weighted, round;
} State;

static void NAMED(run_slice)(const void *state, Slice slice) {
    const State *s = state;
    s->by_slice[slice.index] = s->pass(*s, slice);
}

/* The last pass's sums, in the order of the team's slices, so that they do not depend on who took which. */
static Sums NAMED(added_up)(const State *s) {
    Sums all = s->by_slice[0];
    for (const Sums *next = s->by_slice + 1; next < s->by_slice + s->team->slices; next++) {
        all.own += next->own, all.other += next->other;
        if (s->norm->kind != MAXIMUM) all.size += next->size, all.diagonal += next->diagonal;
        else all.size = NAMED(larger)(all.size, next->size), all.diagonal = NAMED(larger)(all.diagonal, next->diagonal);
    }
    return all;
}

static Sums NAMED(run)(State *s, Sums (*pass)(State, Slice), int direction) {
    s->pass = pass;
    share_pass(s->team, NAMED(run_slice), s, direction);
    return NAMED(added_up)(s);
}

static inline Value NAMED(size_in)(const Norm *norm, const Value *x, Slice slice) {
    return NAMED(measure)(norm, x, slice.from, slice.to, (Value){0});
}

static Sums NAMED(load)(State s, Slice slice) {
    EACH_NODE(i, slice) s.r[i] = s.given[i] = s.b[s.order[i]];
    return (Sums){NAMED(size_in)(s.norm, s.r, slice)};
}

/* r becomes P (P - earlier)^-1 r. The shadow has no zeros: against a sparse residual, a one-way flow would
 * soon give BiCGStab a zero product. */
static Sums NAMED(begin)(State s, Slice slice) {
    Value zero = {0}, rho = zero;
    EACH_NODE(i, slice) {
        look_ahead(s.m.earlier, i, 1);
        s.p[i] = s.r[i] = NAMED(gather)(s.m.earlier, i, s.t, s.r[i]);
        s.t[i] = s.r[i] * s.m.inverse_pivot[i], s.x[i] = s.q[i] = zero;
    }
    if (!s.weighted) EACH_NODE(i, slice) {
        s.shadow[i] = zero + (int32_t)((uint32_t)(i + 1) * (uint32_t)(i + 7) * 2654435761u) / 2147483648.0;
        rho += s.shadow[i] * s.r[i];
    }
    return (Sums){NAMED(size_in)(s.norm, s.r, slice), .other = rho};
}

/* t = (P - later)^-1 in */
static Sums NAMED(sweep_back)(State s, Slice slice) {
    const Rows later = *s.m.later;
    for (offset i = slice.to - 1; i >= slice.from; i--) {
        look_ahead(&later, i, -1);
        s.t[i] = NAMED(gather)(&later, i, s.t, s.in[i]) * s.m.inverse_pivot[i];
    }
    return (Sums){0};
}

static Sums NAMED(sweep_forth)(State s, Slice slice) {
    const Rows earlier = *s.m.earlier;
    Value own = {0}, other = {0};
    EACH_NODE(i, slice) {
        look_ahead(&earlier, i, 1);
        Value back = s.t[i], sum = NAMED(gather)(&earlier, i, s.t, s.in[i] - s.m.surplus[i] * back);
        Value forth = s.t[i] = sum * s.m.inverse_pivot[i], out = s.out[i] = sum + s.m.pivot[i] * back;
        Value dual = s.weighted ? forth + back : out;
        own += dual * out, other += dual * s.against[i];
    }
    return (Sums){.own = own, .other = other};
}

/* CG's next residual, its product with itself, and what it holds in each aggregate. */
static Sums NAMED(lower_residual)(State s, Slice slice) {
    Value size = {0}, energy = {0};
    SUMMING(size, energy)
    EACH_NODE(i, slice) {
        Value r = s.r[i] -= s.step * s.q[i];
        size += NAMED(absolute)(r), energy += r * r * s.m.inverse_pivot[i];
    }
    const Coarse *c = s.m.coarse;
    Value *held = c ? s.held + slice.index % s.team->width * c->crossing->n : NULL;
    if (c) EACH_NODE(i, slice) held[c->aggregate[i]] += c->weight[i] * s.m.inverse_pivot[i] * s.r[i];
    return (Sums){s.norm->kind == SUM ? size : NAMED(size_in)(s.norm, s.r, slice), .own = energy};
}

static Sums NAMED(turn_conjugately)(State s, Slice slice) {
    const Coarse *c = s.m.coarse;
    if (!c) EACH_NODE(i, slice) s.x[i] += s.step * s.p[i], s.p[i] = s.r[i] + s.turn * s.p[i];
    else EACH_NODE(i, slice) {
        s.x[i] += s.step * s.p[i];
        s.p[i] = s.r[i] + c->weight[i] * s.coarse[c->aggregate[i]] + s.turn * s.p[i];
    }
    return (Sums){0};
}

/* Either half of a step of BiCGStab, along `in`, whose image is `out`. */
static Sums NAMED(take_half_step)(State s, Slice slice) {
    Value size = {0}, rho = {0};
    SUMMING(size, rho)
    EACH_NODE(i, slice) {
        s.x[i] += s.step * s.in[i];
        Value r = s.r[i] -= s.step * s.out[i];
        size += NAMED(absolute)(r), rho += s.shadow[i] * r;
    }
    return (Sums){s.norm->kind == SUM ? size : NAMED(size_in)(s.norm, s.r, slice), .other = rho};
}

static Sums NAMED(turn_stably)(State s, Slice slice) {
    EACH_NODE(i, slice) s.p[i] = s.r[i] + s.turn * (s.p[i] - s.step * s.q[i]);
    return (Sums){0};
}

/* Add the last `step` to x, and that to the total. Adding the residual is one more step of the plain iteration. */
static Sums NAMED(add_to_total)(State s, Slice slice) {
    EACH_NODE(i, slice) s.x[i] += s.step * s.p[i] + s.r[i];
    s.in = s.x, NAMED(sweep_back)(s, slice);
    EACH_NODE(i, slice) s.total[i] = s.round ? s.total[i] + s.t[i] : s.t[i];
    return (Sums){0};
}

/* The nodes that were left out of the iteration are solved for on the way. */
static Sums NAMED(find_true_residual)(State s, Slice slice) {
    EACH_NODE(i, slice) {
        Value inflow = s.given[i] + NAMED(row)(s.m.earlier, i, s.total);
        if (i < s.m.iterated) inflow += NAMED(row)(s.m.later, i, s.total);
        else s.total[i] = inflow * s.m.inverse_pivot[i];
        s.q[i] = (2 * s.m.pivot[i] - s.m.surplus[i]) * s.total[i];
        s.r[i] = inflow - s.q[i];
    }
    return (Sums){NAMED(size_in)(s.norm, s.r, slice), NAMED(size_in)(s.norm, s.q, slice)};
}

static Sums NAMED(store)(State s, Slice slice) {
    EACH_NODE(i, slice) s.solution[s.order[i]] = s.total[i];
    return (Sums){0};
}

/* out = P (P - earlier)^-1 matrix (P - later)^-1 in, and the products of `out` with itself and with `against`,
 * in the inner product of P^-1 if that is `weighted`. */
static Sums NAMED(apply)(State *s, const Value *in, Value *out, const Value *against) {
    s->in = in, s->out = out, s->against = against;
    NAMED(run)(s, NAMED(sweep_back), BACKWARD);
    return NAMED(run)(s, NAMED(sweep_forth), FORWARD);
}

static inline Value NAMED(ratio)(Value above, Value below) {
    for (int l = 0; l < WIDTH; l++) LANE(above, l) = LANE(below, l) ? LANE(above, l) / LANE(below, l) : 0;
    return above;
}

/* Solve the coarse system for what is held in the aggregates. Returns the product of the two. */
static Value NAMED(solve_coarsely)(State *s, const Coarse *c) {
    offset count = c->crossing->n;
    Value energy = {0};
    for (offset k = count; k < s->team->width * count; k++) s->held[k % count] += s->held[k];
    NAMED(substitute)(c->panels, c->factors, c->crossing, c->order, 0, s->held, s->coarse, s->coarse + count);
    for (offset k = 0; k < count; k++) energy += s->held[k] * s->coarse[k];
    return energy;
}

/* The last step is left in `step`, and has yet to be added to x. */
static offset NAMED(conjugate_gradients)(State *s, Value goal, offset most, Stop stop) {
    const Coarse *c = s->m.coarse;
    Value before = s->step = (Value){0};
    for (offset passes = 0;; passes++) {
        if (c) memset(s->held, 0, s->team->width * c->crossing->n * sizeof(Value));
        Sums sums = NAMED(run)(s, NAMED(lower_residual), ANY_ORDER);
        if (passes >= most || *stop || !NAMED(any_above)(sums.size, goal)) return passes;
        Value energy = c ? sums.own + NAMED(solve_coarsely)(s, c) : sums.own;
        s->turn = NAMED(ratio)(energy, before);
        NAMED(run)(s, NAMED(turn_conjugately), ANY_ORDER);
        s->step = NAMED(ratio)(before = energy, NAMED(apply)(s, s->p, s->q, s->p).other);
    }
}

static offset NAMED(bicgstab)(State *s, Sums sums, Value goal, offset most, Stop stop) {
    offset passes = 0;
    for (; passes < most && !*stop && NAMED(any_above)(sums.size, goal); passes++) {
        Value slope = NAMED(apply)(s, s->p, s->q, s->shadow).other;
        s->step = NAMED(ratio)(sums.other, slope);
        sums = NAMED(run)(s, NAMED(take_half_step), ANY_ORDER);
        if (++passes == most || !NAMED(any_above)(sums.size, goal)) break;
        sums = NAMED(apply)(s, s->r, s->image, s->r);
        s->step = NAMED(ratio)(sums.other, sums.own);
        sums = NAMED(run)(s, NAMED(take_half_step), ANY_ORDER);
        s->turn = NAMED(ratio)(sums.other, slope * s->step);
        NAMED(run)(s, NAMED(turn_stably), ANY_ORDER);
    }
    s->step = (Value){0};
    return passes;
}

/* A solution whose residual is `tolerance` times as large as b in the `norm`, unless rounding or the limit of
 * `most` passes over the matrix prevents it. Returns the number of passes. `sizes` gets the norms of b, of the
 * residual, and of the diagonal's share in it, which sets its rounding.
 * `scratch` has 9 values for each node, 4 for each slice, and 3 + the team's width for each aggregate.
 *
 * The iterations see only a preconditioned residual. So the true one is checked, and solved for again. */
EXPORT offset NAMED(iterate)(const Team *team, const Split *m, const Norm *norm, offset symmetric, const node *order,
                             double tolerance, offset most, const Value *b, Value *solution, Value *sizes,
                             Value *scratch, Stop stop) {
    State s = {team, *m, norm, order, b, solution, .weighted = symmetric};
    Value **vectors[] = {&s.total, &s.given, &s.x, &s.r, &s.p, &s.q, &s.t, &s.image, &s.shadow};
    for (size_t k = 0; k < sizeof vectors / sizeof *vectors; k++) *vectors[k] = scratch, scratch += m->earlier->n;
    s.by_slice = (Sums *)scratch, s.coarse = (Value *)(s.by_slice + team->slices);
    s.held = s.coarse + (m->coarse ? 3 * m->coarse->crossing->n : 0);

    Team iterating = *team;
    if (m->iterated < m->earlier->n) iterating.slices -= team->width;

    sizes[1] = sizes[0] = NAMED(run)(&s, NAMED(load), ANY_ORDER).size;
    tolerance *= norm->kind == SQUARES ? tolerance : 1;
    double rounding = norm->kind == SQUARES ? 4 * DBL_EPSILON * DBL_EPSILON : 2 * DBL_EPSILON;
    Value wanted = sizes[0] * tolerance;
    offset passes = 0;
    for (; !s.round || (s.round < RESTARTS && passes < most && NAMED(any_above)(sizes[1], wanted)); s.round++) {
        s.team = &iterating;
        Value residual = NAMED(added_up)(&s).size;
        Sums sums = NAMED(run)(&s, NAMED(begin), FORWARD);
        Value goal = sums.size * NAMED(ratio)(wanted, residual) / (1 + 3 * s.round);
        passes += 2 + (symmetric ? NAMED(conjugate_gradients)(&s, goal, most - passes, stop)
                                 : NAMED(bicgstab)(&s, sums, goal, most - passes, stop));
        NAMED(run)(&s, NAMED(add_to_total), BACKWARD);
        s.team = team;
        sums = NAMED(run)(&s, NAMED(find_true_residual), ANY_ORDER);
        sizes[1] = sums.size, sizes[2] = sums.diagonal;
        wanted = sizes[0] * tolerance + sizes[2] * rounding;
    }
    NAMED(run)(&s, NAMED(store), ANY_ORDER);
    return passes;
}

#undef Sums
#undef State
