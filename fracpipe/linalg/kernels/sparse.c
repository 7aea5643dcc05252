/* Single passes over a sparse matrix. */
#include "kernels.h"

/* `next` is scratch for n offsets. The columns of each row must rise. */
static int is_symmetric(const Rows *rows, offset *next) {
    memcpy(next, rows->start, rows->n * sizeof(offset));
    for (node i = 0; i < rows->n; i++) {
        /* The entries left of the diagonal were met as mirror images, or else are found out here. */
        for (offset p = next[i]; p < rows->start[i + 1]; p++) {
            node j = rows->column[p];
            offset mirror = next[j]++;
            if (j < i || mirror >= rows->start[j + 1] || rows->column[mirror] != i) return 0;
            if (rows->weight && rows->weight[mirror] != rows->weight[p]) return 0;
        }
    }
    return 1;
}

/* Check an adjacency matrix before any other kernel sees it, and say whether it is symmetric.
 *
 * A row's sum comes as a double and its remainder: in one double, a weak edge loses its digits beside
 * strong ones. `extremes` gets the least and the greatest weight, the greatest sum and the longest row. */
EXPORT offset survey(const Rows *rows, offset entries, double *sums, double *remainders, double *extremes,
                     offset *scratch) {
    double least = INFINITY, most = 0, heaviest = 0;
    node busiest = 0;
    if (rows->start[0]) return MALFORMED;
    for (node i = 0; i < rows->n; i++) {
        if (rows->start[i + 1] < rows->start[i] || rows->start[i + 1] > entries) return MALFORMED;
        double sum = 0, lost = 0;
        node before = NONE;
        EACH(p, rows, i) {
            node j = rows->column[p];
            double weight = rows->weight[p];
            if (j <= before || j >= rows->n || j == i || !(weight > 0 && weight < INFINITY)) return MALFORMED;
            add_exactly(&sum, &lost, weight);
            before = j, least = weight < least ? weight : least, most = weight > most ? weight : most;
        }
        sums[i] = sum + lost, remainders[i] = lost - (sums[i] - sum);
        heaviest = sum > heaviest ? sum : heaviest;
        if (rows->start[i + 1] - rows->start[i] > rows->start[busiest + 1] - rows->start[busiest]) busiest = i;
    }
    extremes[0] = least, extremes[1] = most, extremes[2] = heaviest, extremes[3] = busiest;
    Rows compared = {rows->n, rows->start, rows->column, least == most ? NULL : rows->weight};
    return is_symmetric(&compared, scratch);
}

/* `start` comes as n + 2 zeros, of which the last is scratch. */
EXPORT offset transpose(const Rows *rows, offset *start, node *column, double *weight) {
    for (offset p = 0; p < rows->start[rows->n]; p++) start[rows->column[p] + 2]++;
    for (node i = 0; i < rows->n; i++) start[i + 2] += start[i + 1];
    for (node i = 0; i < rows->n; i++) {
        EACH(p, rows, i) {
            offset at = start[rows->column[p] + 1]++;
            column[at] = i;
            if (rows->weight) weight[at] = rows->weight[p];
        }
    }
    return 0;
}

/* Breadth first, from the `count` distinct nodes in `queue`. Returns how many it reached. */
EXPORT offset search(const Rows *rows, offset count, node *queue, node *level) {
    fill(level, rows->n, NONE);
    for (offset k = 0; k < count; k++) level[queue[k]] = 0;
    for (offset k = 0; k < count && count < rows->n; k++) {
        look_at_row(rows, queue, count, k);
        EACH(p, rows, queue[k]) {
            node j = rows->column[p];
            if (level[j] == NONE) level[j] = level[queue[k]] + 1, queue[count++] = j;
        }
    }
    return count;
}

/* y = M x as if in twice the precision (Ogita, Rump and Oishi, 2005), since inflow and outflow nearly
 * cancel on a smooth vector. */
EXPORT offset multiply_accurately(const Rows *rows, const double *degree, const double *remainder, const double *x,
                                  double *y) {
    for (node i = 0; i < rows->n; i++) {
        double sum = degree[i] * x[i], lost = fma(degree[i], x[i], -sum) + remainder[i] * x[i];
        EACH(p, rows, i) {
            double weight = -rows->weight[p], other = x[rows->column[p]], term = weight * other;
            lost += fma(weight, other, -term);
            add_exactly(&sum, &lost, term);
        }
        y[i] = sum + lost;
    }
    return 0;
}
