/* What an iteration needs before its first pass: an order of the nodes, the two triangles, and the pivots. */
#include "kernels.h"
#include "team.h"

/* For each node, how many of those in its row have a lower rank. */
EXPORT offset count_earlier(const Rows *rows, const node *rank, node *earlier) {
    for (node i = 0; i < rows->n; i++) {
        node count = 0;
        EACH(p, rows, i) count += rank[rows->column[p]] < rank[i];
        earlier[i] = count;
    }
    return 0;
}

static int joins_another_slice(const Rows *rows, node i, const node *slice, node first, node members, node own) {
    EACH(p, rows, i) {
        node other = slice[rows->column[p]];
        if (other >= first && other < first + members && other != own) return 1;
    }
    return 0;
}

/* Give each node a `slice` of its `member`. A stage of the `Team` has one slice of each member.
 *
 * `count` nodes come in `order`. Each goes into its member's first slice that has less than the `quota` of `work`,
 * unless an edge would then join two slices of a stage. It never precedes a strong component upstream of it.
 * Nodes that find no place in so many `stages` go into one further slice. `load` comes as a zero for each slice. */
EXPORT offset assign_slices(const Rows *inflow, const Rows *outflow, const node *strong, offset count,
                            const node *order, const node *member, const offset *work, offset members, offset stages,
                            offset quota, node *slice, offset *load) {
    node *open = calloc(members, sizeof(node));
    if (!open) return OUT_OF_MEMORY;
    fill(slice, inflow->n, NONE);
    for (node k = 0; k < count; k++) {
        node i = order[k], own = member[i];
        while (open[own] < stages && load[open[own] * members + own] >= quota) open[own]++;
        node first = open[own] * members, last = stages * members;
        if (strong) EACH(p, inflow, i) {
            node j = inflow->column[p];
            if (slice[j] >= first + members && strong[j] != strong[i]) first = slice[j] / members * members;
        }
        while (first < last && (joins_another_slice(inflow, i, slice, first, members, first + own) ||
                                (outflow && joins_another_slice(outflow, i, slice, first, members, first + own))))
            first += members;
        slice[i] = first < last ? first + own : last;
        load[slice[i]] += work[i];
    }
    free(open);
    return 0;
}

/* `Rows` that are being written. */
typedef struct {
    offset n, *start;
    node *column;
    double *weight;
} Triangle;

/* Renumber the nodes by `order`, and part the entries below the diagonal from those above. With the `reverse` rows,
 * `mutual` gets w_ij w_ji below the diagonal. Each triangle's arrays have room for all entries, and one more. */
EXPORT offset split_rows(const Rows *rows, const Rows *reverse, const node *order, const node *position,
                         const Triangle *below, const Triangle *above, const Triangle *mutual) {
    const Triangle l = *below, u = *above;
    offset n = rows->n, lower = 0, upper = 0, both = 0;
    for (node i = 0; i < n; i++) {
        l.start[i] = lower, u.start[i] = upper;
        look_at_row(rows, order, n, i);
        EACH(p, rows, order[i]) {
            /* Writing to both triangles is quicker than a branch that cannot be predicted. */
            node j = l.column[lower] = u.column[upper] = position[rows->column[p]];
            l.weight[lower] = u.weight[upper] = rows->weight[p];
            lower += j < i, upper += j > i;
        }
        if (!reverse) continue;
        mutual->start[i] = both;
        look_at_row(reverse, order, n, i);
        offset p = rows->start[order[i]], q = reverse->start[order[i]];
        while (p < rows->start[order[i] + 1] && q < reverse->start[order[i] + 1]) {
            node there = rows->column[p], back = reverse->column[q];
            mutual->column[both] = position[there], mutual->weight[both] = rows->weight[p] * reverse->weight[q];
            both += (there == back) & (position[there] < i), p += there <= back, q += back <= there;
        }
    }
    l.start[n] = lower, u.start[n] = upper;
    if (reverse) mutual->start[n] = both;
    return 0;
}

typedef struct {
    const Rows *mutual;
    offset symmetric;
    const double *diagonal;
    double *pivot, *inverse, *surplus;
} Pivots;

static void find_pivots(const void *state, Slice slice) {
    const Pivots s = *(const Pivots *)state;
    EACH_NODE(i, slice) {
        double returning = 0, least = 1e-8 * s.diagonal[i];
        look_ahead(s.mutual, i, 1);
        EACH(p, s.mutual, i) {
            double weight = s.mutual->weight[p];
            returning += (s.symmetric ? weight * weight : weight) * s.inverse[s.mutual->column[p]];
        }
        s.pivot[i] = s.diagonal[i] - returning > least ? s.diagonal[i] - returning : least;
        s.inverse[i] = 1 / s.pivot[i];
        s.surplus[i] = 2 * s.pivot[i] - s.diagonal[i];
    }
}

/* The pivots of an elimination that drops all fill. It is exact wherever the graph is a tree that is ordered from
 * its leaves. `mutual` holds w_ij w_ji for j < i, or just w_ij if the matrix is `symmetric`. */
EXPORT offset incomplete_pivots(const Team *team, const Rows *mutual, offset symmetric, const double *diagonal,
                                double *pivot, double *inverse, double *surplus) {
    share_pass(team, find_pivots, &(Pivots){mutual, symmetric, diagonal, pivot, inverse, surplus}, FORWARD);
    return 0;
}
