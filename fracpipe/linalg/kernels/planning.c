/* The scalar work of a Newton series, which would take longer in Python than a small graph's solves. */
#include "kernels.h"

typedef struct {
    double re, im;
} Complex;

static inline Complex times(Complex a, Complex b) { return (Complex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }

static inline double modulus(Complex a) { return sqrt(a.re * a.re + a.im * a.im); }

/* Scaled first, since the points span more than the squares of doubles can. */
static inline Complex over(double numerator, double re, double im) {
    double scale = 1 / (fabs(re) + fabs(im)), x = re * scale, y = im * scale;
    double factor = numerator * scale / (x * x + y * y);
    return (Complex){x * factor, -y * factor};
}

/* Take 1 / nu through the steps. `points` and `inverse` hold all real parts first.
 *
 * A coefficient's integrand is residue / (nu (s + shift)), with nu after the step's round. With `integrands`,
 * each step gets there its imaginary and real part at each point. With `sizes` instead, it gets the moduli of 1 / nu
 * and of the integrand. */
EXPORT offset divide_by_steps(const Steps *steps, offset count, const double *points, double *inverse, double *sizes,
                              double *integrands) {
    const double *x = points, *y = points + count, *shift = steps->shift;
    double *re = inverse, *im = inverse + count;
    for (offset j = 0, first = 0; j < steps->count; j++) {
        double finite = shift[j] < INFINITY, r = finite ? shift[j] : 1;
        double theta = steps->node[j], weight = 1 / steps->gamma[j];
#pragma omp simd
        for (offset p = 0; p < count; p++) {
            Complex factor = times((Complex){finite * x[p] + r, finite * y[p]}, over(weight, x[p] - theta, y[p]));
            Complex next = times((Complex){re[p], im[p]}, factor);
            re[p] = next.re, im[p] = next.im;
        }
        for (; (sizes || integrands) && steps->last[j] == j && first <= j; first++) {
            double pole = finite ? shift[first] : 1, share = steps->residue[first];
            double *out = (sizes ? sizes : integrands) + 2 * first * count;
#pragma omp simd
            for (offset p = 0; p < count; p++) {
                Complex value = times((Complex){re[p], im[p]}, over(share, finite * x[p] + pole, finite * y[p]));
                if (sizes) out[p] = modulus((Complex){re[p], im[p]}), out[count + p] = modulus(value);
                else out[2 * p] = value.im, out[2 * p + 1] = value.re;
            }
        }
    }
    return 0;
}

/* What a step does, as a row for each choice: to the bound's `demand` at each point, and to the `energy` of
 * each mode. Each pole has `nodes` choices in a row, and the last pole is at infinity. */
typedef struct {
    offset poles, nodes, points, modes;
    const double *damping, *growth;
} Choices;

static double dot(offset n, const double *a, const double *b) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (offset i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

/* Choose rounds of up to `width` different poles, until the bound has fallen by the factor `wanted` or there
 * are `most` steps. `demand` and `energy` each sum to 1. `cost` is by pole; a finite one costs 1 once used.
 * Returns the number of steps, with their choices, gammas and the last steps of their rounds. */
EXPORT offset choose_steps(const Choices *c, double *demand, double *energy, double *cost, offset width, offset most,
                           double wanted, offset *chosen, double *gamma, offset *last) {
    offset j = 0, first = 0, infinity = c->poles - 1;
    for (double fallen = 1; first < j || !j || (j < most && fallen > wanted); j++) {
        double best = INFINITY, left = 1, grown = 1;
        for (offset pole = 0; pole < c->poles; pole++) {
            int busy = first < j && pole == infinity;
            for (offset i = first; i < j; i++) busy |= chosen[i] / c->nodes == pole;
            for (offset k = pole * c->nodes; !busy && k < (pole + 1) * c->nodes; k++) {
                double d = dot(c->points, c->damping + k * c->points, demand);
                double e = dot(c->modes, c->growth + k * c->modes, energy), merit = log(d * d * e) / cost[pole];
                if (merit < best) best = merit, left = d, grown = e, chosen[j] = k;
            }
        }
        if (!(best < INFINITY)) return first;
        offset k = chosen[j], pole = k / c->nodes;
        for (offset p = 0; p < c->points; p++) demand[p] *= c->damping[k * c->points + p] / left;
        for (offset m = 0; m < c->modes; m++) energy[m] *= c->growth[k * c->modes + m] / grown;
        gamma[j] = 1 / sqrt(grown), fallen *= left / gamma[j];
        if (pole < infinity) cost[pole] = 1;
        if (pole == infinity || j + 1 - first == width || j + 1 - first == infinity)
            while (first <= j) last[first++] = j;
    }
    return j;
}
