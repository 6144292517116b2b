/* The likelihood of the one-factor quadratic model by the trapezoid rule. It shares no code with jaxts.
 * The data are quarterly yields in annual percent, at 1, 4 and 20 quarters. */
#include <math.h>

enum { SERIES = 3, MOST = 2048 };
static const int QUARTERS[SERIES] = {1, 4, 20};
static const double ROOT_TWO_PI = 2.5066282746310002, IMPOSSIBLE = -1e30;

/* A bond's log price is a + b x + c x², and so each yield is a quadratic too. */
static void price(double phi, double mu, double sigma, double alpha, double curve[SERIES][3]) {
    double a = 0, b = 0, c = 0, drift = phi * mu, root = 1 - phi;
    for (int n = 1, k = 0; k < SERIES; n++) {
        double spread = 1 - 2 * c * sigma * sigma;
        a += (b * drift + c * drift * drift + b * b * sigma * sigma / 2) / spread - alpha - log(spread) / 2;
        b = (b + 2 * c * drift) * root / spread;
        c = c * root * root / spread - 1;
        if (n == QUARTERS[k]) {
            curve[k][0] = -400 * a / n, curve[k][1] = -400 * b / n, curve[k][2] = -400 * c / n;
            k++;
        }
    }
}

static double loglik(const double *theta, int dates, const double *yields) {
    double phi = theta[0], mu = theta[1], sigma = theta[2], f0 = theta[3], f1 = theta[4], alpha = theta[5];
    double error = theta[6], curve[SERIES][3], drift = phi * mu + sigma * f0, root = 1 - phi + sigma * f1;
    price(phi, mu, sigma, alpha, curve);
    /* The predicted law is a mixture of normals with one sd. At first it is the stationary law. */
    double centre[MOST] = {drift / (1 - root)}, weight[MOST] = {1}, sd = sigma / sqrt(1 - root * root);
    double node[MOST], mass[MOST], total = 0;
    for (int t = 0, parts = 1; t < dates; t++, yields += SERIES, sd = sigma) {
        /* The shortest yield is 400 (alpha + x²). The nodes, of either sign, put it within seven errors. */
        double square = yields[0] / 400 - alpha, slack = 7 * error / 400;
        if (square + slack <= 0) return IMPOSSIBLE;
        double near = sqrt(fmax(square - slack, 0)), far = sqrt(square + slack);
        double step = fmin(sigma / 2, error / (800 * far) / 1.5), best = IMPOSSIBLE, sum = 0;
        int nodes = 0, kept = 0;
        for (int i = near / step; i <= far / step && nodes < MOST; i++)
            for (int sign = -1; sign < 2; sign += 2) {
                double x = node[nodes] = sign * (i + 0.5) * step, squares = 0;
                for (int k = 0; k < SERIES; k++) {
                    double miss = yields[k] - curve[k][0] - x * (curve[k][1] + x * curve[k][2]);
                    squares += miss * miss;
                }
                mass[nodes] = -squares / (2 * error * error);
                best = fmax(best, mass[nodes++]);
            }
        for (int i = 0; i < nodes; i++) {
            if (mass[i] < best - 30) continue;
            double x = node[i], predicted = 0, scale = -0.5 / (sd * sd);
            for (int j = 0; j < parts; j++)
                predicted += weight[j] * exp(fmax(scale * (x - centre[j]) * (x - centre[j]), -600));
            node[kept] = x;
            sum += mass[kept++] = predicted * exp(mass[i] - best);
        }
        if (sum <= 0) return IMPOSSIBLE;
        total += best + log(sum * step / (sd * ROOT_TWO_PI)) - SERIES * log(error * ROOT_TWO_PI);
        for (parts = 0; parts < kept; parts++)
            centre[parts] = drift + root * node[parts], weight[parts] = mass[parts] / sum;
    }
    return total;
}

/* Each row of thetas is phi, mu, sigma, f0, f1, alpha and error_sd. */
void one_factor(int count, const double *thetas, int dates, const double *yields, double *out) {
    for (int i = 0; i < count; i++) out[i] = loglik(thetas + 7 * i, dates, yields);
}
