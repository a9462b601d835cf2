// Recovers spikes from their blurred trace, through an operator made of two callbacks.
//
//     make -C c install PREFIX=$HOME/.local
//     cc c/examples/deblur.c $(pkg-config --cflags --libs pursuit) -o deblur

#include <stdio.h>

#include "pursuit.h"

enum { LEN = 200, REACH = 3 };

// The kernel is even, so the blur is its own adjoint.
static int32_t blur(void *context, const void *input, void *output) {
    const double *kernel = (const double *)context, *x = (const double *)input;
    double *y = (double *)output;
    for (int i = 0; i < LEN; i++) {
        y[i] = 0;
        for (int k = -REACH; k <= REACH; k++) {
            y[i] += i + k >= 0 && i + k < LEN ? kernel[k + REACH] * x[i + k] : 0;
        }
    }
    return 0;
}

int main(void) {
    double kernel[] = {0.1, 0.4, 0.8, 1.0, 0.8, 0.4, 0.1};
    double spikes[LEN] = {0}, y[LEN], x[LEN];
    spikes[40] = 1.0, spikes[43] = 0.6, spikes[150] = 0.3;
    blur(kernel, spikes, y);

    PursuitOperator *a = NULL;
    PursuitOptions options = {.form = PURSUIT_SIGMA, .nonnegative = true, .parameter = 1e-3};
    PursuitReport report;
    int32_t code = pursuit_callbacks(PURSUIT_F64, LEN, LEN, blur, blur, kernel, &a);
    if (code == PURSUIT_OK) {
        code = pursuit_solve(a, y, &options, x, NULL, &report);
    }
    pursuit_free(a);
    if (code != PURSUIT_OK) {
        fprintf(stderr, "%s\n", pursuit_message());
        return 1;
    }

    printf("optimal, with a gap of %.1e after %zu products\n", report.gap, report.products);
    for (int i = 0; i < LEN; i++) {
        if (x[i] > 0.05) {
            printf("a spike of %.2f at %d\n", x[i], i);
        }
    }
    return 0;
}
