/* One C pass, the unit of the speed targets: a particle filter for the two-factor quadratic model
 * on six maturities, given a Gaussian proposal for each date, with systematic resampling. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

#define SERIES 6
#define LOG_2PI 1.8378770664093453

/* SplitMix64, mapped into (0, 1). */
static inline double uniform(uint64_t *state) {
    uint64_t z = (*state += 0x9e3779b97f4a7c15ULL);
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9ULL;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebULL;
    return ((double)(int64_t)((z ^ (z >> 31)) >> 11) + 0.5) / 9007199254740992.0;
}

/* Uniform pairs to normal ones, in place. Two cosines vectorise; a sine and a cosine do not. */
__attribute__((noinline)) static void box_muller(int n, double *restrict u, double *restrict v) {
    for (int i = 0; i < n; i++) {
        double radius = sqrt(-2 * log(u[i])), angle = 2 * M_PI * v[i];
        u[i] = radius * cos(angle);
        v[i] = radius * cos(angle - M_PI / 2);
    }
}

/* A law is (mean 1, mean 2, L11, L21, L22). `laws` holds the first date's prior, then the shock's
 * law with the intercept as its mean. A row of `curve` weights (1, a, b, aa, ab, bb). */
double c_pass(int dates, int n, const double *yields, const double *curve, double error_sd,
              const double *laws, const double *slope, const double *proposals, uint64_t seed) {
    double *memory = calloc(7 * (size_t)n, sizeof(double));
    double *restrict a = memory, *restrict b = a + n, *restrict old_a = b + n;
    double *restrict old_b = old_a + n, *restrict weight = old_b + n;
    double *restrict u = weight + n, *restrict v = u + n;
    double total = 0;
    for (int t = 0; t < dates; t++) {
        const double *q = proposals + 5 * t, *p = laws + (t ? 5 : 0), *y = yields + SERIES * t;
        double on = t > 0, top = -1e300, mass = 0;
        for (int i = 0; i < n; i++) {
            u[i] = uniform(&seed);
            v[i] = uniform(&seed);
        }
        box_muller(n, u, v);
#pragma GCC ivdep
        for (int i = 0; i < n; i++) {
            double e1 = u[i], e2 = v[i];
            double x1 = q[0] + q[2] * e1, x2 = q[1] + q[3] * e1 + q[4] * e2;
            double z1 = (x1 - p[0] - on * (slope[0] * old_a[i] + slope[1] * old_b[i])) / p[2];
            double z2 = (x2 - p[1] - on * (slope[2] * old_a[i] + slope[3] * old_b[i]) - p[3] * z1) / p[4];
            double squares = z1 * z1 + z2 * z2 - e1 * e1 - e2 * e2;
            for (int m = 0; m < SERIES; m++) {
                const double *c = curve + 6 * m;
                double fit = c[0] + x1 * (c[1] + c[3] * x1 + c[4] * x2) + x2 * (c[2] + c[5] * x2);
                double error = (y[m] - fit) / error_sd;
                squares += error * error;
            }
            a[i] = x1;
            b[i] = x2;
            weight[i] = -0.5 * squares;
            top = fmax(top, weight[i]);
        }
        for (int i = 0; i < n; i++) mass += weight[i] = exp(weight[i] - top);
        total += top + log(mass / n) + log(q[2] * q[4] / (p[2] * p[4]));
        total -= SERIES * (log(error_sd) + 0.5 * LOG_2PI);
        double spacing = mass / n, point = uniform(&seed) * spacing, reached = weight[0];
        for (int i = 0, j = 0; i < n; i++, point += spacing) {
            while (reached < point && j < n - 1) reached += weight[++j];
            old_a[i] = a[j];
            old_b[i] = b[j];
        }
    }
    free(memory);
    return total;
}
