/* The limit for benchmarks/sweeps.py: IndoorOutdoor under RK4, with members in SIMD lanes, the
   forcing's cosine computed once for all members, and every other parameter a constant. */
#include <math.h>
#include <stdlib.h>

#define LANES 32
#define STATES 5
#define EACH_STATE _Pragma("GCC unroll 5") for (int i = 0; i < STATES; i++)

static inline void rates(double laying, double share, const double *x, double *slope) {
    double eggs = laying * x[4];
    slope[0] = share * eggs - 0.32 * x[0];
    slope[1] = (1 - share) * eggs - 0.21 * x[1];
    slope[2] = 0.3 * x[0] - (0.1 + 0.004 * x[2]) * x[2];
    slope[3] = 0.2 * x[1] - (0.06 + 0.0026 * x[3]) * x[3];
    slope[4] = 0.08 * x[2] + 0.05 * x[3] - 0.4 * x[4];
}

/* `count` must be a multiple of LANES. */
void final_adults(long count, const double *amplitude, const double *share, long steps, double h,
                  double *adults) {
    static const double initial[STATES] = {21, 43, 24, 37, 8};
    double *wave = malloc((2 * steps + 1) * sizeof(double));
    for (long half = 0; half <= 2 * steps; half++) wave[half] = cos(M_PI * half * h / 37);

    for (long first = 0; first < count; first += LANES) {
        double state[STATES][LANES];
        EACH_STATE for (int lane = 0; lane < LANES; lane++) state[i][lane] = initial[i];
        for (long step = 0; step < steps; step++) {
            const double *w = wave + 2 * step;
#pragma GCC ivdep
            for (int lane = 0; lane < LANES; lane++) {
                double a = amplitude[first + lane], p = share[first + lane];
                double x[STATES], y[STATES], k1[STATES], k2[STATES], k3[STATES], k4[STATES];
                EACH_STATE x[i] = state[i][lane];
                rates(3 + a * w[0], p, x, k1);
                EACH_STATE y[i] = x[i] + h / 2 * k1[i];
                rates(3 + a * w[1], p, y, k2);
                EACH_STATE y[i] = x[i] + h / 2 * k2[i];
                rates(3 + a * w[1], p, y, k3);
                EACH_STATE y[i] = x[i] + h * k3[i];
                rates(3 + a * w[2], p, y, k4);
                EACH_STATE state[i][lane] = x[i] + h / 6 * (k1[i] + 2 * (k2[i] + k3[i]) + k4[i]);
            }
        }
        for (int lane = 0; lane < LANES; lane++) adults[first + lane] = state[4][lane];
    }
    free(wave);
}
